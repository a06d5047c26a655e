"""Specifications from rockpool's mappers deploy, and rockpool takes the ones written here."""

from contextlib import suppress
from importlib import import_module

import numpy as np
import pytest

from bench.deploy import LifNetwork, compare, deploy
from instruments.errors import InputError
from tests.deploy.graphs import layered, poisson, recurrent_graph
from tests.peers.simulator_peers import import_rockpool

pytestmark = pytest.mark.peer


@pytest.fixture(scope="module")
def dynapse():
    return import_rockpool("devices.dynapse")


@pytest.fixture(scope="module")
def layers(dynapse):
    return import_rockpool("nn.modules"), import_rockpool("nn.combinators")


def xylo_module(name):
    # The package's last import needs the vendor's library. The mapper and simulator do not.
    with suppress(ImportError):
        import_module("rockpool.devices.xylo.syns61201")
    return import_rockpool(f"devices.xylo.syns61201.{name}")


def run_xylosim(spec, raster):
    keywords = {name: value for name, value in spec.items() if name != "mapped_graph"}
    return xylo_module("xylo_sim").XyloSim.from_specification(**keywords)(raster)[0]


def mapped_for_xylo(layers, synapses):
    (modules, combinators), rng = layers, np.random.default_rng(synapses)

    def linear(*shape):
        return modules.Linear(shape, weight=rng.normal(0.04, 0.1, shape))

    network = combinators.Sequential(
        linear(6, 10 * synapses),
        modules.LIF(
            (10 * synapses, 10), tau_syn=np.full((10, synapses), 0.004), bias=np.full(10, 0.01)
        ),
        combinators.Residual(linear(10, 10), modules.LIF(10)),
        linear(10, 3),
        modules.LIF(3, threshold=np.full(3, 20.0)),
    )
    return xylo_module("xylo_mapper").mapper(network.as_graph())


@pytest.mark.parametrize("synapses", [1, 2])
@pytest.mark.parametrize("method", ["global_quantize", "channel_quantize"])
def test_xylo_specifications_deploy_before_and_after_quantisation(layers, synapses, method):
    spec, raster = mapped_for_xylo(layers, synapses), poisson(6, steps=1000)
    ours = deploy(spec, "xylo")
    assert ours.quantization_error < 0.01 and (ours.configuration.alias >= 0).sum() == 10
    spec.update(getattr(import_rockpool("transform.quantize_methods"), method)(**spec))
    expected = run_xylosim(spec, raster)
    assert 30 < expected.sum() < 2000
    np.testing.assert_array_equal(deploy(spec, "xylo").simulate()(raster)[0], expected)
    assert compare(ours.simulate()(raster)[0], expected).rate_error < 0.15


def test_xylosim_runs_a_written_specification_spike_for_spike(layers):
    raster = poisson(6, steps=500)
    for network in (recurrent_graph(), mapped_for_xylo(layers, 2)):
        deployment = deploy(network, "xylo")
        expected = deployment.simulate()(raster)[0]
        assert expected.sum() > 30
        np.testing.assert_array_equal(run_xylosim(deployment.to_rockpool(), raster), expected)


@pytest.mark.parametrize("neurons", [20, 257])
def test_a_dynapse_specification_keeps_dynapsims_rates(dynapse, layers, neurons):
    (modules, combinators), rng = layers, np.random.default_rng(0)
    w_rec = rng.uniform(0, 0.02, (neurons, neurons)) * (rng.random((neurons, neurons)) < 0.05)
    network = combinators.Sequential(
        modules.LinearJax((6, neurons), rng.uniform(0, 0.05, (6, neurons)), has_bias=False),
        dynapse.DynapSim((neurons, neurons), has_rec=True, w_rec=w_rec, Idc=30e-12),
    )
    deployment, raster = deploy(dynapse.mapper(network.as_graph()), "dynapse2"), poisson(6, 1000)
    expected = np.asarray(network(raster.astype(float))[0][0])
    assert deployment.neurons == neurons and expected.sum() > 10 * neurons
    assert compare(deployment.simulate()(raster)[0], expected).rate_error < 0.05


def test_a_dynapse_specification_made_from_lif_layers_deploys(dynapse, layers):
    modules, combinators = layers
    network = combinators.Sequential(
        *(
            modules.LinearJax((6, 8)),
            modules.LIFJax(8),
            modules.LinearJax((8, 2)),
            modules.LIFJax(2),
        )
    )
    spec = dynapse.mapper(network.as_graph())
    deployment = deploy(spec, "dynapse2")
    written = deployment.to_rockpool()
    assert written["Itau_mem"] == pytest.approx(spec["Itau_mem"], rel=0.03, abs=0)
    np.testing.assert_allclose(written["weights_rec"], spec["weights_rec"], atol=0.1)
    with pytest.raises(InputError, match="already quantised"):
        deploy(spec | {"Iw_0": [1e-9]}, "dynapse2")


def test_dynapsim_and_its_quantiser_take_a_written_specification(dynapse):
    signed = layered(6, 9, 4)
    excitatory = LifNetwork(
        abs(signed.w_in), abs(signed.w_rec), tau_mem=np.resize([0.01, 0.03], 13)
    )
    deployment, raster = deploy(excitatory, "dynapse2"), poisson(6, steps=500)
    spec, expected = deployment.to_rockpool(), deployment.simulate()(raster)[0]
    out = dynapse.dynapsim_net_from_spec(**spec)(raster.astype(float))[0][0]
    assert expected.sum() > 100
    np.testing.assert_array_equal(out, expected)
    assert len(dynapse.autoencoder_quantization(**spec, num_epoch=10)["Iw_0"]) == 2
