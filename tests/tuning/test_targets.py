"""The calibration targets over 50 chips with 20% mismatch, judged by the emulator's truth.

`pytest -m slow -s tests/tuning/test_targets.py` prints the figures.
"""

import numpy as np
import pytest

from protocols import tuning
from tests.chips.rig import emulated

pytestmark = pytest.mark.slow

SEEDS = range(50)
FIVE = range(5)
NOMINAL = {"mismatch": 0.2}
HARSH = {"mismatch": 0.2, "temperature": 40, "layout_error": 0.3}
BOTH = pytest.mark.parametrize("emulation", [NOMINAL, HARSH], ids=["nominal", "warm-and-off"])
TRUTH = {"membrane": "tau_mem", "synapse": "tau_ampa"}


def true_rate(board, target_hz):
    return board.chip.true_rates(FIVE, max(100 / target_hz, 2.0)).mean()


def summary(label, counts, errors):
    print(
        f"\n{label}: measurements median {np.median(counts):g}, mean {np.mean(counts):.2f}, "
        f"most {max(counts)}; worst true error {np.abs(errors).max():.2%}"
    )


def rates_over_chips(emulation, targets, tolerance, **more):
    counts, errors = [], []
    for seed, target in zip(SEEDS, targets, strict=True):
        with emulated(seed=seed, **emulation) as (chip, board):
            counts.append(tuning.calibrate_rate(chip, target, tolerance, **more).measurements)
            errors.append(true_rate(board, target) / target - 1)
    return counts, errors


@BOTH
def test_fifty_hertz_on_every_chip(emulation):
    counts, errors = rates_over_chips(emulation, [50] * 50, 0.1)
    summary("50 Hz within 10%", counts, errors)
    assert np.abs(errors).max() <= 0.1
    assert np.median(counts) <= 4


def test_a_tenth_of_what_a_sweep_takes():
    ours, _ = rates_over_chips(NOMINAL, [50] * 50, 0.1)
    swept, errors = rates_over_chips(NOMINAL, [50] * 50, 0.1, search="sweep")
    summary("80-step sweep", swept, errors)
    assert max(np.median(ours), np.mean(ours)) <= np.mean(swept) / 10


@BOTH
def test_any_rate_within_two_percent(emulation):
    counts, errors = rates_over_chips(emulation, np.geomspace(5, 200, 50), 0.02)
    summary("5 to 200 Hz within 2%", counts, errors)
    assert np.abs(errors).max() <= 0.02
    assert np.median(counts) <= 8


def judge_time_constants(of, readings):
    """Each reading comes with its neurons' true time constants."""
    errors = [reading.value / np.median(truth) - 1 for reading, truth in readings]
    covered = [abs(r.value - np.median(truth)) <= r.uncertainty for r, truth in readings]
    each = [np.abs(r.per_neuron - truth) <= r.per_neuron_uncertainty for r, truth in readings]
    print(
        f"\n{of}: worst measuring error {np.abs(errors).max():.2%}; intervals cover "
        f"{np.mean(covered):.0%} of medians and {np.mean(each):.1%} of neurons"
    )
    assert np.mean(np.abs(errors) <= 0.1) >= 0.95
    assert np.mean(covered) >= 0.88  # Two standard deviations below 95% of 50.
    assert 0.9 <= np.mean(each) < 1


@pytest.mark.parametrize(
    ("of", "emulation"),
    [("membrane", NOMINAL), ("synapse", NOMINAL), ("synapse", HARSH)],
    ids=["membrane", "synapse", "synapse-warm-and-off"],
)
def test_time_constants_and_their_intervals(of, emulation):
    counts, errors, readings = [], [], []
    for seed, tau in zip(SEEDS, np.geomspace(5e-3, 100e-3, 50), strict=True):
        with emulated(seed=seed, **emulation) as (chip, board):
            result = tuning.calibrate_tau(chip, tau, of=of)
            truth = board.chip.true_times(FIVE)[TRUTH[of]]
        counts.append(result.measurements)
        errors.append(np.median(truth) / tau - 1)
        readings.append((result.reading, truth))
    summary(f"{of} set to 5 to 100 ms", counts, errors)
    assert np.mean(np.abs(errors) <= 0.1) >= 0.95
    judge_time_constants(of, readings)


def test_rate_and_time_constant_together_when_warm_and_off():
    counts, errors, readings = [], [], []
    # On some of these chips the dark current alone keeps the time constant below 50 ms.
    for seed, tau in zip(SEEDS, np.geomspace(5e-3, 30e-3, 50), strict=True):
        with emulated(seed=seed, **HARSH) as (chip, board):
            rate, membrane = tuning.calibrate_rate_and_tau(chip, 50, tau)
            truth = board.chip.true_times(FIVE)["tau_mem"]
            errors += [true_rate(board, 50) / 50 - 1, np.median(truth) / tau - 1]
        counts.append(rate.measurements + membrane.measurements)
        readings.append((membrane.reading, truth))
    summary("rate and tau", counts, errors)
    assert np.abs(errors).max() <= 0.1
    judge_time_constants("membrane", readings)


def test_errors_in_the_dac_widen_the_membrane_interval():
    errors, widths = [], []
    for seed in range(12):
        with emulated(seed=seed, dac_error=0.01) as (chip, board):
            reading = tuning.measure_tau(chip, tolerance=0.5)
            truth = np.median(board.chip.true_times(FIVE)["tau_mem"])
        errors.append(reading.value / truth - 1)
        widths.append(reading.uncertainty / truth)
    covered = np.sum(np.abs(errors) <= widths)
    print(
        f"\nDAC codes 1% off: rms error {np.sqrt(np.mean(np.square(errors))):.1%}, intervals of "
        f"{np.mean(widths):.0%} cover {covered} of 12"
    )
    assert covered >= 10


@BOTH
def test_a_saved_calibration_recovers_from_drift_in_three(emulation, tmp_path):
    counts, errors = [], []
    for seed in SEEDS:
        with emulated(seed=seed, **emulation) as (chip, board):
            first = tuning.calibrate_rate(chip, 50, 0.02)
            tuning.save_calibration(tmp_path / "chip.json", chip, [first])
            chip.clear()
            board.chip.silicon.temperature_c += 15
            tuning.load_calibration(tmp_path / "chip.json", chip)
            counts.append(tuning.calibrate_rate(chip, 50, 0.02, warm=True).measurements)
            errors.append(true_rate(board, 50) / 50 - 1)
    summary("after 15 degrees of drift, within 2%", counts, errors)
    assert max(counts) <= 3
    assert np.abs(errors).max() <= 0.02
