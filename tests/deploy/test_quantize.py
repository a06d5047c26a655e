import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.deploy import quantize_4bit, quantize_8bit
from instruments.errors import InputError
from tests.shared_data import shared_file


def expand(base, mask):
    return sum(base[bit] * (mask >> bit & 1) for bit in range(4))


def error_of(w):
    return np.linalg.norm(np.sign(w) * expand(*quantize_4bit(w)) - w) / np.linalg.norm(w)


@pytest.mark.parametrize("case", ["gauss64_a", "gauss64_b", "gauss64_c", "gauss256"])
def test_beats_the_autoencoder_and_the_stored_least_squares_fit(case):
    with np.load(shared_file(f"data/golden/quant_{case}.npz")) as stored:
        error = error_of(stored["w"].astype(float))
        assert error <= stored["peer_rel_err"] / 3
        assert error <= stored["als_rel_err"]


@given(
    base=st.lists(st.floats(1e-6, 1) | st.sampled_from([0, 0.1, 0.2, 0.3]), min_size=4, max_size=4),
    masks=st.lists(st.integers(0, 15), min_size=1, max_size=60),
    unit=st.sampled_from([1e-12, 1, 1e6]),
)
def test_recovers_any_matrix_that_four_bases_express(base, masks, unit):
    w = expand(base, np.array([masks])) * unit * (-1) ** np.arange(len(masks))
    found, mask = quantize_4bit(w)
    assert mask.shape == w.shape and (np.diff(found, prepend=0) >= 0).all()
    np.testing.assert_allclose(expand(found, mask), np.abs(w), rtol=0, atol=1e-12 * unit)


@pytest.mark.parametrize(("dtype", "rounding"), [(np.float32, 1e-7), (np.float16, 1e-3)])
def test_recovers_bases_whose_sums_were_rounded(dtype, rounding):
    masks = np.random.default_rng(0).integers(0, 16, (20, 20))
    assert error_of(expand([0.31, 0.33, 0.9, 7.1], masks).astype(dtype).astype(float)) < rounding


def test_zeros_stay_unconnected():
    assert quantize_4bit(np.zeros((2, 3)))[1].tolist() == [[0] * 3] * 2
    assert quantize_4bit([[0, 5], [-5, 0]])[1].astype(bool).tolist() == [[0, 1], [1, 0]]


def test_8_bits_are_scaled_globally_or_per_neuron():
    w = [[1.27, 0.01, 0], [-0.5, -0.004, 0]]
    integers, scale = quantize_8bit(w)
    assert (integers.tolist(), scale) == ([[127, 1, 0], [-50, 0, 0]], pytest.approx(100))
    integers, scale = quantize_8bit(w, per_neuron=True)
    assert integers.tolist() == [[127, 127, 0], [-50, -51, 0]]
    assert scale == pytest.approx([100, 12700, 1])


@pytest.mark.parametrize("quantize", [quantize_4bit, quantize_8bit])
def test_nan_is_named(quantize):
    with pytest.raises(InputError, match=r"w\[1, 0\] is nan"):
        quantize([[1], [np.nan]])
