"""Firing rate, synaptic efficacy and refractory period, from the intervals between spikes."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from instruments.aer.words import Array
from instruments.errors import InputError
from protocols.tuning.population import FINEST_STEP_S, Population, in_groups
from protocols.tuning.readings import Z_95, Reading, Request, median_reading, named
from protocols.tuning.screening import Screen
from protocols.tuning.steadiness import Trains, half_width, scatter

WATCH_S = 6.0
"""The least time for which a rate is watched for slow noise."""
LONGEST_S = 100.0
EFFICACY_INPUT_HZ = 100.0
_GLANCE_S = 0.1
_SETTLING_S = 0.25
_RESTLESS = 0.01  # A rate that wanders by more than this fraction is watched four times as long.
_UNSETTLED = 0.05  # A glance may be this far off, as a fraction, before the neurons have settled.
_UNSEEN = 0.001  # No rate is taken to hold to a smaller fraction than this.
_ALL_BURST = "Every neuron that is left fires in bursts, so all of their spikes are counted."

# Listens for a time, and gives each neuron's spike times and whether any may have been lost.
Listen = Callable[[float], tuple[list[Array], bool]]


@dataclass
class Watch:
    """What one parameter's measurements have learnt about its neurons, for those that follow."""

    seconds: float = WATCH_S
    wander: float = 0.0
    """How far, as a fraction, a short reading has been seen to stray from a long one."""
    screen: Screen = field(default_factory=Screen)

    def __post_init__(self) -> None:
        if not 0 <= self.seconds <= 3600:
            raise InputError(f"Cannot watch for {self.seconds:g} s. Give from 0 s to an hour.")


def measure_rate(request: Request, watch: Watch) -> Reading:
    """The mean rate with no input."""
    population: Population = request.context
    with population.alone():
        listen = partial(_listen, population, 0.0)
        return mean_rate(request, listen, 1.0, watch)


def measure_efficacy(request: Request, watch: Watch) -> Reading:
    """Output spikes for each input spike, with a regular input and no injection."""
    population: Population = request.context
    with population.probed(finest_step=False):
        population.scale("Idc", 0.0)
        listen = partial(_listen, population, EFFICACY_INPUT_HZ)
        listen(_SETTLING_S)
        return mean_rate(request, listen, 1 / EFFICACY_INPUT_HZ, watch)


def _listen(population: Population, input_hz: float, seconds: float) -> tuple[list[Array], bool]:
    inputs_s = np.arange(round(seconds * input_hz)) / (input_hz or 1)
    recording = population.record(seconds, inputs_s)
    return population.spike_times(recording), bool(recording.losses)


def mean_rate(
    request: Request, listen: Listen, scale: float = 1.0, watch: Watch | None = None
) -> Reading:
    """The mean of the sound neurons' rates, times `scale`.

    A glance is enough far from the target. Otherwise the neurons are left to settle, and heard for
    twice as long each time. Without a `watch` they are taken to be digital: exact, and all sound.
    """
    population: Population = request.context
    began_s, target = population.chip.elapsed_s, request.target or 0.0
    tolerance = request.tolerance.around(target)

    def hear(trains: Trains, seconds: float) -> Trains:
        times, lossy = listen(seconds := round(seconds, 2))
        trains.add(times, seconds, lossy)
        return trains

    def read(trains: Trains) -> tuple[Reading, float]:
        reading, wander = _reading(population, trains, scale, watch)
        return replace(reading, seconds=population.chip.elapsed_s - began_s), wander

    watch_s = watch.seconds if watch else 0.0
    if watch:
        watch.screen.biases_changed()
    glance_s = float(np.clip(6 * scale / target, 0.05, LONGEST_S / 8)) if target else _GLANCE_S
    reading = read(hear(Trains(len(population)), glance_s))[0]
    strayed = watch.wander if watch else 0.0
    near = tolerance + (_UNSETTLED + 2 * strayed) * target + reading.uncertainty
    if target and abs(reading.value - target) > near:
        return reading
    # On a chip that has held steady, a short reading is enough to miss by. It never is to stand.
    window_s = max(2 * _SETTLING_S, 2 * glance_s, watch_s / (1 if strayed > _RESTLESS else 8))
    listen(_SETTLING_S)
    trains = Trains(len(population))
    while 2 * trains.seconds <= max(LONGEST_S, 4 * window_s, 4 * watch_s):
        reading, wander = read(hear(trains, trains.seconds or window_s))
        strayed = max(strayed, wander)
        least_s = watch_s * (4 if strayed > _RESTLESS else 1)
        if request.missed(reading):
            least_s = watch_s * (strayed > _RESTLESS)
        if (request.decided(reading) and trains.seconds >= least_s) or not (
            reading.value or target
        ):
            break
    if watch and reading.value:
        watch.wander = max(watch.wander / 2, wander)
    return reading


def _reading(
    population: Population, trains: Trains, scale: float, watch: Watch | None
) -> tuple[Reading, float]:
    """The reading, and how far its parts wander from it as a fraction."""
    neurons, series = population.neurons, trains.rates()
    flags, sound = {}, np.ones(len(neurons), bool)
    if watch and trains.spikes.any():
        flags = watch.screen.faults(population, series.mean(0), trains.bursting())
        sound = ~np.any(list(flags.values()), 0)
    # Neurons too slow to be timed may all err the same way, so their widths simply add.
    untimed = (trains.spikes < 3) / trains.seconds
    mean = series[:, sound].mean(1)
    reading = Reading(
        scale * float(mean.mean()),
        scale * float(np.hypot(half_width(mean), _UNSEEN * mean.mean()) + untimed[sound].mean()),
        neurons,
        scale * series.mean(0),
        scale * (np.hypot(half_width(series), _UNSEEN * series.mean(0)) + untimed),
        faulty=named(neurons, flags),
        notes=(_ALL_BURST,) * bool(watch and trains.bursting()[sound].all()),
    )
    return reading, float(2 * scatter(mean) / (mean.mean() or 1))


@in_groups
def measure_refractory(request: Request) -> Reading:
    """The median refractory period: the interval that more drive no longer shortens."""
    population: Population = request.context
    began_s = population.chip.elapsed_s
    with population.probed():
        population.scale("Iw_ahp", 0.0)
        population.scale("Igain_mem", np.inf)
        population.scale("Idc", np.inf)
        if population.modelled:
            population.apply({"Idc": 200e-9, "Ispkthr": 3e-12})
        strong = _usual_intervals(population)
        population.scale("Idc", 1 / 2)
        # Halving the drive adds as much again as the climb to the threshold took.
        climb = (_usual_intervals(population) - strong).clip(0)
    # The period ends somewhere within the step before the one in which the neuron fires.
    return median_reading(
        population.neurons,
        strong - climb - 1.5 * FINEST_STEP_S,
        np.hypot(0.95 * FINEST_STEP_S / 2, climb) / Z_95,
        seconds=population.chip.elapsed_s - began_s,
        faulty=named(population.neurons, {"dead": np.isnan(strong)}),
    )


def _usual_intervals(population: Population) -> Array:
    """Each neuron's longest usual interval, which a burst's own spikes do not shorten."""
    for seconds in 0.02 * 4.0 ** np.arange(5):
        intervals = population.intervals(population.record(seconds))
        if np.median([len(each) for each in intervals]) >= 8:
            break
    return np.array(
        [np.quantile(each, 0.75, method="lower") if len(each) else np.nan for each in intervals]
    )
