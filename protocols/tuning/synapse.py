"""An analog AMPA synapse's time constant, from spike times alone.

A burst of events charges the synapse, and the neuron, set up to fire fast, slows down as the
current decays. Bursts of different known sizes tell the decay from the neuron's own response.
"""

from typing import Any

import numpy as np

from bench.reference import dpi
from instruments.aer import Events
from instruments.aer.words import Array
from protocols.tuning.fitting import fit_each
from protocols.tuning.neuron_model import climb_s
from protocols.tuning.population import FINEST_STEP_S, Population, first_neuron, in_groups
from protocols.tuning.readings import Fit, Reading, Request, median_reading

_EVENT_A = 80e-12
_BURSTS = (10, 14, 19, 26, 36, 50)
_REFRACTORY_S = 0.25e-3
_PULSE_S = 10e-6
_WEIGHT_A = 2e-9
_NEURON = {"Idc": 0.0, "Itau_mem": 5e-12, "Igain_mem": np.inf, "Ispkthr": 100e-12, "Iw_ahp": 0.0}
_SLOWEST_S = 4e-3  # Beyond this the leak matters, which is not what is being measured.
_MOST_INTERVALS = 60  # Of one burst.
_FEWEST_INTERVALS = 10  # Of one neuron.
_PASSES = 4
_NOISE = 0.015
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)

# Logarithms of factors on: tau, current, the climb and the refractory period. Then an offset.
_PRIOR_WIDTHS = np.array([0.7, 1.0, 0.2, 0.7, 1.0])
_OFFSET_A = 10e-12


@in_groups
def measure_synapse_tau(request: Request) -> Reading:
    population: Population = request.context
    present = population.nominal(["Itau_ampa"])
    charge = dpi.filter_charge(present, "syn")
    taus = charge / dpi.floored(present, "Itau_ampa")
    seconds = round(7 * float(taus.max()) + 0.01, 4)
    rows: list[list[Array]] = [[] for _ in population.neurons]
    with population.probed() as tag:
        population.apply(
            {
                **_NEURON,
                "Iref": dpi.timer_charge(present, "ref") / _REFRACTORY_S,
                "Ipulse": dpi.timer_charge(present, "pulse") / _PULSE_S,
                "Iw_0": _WEIGHT_A,
                "Igain_ampa": (gain := _EVENT_A * charge / (_WEIGHT_A * _PULSE_S)),
            }
        )
        neuron = first_neuron(population.nominal())
        population.apply({"Igain_ampa": gain * _shortfall(population, neuron, tag)})
        bursts = 0
        for turn in range(_PASSES):
            for size in (
                size + extra
                for extra in range(2**turn - 1, 2 ** (turn + 1) - 1)
                for size in _BURSTS
            ):
                population.chip.reset_state()
                recording = population.analog.record(seconds, Events.of([0] * size, tag))
                bursts += 1
                for row, times in zip(rows, population.spike_times(recording), strict=True):
                    row.append(_intervals(size, times, bool(recording.losses)))
            if turn < _PASSES - 1 and min(sum(map(len, row)) for row in rows) < _FEWEST_INTERVALS:
                continue
            if request.enough(reading := _fit(population, neuron, taus, rows, bursts * seconds)):
                break
    return reading


def _shortfall(population: Population, neuron: dict[str, Any], tag: int) -> float:
    """How much weaker this chip's synapses are than nominal, from the delay to a first spike."""
    size = _BURSTS[-1]
    recording = population.analog.record(4 * _SLOWEST_S, Events.of([0] * size, tag))
    delays = [times[0] if len(times) else np.inf for times in population.spike_times(recording)]
    currents, speeds = _speeds(neuron)
    found = np.interp(1 / (np.median(delays) + FINEST_STEP_S / 2), speeds, currents)
    return float(np.clip(size * _EVENT_A / found, 0.1, 10))


def _speeds(neuron: dict[str, Any]) -> tuple[Array, Array]:
    """Input currents, and the share of its climb that the reference neuron makes in a second."""
    currents = np.geomspace(1e-12, 1e-7, 400)
    return currents, 1 / (climb_s(neuron | {"Idc": currents}, FINEST_STEP_S) - FINEST_STEP_S / 2)


def _intervals(size: int, times: Array, lossy: bool) -> Array:
    """Rows of burst size, start, end, and the length of the interval before.

    Intervals are chosen and weighted by the one before, since their own noise would bias the fit.
    """
    lengths = np.diff(times)
    table = np.stack([np.full(len(lengths[1:]), size), times[1:-1], times[2:], lengths[:-1]], 1)
    table = table[np.logical_and.accumulate(table[:, 3] < _SLOWEST_S)]
    if lossy:
        table = table[table[:, 2] - table[:, 1] < 1.6 * table[:, 3]]
    return table[:: len(table) // _MOST_INTERVALS + 1]


def _fit(
    population: Population,
    neuron: dict[str, Any],
    nominal_taus: Array,
    rows: list[list[Array]],
    seconds: float,
) -> Reading:
    tables = [np.concatenate(row) for row in rows]
    counts = np.array([len(table) for table in tables])
    padded = np.ones((len(tables), max(counts.max(), 1), 4))
    for row, table in zip(padded, tables, strict=True):
        row[: len(table)] = table
    size, start, end, before = np.moveaxis(padded, -1, 0)
    seen = np.arange(padded.shape[1]) < counts[:, None]
    currents, speeds = _speeds(neuron)
    steps = np.maximum((before - _REFRACTORY_S) / FINEST_STEP_S, 1)
    scatter = np.hypot(1 / (steps * np.sqrt(12)), _NOISE)

    def climbed(parameters: Array, group: slice) -> Array:
        """The share of the way to threshold that each interval covers: 1, if the fit is right."""
        logs = np.moveaxis(parameters, -1, 0)[..., None]
        tau, gain, climb, refractory = np.exp(logs[:4])
        first = start[group] + _REFRACTORY_S * refractory + FINEST_STEP_S
        span = end[group] - first
        total = np.zeros_like(span)
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            decay = np.exp(-(first + span * (node + 1) / 2) / (tau * nominal_taus[group, None]))
            current = size[group] * _EVENT_A * gain * decay + _OFFSET_A * logs[4]
            total += weight / 2 * np.interp(current, currents, speeds)
        share: Array = total * span / climb
        return share

    def residuals(parameters: Array, group: slice) -> Array:
        return np.where(seen[group], (climbed(parameters, group) - 1) / scatter[group], 0.0)

    fitted = fit_each(residuals, counts, _PRIOR_WIDTHS)
    taus, errors = fitted.estimate(lambda parameters: nominal_taus * np.exp(parameters[..., 0]))
    taus[counts < _FEWEST_INTERVALS] = np.nan
    dead_s = _REFRACTORY_S * np.exp(fitted.parameters[:, 3:4]) + FINEST_STEP_S
    with np.errstate(invalid="ignore", divide="ignore"):
        lengths = dead_s + (end - start - dead_s) / climbed(fitted.parameters, slice(None))
    number = np.broadcast_to(population.neurons[:, None], seen.shape)
    return median_reading(
        population.neurons,
        taus,
        errors,
        seconds=seconds,
        fit=Fit(
            "Time since the burst (s)",
            "Interval (s)",
            *(each[seen] for each in (number, start, end - start, lengths)),
        ),
    )
