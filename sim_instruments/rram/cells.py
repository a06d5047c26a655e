"""The state of the cells, and the device in the plain form that the compiled physics takes."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sim_instruments.rram.device import Device, PulseResponse

WORKING, STUCK, PRISTINE = 0, 1, 2

CELL = np.dtype(
    [
        ("conductance", "<f8"),  # As last written; relaxation is added when it is read.
        ("low", "<f8"),
        ("high", "<f8"),
        ("set_gain", "<f8"),
        ("reset_gain", "<f8"),
        ("dc_gain", "<f8"),
        ("written_at", "<f8"),
        ("relaxation", "<f8"),  # A standard normal number, drawn anew by each write.
        ("random", "<u8"),  # Each cell has its own stream, so the order of cells never matters.
        ("writes", "<i8"),
        ("kind", "<i8"),
    ]
)

Cells = NDArray[Any]


class Model(NamedTuple):
    set_table: NDArray[np.float64]
    reset_table: NDArray[np.float64]
    noisy: bool
    read_noise: float
    gate_threshold: float
    gate_limit: float
    gate_spread: float
    dc_set: float
    dc_reset_start: float
    dc_reset_span: float
    dc_form: float
    relaxation_onset: float
    relaxation_drift: float
    relaxation_spread: float
    endurance: float


VOLTAGE, STATE, STEP, SPREAD = range(4)
"""The planes of a table, each [state, voltage]."""


def model_of(device: Device, noisy: bool) -> Model:
    return Model(
        _table(device.set, device.variation.read),
        _table(device.reset, device.variation.read),
        noisy,
        device.variation.read,
        device.gate.threshold,
        device.gate.limit_per_volt,
        device.gate.spread,
        device.dc.set_voltage,
        device.dc.reset_start,
        device.dc.reset_span,
        device.dc.form_voltage,
        device.relaxation.onset,
        device.relaxation.drift,
        device.relaxation.spread,
        device.endurance,
    )


def _table(response: PulseResponse, read_noise: float) -> NDArray[np.float64]:
    """Steps in siemens, with a first column of zeros at the threshold."""
    table = np.zeros((4, len(response.states), 1 + len(response.voltages)))
    table[VOLTAGE] = [response.threshold, *response.voltages]
    for index, state in enumerate(response.states):
        # The measured spread includes the noise of the reads before and after the pulse.
        own_variance = np.maximum(np.square(state.spread) - 2 * read_noise**2, 0)
        table[STATE, index] = state.conductance
        table[STEP, index, 1:] = state.conductance * np.array(state.change)
        table[SPREAD, index, 1:] = state.conductance * np.sqrt(own_variance)
    return table


def new_cells(
    device: Device, shape: tuple[int, int], seed: int, stuck: float, pristine: float
) -> Cells:
    random = np.random.default_rng([seed, 0x5252414D])

    def spread(relative: float) -> NDArray[np.float64]:
        """Log-normal factors with a mean of 1 and this standard deviation."""
        sigma = np.sqrt(np.log1p(relative**2))
        return random.lognormal(-(sigma**2) / 2, sigma, shape)

    window, variation = device.conductance, device.variation
    cells = np.zeros(shape, CELL)
    bounds = window.min * spread(variation.bounds), window.max * spread(variation.bounds)
    cells["low"], cells["high"] = np.minimum(*bounds), np.maximum(*bounds)
    initial = window.initial * spread(window.initial_spread)
    cells["conductance"] = np.clip(initial, cells["low"], cells["high"])
    cells["set_gain"] = spread(variation.step)
    cells["reset_gain"] = spread(variation.step)
    cells["dc_gain"] = spread(device.dc.spread)
    cells["written_at"] = np.inf  # Cells begin long settled.
    cells["random"] = random.integers(0, 2**64, shape, dtype=np.uint64)

    order = random.permutation(cells.size)
    stuck_count = round(stuck * cells.size)
    is_stuck, is_pristine = np.split(
        order, [stuck_count, stuck_count + round(pristine * cells.size)]
    )[:2]
    flat = cells.reshape(-1)
    flat["kind"][is_stuck] = STUCK
    flat["conductance"][is_stuck[0::2]] = flat["high"][is_stuck[0::2]]
    flat["conductance"][is_stuck[1::2]] = flat["low"][is_stuck[1::2]]
    flat["kind"][is_pristine] = PRISTINE
    flat["conductance"][is_pristine] = window.pristine
    return cells
