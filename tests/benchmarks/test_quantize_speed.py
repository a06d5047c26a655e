import time

import numpy as np
import pytest

from bench.deploy import quantize_4bit
from tests.benchmarks.timing import best_times, show
from tests.deploy.test_quantize import error_of
from tests.peers.simulator_peers import import_rockpool

pytestmark = pytest.mark.benchmark


def test_quantize_4bit_is_100_times_as_fast_as_the_autoencoder():
    quantize = import_rockpool("devices.dynapse").autoencoder_quantization
    w = np.random.default_rng(0).normal(size=(64, 64))
    np.random.seed(0)
    start = time.perf_counter()
    peer = quantize(n_cluster=1, core_map=np.zeros(64), weights_in=None, weights_rec=w, Iscale=1.0)
    theirs = time.perf_counter() - start
    (ours,) = best_times(lambda: quantize_4bit(w))
    mask = np.asarray(peer["weights_rec"][0], int)
    rebuilt = np.sign(w) * sum(peer[f"Iw_{bit}"][0] * (mask >> bit & 1) for bit in range(4))
    peer_error = np.linalg.norm(rebuilt - w) / np.linalg.norm(w)
    assert show("quantize_4bit's error against the autoencoder's", error_of(w) / peer_error) < 1 / 3
    assert show("quantize_4bit against the autoencoder", theirs / ours) >= 100
