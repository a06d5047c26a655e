"""An analog neuron's membrane time constant, from spike times alone.

The time to threshold is recorded for several injections, thresholds and two leaks. Together these
separate the time constant from the neuron's other unknowns, which are fitted beside it.
"""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bench.reference import dpi
from instruments.aer.words import Array
from protocols.tuning.fitting import fit_each
from protocols.tuning.neuron_model import NEURON_CURRENTS, climb_s, refractory_s
from protocols.tuning.population import FINEST_STEP_S, Population, first_neuron
from protocols.tuning.readings import Fit, Reading, Request, median_reading

_DRIVES = (2.0, 4.0, 12.0)  # Injections, as multiples of the least that makes a neuron fire.
_THRESHOLDS_A = (4e-12, 60e-12, 1e-9)
_OTHER_LEAK = 4.0
_SHORT_TAU_S = 15e-3
_REFRACTORY_S = 2e-3
_FIRST_INTERVALS = 8
_LONGEST_S = 2.0  # Of an interval that is waited for.
_PASSES = 4
_MODEL_ERROR = 1e-3
_CODE_ERROR = 0.02

# Logarithms of factors on: tau, leak, injection, threshold, refractory period, kappa.
_PRIOR_WIDTHS = np.array([0.7, 0.7, 0.7, 0.7, 0.7, 0.4])
# On a warm chip the dark current can exceed a small leak, and a fit cannot cross that kink.
_RESTARTS = [np.array([0.0, -depth, -0.7, -0.7, 0.0, 0.0]) for depth in (1.0, 1.6)]


class _Point(NamedTuple):
    """One setting of the biases. Everything is by neuron."""

    currents: dict[str, Any]
    mean_s: Array
    error_s: Array
    seconds: float


def measure_membrane_tau(request: Request) -> Reading:
    population: Population = request.context
    present = population.nominal()
    points: list[_Point] = []
    with population.probed():
        population.apply(
            {
                "Igain_mem": np.inf,
                "Ipulse": np.inf,
                "Iw_ahp": 0.0,
                "Iref": dpi.timer_charge(present, "ref") / _REFRACTORY_S,
            }
        )
        probing = population.nominal()
        for turn in range(_PASSES):
            settings = [population.nearest(each) for each in _settings(present, turn)]
            first = {name: [each[name][0] for each in settings] for name in settings[0]}
            expected_s = climb_s(first_neuron(probing) | first, FINEST_STEP_S) + _REFRACTORY_S
            durations = np.minimum(expected_s, _LONGEST_S) * (_FIRST_INTERVALS * 2**turn + 2)
            for currents, seconds in zip(settings, durations.round(4), strict=True):
                population.apply(currents)
                points.append(_observe(population, probing | currents, float(seconds)))
            if request.enough(reading := _fit(population, present, points)):
                break
    return reading


def _settings(present: dict[str, Any], turn: int) -> list[dict[str, Any]]:
    leak = present["Itau_mem"]
    short = dpi.filter_charge(present, "mem") / leak < _SHORT_TAU_S
    other = np.where(short, leak / _OTHER_LEAK, np.maximum(leak, present["Io"]) * _OTHER_LEAK)
    # Each pass differs a little, so that rounding to whole steps averages out.
    return [
        {
            "Itau_mem": each,
            "Ispkthr": threshold,
            "Idc": 1.13**turn * drive * 2 * (each + present["Io"]),
        }
        for each, threshold, drive in product((leak, other), _THRESHOLDS_A, _DRIVES)
    ]


def _observe(population: Population, nominal: dict[str, Any], seconds: float) -> _Point:
    found = population.intervals(population.analog.record(seconds))
    counts = np.array([len(each) for each in found])
    means = np.array([each.mean() if len(each) else np.nan for each in found])
    squares = np.array([((each - each.mean()) ** 2).sum() if len(each) else 0.0 for each in found])
    with np.errstate(invalid="ignore", divide="ignore"):
        # A few intervals say little about their scatter, so the population's is mixed in.
        pooled = np.nansum(squares / means**2) / max((counts - 1).clip(0).sum(), 1) * means**2
        variance = (squares + 8 * pooled) / (counts - 1 + 8)
        # Noise well below a step leaves every interval rounded the same way.
        rounding = FINEST_STEP_S**2 / 12 * np.exp(-8 * variance / FINEST_STEP_S**2)
        errors = np.sqrt(variance / counts + rounding + (_MODEL_ERROR * means) ** 2)
    return _Point(nominal, means, errors, seconds)


