"""The winner-take-all LIF layer that the array's readings drive, with fixed conductances."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bench.reference import lif_kernel
from instruments.errors import InputError

Arrays = dict[str, NDArray[Any]]


class WinnerTakeAll:
    """`conductance` is [input, neuron]. A spike returns every neuron to rest."""

    def __init__(
        self,
        conductance: ArrayLike,
        *,
        threshold: float,
        tau_ticks: float = lif_kernel.DEFAULT_TAU_TICKS,
        offset: float = lif_kernel.DEFAULT_OFFSET,
    ) -> None:
        values = np.asarray(conductance, np.float64)
        if values.ndim != 2 or not values.size or not np.isfinite(values).all():
            raise InputError("conductance must be an [input, neuron] matrix of finite numbers.")
        if not (threshold > 0 and tau_ticks > 0 and 0 <= offset < 1):
            raise InputError("threshold and tau_ticks must be above 0, and offset from 0 up to 1.")
        self._constants = float(threshold), float(tau_ticks), float(offset)
        self._layer = lif_kernel.new_layer(*values.shape)
        rows, columns = np.indices(values.shape, np.int32).reshape(2, -1)
        lif_kernel.update_conductances(self._layer, rows, columns, values.ravel())

    def __call__(
        self, raster: ArrayLike, record: bool = False
    ) -> tuple[NDArray[Any], Arrays, Arrays]:
        """`raster` is [tick, input], with 1 where an input is high. State carries over."""
        high = np.asarray(raster)
        inputs, neurons = self._layer.conductance.shape
        if high.ndim != 2 or high.shape[1] != inputs or not np.isin(high, (0, 1)).all():
            raise InputError(f"raster has shape {high.shape}. Give 0 or 1 as [tick, {inputs}].")
        spikes = np.zeros((len(high), neurons), np.uint8)
        potentials = np.zeros((len(high) if record else 0, neurons))
        lif_kernel.run_raster(self._layer, high != 0, *self._constants, spikes, potentials)
        recorded: Arrays = {"spikes": spikes, "vmem": potentials} if record else {}
        return spikes, {"vmem": self._layer.potential.copy()}, recorded
