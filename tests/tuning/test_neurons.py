"""The truth of the plug-in neurons, against closed forms, scipy and their own spikes."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import expit

from tests.tuning import family
from tests.tuning.neurons import dies

CLASSES = vars(family.studied) | vars(family.held_out)
COUNT = 4
ALL = range(COUNT)
each_class = pytest.mark.parametrize("name", family.STUDIED + family.HELD_OUT)


def die(name, seed=0):
    """Neurons without slow noise, and biases at which they fire."""
    neurons = CLASSES[name](COUNT, seed)
    neurons.noise = (neurons.noise[0], *dies.NO_NOISE[1:])
    biases = dict(zip(dies.GATES, dies.DEFAULTS[:, 0], strict=True))
    biases |= {"injection_bias": 2.8, "VDC": 3e-10, "VLEAK": 5e-12}
    return neurons, {key: np.full(COUNT, value) for key, value in biases.items()}


def test_a_linear_membrane_gives_rc():
    neurons, biases = die("MihalasNiebur")
    rc = 1 / neurons.values(biases)[dies.LEAK]
    assert neurons.truth(biases, "membrane", ALL) == pytest.approx(rc, rel=1e-3)


def test_a_tanh_leak_gives_its_closed_form():
    neurons, biases = die("Transconductance")
    values = neurons.values(biases)
    first = 0.6 * values[dies.THRESHOLD] / (0.7 * values[dies.SHAPE])
    expected = np.log(np.sinh(first) / np.sinh(first / np.e)) / values[dies.LEAK]
    assert neurons.truth(biases, "membrane", ALL) == pytest.approx(expected, rel=0.005)


def test_a_cubic_neuron_fires_at_the_rate_of_its_integral():
    neurons, biases = die("LogDomain")
    injection, leak, refractory, _, _, theta, _ = neurons.values(biases)[:, 2]
    climb, _ = quad(lambda v: 1 / (injection + leak * v * ((v / theta) ** 2 - 1)), 0, 3 * theta)
    expected = 1 / (climb + 1 / refractory)
    assert neurons.truth(biases, "rate", [2]) == pytest.approx([expected], rel=0.02)


@each_class
def test_the_neurons_rest_at_the_least_injection(name):
    neurons, biases = die(name)
    biases |= {"injection_bias": np.full(COUNT, 3.3), "VDC": np.full(COUNT, 1e-12)}
    assert not neurons.run(biases, np.zeros((5000, COUNT), np.uint16), dies.DT).any()
    assert np.abs(neurons.state[dies.SOMA]).max() < 0.15


@each_class
def test_the_synaptic_current_decays_as_told(name):
    neurons, biases = die(name)
    tau = neurons.truth(biases, "synapse", ALL)
    steps, currents = round(4 * tau.max() / dies.DT), []
    neurons.run(biases, np.ones((1, COUNT), np.uint16), dies.DT)
    for _ in range(2):
        neurons.run(biases, np.zeros((steps, COUNT), np.uint16), dies.DT)
        currents.append(neurons.state[dies.CURRENT] - neurons.state[dies.RISE])
    within = 0.01 if name == "SwitchedCapacitor" else 1e-3
    assert steps * dies.DT / np.log(currents[0] / currents[1]) == pytest.approx(tau, rel=within)


@each_class
def test_neither_truth_nor_the_length_of_a_call_changes_the_spikes(name):
    biases = die(name)[1]
    whole, pieces = (CLASSES[name](COUNT, 1) for _ in range(2))
    inputs = np.random.default_rng(0).poisson(0.01, (3000, COUNT)).astype(np.uint16)
    fired = []
    for piece in np.split(inputs, [1, 700]):
        fired.append(pieces.run(biases, piece, dies.DT))
        for quantity in ("rate", "membrane", "synapse"):
            pieces.truth(biases, quantity, [1])
    assert np.concatenate(fired).any()
    assert np.array_equal(np.concatenate(fired), whole.run(biases, inputs, dies.DT))


@each_class
def test_the_rate_over_the_link_is_the_true_one(name):
    kind = family.CHIPS[name]
    with family.die(name, 0) as (chip, board):
        neurons = board.chip.neurons
        neurons.noise = (neurons.noise[0], *dies.NO_NOISE[1:])
        chip.set_bias(*{"ifchip": ("injection_bias", 2.8), "lab32": ("VDC", 3e-10)}[kind])
        chip.record(0.3)
        counts = np.bincount(chip.record(2.0).events.addresses, minlength=COUNT)[:COUNT]
        rates = neurons.truth(board.chip.true_biases(), "rate", ALL)
    assert rates.min() > 5
    assert counts / 2 == pytest.approx(rates, abs=1)


@pytest.mark.parametrize("name", family.HELD_OUT)
def test_a_held_out_membrane_fades_as_scipy_says(name):
    neurons, biases = die(name)
    _, g, _, _, _, theta, shape = neurons.values(biases)[:, 0]
    leak = {
        "AxonHillock": lambda v: -0.3 * g * np.expm1(-20 * v) * (1 + 0.6 * shape * v),
        "MorrisLecar": lambda v: g * v - 3000 * expit((v / theta - 1.6) / 0.11) * (4 - v),
        "ThresholdSwitch": lambda v: v * (g + 1.2 * shape * np.exp(2 * np.sqrt(v))),
        "SigmaDelta": lambda v: g * v * (1 + 0.12 * v),
    }.get(name, lambda v: g * v)
    if name == "MorrisLecar":  # It fires from where sodium outweighs the leak.
        theta = brentq(leak, 0.3, 1.5)
    expected, _ = quad(lambda v: 1 / leak(v), 0.6 * theta / np.e, 0.6 * theta)
    assert neurons.truth(biases, "membrane", [0]) == pytest.approx([expected], rel=0.02)


def test_a_morris_lecar_neuron_fires_as_scipy_says():
    neurons, biases = die("MorrisLecar")
    injection, g, speed, _, _, theta, shape = neurons.values(biases)[:, 0]

    def slopes(_, state):
        (v, w), x = state, (state[0] / theta - 1.6) / 0.11
        channels = 3000 * expit(x) * (4 - v) - 9000 * np.sqrt(shape) * w * (v + 0.3)
        return injection - g * v + channels, speed * (expit(2 * x - np.log(2.5)) - w)

    run = solve_ivp(slopes, (0, 0.1), [0, 0], "LSODA", events=lambda _, y: y[0] - 1.8, rtol=1e-6)
    expected = 1 / np.diff(run.t_events[0][::2])[-1]
    assert neurons.truth(biases, "rate", [0]) == pytest.approx([expected], rel=0.05)
