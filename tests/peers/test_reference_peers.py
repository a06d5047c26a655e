"""The reference models against the live simulators, on random networks."""

import numpy as np
import pytest

from bench.reference import Dynapse2, Xylo
from tests.peers.simulator_peers import XyloPeer, dynapsim
from tests.reference.networks import random_dynapse2, random_xylo

pytestmark = pytest.mark.peer


@pytest.mark.parametrize("extreme", [False, True])
def test_xylo_equals_xylosim_on_300_random_networks(extreme):
    for seed in range(300):
        parameters, raster = random_xylo(seed, extreme)
        _, _, rec = Xylo(**parameters)(raster, record=True)
        for name, expected in XyloPeer(parameters).record(raster).items():
            np.testing.assert_array_equal(rec[name], expected, err_msg=f"{name}, seed {seed}")


def test_dynapse2_follows_dynapsim_on_20_random_networks():
    identical = 0
    for seed in range(20):
        parameters, raster = random_dynapse2(seed)
        out, _, rec = Dynapse2(**parameters)(raster, record=True)
        _, _, peer = dynapsim(parameters)(raster @ parameters["w_in"], record=True)
        expected = {name: np.asarray(values[0]) for name, values in peer.items()}
        assert expected["spikes"].sum() > 50
        assert out.sum() == pytest.approx(expected["spikes"].sum(), rel=0.02)
        # The peer computes in single precision, which now and then moves a spike by a step.
        differing = np.flatnonzero((out != expected["spikes"]).any(axis=1))
        identical += not differing.size
        alike = slice(differing[0] if differing.size else None)
        for name in ("imem", "isyn", "iahp"):
            np.testing.assert_allclose(
                rec[name][alike], expected[name][alike], rtol=5e-3, err_msg=f"{name}, seed {seed}"
            )
    print(f"\nidentical rasters: {identical} of 20")
    assert identical >= 18
