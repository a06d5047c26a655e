"""Firing rate, synaptic efficacy and refractory period, from the intervals between spikes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from bench.reference import dpi
from instruments.aer import Events
from instruments.aer.words import Array
from protocols.tuning.population import FINEST_STEP_S, Population, in_groups
from protocols.tuning.readings import Reading, Request, median_reading

LONGEST_S = 64.0
SILENCE_S = 2.0
"""With no target to say how long to wait, this much silence is a rate of 0."""
EFFICACY_INPUT_HZ = 100.0
_FIRST_WINDOW_S = 0.25
_SINGLE_INTERVAL_UNCERTAINTY = 0.2

# Listens for a time, and gives each neuron's number of spikes and its intervals.
Listen = Callable[[float], tuple[list[int], list[Array]]]


def measure_rate(request: Request) -> Reading:
    """The mean rate with no input."""
    population: Population = request.context
    with population.alone() as chip:

        def listen(seconds: float) -> tuple[list[int], list[Array]]:
            recording = chip.record(seconds)
            return list(map(len, population.spike_times(recording))), population.intervals(
                recording
            )

        return mean_rate(request, listen)


def measure_efficacy(request: Request) -> Reading:
    """Output spikes for each input spike, with a regular input and no injection."""
    population: Population = request.context
    with population.probed(finest_step=False) as tag:
        population.apply({"Idc": 0.0})

        def listen(seconds: float) -> tuple[list[int], list[Array]]:
            inputs = max(round(seconds * EFFICACY_INPUT_HZ), 1)
            times_us = np.rint(np.arange(inputs) * 1e6 / EFFICACY_INPUT_HZ)
            recording = population.analog.record(
                inputs / EFFICACY_INPUT_HZ, Events.of(times_us, tag)
            )
            return list(map(len, population.spike_times(recording))), population.intervals(
                recording
            )

        nominal = population.nominal(["Itau_ampa"])
        settling_s = 6 * float(np.max(dpi.filter_charge(nominal, "syn") / nominal["Itau_ampa"]))
        listen(settling_s)
        reading = mean_rate(request, listen, 1 / EFFICACY_INPUT_HZ)
    return replace(reading, seconds=reading.seconds + settling_s)


def mean_rate(request: Request, listen: Listen, scale: float = 1.0) -> Reading:
    """Listen for twice as long each time, until the mean of the rates times `scale` is known."""
    neurons = request.context.neurons
    window_s = _FIRST_WINDOW_S
    if request.target:
        window_s = round(min(max(6 * scale / request.target, 0.05), LONGEST_S / 8), 2)
    intervals = [np.empty(0)] * len(neurons)
    spent_s = 0.0
    while True:
        counts, latest = listen(window_s)
        intervals = [np.append(old, new) for old, new in zip(intervals, latest, strict=True)]
        spent_s += window_s
        rates, widths = (
            scale
            * np.array(
                [
                    _rate(each, count, window_s)
                    for each, count in zip(intervals, counts, strict=True)
                ]
            ).T
        )
        # Neurons too slow to be timed may all err the same way, so their widths simply add.
        timed = np.array([len(each) > 0 for each in intervals])
        width = (np.linalg.norm(widths[timed]) + widths[~timed].sum()) / len(neurons)
        reading = Reading(float(rates.mean()), float(width), neurons, rates, widths, spent_s)
        silent = not rates.any() and window_s >= SILENCE_S and request.target is None
        if request.enough(reading) or silent or spent_s + 2 * window_s > LONGEST_S:
            return reading
        window_s *= 2


def _rate(intervals: Array, count: int, window_s: float) -> tuple[float, float]:
    """One neuron's rate, and half its 95% interval."""
    if not len(intervals):
        return count / window_s, 1 / window_s
    rate = 1 / intervals.mean()
    if len(intervals) == 1:
        return rate, rate * _SINGLE_INTERVAL_UNCERTAINTY
    error = intervals.std(ddof=1) / np.sqrt(len(intervals))
    return rate, stdtrit(len(intervals) - 1, 0.975) * error * rate**2


@in_groups
def measure_refractory(request: Request) -> Reading:
    """The median refractory period. The neurons are driven to fire in the first step after it."""
    population: Population = request.context
    with population.probed():
        population.apply({"Idc": 50e-9, "Igain_mem": np.inf, "Ispkthr": 3e-12, "Iw_ahp": 0.0})
        nominal = population.nominal()
        expected_s = float(np.max(dpi.timer_charge(nominal, "ref") / nominal["Iref"]))
        seconds = round(12 * (expected_s + FINEST_STEP_S), 4)
        intervals = population.intervals(population.analog.record(seconds))
    periods = np.array([np.median(each) if len(each) else np.nan for each in intervals])
    # The period ends somewhere within the step before the one in which the neuron fires.
    errors = np.full(len(periods), FINEST_STEP_S / np.sqrt(12))
    return median_reading(
        population.neurons, periods - 1.5 * FINEST_STEP_S, errors, seconds=seconds
    )
