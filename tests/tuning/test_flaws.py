"""Chips that the reference does not describe: other physics, faulty neurons and slow noise."""

import numpy as np
import pytest

from protocols import tuning
from protocols.tuning.steadiness import Trains, half_width
from tests.chips.rig import IDEAL, emulated
from tests.tuning.family import FIVE, truth
from tests.tuning.test_pytune import CHIP


def test_the_emulated_leaky_neuron_has_the_textbook_rate_and_decay():
    with emulated(physics="leaky", **IDEAL) as (chip, board):
        chip.set_bias("Idc", 40e-9)
        p, times = board.chip.true_parameters([0]), board.chip.true_times([0])
        drive = times["gain_mem"] * p["Idc"] / p["Ispkthr"]
        period = times["t_ref"] + times["tau_mem"] * np.log(drive / (drive - 1))
        assert tuning.measure_rate(chip, 1).value == pytest.approx(1 / period[0], rel=0.01)
        assert board.chip.true_decay([0]) == pytest.approx(times["tau_mem"], rel=0.01)


def test_the_references_decay_is_what_its_circuit_formula_says():
    with emulated() as (_, board):
        formula = board.chip.true_times(FIVE)["tau_mem"]
        assert board.chip.true_decay(FIVE) == pytest.approx(formula, rel=0.02)


def test_a_wrong_model_is_overruled_and_named():
    with emulated(physics="rising_leak") as (chip, board):
        reading = tuning.measure_tau(chip, 1, 0.1)
        assert abs(reading.value - board.chip.true_decay([0])[0]) <= reading.uncertainty
        assert reading.interval[1] < 0.85 * board.chip.true_times([0])["tau_mem"][0]
    assert "The model expects 20" in reading.notes[-1]


@pytest.mark.parametrize(("of", "name"), [("membrane", "tau_mem"), ("synapse", "tau_ampa")])
@pytest.mark.slow
def test_time_constants_of_a_chip_with_no_model(of, name):
    with emulated(CHIP) as (chip, board):
        before = chip.biases()
        reading = tuning.measure_tau(chip, [7], 0.1, of=of)
        assert chip.biases() == before
        assert reading.value == pytest.approx(board.chip.true_times([7])[name][0], rel=0.08)


@pytest.mark.parametrize(
    "faulty",
    [
        {"dead": [1, 3]},
        {"dead": [0, 1, 2]},
        {"hot": [2]},
        {"hot": [0, 4], "dead": [1], "bursting": [2]},
    ],
    ids=str,
)
def test_faulty_neurons_are_named_and_kept_out_of_the_mean(faulty):
    with emulated() as (chip, board):
        for kind, neurons in faulty.items():
            getattr(board.chip.silicon, kind)[neurons] = True
        result = tuning.calibrate_rate(chip, 50)
        assert truth(board, "rate") == pytest.approx(50, rel=0.1)
    assert result.reading.faulty == faulty
    assert 5 * result.within <= 5 - sum(map(len, faulty.values()))


@pytest.mark.parametrize(("factor", "kind"), [(20, "hot"), (0.02, "dead")])
def test_so_is_a_neuron_whose_injection_is_far_off(factor, kind):
    with emulated() as (chip, board):
        board.chip.silicon._mismatch["Idc"][3] = factor
        assert tuning.calibrate_rate(chip, 50).reading.faulty == {kind: [3]}


def test_neurons_that_only_lack_drive_count_as_silent():
    with emulated(physics="leaky") as (chip, _):
        chip.set_bias("Idc", 24e-9)
        reading = tuning.measure_rate(chip, 20)
    assert 3 < (reading.per_neuron == 0).sum() < 17 and not reading.faulty


@pytest.mark.slow
def test_a_time_constant_leaves_dead_and_hot_neurons_out():
    with emulated() as (chip, board):
        board.chip.silicon.dead[0] = board.chip.silicon.hot[1] = True
        reading = tuning.measure_tau(chip, 3, 0.1)
        assert reading.value == pytest.approx(board.chip.true_decay([2])[0], rel=0.1)
    assert reading.faulty == {"dead": [0], "hot": [1]}


@pytest.mark.slow
def test_a_tolerance_that_slow_noise_hides_is_not_claimed():
    noisy = emulated(physics="leaky", telegraph=0.2, telegraph_shared=True)
    with noisy as (chip, _), pytest.raises(tuning.UnreachableError, match="only be known to"):
        tuning.calibrate_rate(chip, 50, 0.01, 1)


@pytest.mark.parametrize("dwell", [0.1, 2, 4], ids="a dwell of {} blocks".format)
def test_intervals_cover_the_mean_of_telegraph_noise(dwell):
    random = np.random.default_rng(0)
    flips = random.poisson(1 / dwell / 8, (32 * 8, 1000)).cumsum(0) + random.integers(2, size=1000)
    series = ((-1.0) ** flips).reshape(32, 8, -1).mean(1)
    assert 0.93 < np.mean(np.abs(series.mean(0)) <= half_width(series)) < 0.999


def test_an_interval_spans_a_drift():
    assert half_width(np.linspace(-1, 1, 32)) >= 1


def test_a_rate_is_exact_for_regular_firing_and_counts_a_neuron_that_stops():
    trains, regular = Trains(2), np.arange(0.013, 2, 1 / 17.3)
    trains.add([regular, regular[regular < 1]], 2.0, lossy=False)
    assert trains.rates()[:, 0] == pytest.approx(17.3)
    assert trains.rates()[:, 1].mean() == pytest.approx(17.3 / 2, abs=0.6)
