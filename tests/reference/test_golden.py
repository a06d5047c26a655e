"""The models against stored outputs of xylosim and rockpool's DynapSim."""

import json

import numpy as np
import pytest

from bench.reference import Dynapse2, Xylo
from tests.shared_data import shared_file

XYLO_OUTPUTS = ("spikes", "vmem", "isyn", "spikes_out", "vmem_out", "isyn_out")
DYNAPSE2_CURRENTS = ("imem", "isyn", "iahp")


def load(name, outputs):
    with np.load(shared_file(f"data/golden/{name}.npz")) as stored:
        parameters = dict(stored)
    return parameters.pop("input"), {key: parameters.pop(key) for key in outputs}, parameters


@pytest.mark.parametrize("case", ["basic", "alias_two_syn", "saturation"])
def test_xylo_equals_xylosim_in_every_spike_and_state(case):
    raster, expected, parameters = load(f"xylo_{case}", XYLO_OUTPUTS)
    out, state, rec = Xylo(**parameters)(raster, record=True)
    np.testing.assert_array_equal(out, expected["spikes_out"])
    for name, values in expected.items():
        np.testing.assert_array_equal(rec[name], values, err_msg=name)
        np.testing.assert_array_equal(state[name], values[-1], err_msg=name)


@pytest.mark.parametrize("case", ["feedforward", "recurrent"])
def test_dynapse2_gives_dynapsims_raster_and_currents(case):
    outputs = ("spikes", "probe", *DYNAPSE2_CURRENTS)
    raster, expected, parameters = load(f"dynapsim_{case}", outputs)
    out, _, rec = Dynapse2(**parameters)(raster, record=True)
    np.testing.assert_array_equal(out, expected["spikes"])
    for name in DYNAPSE2_CURRENTS:
        np.testing.assert_allclose(rec[name][:, expected["probe"]], expected[name], rtol=5e-3)


@pytest.mark.parametrize("dt", [1e-3, 1e-4])
def test_default_neuron_has_dynapsims_rate_curve(dt):
    curve = json.loads(shared_file("data/golden/dynapsim_fi.json").read_text())
    out, _, _ = Dynapse2(Idc=curve["Idc"], dt=dt)(round(5 / dt))
    assert out.sum(axis=0).tolist() == curve[f"dt={dt:g}"]["spike_sum"]
