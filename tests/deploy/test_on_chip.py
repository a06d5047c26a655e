"""Deployed networks on the emulated chips, through the serial link."""

import numpy as np
import pytest

from bench.deploy import LifNetwork, compare, deploy
from bench.reference import Xylo
from instruments.errors import InputError, InstrumentError
from tests.deploy.graphs import ideal_bench, layered, poisson, recurrent_graph
from tests.reference.networks import random_xylo


def test_xylo_equals_the_reference_bit_for_bit():
    with ideal_bench("xylo") as bench:
        for seed in range(4):
            parameters, raster = random_xylo(seed, extreme=seed > 1)
            net = deploy(Xylo(**parameters), bench.chip).run_on(bench.chip)
            np.testing.assert_equal(net(raster, record=True), Xylo(**parameters)(raster, True))


@pytest.mark.parametrize("chip", ["xylo", "dynapse2"])
@pytest.mark.parametrize(
    "network",
    [
        recurrent_graph(),
        layered(6, 9, 4, tau_mem=np.resize([0.032, 0.008, 0.016], 13), threshold=0.5, dt=1e-4),
        LifNetwork(np.full((6, 5), 0.2), 0.3 * np.eye(5, k=1), outputs=2),
    ],
    ids=["nir", "interleaved cores", "no readouts"],
)
def test_an_ideal_chip_run_in_pieces_equals_the_rebuilt_network(chip, network):
    deployment, raster = deploy(network, chip), poisson(6)
    expected, _, reference = deployment.simulate()(raster, record=True)
    assert expected.sum() > 5 and expected.shape[1] == deployment.outputs
    with ideal_bench(chip) as bench:
        net = deployment.run_on(bench.chip)
        np.testing.assert_array_equal(
            np.vstack([net(raster[:40])[0], net(raster[40:])[0]]), expected
        )
        net.reset_state()
        assert compare(net(raster, record=True)[2], reference).first_difference is None


@pytest.mark.slow
@pytest.mark.parametrize("chip", ["xylo", "dynapse2"])
def test_a_full_ideal_chip_equals_the_rebuilt_network(chip):
    rng = np.random.default_rng(0)
    w_rec = rng.normal(0, 0.05, (1000, 1000)) * (rng.random((1000, 1000)) < 0.02)
    weights = [rng.normal(0.01, 0.02, (16, 1000)), rng.normal(0.01, 0.02, (1000, 8))]
    tau_mem = rng.uniform(0.01, 0.04, 1008)
    network = LifNetwork.from_layers(weights, {0: w_rec}, tau_mem=tau_mem, tau_syn=4e-3)
    deployment, raster = deploy(network, chip, prune=True), poisson(16, steps=300)
    with ideal_bench(chip) as bench:
        rec = deployment.run_on(bench.chip)(raster, record=True)[2]
    comparison = compare(rec, deployment.simulate()(raster, record=True)[2])
    assert comparison.chip.sum() > 5000 and comparison.first_difference is None


def test_mismatch_shows_as_a_difference():
    deployment, raster = deploy(recurrent_graph(), "dynapse2"), poisson(6)
    with ideal_bench("dynapse2", mismatch=0.2) as bench:
        out, _, _ = deployment.run_on(bench.chip)(raster)
    assert compare(out, deployment.simulate()(raster)[0]).first_difference is not None


def test_lost_spikes_are_an_error_and_never_a_thinner_raster():
    deployment = deploy(layered(6, 200), "dynapse2")
    with ideal_bench("dynapse2", faults={"lost_byte_rate": 2e-6}) as bench:
        net = deployment.run_on(bench.chip)
        with pytest.raises(InstrumentError, match="raster is incomplete"):
            net(poisson(6, steps=1500, rate=0.8))


def test_the_wrong_chip_and_a_bad_raster_are_refused():
    with ideal_bench("dynapse2") as bench:
        with pytest.raises(InputError, match="deployed to xylo, but the bench's chip is dynapse2"):
            deploy(layered(6, 2), "xylo").run_on(bench.chip)
        with pytest.raises(InputError, match=r"must be \[steps, 6 channels\]"):
            deploy(layered(6, 2), "dynapse2").run_on(bench.chip)(poisson(5))


def test_the_first_difference_is_the_earliest_cause(tmp_path):
    reference = {name: np.zeros((10, 3)) for name in ("spikes", "spikes_out", "vmem_out")}
    chip = {name: values.copy() for name, values in reference.items()}
    chip["spikes"][7, 0] = chip["spikes_out"][4, 1] = reference["spikes"][8, 0] = 1
    chip["vmem_out"][4, 1] = -9
    comparison = compare(chip, reference, dt=0.01)
    assert comparison.first_difference == (4, 4, "vmem_out", -9, 0)
    assert comparison.chip_rates.tolist() == [10, 0, 0, 0, 10, 0]
    assert comparison.rate_error == 0.5
    comparison.write_report(tmp_path / "report.html")
    assert "at step 4 (40 ms) in neuron 4" in (tmp_path / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="Give both the same raster"):
        compare(np.zeros((9, 3)), np.zeros((10, 3)))
