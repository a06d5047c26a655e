"""A control: with the membrane made quick, input that does not fire a neuron should leave no trace.

A threshold that follows the membrane does leave one, and hides what is left of a burst. Spikes
cannot tell that from a quicker decay, in any way.
"""

import numpy as np

from instruments.aer.words import Array
from protocols.tuning.bursts import least_drive
from protocols.tuning.population import Population
from protocols.tuning.probing import FURTHER, OTHER_LEAK, prepared
from protocols.tuning.stimuli import Injection, first_spikes, joined, on_ticks, staircase

# Times are in time constants.
_HOLD, _GAP, _REST, _STAIR = 1.0, 0.3, 3.0, 0.0125
# Drives: of a stair; and from the least that fires, down to the hold and up to the ramp's top.
_STAIR_DRIVE, _BELOW, _ABOVE = 0.03, 0.4, 1.0
_PAIRS, _ROUNDS = 24, 6
# A burst fades while what it left in the threshold does not, so that counts for this much more.
_WORTH = 3.0
_MATTERS = 0.05


def accommodation(population: Population, tau_s: float) -> float:
    """By what share of itself a time constant may read short. 0 if no trace is seen, or can be.

    It is rough, since the injection is its ruler.
    """
    has = population.biased.description.bias_for
    if not (has("Idc") and has("Itau_mem") and Injection(population).dwell_s <= tau_s / 10):
        return 0.0
    with prepared(population, "synapse", tau_s):
        for _ in range(3):
            firing = least_drive(population, _HOLD * tau_s, tau_s, (0.15,))
            if firing.min() < Injection(population).strongest - _ABOVE:
                break
            population.scale(OTHER_LEAK["synapse"], 1 / FURTHER)
        sound = (firing > 2 * _BELOW) & np.isfinite(firing)
        traces = np.empty(0)
        for _ in range(_ROUNDS * int(sound.any())):
            traces = np.append(traces, _traces(population, np.where(sound, firing, np.nan), tau_s))
            if len(traces) < _PAIRS / 2:
                break
            # Slow noise that jumps within a pair would count for too much.
            limit = np.quantile(np.abs(traces), 0.9)
            clipped = _WORTH * traces.clip(-limit, limit)
            short, noise = float(clipped.mean()), clipped.std() / np.sqrt(len(traces))
            if short > max(3 * noise, _MATTERS):
                return short
            if short + 1.5 * noise < _MATTERS:
                break
    return 0.0


def _traces(population: Population, firing: Array, tau_s: float) -> Array:
    """How much further a ramp climbs after a hold than after none, as a share of the hold."""
    held = np.nanmin(firing) - _BELOW
    ramp = np.arange(held, np.nanmax(firing) + _ABOVE, _STAIR_DRIVE)
    stair_s = float(max(on_ticks(_STAIR * tau_s), Injection(population).dwell_s))
    lead_s, ramp_s = (_HOLD + _GAP) * tau_s, len(ramp) * stair_s
    turns = np.random.default_rng(0).permuted(np.arange(2 * _PAIRS).reshape(-1, 2), axis=1)
    starts_s = (turns + 1) * on_ticks(lead_s + ramp_s + _REST * tau_s)
    hold = staircase(held, _HOLD * tau_s).at(starts_s[:, 0] - lead_s)
    sent = joined([hold, staircase(ramp, stair_s).at(starts_s)])
    first = first_spikes(population, sent, starts_s - lead_s, starts_s.max() + 2 * ramp_s)
    stairs = (first - starts_s) / stair_s
    stairs[(stairs <= 0) | (stairs > 2 * len(ramp))] = np.nan
    traces: Array = (
        (stairs[..., 0] - stairs[..., 1]) * _STAIR_DRIVE / np.exp(held - firing)[:, None]
    )
    return traces[np.isfinite(traces)]
