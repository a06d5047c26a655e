"""The parts of a device other than its response tables, each from the run that shows it."""

import numpy as np

from instruments.errors import InputError
from sim_instruments.fit.draft import Draft
from sim_instruments.fit.evidence import Evidence
from sim_instruments.fit.grid import Floats, Grid
from sim_instruments.fit.response_fit import FEWEST_CELLS, step_variation

_FEWEST_READINGS = 20
# Unmeasured bounds lie this far beyond the measured states, as the default device's do.
_BELOW_STATES, _ABOVE_STATES = 0.2, 1.45


def _relative_spread(values: Floats) -> float:
    """From the quartiles, so that a few stuck cells do not count."""
    low, middle, high = np.percentile(values, [25, 50, 75])
    return float(min((high - low) / 1.349 / middle, 1.0))


def fit_bounds(
    draft: Draft, evidence: Evidence, grids: list[Grid], given: tuple[float, float] | None
) -> None:
    """Also rescales what the base device states in siemens, since it may be of another size."""
    low, high = _bounds(draft, evidence, grids, given)
    if not 0 < low < 0.99 * high < 1:
        raise InputError(
            f"The conductances run from {low:.3g} S to {high:.3g} S, which is no usable range. "
            "Check the columns and their units, or give --range."
        )
    values = draft.values
    old = dict(values["conductance"])
    scale = (high - low) / (old["max"] - old["min"])

    def moved(conductance_s: float) -> float:
        return float(
            max(low + (conductance_s - old["min"]) * scale, conductance_s * low / old["max"])
        )

    for state in (*values["set"]["states"], *values["reset"]["states"]):
        factor = scale * state["conductance"] / moved(state["conductance"])
        state["conductance"] = float(f"{moved(state['conductance']):.4g}")
        for key in ("change", "spread"):
            state[key] = [round(value * factor, 4) for value in state[key]]
    draft.set("conductance", min=low, max=high, initial=moved(old["initial"]))
    draft.set("conductance", pristine=min(old["pristine"], low / 20))
    draft.set(
        "relaxation", **{key: values["relaxation"][key] * scale for key in ("drift", "spread")}
    )
    draft.set("gate", limit_per_volt=values["gate"]["limit_per_volt"] * high / old["max"])


def _bounds(
    draft: Draft, evidence: Evidence, grids: list[Grid], given: tuple[float, float] | None
) -> tuple[float, float]:
    part, spread_part = "bounds", "spread of the bounds between cells"
    lows, highs = evidence.samples("low"), evidence.samples("high")
    if len(lows) >= FEWEST_CELLS:
        draft.set("variation", bounds=(_relative_spread(lows) + _relative_spread(highs)) / 2)
        draft.measured(spread_part, f"{len(lows)} cells driven to both ends")
    else:
        draft.assumed(spread_part, f"run array stdp on {FEWEST_CELLS} or more cells")
    if given is not None:
        draft.measured(part, "given by --range")
        return given
    if len(lows):
        draft.measured(part, f"{len(lows)} cells driven to both ends")
        return float(np.median(lows)), float(np.median(highs))
    states = np.concatenate([np.empty(0), *(grid.states for grid in grids)])
    if len(cycled := evidence.samples("after_set")):
        low, high = np.median(evidence.samples("after_reset")), np.median(cycled)
        if ((low < states) & (states < high)).all():
            draft.measured(part, f"medians of {len(cycled):,} full SETs and RESETs")
            return float(low), float(high)
    readings = np.concatenate(
        [evidence.samples(name) for name in ("reading", "initial", "level")]
        + [grid.trials["after_s"] for grid in grids]
    )
    draft.assumed(part, "no cell was driven to its ends; run array stdp, or give --range")
    readings = readings[readings > 0]
    if grids and len(readings):
        low, high = np.percentile(readings, [0.1, 99.9])
        return min(low, _BELOW_STATES * states.min()), max(high, _ABOVE_STATES * states.max())
    base = draft.device.conductance
    if len(readings) >= _FEWEST_READINGS:
        size = float(np.median(readings)) / base.initial
        return base.min * size, base.max * size
    return base.min, base.max


def fit_initial(draft: Draft, evidence: Evidence) -> None:
    part, bounds = "conductance of new cells", draft.device.conductance
    if len(found := evidence.samples("initial")) < FEWEST_CELLS:
        draft.assumed(part, "run array read")
        return
    initial_s = float(np.clip(np.median(found), bounds.min, bounds.max))
    draft.set("conductance", initial=initial_s, initial_spread=_relative_spread(found))
    draft.measured(part, f"a map of {len(found):,} cells")


def fit_noise(draft: Draft, evidence: Evidence, grids: list[Grid]) -> None:
    first, second = evidence.samples("first_read"), evidence.samples("second_read")
    if len(first) >= _FEWEST_READINGS:
        draft.set(
            "variation", read=np.sqrt(2 * np.mean(((second - first) / (second + first)) ** 2))
        )
        draft.measured("read noise", f"{len(first):,} repeated reads")
    else:
        # Every trial has two reads, so the steadiest condition caps their noise.
        caps = [np.nanmin(grid.moments(grid.change)[1]) / np.sqrt(2) for grid in grids]
        draft.set("variation", read=min([draft.device.variation.read, *caps]))
        draft.assumed("read noise", "no cell was read twice in a row; run array stdp")

    part = "spread of step size between cells"
    if found := step_variation(grids):
        draft.set("variation", step=found[0])
        draft.measured(part, f"repeated pulses on {found[1]:,} cells")
    else:
        draft.assumed(part, f"it takes the same pulses, repeated on {FEWEST_CELLS} or more cells")


def fit_relaxation(draft: Draft, evidence: Evidence) -> None:
    device = draft.device
    age, change, level = map(evidence.samples, ("age", "drift", "level"))
    if len(age) < _FEWEST_READINGS:
        draft.assumed("relaxation", "run array retention")
        return
    decades = np.log10(1 + age / device.relaxation.onset)
    drift = decades @ change / (decades @ decades)
    variance = (change - drift * decades) ** 2 - 2 * (device.variation.read * level) ** 2
    spread = np.sqrt(max(variance @ decades**2 / np.sum(decades**4), 0))
    draft.set("relaxation", drift=drift, spread=spread)
    draft.measured("relaxation", f"{len(age):,} reads, up to {age.max():,.0f} s after writing")


def fit_dc(draft: Draft, evidence: Evidence) -> None:
    for name, key, part, command in (
        ("dc_form", "form_voltage", "forming voltage", "form"),
        ("dc_set", "set_voltage", "DC SET voltage", "iv"),
    ):
        if len(voltages := evidence.samples(name)):
            draft.set("dc", **{key: np.median(voltages)})
            draft.measured(part, f"the median of {len(voltages):,} sweeps")
        else:
            draft.assumed(part, f"run array {command}")
    if len(pristine := evidence.samples("pristine")) and np.median(pristine) > 0:
        draft.set("conductance", pristine=np.median(pristine))
