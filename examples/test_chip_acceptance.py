"""Accept or reject an analog chip.

    pytest examples/test_chip_acceptance.py               on the emulated chip
    pytest examples/test_chip_acceptance.py --hardware    on the chip in benchconfig.yaml

The limits are examples. Set them to what your experiments need.
"""

import numpy as np
import pytest

from protocols import tuning

pytestmark = pytest.mark.hardware(emulated=True)

MOST_DEAD_NEURONS = 5
MOST_RATE_SPREAD = 0.18
MOST_CORE_DIFFERENCE = 0.15


@pytest.fixture
def chip(bench):
    """The chip at its power-on settings. Its biases are put back afterwards."""
    with bench.chip.borrowed({"bias": None}):
        defaults = bench.chip.description.biases
        bench.chip.set_biases({name: line.default for name, line in defaults.items()})
        yield bench.chip
    assert not bench.chip.losses, "the serial line lost data, so check the cable and test again"


def test_the_neurons_are_alive_and_alike(chip):
    rates = tuning.measure_mismatch(chip)
    dead = rates.neurons[rates.per_neuron == 0]
    assert len(dead) <= MOST_DEAD_NEURONS, f"{chip.identity}: silent neurons {dead}"
    assert rates.spread <= MOST_RATE_SPREAD
    by_core = rates.per_neuron.reshape(chip.description.cores, -1).mean(axis=1)
    assert by_core == pytest.approx(rates.value, rel=MOST_CORE_DIFFERENCE)


def test_the_rate_rises_with_the_injection(chip):
    curve = tuning.measure_fi_curve(chip, np.geomspace(100e-12, 30e-9, 6))
    assert np.all(np.diff(curve.rates_hz) > 0)


@pytest.mark.parametrize("target_hz", [10, 150])
def test_the_rates_we_use_can_be_set(chip, target_hz):
    assert tuning.calibrate_rate(chip, target_hz, tolerance=0.05).measurements <= 8


@pytest.mark.parametrize(("of", "design_s"), [("membrane", 20e-3), ("synapse", 10e-3)])
def test_time_constants_are_near_their_design(chip, of, design_s):
    reading = tuning.measure_tau(chip, neurons=16, of=of)
    assert reading.value == pytest.approx(design_s, rel=0.25)