def _acting(nominal: dict[str, Any], parameters: Array) -> dict[str, Any]:
    """A neuron's currents and constants. Scaling all of them alike changes nothing, so Io stays."""
    own = np.exp(np.moveaxis(parameters[..., : len(_PRIOR_WIDTHS)], -1, 0))[..., None]
    tau, leak, injection, threshold, refractory, kappa = own
    factors = {
        "C_mem": tau * leak * kappa,
        "Itau_mem": leak,
        "Idc": injection,
        "Ispkthr": threshold,
        "C_ref": refractory,
        "kappa_n": kappa,
        "kappa_p": kappa,
    }
    return nominal | {name: nominal[name] * factor for name, factor in factors.items()}


def _fit(population: Population, present: dict[str, Any], points: list[_Point]) -> Reading:
    layout = population.analog.description.layout
    currents = {name: np.stack([p.currents[name] for p in points], 1) for name in NEURON_CURRENTS}
    observed = np.stack([point.mean_s for point in points], 1)
    errors = np.stack([point.error_s for point in points], 1)
    seen = np.isfinite(observed)
    codes, code_count = _code_numbers(currents)

    def predicted(parameters: Array, group: slice) -> Array:
        values = _acting(layout | {name: c[group] for name, c in currents.items()}, parameters)
        if (code_errors := parameters[..., len(_PRIOR_WIDTHS) :]).size:
            values |= {name: values[name] * np.exp(code_errors[..., codes[name]]) for name in codes}
        period: Array = climb_s(values, FINEST_STEP_S) + refractory_s(values, FINEST_STEP_S)
        return period

    def residuals(parameters: Array, group: slice) -> Array:
        # In rates, which stay finite where a trial neuron would never fire.
        misfit = (1 - observed[group] / predicted(parameters, group)) * observed[group]
        return np.where(seen[group], misfit / errors[group], 0.0)

    def time_constant(parameters: Array) -> Array:
        acting = _acting({k: np.reshape(v, (-1, 1)) for k, v in present.items()}, parameters)
        if (code_errors := parameters[..., len(_PRIOR_WIDTHS) :]).size:
            acting["Itau_mem"] *= np.exp(code_errors[..., codes["Itau_mem"][:1]])
        tau: Array = dpi.filter_charge(acting, "mem") / dpi.floored(acting, "Itau_mem")
        return tau[..., 0]

    fitted = fit_each(residuals, seen.sum(1), _PRIOR_WIDTHS, _RESTARTS)
    if doubtful := fitted.poor:
        # The DACs are not as described, so each code that was used gets an error of its own.
        widths = np.append(_PRIOR_WIDTHS, np.full(code_count, _CODE_ERROR))
        restarts = [np.append(start, np.zeros(code_count)) for start in _RESTARTS]
        fitted = fit_each(residuals, seen.sum(1) + code_count, widths, restarts)
    taus, tau_errors = fitted.estimate(time_constant)
    taus[seen.sum(1) < len(_PRIOR_WIDTHS) + 2] = np.nan
    neuron = np.broadcast_to(population.neurons[:, None], seen.shape)
    curves = np.concatenate(
        [
            predicted(fitted.parameters[n : n + 64], slice(n, n + 64))
            for n in range(0, len(taus), 64)
        ]
    )
    reading = median_reading(
        population.neurons,
        taus,
        tau_errors,
        seconds=sum(point.seconds for point in points),
        fit=Fit(
            "Injection (A)",
            "Interval (s)",
            *(each[seen] for each in (neuron, currents["Idc"], observed, curves)),
        ),
    )
    if not doubtful:
        return reading
    # A core's neurons share its DACs, so their errors do not average out.
    shared = float(np.median(reading.per_neuron_uncertainty))
    return replace(reading, uncertainty=max(reading.uncertainty, shared))


def _code_numbers(currents: dict[str, Array]) -> tuple[dict[str, Array], int]:
    """For each bias that is varied, a number for its code at each point; and how many there are."""
    codes, count = {}, 0
    for name in ("Itau_mem", "Idc", "Ispkthr"):
        distinct, numbers = np.unique(currents[name][0], return_inverse=True)
        codes[name], count = numbers + count, count + len(distinct)
    return codes, count
