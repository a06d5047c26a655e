"""xylosim and rockpool's DynapSim, built from the reference models' keywords."""

import warnings

import numpy as np
import pytest

from bench.reference import Xylo


def import_rockpool(module):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # It warns that samna and torch are missing.
        return pytest.importorskip(f"rockpool.{module}")


class XyloPeer:
    def __init__(self, parameters):
        p = Xylo(**parameters).parameters
        xylosim = pytest.importorskip(f"xylosim.v{p['version']}")
        self.synapses = p["w_in"].shape[2]
        # The layer holds raw pointers to these.
        self.connections = {
            f"synapses_{path}": [
                [xylosim.XyloSynapse(n, s, row[n, s]) for n, s in np.argwhere(row)]
                for row in np.atleast_3d(p[f"w_{path}"])
            ]
            for path in ("in", "rec", "out")
        }
        names = ["threshold", "threshold_out", "dash_mem", "dash_mem_out"]
        with_bias = {"has_bias": True} if p["version"] == 2 else {}
        self.layer = xylosim.XyloLayer(
            **self.connections,
            **with_bias,
            **{name: p[name].tolist() for name in names + ["bias", "bias_out"] * len(with_bias)},
            aliases=[[] if target < 0 else [target] for target in p["alias"]],
            weight_shift_inp=int(p["shift_in"]),
            weight_shift_rec=int(p["shift_rec"]),
            weight_shift_out=int(p["shift_out"]),
            dash_syns=p["dash_syn"].tolist(),
            dash_syns_out=p["dash_syn_out"][:, None].tolist(),
            name="peer",
        )

    def record(self, raster):
        layer = self.layer
        spikes_out = np.array(layer.evolve(raster.tolist()))
        currents = [layer.rec_i_syn, layer.rec_i_syn2][: self.synapses]
        return {
            "spikes": np.array(layer.rec_recurrent_spikes),
            "vmem": np.array(layer.rec_v_mem).T,
            "isyn": np.array(currents).T,
            "spikes_out": spikes_out,
            "vmem_out": np.array(layer.rec_v_mem_out).T,
            "isyn_out": np.array(layer.rec_i_syn_out).T,
        }


def dynapsim(parameters):
    """The peer takes weighted input: call it with `raster @ parameters["w_in"]`."""
    neurons = len(parameters["w_rec"])
    keywords = {name: value for name, value in parameters.items() if name != "w_in"}
    return import_rockpool("devices.dynapse").DynapSim((neurons, neurons), has_rec=True, **keywords)
