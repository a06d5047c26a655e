"""Calibration over the family of chips, judged by their hidden truth.

These are samples that suit CI. tests/benchmarks/test_calibration.py gives the figures.
"""

import numpy as np
import pytest

from protocols import tuning
from tests.chips.rig import emulated
from tests.tuning.family import DEVELOPED_ON, FIVE, judge, shares

pytestmark = pytest.mark.slow


def test_claims_are_right_and_intervals_cover():
    verdicts = [
        judge(physics, 5000 + 11 * number + seed, quantity)
        for number, physics in enumerate(DEVELOPED_ON)
        for quantity, seeds in (("rate", range(4)), ("membrane", [4]), ("synapse", [5]))
        for seed in seeds
    ]
    converged, right, covered = shares(verdicts)
    assert converged >= 0.8 and right >= 0.95 and covered >= 0.9


def test_any_rate_within_two_percent_on_chips_that_are_warm_and_off():
    counts = []
    for seed, target in enumerate(np.geomspace(5, 200, 20)):
        with emulated(seed=seed, temperature=40, layout_error=0.3) as (chip, board):
            counts.append(tuning.calibrate_rate(chip, target, 0.02).measurements)
            assert board.chip.true_rates(FIVE).mean() == pytest.approx(target, rel=0.02)
    assert np.median(counts) <= 4


def test_a_saved_calibration_recovers_from_drift_in_three(tmp_path):
    for seed in range(20):
        with emulated(seed=seed) as (chip, board):
            first = tuning.calibrate_rate(chip, 50, 0.02)
            tuning.save_calibration(tmp_path / "chip.json", chip, [first])
            chip.clear()
            board.chip.silicon.temperature_c += 15
            tuning.load_calibration(tmp_path / "chip.json", chip)
            assert tuning.calibrate_rate(chip, 50, 0.02, warm=True).measurements <= 3
            assert board.chip.true_rates(FIVE, 3).mean() == pytest.approx(50, rel=0.02)
