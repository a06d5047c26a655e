import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from bench.reference import Dynapse2, dynapse2_currents, dynapse2_times, thermal_voltage
from bench.reference.arrays import Rows
from instruments.errors import InputError
from tests.reference.networks import random_dynapse2

EVERY_STEP = np.ones((2000, 1))


def spike_count(w_in, **parameters):
    return Dynapse2(w_in={kind: [[w]] for kind, w in w_in.items()}, **parameters)(EVERY_STEP)[
        0
    ].sum()


def test_default_currents_are_the_published_ones():
    p = Dynapse2().parameters
    published = {"Itau_mem": 5.3191e-12, "Igain_syn": 8.6879e-9, "Iref": 1.05e-9, "Ipulse": 35e-9}
    for name, current in published.items():
        assert p[name] == pytest.approx([current], rel=1e-4, abs=0)


def test_times_and_currents_convert_both_ways():
    wanted = {"tau_mem": 7e-3, "gain_mem": 9.0, "tau_gaba": 0.1, "t_ref": 2e-3, "t_pulse": 3e-5}
    layout = {"Ut": thermal_voltage(300), "C_mem": 2e-12}
    currents = dynapse2_currents(**wanted, **layout)
    assert currents["Itau_mem"] == pytest.approx(2e-12 * 0.025852 / (0.705 * 7e-3), rel=1e-4, abs=0)
    times = dynapse2_times(**currents, **layout)
    assert {name: times[name] for name in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize("kind", ["ampa", "nmda", "gaba", "shunt"])
def test_each_synapse_type_decays_with_its_own_time_constant(kind):
    net = Dynapse2(w_in={kind: [[1.0]]}, **dynapse2_currents(**{f"tau_{kind}": 25e-3}))
    current = net(np.eye(26, 1), record=True)[2][f"i{kind}"][:, 0]
    jump = -np.expm1(-10e-6 / 25e-3) * 100 * 10e-9
    assert current[[0, 25]] == pytest.approx([jump, jump / np.e], rel=2e-3, abs=0)


def test_ampa_alone_equals_the_single_synapse():
    parameters, raster = random_dynapse2(0)
    weights = {name: np.abs(parameters[name]) / 4 for name in ("w_in", "w_rec")}
    typed = {name: {"ampa": sparse.csr_array(w)} for name, w in weights.items()}
    _, _, single = Dynapse2(**parameters | weights)(raster, record=True)
    _, _, four = Dynapse2(**parameters | typed)(raster, record=True)
    assert single["spikes"].any()
    np.testing.assert_equal({name: four[name] for name in single}, single)


def test_gaba_subtracts_from_a_dc_input_which_the_single_synapse_cannot():
    steady = 1e-3 * 100 * 10e-9 * 0.01 / -np.expm1(-0.1)
    inhibited = spike_count({"gaba": 0.01}, Idc=200e-12)
    assert inhibited == pytest.approx(spike_count({"gaba": 0}, Idc=200e-12 - steady), abs=1)
    single = Dynapse2(w_in=[[-0.01]], Idc=200e-12)(EVERY_STEP)[0].sum()
    assert single == spike_count({"gaba": 0}, Idc=200e-12) > inhibited


def test_a_shunt_acts_as_a_larger_leak():
    def resting(**parameters):
        return Dynapse2(Idc=30e-12, Igain_mem=5e-12, **parameters)(EVERY_STEP)[1]

    state = resting(w_in={"shunt": [[2e-4]]})
    imem, i_tau = state["imem"], 5.3191e-12
    leak = i_tau + 0.5e-12 + state["ishunt"]
    feedback = 0.5e-12 * (imem / 0.5e-12) ** (0.705 / 1.705) / leak * (imem + 5e-12)
    inflow = 5e-12 / i_tau * (30e-12 - 2 * leak) + feedback
    assert imem * leak / i_tau == pytest.approx(inflow, rel=1e-3, abs=0)
    assert imem < 0.6 * resting(w_in={"shunt": [[0]]})["imem"]


def test_nmda_passes_only_once_the_membrane_is_above_its_gate():
    assert spike_count({"nmda": 0.01}, If_nmda=0) == spike_count({"ampa": 0.01}) > 10
    assert spike_count({"nmda": 0.01}, If_nmda=1e-9) == 0
    gated = {"If_nmda": 100e-12, "Idc": 30e-12}
    assert spike_count({"nmda": 0.01}, **gated) > 1.5 * spike_count({"nmda": 0}, **gated)


def test_a_run_in_pieces_equals_one_whole_run_with_noise_and_mismatch():
    parameters, raster = random_dynapse2(1, steps=12_000)
    parameters |= {"noise": 0.1, "mismatch": 0.1, "seed": 5}
    _, end, whole = Dynapse2(**parameters)(raster, record=True)
    net = Dynapse2(**parameters)
    pieces = [net(piece, record=True)[2] for piece in np.split(raster, [0, 1, 333])]
    for name, values in whole.items():
        np.testing.assert_array_equal(np.concatenate([piece[name] for piece in pieces]), values)
    np.testing.assert_equal(net.state, end)


def test_state_moves_to_a_twin_and_survives_an_update():
    parameters, raster = random_dynapse2(2)
    net = Dynapse2(**parameters)
    net(raster)
    twin = Dynapse2(**{**net.parameters, **net.weights, "dt": net.dt, "Idc": 1e-10})
    twin.state = net.state
    net.update(Idc=1e-10)
    np.testing.assert_array_equal(net(raster)[0], twin(raster)[0])


def test_mismatch_has_the_given_spread_and_is_frozen_unless_redrawn():
    def rates(net):
        net.reset_state()
        return net(300)[0].sum(axis=0).tolist()

    currents = Dynapse2(neurons=4000, Idc=1e-10, mismatch=0.2).parameters["Idc"] / 1e-10
    assert (currents.mean(), currents.std()) == pytest.approx((1, 0.2), abs=0.01)
    frozen, twin, other, redrawn = (
        Dynapse2(neurons=30, Idc=1e-9, mismatch=0.2, **keywords)
        for keywords in ({}, {}, {"seed": 1}, {"redraw": True})
    )
    assert rates(frozen) == rates(frozen) == rates(twin) != rates(other)
    assert rates(redrawn) != rates(redrawn)


def test_noise_jitters_intervals_alike_at_any_time_step():
    def jitter(dt, noise):
        out = Dynapse2(Idc=30e-12, dt=dt, noise=noise)(round(40 / dt))[0]
        return np.diff(np.flatnonzero(out)).std() * dt

    assert jitter(1e-3, 0) < 1e-3 < jitter(1e-3, 0.1) == pytest.approx(jitter(1e-4, 0.1), rel=0.25)


@given(arrays(np.int8, (5, 12), elements=st.sampled_from([0, 0, 0, 1, -2])))
def test_filling_the_gaps_of_sparse_rows_keeps_the_matrix(matrix):
    np.testing.assert_array_equal(Rows.from_matrix(matrix, float).filled().to_matrix(12), matrix)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Idc": [0, np.nan]}, r"Idc\[1\] is nan"),
        ({"Iref": 0}, "Iref is 0, but must be above 0"),
        ({"Itau_mem": [1e-12] * 3}, "one for each of the 2 neurons"),
        ({"w_rec": [[0, np.inf], [0, 0]]}, r"w_rec\[0, 1\] is inf"),
        ({"w_rec": np.zeros((3, 2))}, r"w_rec has shape \(3, 2\)"),
        ({"w_in": {"gaba": [[1, -1]]}}, r"w_in\['gaba'\]\[0, 1\] is -1"),
        ({"w_in": {"gabba": [[1, 1]]}}, "Did you mean 'gaba'"),
        ({"w_rec": {"gaba": np.eye(2)}}, "both as plain matrices, or both by type"),
        ({"Itau_gaba": 1e-10}, "needs the four synapse types"),
        ({"mismatch": 20}, "0.1 means 10%"),
        ({"dt": 0}, "dt is 0"),
        ({"idc": 0}, "Did you mean 'Idc'"),
    ],
)
def test_bad_parameters_are_named(change, message):
    with pytest.raises(InputError, match=message):
        Dynapse2(**{"w_in": [[1, 2]], **change})


def test_a_refused_update_changes_nothing():
    net = Dynapse2(Idc=1e-10)
    with pytest.raises(InputError):
        net.update(Idc=1e-9, Iref=-1)
    assert net.parameters["Idc"] == [1e-10]
