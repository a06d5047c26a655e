"""Programming a saved network into an array, and testing it there."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bench import Bench
from bench.runs import Recorder
from bench.scheduler.loop import Loop
from bench.spikes.sets import Dataset, digit_dataset, folder_dataset
from instruments.errors import InputError
from instruments.userfiles.text import StrPath
from protocols import array
from protocols.training.mounting import open_loop
from protocols.training.network import Network
from protocols.training.scoring import score


@dataclass(frozen=True)
class EvaluateResult:
    accuracy: float
    pulses: int
    miss_rate: float | None
    """The share of working cells left outside their window; None if nothing was programmed."""


def evaluate(
    bench: Bench,
    network: Network,
    dataset: Dataset | None = None,
    *,
    program: bool = True,
    range_s: tuple[float, float] = (6e-6, 36e-6),
    window_s: float = 4e-6,
    run: Recorder | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> EvaluateResult:
    """Write the network by write-verify, scaled into `range_s`, and test with its saved names."""
    dataset, run = dataset or dataset_for(network), run or Recorder()
    loop = check_fit(bench, network, dataset)
    targets = _scaled_into(network.conductance_s, range_s)
    pulses, miss_rate = 0, None
    if program:
        crossbar = bench.crossbar
        matrix = np.full((crossbar.rows, crossbar.columns), np.nan)
        matrix[: len(targets), : len(network.names)] = targets
        allowed_s = max(range_s[0] - window_s / 2, range_s[0] / 2), range_s[1] + window_s / 2
        written = array.program(
            crossbar, matrix, window_s, range_s=allowed_s, run=run, on_progress=on_progress
        )
        pulses, miss_rate = written.pulses, written.miss_rate
    loop.survey()
    tested = score(loop, network.names, dataset.test, bench.config.seed)
    run.save_array("initial_conductance_s", targets)
    run.save_array("conductance_s", loop.layer.conductance)
    run.save_array("names", network.names)
    run.extend(
        "tests", label=dataset.test.labels, winner=tested.winners, prediction=tested.predictions
    )
    run.note(main_table="tests")
    return EvaluateResult(tested.accuracy or 0.0, pulses, miss_rate)


def dataset_for(
    network: Network, data: StrPath | None = None, spikes: StrPath | None = None
) -> Dataset:
    if spikes is not None:
        return folder_dataset(spikes)
    if network.encoder is None:
        raise InputError(
            "The network was trained from .spikes files. Give their folder as --spikes."
        )
    return digit_dataset(network.digits, data, network.encoder)


def check_fit(bench: Bench, network: Network, dataset: Dataset) -> Loop:
    inputs, neurons = network.conductance_s.shape
    if dataset.n_input != inputs:
        raise InputError(
            f"The network has {inputs} inputs, and the images {dataset.n_input}. Use its own."
        )
    if not len(dataset.test):
        raise InputError("There are no test images. Mark some as test in labels.csv.")
    return open_loop(bench, inputs, neurons, network.rule)


def _scaled_into(
    conductance_s: NDArray[np.float64], range_s: tuple[float, float]
) -> NDArray[np.float64]:
    """A neuron is blind to the scale of its conductances. The few extremes are clipped."""
    lowest, highest = range_s
    if not 0 < lowest < highest:
        raise InputError("The lowest conductance must be above zero and below the highest.")
    return np.clip(conductance_s * (highest / np.nanpercentile(conductance_s, 95)), lowest, highest)
