"""The truth of the held-out neurons, against closed forms and against their own spikes."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad

from bench.discovery.user_code import load_file
from tests.chips.rig import emulated

FILE = Path(__file__).with_name("held_out.py")
EXAMPLES = Path(__file__).parents[2] / "examples" / "chips"
models = load_file(FILE)
COUNT = 4
ALL = range(COUNT)
each_class = pytest.mark.parametrize("name", models.CHIPS)


def die(name, seed=0):
    """Neurons without slow noise, and biases at which they fire."""
    neurons = getattr(models, name)(COUNT, seed)
    neurons.noise = (neurons.noise[0], *models.NO_NOISE[1:])
    biases = dict(zip(models.GATES, models.DEFAULTS[:, 0], strict=True))
    biases |= {"injection_bias": 2.8, "VDC": 3e-10, "VLEAK": 5e-12}
    return neurons, {key: np.full(COUNT, value) for key, value in biases.items()}


def test_a_linear_membrane_gives_rc():
    neurons, biases = die("MihalasNiebur")
    rc = 1 / neurons.values(biases)[models.LEAK]
    assert neurons.truth(biases, "membrane", ALL) == pytest.approx(rc, rel=1e-3)


def test_a_tanh_leak_gives_its_closed_form():
    neurons, biases = die("Transconductance")
    values = neurons.values(biases)
    first = 0.6 * values[models.THRESHOLD] / (0.7 * values[models.SHAPE])
    expected = np.log(np.sinh(first) / np.sinh(first / np.e)) / values[models.LEAK]
    assert neurons.truth(biases, "membrane", ALL) == pytest.approx(expected, rel=0.005)


def test_a_cubic_neuron_fires_at_the_rate_of_its_integral():
    neurons, biases = die("LogDomain")
    injection, leak, refractory, _, _, theta, _ = neurons.values(biases)[:, 2]
    climb, _ = quad(lambda v: 1 / (injection + leak * v * ((v / theta) ** 2 - 1)), 0, 3 * theta)
    expected = 1 / (climb + 1 / refractory)
    assert neurons.truth(biases, "rate", [2]) == pytest.approx([expected], rel=0.02)


@each_class
def test_the_synaptic_current_decays_as_told(name):
    neurons, biases = die(name)
    tau = neurons.truth(biases, "synapse", ALL)
    steps, currents = round(4 * tau.max() / models.DT), []
    neurons.run(biases, np.ones((1, COUNT), np.uint16), models.DT)
    for _ in range(2):
        neurons.run(biases, np.zeros((steps, COUNT), np.uint16), models.DT)
        currents.append(neurons.state[models.CURRENT] - neurons.state[models.RISE])
    assert steps * models.DT / np.log(currents[0] / currents[1]) == pytest.approx(tau, rel=1e-3)


@each_class
def test_neither_truth_nor_the_length_of_a_call_changes_the_spikes(name):
    biases = die(name)[1]
    whole, pieces = (getattr(models, name)(COUNT, 1) for _ in range(2))
    inputs = np.random.default_rng(0).poisson(0.01, (3000, COUNT)).astype(np.uint16)
    fired = []
    for piece in np.split(inputs, [1, 700]):
        fired.append(pieces.run(biases, piece, models.DT))
        for quantity in ("rate", "membrane", "synapse"):
            pieces.truth(biases, quantity, [1])
    assert np.concatenate(fired).any()
    assert np.array_equal(np.concatenate(fired), whole.run(biases, inputs, models.DT))


@each_class
def test_the_rate_over_the_link_is_the_true_one(name):
    kind = models.CHIPS[name]
    with emulated(EXAMPLES / f"{kind}.yaml", neuron=f"{FILE}:{name}") as (chip, board):
        neurons = board.chip.neurons
        neurons.noise = (neurons.noise[0], *models.NO_NOISE[1:])
        chip.set_bias(*{"ifchip": ("injection_bias", 2.8), "lab32": ("VDC", 3e-10)}[kind])
        chip.record(0.3)
        counts = np.bincount(chip.record(2.0).events.addresses, minlength=COUNT)[:COUNT]
        rates = neurons.truth(board.chip.true_biases(), "rate", ALL)
    assert rates.min() > 5
    assert counts / 2 == pytest.approx(rates, abs=1)
