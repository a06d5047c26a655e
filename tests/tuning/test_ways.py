"""Time constants where one way of measuring them is misled, or cannot be used."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from protocols import tuning
from protocols.tuning.stimuli import Stimulus, staircase
from protocols.tuning.trials import Trials
from sim_instruments.aer import custom_neurons
from tests.chips.rig import emulated
from tests.tuning.family import die, judge, truth
from tests.tuning.test_pytune import CHIP

LAB32 = CHIP.with_name("lab32.yaml")
SPI_TO_UNTIMED_I2C = "spi:.*(?=vdd)", "i2c: {port: 2, address: 0x48}\n"


def assert_covers(reading, true, width=0.08):
    assert abs(reading.value - true) <= reading.uncertainty <= width * true


@pytest.mark.parametrize(
    ("swing", "wander", "most"),
    [(0, 0, 0.025), (0.3, 0, 0.025), (0, 0.03, 0.05)],
    ids=["steady", "telegraph", "wandering"],
)
def test_latencies_give_a_linear_membranes_time_constant_within_their_error(swing, wander, most):
    delays_s = 0.02 * (0.1 + np.arange(32) / 32)
    plan = Trials.planned(np.arange(1, 4), staircase(1, 0.02), 0.02, delays_s, balanced=False)
    random, misses, errors = np.random.default_rng(0), [], []
    for tau in np.geomspace(0.016, 0.025, 100):
        flips = random.poisson(0.1, delays_s.size * 3).cumsum()[plan._turns]
        walk = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], random.normal(size=200))[100 + plan._turns]
        slow = swing / 2 * (-1) ** flips + wander * walk
        drive = 2.2 * (1 + slow) * random.normal(1, 0.005, flips.shape)
        left = 0.2 * plan.sizes[:, None] * np.exp(-plan.delays_s / tau) * drive / 2.2
        found, error, _ = plan.time_constant((tau * np.log((drive - left) / (drive - 1))).round(4))
        misses.append(np.log(found / tau))
        errors.append(error)
    assert abs(np.mean(misses)) < 0.01 and np.median(errors) < most
    assert np.mean(np.abs(misses) <= 1.96 * np.array(errors)) >= 0.9


def test_a_stimulus_repeats_on_the_boards_ticks():
    sent = Stimulus(np.array([0.00014]), np.array([0, 0.001]), np.array([2, 0])).at([0.1, 0.20004])
    assert sent.events_s == pytest.approx([0.1001, 0.2001])
    assert sent.changes_s == pytest.approx([0.1, 0.101, 0.2, 0.201])
    assert sent.drives.tolist() == [2, 0, 2, 0]


@pytest.mark.parametrize(
    ("physics", "note"),
    [
        ("leaky", "It agrees"),
        pytest.param("conductance", "from input events", marks=pytest.mark.slow),
        ("depressing", "Two ways disagree"),
        pytest.param("facilitating", "Two ways disagree", marks=pytest.mark.slow),
    ],
)
def test_a_synapse_that_is_not_linear_does_not_mislead_the_membrane(physics, note):
    with emulated(physics=physics) as (chip, board):
        reading = tuning.measure_tau(chip, 3)
        assert_covers(reading, np.median(board.chip.true_decay(range(3))), 0.1)
    assert note in reading.notes[0] and "from pulses of the injection" in reading.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("physics", "moves"), [("MihalasNiebur", True), ("Transconductance", False)]
)
def test_a_threshold_that_follows_the_membrane_is_named_and_allowed_for(physics, moves):
    with die(physics, 1) as (chip, board):
        reading = tuning.measure_tau(chip, 3, 0.1)
        assert_covers(reading, truth(board, "membrane", np.arange(3)), 0.6 if moves else 0.1)
    assert any("The threshold rises" in note for note in reading.notes) == moves


@pytest.mark.slow
@pytest.mark.parametrize("seed", [301, 304])
def test_a_neuron_that_is_slow_to_fire_is_calibrated_under_wandering_noise(seed):
    verdict = judge("LogDomain", seed, "membrane")
    assert verdict.converged and abs(verdict.error) <= 0.1, verdict.about


@pytest.mark.slow
def test_a_depressing_synapse_is_measured_with_the_injected_probe_in_the_end():
    with emulated(physics="depressing") as (chip, board):
        chip.set_bias("Itau_ampa", 30e-12)
        reading = tuning.measure_tau(chip, 3, of="synapse")
        assert_covers(reading, np.median(board.chip.true_times(range(3))["tau_ampa"]))
    assert "disagree" in reading.notes[0] and "from an injected probe" in reading.notes[0]


def slow_down_the_injection(neurons, seconds, as_a_current):
    """The gate follows its DAC with this time constant; or else the current that it drives."""
    run, now = neurons.run, [3.3]
    into, back = (lambda v: np.exp(-v / 0.04)), (lambda i: -0.04 * np.log(i))
    if not as_a_current:
        into = back = lambda volts: volts

    def settling(biases, inputs, dt):
        aim, fired = biases["injection_bias"][0], []
        while len(inputs):
            now[0] = back(into(aim) + (into(now[0]) - into(aim)) * np.exp(-dt / seconds))
            settled = abs(now[0] - aim) < 1e-3 or min(now[0], aim) > 3.05
            steps = len(inputs) if settled else 1
            now[0] = aim if settled and steps * dt > 3 * seconds else now[0]
            fired.append(run(biases | {"injection_bias": now[0]}, inputs[:steps], dt))
            inputs = inputs[steps:]
        return np.concatenate(fired)

    neurons.run = settling


@pytest.mark.slow
@pytest.mark.parametrize("as_a_current", [False, True])
@pytest.mark.parametrize("seconds", [1e-4, 1e-3, 6e-3])
def test_a_slow_dac_does_not_mislead(seconds, as_a_current):
    with emulated(CHIP) as (chip, board):
        slow_down_the_injection(board.chip.neurons, seconds, as_a_current)
        reading = tuning.measure_tau(chip, 1, 0.06)
        assert_covers(reading, board.chip.true_times([0])["tau_mem"][0])


def test_a_membrane_is_measured_where_one_event_fires_it(monkeypatch):
    monkeypatch.setattr(custom_neurons, "EVENT_CHARGE", 2.0)
    with emulated(LAB32) as (chip, board):
        reading = tuning.measure_tau(chip, 1, 0.06)
        assert_covers(reading, board.chip.true_times([0])["tau_mem"][0])
    assert "not confirmed. With input events, one or two events fire" in reading.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("to_chip:", "# to_chip:", "the chip takes no input events"),
        (*SPI_TO_UNTIMED_I2C, "from a few strong events"),
    ],
    ids=["no input", "biases that cannot be timed"],
)
def test_a_chip_is_measured_in_the_ways_that_it_has(tmp_path, old, new, note):
    (tmp_path / "chip.yaml").write_text(re.sub(old, new, CHIP.read_text(), flags=re.DOTALL))
    with emulated(tmp_path / "chip.yaml") as (chip, board):
        reading = tuning.measure_tau(chip, 1, 0.06)
        assert_covers(reading, board.chip.true_times([0])["tau_mem"][0])
    assert note in reading.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("timed", "leak_v", "width"),
    [
        (True, 0.16, 0.06),
        (False, 0.12, 0.06),
        (False, 0.145, 0.12),
        (False, 0.16, 0.3),
        (False, 0.19, None),
    ],
)
def test_a_synapse_that_cannot_be_made_quick_does_not_pass_for_membrane(
    tmp_path, timed, leak_v, width
):
    """The synapse takes 10 ms, and the membrane 54, 29, 20 or 9 ms."""
    text = CHIP.read_text().replace("[2.8 V, 3.3 V]", "[3.049 V, 3.051 V]")
    if not timed:
        text = re.sub(*SPI_TO_UNTIMED_I2C, text, flags=re.DOTALL)
    (tmp_path / "chip.yaml").write_text(text)
    with emulated(tmp_path / "chip.yaml") as (chip, board):
        chip.set_bias("leak", leak_v)
        if width:
            reading = tuning.measure_tau(chip, 1, 0.06)
            assert_covers(reading, board.chip.true_times([0])["tau_mem"][0], width)
        else:
            with pytest.raises(tuning.MeasurementError, match="cannot be told from a lag"):
                tuning.measure_tau(chip, 1)
