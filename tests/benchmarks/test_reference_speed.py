import numpy as np
import pytest

from bench.reference import Dynapse2, Xylo
from tests.benchmarks.timing import best_times, peak_bytes, show
from tests.peers.simulator_peers import XyloPeer, dynapsim
from tests.reference.networks import dense_dynapse2, sparse_xylo

pytestmark = pytest.mark.benchmark


def about_two_percent_active(spikes):
    return 0.015 < show("activity", np.mean(np.asarray(spikes) > 0)) < 0.03


def sparse_dynapse2(neurons):
    parameters, raster = sparse_xylo(neurons, steps=2000)
    weights = {name: parameters[name] / 1000 for name in ("w_in", "w_rec")}
    return Dynapse2(**weights, Idc=50e-12), raster


def xylo(neurons):
    parameters, raster = sparse_xylo(neurons, steps=2000)
    return Xylo(**parameters), raster


def test_xylo_is_30_times_as_fast_as_xylosim():
    parameters, raster = sparse_xylo()
    net, peer, rows = Xylo(**parameters), XyloPeer(parameters), raster.tolist()
    assert about_two_percent_active(net(raster, record=True)[2]["spikes"])
    ours, theirs = best_times(lambda: net(raster, record=True), lambda: peer.layer.evolve(rows))
    show("Xylo steps/s", len(raster) / ours)
    assert show("Xylo against xylosim", theirs / ours) >= 30


@pytest.mark.parametrize("record", [True, False])
def test_dynapse2_is_twice_as_fast_as_jitted_dynapsim(record):
    jax = pytest.importorskip("jax")
    parameters, raster = dense_dynapse2()
    net, peer = Dynapse2(**parameters), dynapsim(parameters)
    weighted = jax.numpy.asarray(raster @ parameters["w_in"])
    jitted = jax.jit(lambda x: peer(x) if record else peer(x)[0])
    assert about_two_percent_active(net(raster)[0])
    ours, theirs = best_times(
        lambda: net(raster, record=record), lambda: jax.block_until_ready(jitted(weighted))
    )
    show("Dynapse2 steps/s", len(raster) / ours)
    assert show(f"Dynapse2 against DynapSim, record={record}", theirs / ours) >= 2


@pytest.mark.parametrize("build", [xylo, sparse_dynapse2])
def test_cost_is_linear_in_neurons_and_steps(build):
    (small, raster), (large, _) = build(400), build(4000)
    long = np.tile(raster, (10, 1))
    base, wider, longer = best_times(
        lambda: small(raster), lambda: large(raster), lambda: small(long)
    )
    assert show(f"{build.__name__}: ten times the neurons", wider / base) < 15
    assert show(f"{build.__name__}: ten times the steps", longer / base) < 15


@pytest.mark.parametrize("build", [xylo, sparse_dynapse2])
def test_memory_beyond_the_output_does_not_grow_with_steps(build):
    net, raster = build(100)
    row_bytes = net(raster)[0][0].nbytes

    def overhead(long):
        return peak_bytes(lambda: net(long)) - len(long) * row_bytes

    short, long = (overhead(np.tile(raster, (repeats, 1))) for repeats in (10, 100))
    assert show(f"{build.__name__}: working memory for ten times the steps", long / short) < 1.2
