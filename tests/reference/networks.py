"""Seeded random networks, as keywords for the reference models."""

import numpy as np

from bench.reference import dynapse2_currents


def random_xylo(seed, extreme=False, steps=60):
    """A small network and its input. Extreme ones saturate, wrap and hit every cap."""
    rng = np.random.default_rng(seed)
    channels, neurons, readouts, synapses = (int(rng.integers(1, n + 1)) for n in (16, 30, 8, 2))
    version = int(rng.integers(1, 3))

    def weights(*shape):
        return rng.integers(-128, 128, shape) * (rng.random(shape) < rng.uniform(0.1, 1))

    parameters = {
        "version": version,
        "w_in": weights(channels, neurons, synapses),
        "w_rec": weights(neurons, neurons, synapses),
        "w_out": weights(neurons, readouts),
        "alias": np.where(rng.random(neurons) < 0.3, rng.integers(0, neurons, neurons), -1),
    }
    for path in ("in", "rec", "out"):
        parameters[f"shift_{path}"] = int(rng.integers(0, 16 if extreme else 2))
    dashes = (0, 16 if seed % 4 == 1 else 3) if extreme else (1, 5)
    thresholds = [(0, 40), (0, 32768), (-32768, 32768)][seed % 3] if extreme else (100, 3000)
    bias = (32767 if extreme and seed % 5 == 0 else 30) * (version - 1)
    for suffix, count in (("", neurons), ("_out", readouts)):
        parameters[f"threshold{suffix}"] = rng.integers(*thresholds, count)
        parameters[f"bias{suffix}"] = rng.integers(-bias, bias + 1, count)
        parameters[f"dash_mem{suffix}"] = rng.integers(*dashes, count)
    parameters["dash_syn"] = rng.integers(*dashes, (neurons, synapses))
    parameters["dash_syn_out"] = rng.integers(*dashes, readouts)
    return parameters, rng.poisson(9 if extreme else 0.4, (steps, channels))


def random_dynapse2(seed, neurons=24, steps=400):
    """A recurrent network with adaptation, and a 10% spread in every current and constant."""
    rng = np.random.default_rng(seed)
    nominal = dynapse2_currents(
        tau_mem=rng.uniform(10e-3, 40e-3),
        tau_syn=rng.uniform(4e-3, 20e-3),
        tau_ahp=rng.uniform(30e-3, 80e-3),
        t_ref=rng.uniform(0.5e-3, 5e-3),
        t_pulse=100e-6,
        t_pulse_ahp=1e-3,
    )
    nominal |= {"Idc": 50e-12, "Iw_ahp": 200e-12, "Ispkthr": 100e-9, "C_mem": 3e-12}
    nominal |= {"C_syn": 24.5e-12, "Ut": 25e-3, "kappa_n": 0.75, "Io": 0.5e-12, "Vth": 0.7}
    parameters = {
        name: (value * rng.uniform(0.9, 1.1, neurons)).astype(np.float32)
        for name, value in nominal.items()
    }
    parameters["w_in"] = rng.normal(0.008, 0.01, (12, neurons)).astype(np.float32)
    parameters["w_rec"] = rng.normal(0, 0.008, (neurons, neurons)).astype(np.float32)
    parameters["dt"] = [1e-3, 5e-4][seed % 2]
    return parameters, (rng.random((steps, 12)) < 0.04).astype(np.uint8)


def sparse_xylo(neurons=1000, steps=1000):
    """16 inputs and 8 readouts, with a fan-out of 32 and about 2% of the neurons firing a step."""
    rng = np.random.default_rng(0)
    w_rec = np.zeros((neurons, neurons), np.int8)
    for row in w_rec:
        row[rng.choice(neurons, 32, replace=False)] = rng.choice([-1, 1], 32) * rng.integers(1, 30)
    parameters = {
        "w_in": rng.integers(0, 60, (16, neurons)),
        "w_rec": w_rec,
        "w_out": rng.integers(-20, 30, (neurons, 8)),
        **{"threshold": 1000, "dash_mem": 4, "dash_syn": 2, "threshold_out": 1000},
    }
    return parameters, (rng.random((steps, 16)) < 0.044).astype(np.uint8)


def dense_dynapse2(neurons=256, steps=5000):
    """All-to-all default neurons, about 2% of which fire a step."""
    rng = np.random.default_rng(0)
    parameters = {
        "w_in": rng.normal(0.02, 0.02, (12, neurons)).astype(np.float32),
        "w_rec": rng.normal(0, 0.02, (neurons, neurons)).astype(np.float32),
        "Idc": rng.uniform(20e-12, 100e-12, neurons).astype(np.float32),
    }
    return parameters, (rng.random((steps, 12)) < 0.06).astype(np.uint8)
