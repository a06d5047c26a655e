"""Emulated chips that differ in their physics, as wholes, and in their flaws; and how to judge."""

from dataclasses import dataclass

import numpy as np

from bench.discovery.user_code import load_file
from instruments.errors import SpikebenchError
from protocols import tuning
from tests.chips.rig import emulated
from tests.shared_data import ROOT

NEURONS = ROOT / "tests/tuning/neurons"
studied, held_out = load_file(NEURONS / "studied.py"), load_file(NEURONS / "held_out.py")
CHIPS = studied.CHIPS | held_out.CHIPS
DEVELOPED_ON = (
    "reference",
    "textbook",
    "weak_feedback",
    "strong_feedback",
    "rising_leak",
    "leaky",
    "adex",
    "depressing",
    "quadratic",
    "conductance",
    "facilitating",
)
STUDIED = tuple(studied.CHIPS)
"""Neurons of chips of one's own, which the methods were developed with."""
HELD_OUT = tuple(held_out.CHIPS)
"""Neurons of chips of one's own, which were written apart from the methods."""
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
    if physics in CHIPS:
        file = (held_out if physics in HELD_OUT else studied).__file__
        description = ROOT / f"examples/chips/{CHIPS[physics]}.yaml"
        return emulated(description, seed, neuron=f"{file}:{physics}")
    celsius = np.random.default_rng(seed).uniform(20, 40)
    as_a_whole = {"corner": 0.2, "dac_range_error": 0.1, "dac_error": 0.01, "temperature": celsius}
    return emulated(seed=seed, physics=physics, **as_a_whole | FLAWS[seed % len(FLAWS)] | more)


def truth(board, quantity, neurons=FIVE):
    """Over the neurons that were made sound, whichever the protocol left out."""
    if not hasattr(board.chip, "silicon"):
        values = board.chip.neurons.truth(board.chip.true_biases(), quantity, neurons)
        return np.mean(values) if quantity == "rate" else np.median(values)
    chip, silicon = board.chip, board.chip.silicon
    neurons = neurons[~(silicon.dead | silicon.hot)[neurons]]
    if quantity == "rate":
        regular = neurons[~silicon.bursting[neurons]]
        return chip.true_rates(regular if len(regular) else neurons, 10).mean()
    if quantity == "membrane":
        return np.median(np.nan_to_num(chip.true_decay(neurons), nan=np.inf))
    return np.median(chip.true_times(neurons)["tau_ampa"])


def settable(physics, quantity):
    """lab32's synapse has no bias."""
    return quantity != "synapse" or CHIPS.get(physics) != "lab32"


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
