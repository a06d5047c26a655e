"""Emulated chips that differ in their physics, as wholes, and in their flaws; and how to judge."""

from dataclasses import dataclass

import numpy as np

from instruments.errors import SpikebenchError
from protocols import tuning
from tests.chips.rig import emulated

DEVELOPED_ON = (
    "reference",
    "textbook",
    "weak_feedback",
    "strong_feedback",
    "rising_leak",
    "leaky",
    "adex",
)
FURTHER = ("depressing", "quadratic", "conductance")
FLAWS = (
    {},
    {"dead": 0.15, "hot": 0.1, "bursting": 0.1},
    {"telegraph": 0.15},
    {"telegraph": 0.08, "telegraph_shared": True, "drift": 30},
)
TARGETS = {"rate": (15.0, 150.0), "membrane": (8e-3, 40e-3), "synapse": (8e-3, 40e-3)}
FIVE = np.arange(5)


def die(physics, seed, **more):
    """Yields the driver and the board of one member of the family."""
    celsius = np.random.default_rng(seed).uniform(20, 40)
    as_a_whole = {"corner": 0.2, "dac_range_error": 0.1, "dac_error": 0.01, "temperature": celsius}
    return emulated(seed=seed, physics=physics, **as_a_whole | FLAWS[seed % len(FLAWS)] | more)


def truth(board, quantity, neurons=FIVE):
    """Over the neurons that were made sound, whichever the protocol left out."""
    chip, silicon = board.chip, board.chip.silicon
    neurons = neurons[~(silicon.dead | silicon.hot)[neurons]]
    if quantity == "rate":
        regular = neurons[~silicon.bursting[neurons]]
        return chip.true_rates(regular if len(regular) else neurons, 10).mean()
    if quantity == "membrane":
        return np.median(np.nan_to_num(chip.true_decay(neurons), nan=np.inf))
    return np.median(chip.true_times(neurons)["tau_ampa"])


@dataclass
class Verdict:
    converged: bool
    measurements: int
    chip_seconds: float
    error: float = np.nan
    """Of the truth, from the target."""
    covered: bool = False
    about: str = ""


def judge(physics, seed, quantity, tolerance=0.1, target=None, **keywords):
    """Calibrate five neurons of one chip."""
    low, high = np.log(TARGETS[quantity])
    target = target or float(np.exp(np.random.default_rng([seed, 1]).uniform(low, high)))
    history = tuning.History()
    with die(physics, seed) as (chip, board):
        try:
            if quantity == "rate":
                result = tuning.calibrate_rate(chip, target, tolerance, history=history, **keywords)
            else:
                keywords |= {"of": quantity, "history": history}
                result = tuning.calibrate_tau(chip, target, tolerance, **keywords)
        except SpikebenchError as error:
            return Verdict(False, len(history.trials), chip.elapsed_s, about=str(error))
        true = truth(board, quantity)
        covered = abs(true - result.measured) <= result.uncertainty
        about = (
            f"{result.measured:.4g} +- {result.uncertainty:.2g}, truly {true:.4g}, "
            f"{dict(result.reading.faulty)}"
        )
        return Verdict(True, result.measurements, chip.elapsed_s, true / target - 1, covered, about)


def shares(verdicts, tolerance=0.1):
    """Of all, those that converged; and of those, the right ones and the covered ones."""
    claims = [each for each in verdicts if each.converged]
    return (
        len(claims) / len(verdicts),
        np.mean([abs(each.error) <= tolerance for each in claims]),
        np.mean([each.covered for each in claims]),
    )
