"""Weights as four base weights and 4-bit masks, or as scaled 8-bit integers."""

from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from bench.reference import arrays
from bench.reference.arrays import Array

MAX_8BIT = 127
MASK_BITS = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(float)
"""[mask, base]: 1 where the mask selects that base weight."""

_BIT_PAIRS = (MASK_BITS[:, :, None] * MASK_BITS[:, None, :]).reshape(16, 16)
# Sums that should be equal differ by about this much when stored in 64, 32 and 16 bits.
_ROUNDING = (1e-14, 1e-6, 2e-3)
_STARTS, _SURVIVORS, _ROUNDS, _ITERATIONS = 64, 8, 5, 12


def quantize_4bit(w: Any) -> tuple[Array, Array]:
    """Four ascending base weights, and a mask for each weight, with the least squared error found.

    Bit k of a mask selects `base[k]`. A weight stands for its sign times the sum of the selected
    bases. Any matrix that four base weights can express is recovered exactly.
    """
    magnitudes = np.abs(arrays.finite("w", w))
    peak = magnitudes.max(initial=0)
    if peak == 0:
        return np.zeros(4), np.zeros(magnitudes.shape, np.uint8)
    unit = 2.0 ** np.floor(np.log2(peak))  # Dividing by a power of two does not round.
    base = np.sort(_best_base(np.sort(magnitudes[magnitudes > 0]) / unit)) * unit
    return base, nearest_masks(magnitudes, base)


def nearest_masks(magnitudes: Array, base: Array) -> Array:
    levels, masks = np.unique(MASK_BITS @ base, return_index=True)
    nearest = np.searchsorted(levels[:-1] + np.diff(levels) / 2, magnitudes)
    return np.asarray(masks[nearest], np.uint8)


def quantize_8bit(w: Any, *, per_neuron: bool = False) -> tuple[Array, Array]:
    """Signed 8-bit integers and the scale for which `integers / scale` is nearest to `w`.

    With `per_neuron`, each column (target neuron) of the [source, target] matrix has its own scale.
    """
    weights = arrays.finite("w", w)
    arrays.require_shape("w", weights.shape, sources=None, targets=None)
    peak = np.abs(weights).max(axis=0 if per_neuron else None, initial=0)
    scale = np.asarray(MAX_8BIT / np.where(peak > 0, peak, MAX_8BIT))
    return np.rint(weights * scale).astype(np.int8), scale


def relative_error(wanted: Array, got: Array) -> float:
    """The Frobenius norm of the difference, as a share of that of `wanted`."""
    size = np.linalg.norm(wanted.ravel())
    return float(np.linalg.norm((got - wanted).ravel()) / size) if size else 0.0


def _best_base(values: Array) -> Array:
    """`values` are sorted and above zero."""
    random = np.random.default_rng(0)
    starts = [_geometric_bases(values, random)]
    for rounding in _ROUNDING:
        distinct = values[np.diff(values, prepend=0) > rounding * values]
        if len(distinct) < len(MASK_BITS):
            solved = _solve_for_levels(distinct)
            rebuilt = (MASK_BITS @ solved[0])[nearest_masks(values, solved[0])]
            if relative_error(values, rebuilt) < 1e-13:
                return np.asarray(solved[0])
            starts.append(solved)
    fit = _AlternatingFit(values)
    bases = fit.improve(np.concatenate(starts))
    # The error has many shallow minima, so the best bases are shaken, ever more gently.
    for spread in np.geomspace(0.03, 0.004, _ROUNDS):
        best = bases[:_SURVIVORS]
        shaken = np.repeat(best, _STARTS // _SURVIVORS - 1, axis=0)
        shaken *= np.exp(random.normal(0, spread, shaken.shape))
        bases = fit.improve(np.concatenate([best, shaken]))
    return np.asarray(fit.improve(bases[:2], 4 * _ITERATIONS)[0])


def _geometric_bases(values: Array, random: np.random.Generator) -> Array:
    """Near 1:2:4:8, which suits bell-shaped weights, and far from it, for long tails."""
    spread = np.linspace(0, 0.7, _STARTS)[:, None]
    bases = np.cumprod(2 * np.exp(spread * random.normal(size=(_STARTS, 4))), axis=1)
    top = random.uniform(values[len(values) * 19 // 20], values[-1], (_STARTS, 1))
    return np.asarray(bases * top / bases.sum(axis=1, keepdims=True))


def _solve_for_levels(levels: Array) -> Array:
    """Bases that give four of these (at most 15) levels exactly, the best for the others first.

    If some base gives them all, it is among these: any eight masks include four independent ones.
    """
    if len(levels) <= 4:
        return np.pad(levels, (4 - len(levels), 0))[None]
    fours = np.array(list(combinations(levels[:8], 4)))
    bases = (_mask_inverses() @ fours.T).swapaxes(1, 2).reshape(-1, 4)
    bases = bases[bases.min(axis=1) > -1e-12].clip(0)
    sums = MASK_BITS @ bases.T
    errors = sum(np.abs(sums - level).min(axis=0) ** 2 for level in levels)
    return np.asarray(bases[np.argsort(errors, kind="stable")[:_SURVIVORS]])


@cache
def _mask_inverses() -> Array:
    """The inverse of each choice of four independent masks, ignoring the order of the bases."""
    columns = MASK_BITS[np.array(list(combinations(range(1, 16), 4)))].swapaxes(1, 2)
    return np.linalg.inv(columns[np.abs(np.linalg.det(columns)) > 0.5])


class _AlternatingFit:
    """Alternates nearest masks with least-squares bases, for many starts at once.

    Each mask takes one stretch of the sorted values, so with running sums a step costs almost
    nothing, however large the matrix.
    """

    def __init__(self, values: Array) -> None:
        self._values = values
        self._running = np.concatenate([[0], np.cumsum(values)])
        # Keeps a base that no value uses where it is.
        self._damping = 1e-9 * np.eye(4)

    def improve(self, bases: Array, iterations: int = _ITERATIONS) -> Array:
        """Better bases, the best first."""
        for _ in range(iterations):
            levels, counts, totals = self._assign(bases)
            gram = (counts @ _BIT_PAIRS).reshape(-1, 4, 4) + self._damping
            slope = (totals - counts * levels) @ MASK_BITS
            bases = (bases + np.linalg.solve(gram, slope[:, :, None])[:, :, 0]).clip(0)
        levels, counts, totals = self._assign(bases)
        errors = (levels * (counts * levels - 2 * totals)).sum(axis=1)
        return bases[np.unique(errors, return_index=True)[1]]

    def _assign(self, bases: Array) -> tuple[Array, Array, Array]:
        """By mask: its level, how many values are nearest to it, and their sum."""
        levels = bases @ MASK_BITS.T
        start, order = np.arange(len(bases))[:, None], np.argsort(levels, axis=1)
        ascending = levels[start, order]
        edges = np.zeros((len(bases), len(MASK_BITS) + 1), np.int64)
        edges[:, 1:-1] = np.searchsorted(self._values, (ascending[:, 1:] + ascending[:, :-1]) / 2)
        edges[:, -1] = len(self._values)
        counts, totals = np.empty_like(levels), np.empty_like(levels)
        counts[start, order] = np.diff(edges)
        totals[start, order] = np.diff(self._running[edges])
        return levels, counts, totals
