"""The ways to take a time constant, which trust different parts of a chip."""

from functools import partial
from typing import NamedTuple

import numpy as np

from instruments.aer.words import Array
from protocols.tuning.bursts import FEW_EVENTS, MANY_EVENTS, Events, InjectedProbe, Pulses
from protocols.tuning.population import Population
from protocols.tuning.probing import FURTHER, OTHER_LEAK, prepared
from protocols.tuning.readings import MeasurementError, shown
from protocols.tuning.stimuli import Injection
from protocols.tuning.trials import Trials

SHORTEST_S, LONGEST_S = 0.5e-3, 2.0
FOUND = np.dtype(
    [
        *((name, float) for name in ("tau", "error", "bend", "lag")),
        *((name, bool) for name in ("dead", "hot", "placed")),
        ("fit", object),
    ]
)
"""One neuron's result. `error` is relative; `bend` is the slope of ln tau against ln size; and
`lag` is that of the rest of the neuron, in seconds."""
_TRIALS = 16  # Of each size of burst at first, for 20 ms. Quicker decays need more, and cost less.
_MOST_TIMES = 3
_MISGUESS = 1.5  # A result further than this factor from its guess is only the next guess.
_DWELLS = 10  # The least time constant for pulses, in the times that a change of bias takes.
_PAUSE = {False: 0.12, True: 0.7}  # The least, in time constants, by `Way.rested`.
_LAGS = 4.0  # The other stage is given this many of its time constants to pass a burst on.


class Way(NamedTuple):
    name: str
    events_to_fire: int
    """0 if bursts are pulses of the injection."""
    injected_probe: bool
    rested: bool = False
    """There is time for a probe's adaptation to fade, and for a burst to spread in a dendrite."""

    @property
    def directness(self) -> tuple[bool, int]:
        """The greater, the less it leans on the synapse being linear."""
        return self.injected_probe, -self.events_to_fire


_PULSES = Way("pulses of the injection", 0, True)
_RAMP = Way("an injected probe", FEW_EVENTS, True)
_WEAK = Way("input events", MANY_EVENTS, False)
_STRONG = Way("a few strong events", FEW_EVENTS, False)


def ways_for(population: Population, of: str) -> list[Way]:
    """Those that the chip has the biases for, with the most precise first."""
    has = population.biased.description.bias_for
    timed = has("Idc") and np.isfinite(Injection(population).dwell_s)
    ways = [_PULSES, _WEAK] if of == "membrane" else [_WEAK, _RAMP]
    return [way for way in ways if timed or not way.injected_probe] + [_STRONG] * bool(has("Iw_0"))


def time_constants(
    population: Population,
    of: str,
    way: Way,
    tau_s: float,
    effort: int,
    guesses: int,
    more: int = 1,
) -> Array:
    """Each neuron's result, from delays that suit it. `tau_s` is the first guess.

    Where no decay is seen, noise may hide it, so the next guess has `more` times the trials.
    """
    shortest_s = SHORTEST_S if way.events_to_fire else _DWELLS * Injection(population).dwell_s
    tau_s = max(tau_s, shortest_s)
    groups = population.groups(bool(way.events_to_fire))
    found = np.concatenate([_measured(each, of, way, tau_s, effort, more) for each in groups])
    taus, seen = found["tau"].copy(), np.isfinite(found["error"])
    if seen.any():  # Where others show a decay, noise is the likelier cause of seeing none.
        taus[~seen & (taus < tau_s)] = np.median(taus[seen])
    long, short = taus > tau_s * _MISGUESS, taus < tau_s / _MISGUESS
    faint = np.isfinite(taus) & ~seen & ~long & ~short
    for wrong in (long, short, faint):
        if not wrong.any():
            continue
        better = float(np.median(taus[wrong]))
        found["tau"][wrong], found["fit"][wrong] = np.nan, None
        try:
            if better < shortest_s == tau_s and not way.events_to_fire:
                raise MeasurementError("the injection cannot be changed quickly enough")
            if guesses > 1 and SHORTEST_S <= better <= LONGEST_S:
                those = Population(population.chip, population.neurons[wrong])
                hidden = not (seen | long)[wrong].all()
                times = min(more * (1 + hidden), _MOST_TIMES)
                again = time_constants(those, of, way, better, effort, guesses - 1, times)
                found[wrong] = np.where(np.isfinite(again["tau"]), again, found[wrong])
        except MeasurementError:
            if wrong.mean() > 0.5:
                raise
    return found


def _measured(
    population: Population, of: str, way: Way, tau_s: float, effort: int, more: int
) -> Array:
    trials = more * effort * round(_TRIALS * np.clip((20e-3 / tau_s) ** 0.75, 0.75, 4))
    span = 1.0 if effort == 1 else 0.5  # A later guess is a better one.
    delays_s = span * tau_s * (np.arange(trials) + 0.5) / trials
    balanced = of == "synapse" and effort > 1  # Only near the right guess do such rows tell tau.
    with prepared(population, of, tau_s) as (share, placed):
        bursts: Events | Pulses
        probes: Events | InjectedProbe
        if way.events_to_fire:
            bursts = probes = _events(population, of, way, tau_s, share)
        else:
            bursts = Pulses(population, tau_s, share)
        if way.injected_probe:
            probes = InjectedProbe(population, of, tau_s)
        blank = np.nan, np.nan, 0, bursts.lag_s, False, False, placed, None
        found = np.array([blank] * len(population), FOUND)
        found["dead"], found["hot"] = np.isinf(probes.firing), probes.firing == 0
        usable = np.isfinite(bursts.largest) & ~found["dead"] & ~found["hot"]
        pause_s = float(np.clip(_LAGS * bursts.lag_s, _PAUSE[way.rested] * tau_s, tau_s))
        for size in np.unique(bursts.largest[usable]):
            members = np.flatnonzero(usable & (bursts.largest == size))
            counts, probe = bursts.counts(size), probes.probe(members)
            plan = Trials.planned(counts, probe, tau_s, pause_s + delays_s, balanced)
            group = Population(population.chip, population.neurons[members])
            latencies = plan.run(group, partial(bursts.burst, largest=size), way.rested)
            for n, own in zip(members, latencies, strict=True):
                found["tau"][n], found["error"][n], found["bend"][n] = plan.time_constant(own)
                curve = plan.collapsed(own, found["tau"][n])
                found["fit"][n] = (np.full(len(curve[0]), population.neurons[n]), *curve)
    if np.mean(found["tau"] < min(_LAGS * bursts.lag_s, _MISGUESS * tau_s)) >= 0.5:
        raise MeasurementError(
            f"it cannot be told from a lag of about "
            f"{shown(bursts.lag_s, 's', 1)} in the rest of the neuron, so make it at least "
            f"{_LAGS:g} times as long as that"
        )
    return found


def _events(population: Population, of: str, way: Way, tau_s: float, share: Array) -> Events:
    """With the other stage as quick as is needed, but not so quick that nothing gets through."""
    bursts, ceiling = Events(population, tau_s, share, way.events_to_fire), False
    for _ in range(0 if population.modelled else 3):
        ceiling |= bursts.silent
        if not bursts.silent and (ceiling or bursts.lag_s < tau_s / _LAGS / 2):
            break
        if 0.7 < population.scale(OTHER_LEAK[of], 1 / FURTHER if ceiling else FURTHER) < 1.4:
            break
        bursts = Events(population, tau_s, share, way.events_to_fire)
    return bursts
