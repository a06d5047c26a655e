import numpy as np
import pytest
from scipy import sparse

from bench.reference import Xylo, dash_from_tau, tau_from_dash
from instruments.errors import InputError
from tests.reference.networks import random_xylo


def one_step(state, raster=1, **parameters):
    net = Xylo(**{"w_in": [[0]], **parameters})
    net.state = state
    return net(raster)[1]


@pytest.mark.parametrize(
    ("before", "after"), [(5, 4), (-5, -3), (3, 2), (1, 0), (0, 0), (-1, 0), (-32768, -24576)]
)
def test_decay_floors_and_stops_at_zero(before, after):
    assert one_step({"vmem": [before]}, dash_mem=2)["vmem"] == [after]


@pytest.mark.parametrize(("version", "after"), [(1, 0), (2, -32768)])
def test_membrane_rules_differ_where_the_leak_wraps(version, after):
    assert one_step({"vmem": [-32768]}, dash_mem=0, version=version)["vmem"] == [after]


def test_input_counts_are_capped_at_15():
    assert one_step({}, [[200]], w_in=[[2]], dash_syn=1)["isyn"] == [[15]]


def test_hidden_neurons_fire_31_times_at_most_and_readouts_once():
    parameters = {"w_out": [[0]], "threshold": 10, "threshold_out": 10}
    state = one_step({}, bias=1000, bias_out=1000, **parameters)
    assert (state["spikes"], state["vmem"]) == ([31], [690])
    assert (state["spikes_out"], state["vmem_out"]) == ([1], [990])


def test_currents_saturate_after_each_source():
    state = one_step({}, [[2, 1]], w_in=[[127], [-127]], shift_in=8, dash_syn=15)
    assert state["isyn"] == [[32767 - 127 * 256 - 1]]


def test_weights_without_a_synapse_axis_drive_the_first_synapse():
    weights = {"w_in": [[8]], "w_rec": [[[0, 40]]]}
    assert one_step({"spikes": [1]}, [[1]], **weights)["isyn"].tolist() == [[4, 20]]


def test_aliases_pass_spikes_on_only_to_later_neurons():
    parameters = {"w_in": np.zeros((1, 3)), "threshold": 10}
    forward = one_step({}, bias=[20, 0, 0], alias=[1, 2, -1], **parameters)
    backward = one_step({}, bias=[0, 0, 20], alias=[-1, 0, 1], **parameters)
    assert forward["spikes"].tolist() == [2, 2, 2]
    assert backward["spikes"].tolist() == [0, 2, 2]


@pytest.mark.parametrize("seed", range(6))
def test_a_run_in_pieces_equals_one_whole_run(seed):
    parameters, raster = random_xylo(seed, extreme=seed % 2)
    _, end, whole = Xylo(**parameters)(raster, record=True)
    net = Xylo(**parameters)
    pieces = [net(piece, record=True)[2] for piece in np.split(raster, [0, 1, 17])]
    for name, values in whole.items():
        np.testing.assert_array_equal(np.concatenate([piece[name] for piece in pieces]), values)
    np.testing.assert_equal(net.state, end)


def test_state_moves_to_a_twin_and_survives_an_update():
    parameters, raster = random_xylo(3)
    net = Xylo(**parameters)
    net(raster)
    twin = Xylo(**{**net.parameters, "threshold": 150})
    twin.state = net.state
    net.update(threshold=150)
    np.testing.assert_equal(net(raster, record=True), twin(raster, record=True))
    net.reset_state()
    assert not any(values.any() for values in net.state.values())


def test_sparse_float_and_long_rasters_give_the_same_result():
    parameters, raster = random_xylo(4, steps=20_000)
    expected = Xylo(**parameters)(raster)
    assert expected[2] == {}
    for other in (sparse.csr_array(raster), raster.astype(np.float32)):
        np.testing.assert_equal(Xylo(**parameters)(other), expected)


def test_dash_and_time_constant_convert_both_ways():
    assert dash_from_tau([2e-3, 16e-3, 25e-3]).tolist() == [1, 4, 5]
    assert tau_from_dash([0, 15], dt=1e-4) == pytest.approx([1e-4, 3.2768])
    with pytest.raises(InputError, match=r"tau\[1\] is 100, but must be from 0.001 s to 32.768 s"):
        dash_from_tau([1, 100])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"w_in": [[1, np.nan]]}, r"w_in\[0, 1\] is nan"),
        ({"w_in": [[1, 128]]}, r"w_in\[0, 1\] is 128, but must be a whole number from -128 to 127"),
        ({"w_in": [[0.5, 1]]}, r"w_in\[0, 0\] is 0.5"),
        ({"w_in": [[1, 2], [3]]}, "w_in has rows of different lengths"),
        ({"w_in": np.zeros((1, 2, 3))}, "1 or 2 synapses"),
        ({"w_in": None}, "needs w_in"),
        ({"w_rec": np.zeros((2, 3))}, r"w_rec has shape \(2, 3\), but must be \[2 sources, 2 targ"),
        ({"threshold": [1, 2, 3]}, "one for each of the 2 neurons"),
        ({"alias": [0, 2]}, r"alias\[1\] is 2"),
        ({"version": 1, "bias": 3}, "Use version=2"),
        ({"treshold": 1}, "Did you mean 'threshold'"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Xylo(**{"w_in": [[1, 2]], **change})


@pytest.mark.parametrize(
    ("raster", "message"),
    [
        (np.ones((5, 3)), r"raster has shape \(5, 3\), but must be \[steps, 2 channels\]"),
        ([[1, 1]] * 9000 + [[1, np.nan]], "nan at step 9000, channel 1"),
        ([[1, 1], [-1, 0]], "-1 at step 1, channel 0"),
        ([[0.5, 1]], "whole spike count"),
        ("spikes", "must hold real numbers"),
        (-1, "Cannot run -1 steps"),
    ],
)
def test_a_bad_raster_is_named_and_leaves_the_state_alone(raster, message):
    net = Xylo(w_in=[[9], [9]])
    with pytest.raises(InputError, match=message):
        net(raster)
    assert net.state["vmem"] == [0]
