"""Checking parameters and rasters, and turning them into the sparse rows that the kernels read."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import accumulate
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from instruments.errors import InputError, excerpt, suggest

Array = NDArray[Any]
Result = tuple[Array, dict[str, Array], dict[str, Array]]

# Rasters are converted this many values at a time, so working memory does not grow with steps.
BLOCK_VALUES = 1 << 17


class Network(Protocol):
    """What simulated and deployed networks share."""

    def __call__(self, raster: Any, record: bool = False) -> Result:
        """Run a [time, channel] raster, and return `out, state, rec`."""

    def reset_state(self) -> None:
        """Return every neuron to rest."""


class Rows(NamedTuple):
    """A sparse matrix: row r holds `value[i]` in `column[i]`, for start[r] <= i < start[r + 1]."""

    start: Array
    column: Array
    value: Array

    @classmethod
    def from_entries(cls, height: int, row: Array, column: Array, value: Array) -> "Rows":
        order = np.argsort((row.astype(np.int64) << 32) + column, kind="stable")
        start = np.searchsorted(row[order], np.arange(height + 1))
        return cls(start.astype(np.uint64), column[order].astype(np.uint32), value[order])

    @classmethod
    def from_matrix(cls, matrix: Any, dtype: type) -> "Rows":
        row, column, value = entries(matrix)
        return cls.from_entries(matrix.shape[0], row, column, value.astype(dtype))

    def to_matrix(self, width: int) -> Array:
        counts: Array = np.diff(self.start.astype(np.int64))
        matrix = np.zeros((len(counts), width), self.value.dtype)
        matrix[np.repeat(np.arange(len(counts)), counts), self.column] = self.value
        return matrix

    def filled(self) -> "Rows":
        """The same matrix, with zeros in the gaps of each row that is at least a quarter full.

        A kernel adds a row without gaps as one vector, which is several times faster.
        """
        if not self.value.size:
            return self
        start, column = self.start.astype(np.int64), self.column.astype(np.int64)
        counts = np.diff(start)
        first = column.take(start[:-1], mode="clip")
        span = column.take(start[1:] - 1, mode="clip") - first + 1
        fill = (counts > 0) & (span <= 4 * counts)
        lengths = np.where(fill, span, counts)
        new_start = np.concatenate([[0], np.cumsum(lengths)])
        row = np.repeat(np.arange(len(counts)), counts)
        offset = np.where(fill[row], column - first[row], np.arange(len(row)) - start[row])
        new_column = np.arange(new_start[-1]) + np.repeat(first - new_start[:-1], lengths)
        new_value = np.zeros(len(new_column), self.value.dtype)
        new_column[new_start[row] + offset] = column
        new_value[new_start[row] + offset] = self.value
        return Rows(new_start.astype(np.uint64), new_column.astype(np.uint32), new_value)


def allocate(*layouts: tuple[tuple[int, ...], type]) -> list[Array]:
    """Uninitialised arrays of these shapes and types, in one piece of memory.

    First touching fresh memory is most of the cost of a recording. One large piece is given huge
    pages, and is reused by the next call once it has been freed.
    """
    sizes = [math.prod(shape) * np.dtype(dtype).itemsize for shape, dtype in layouts]
    starts = list(accumulate((size + -size % 64 for size in sizes), initial=0))
    memory = np.empty(starts[-1], np.uint8)
    return [
        memory[start : start + size].view(dtype).reshape(shape)
        for start, size, (shape, dtype) in zip(starts, sizes, layouts, strict=False)
    ]


def is_sparse(matrix: object) -> bool:
    return hasattr(matrix, "tocoo")


def entries(matrix: Any) -> tuple[Array, Array, Array]:
    """Row, column and value of everything that is not zero in a numpy or scipy.sparse matrix."""
    if is_sparse(matrix):
        listed = matrix.tocoo(copy=True)
        listed.sum_duplicates()
        return listed.row, listed.col, listed.data
    # Searching a flat mask is several times faster than np.nonzero(matrix).
    row, column = np.divmod(np.flatnonzero(matrix != 0), max(matrix.shape[1], 1))
    return row, column, matrix[row, column]


def refuse_unknown(given: Iterable[str], known: Iterable[str], kind: str) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise InputError(f"There is no {kind} {name!r}. {suggest(str(name), known)}")


def require(name: str, values: Array, good: Array, wanted: str) -> None:
    """Refuse the first value that is not good, by its index."""
    if not np.all(good):
        index = tuple(int(i) for i in np.unravel_index(np.argmin(good), values.shape))
        place = f"{name}{list(index)}" if index else name
        raise InputError(f"{place} is {values[index]:g}, but must be {wanted}.")


def as_numbers(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Give a regular array.") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must hold real numbers, not {excerpt(value)}.")
    return array


def finite(name: str, value: Any) -> Array:
    """A float copy of `value`."""
    array = as_numbers(name, value).astype(np.float64)
    require(name, array, np.isfinite(array), "a finite number")
    return array


def whole(name: str, value: Any, low: int, high: int) -> Array:
    """An integer copy of `value`."""
    array = as_numbers(name, value)
    good: Any = (array >= low) & (array <= high) if array.dtype.kind != "b" else np.True_
    if array.dtype.kind == "f":
        good &= array == np.rint(array)
    require(name, array, good, f"a whole number from {low} to {high}")
    return array.astype(np.int16 if low >= -(2**15) and high < 2**15 else np.int64)


def single(name: str, array: Array) -> Any:
    if array.size != 1:
        raise InputError(f"{name} has shape {array.shape}, but must be a single number.")
    return array.item()


def time_step(dt: Any) -> float:
    step = finite("dt", dt)
    require("dt", step, step > 0, "above 0 s")
    return float(single("dt", step))


def per_neuron(name: str, array: Array, neurons: int) -> Array:
    if array.shape not in {(), (1,), (neurons,)}:
        raise InputError(
            f"{name} has shape {array.shape}. Give one value, or one for each of the "
            f"{neurons} neurons."
        )
    return np.broadcast_to(array, (neurons,)).copy()


def require_shape(name: str, shape: tuple[int, ...], **axes: int | None) -> None:
    """`axes` gives each axis's name and length; None accepts any length."""
    lengths = axes.values()
    if len(shape) != len(axes) or any(
        wanted not in (None, length) for wanted, length in zip(lengths, shape, strict=True)
    ):
        layout = ", ".join(axis if n is None else f"{n} {axis}" for axis, n in axes.items())
        raise InputError(f"{name} has shape {tuple(shape)}, but must be [{layout}].")


def require_state(state: Mapping[str, Any], current: Mapping[str, Array]) -> None:
    refuse_unknown(state, current, "state variable")
    for name, value in state.items():
        if np.shape(value) != current[name].shape:
            raise InputError(
                f"The state's {name} has shape {np.shape(value)}, but this network's has shape "
                f"{current[name].shape}."
            )


class Raster:
    """A [time, channel] input: an array, a scipy.sparse matrix, or a number of silent steps.

    All of it is checked before the first step runs, so bad input leaves a network's state alone.
    """

    def __init__(
        self, raster: Any, channels: int, *, whole_counts: bool = False, signed: bool = False
    ) -> None:
        self._channels = channels
        self._matrix: Any = None
        if isinstance(raster, int | np.integer) and not isinstance(raster, bool):
            if raster < 0:
                raise InputError(f"Cannot run {raster} steps. Give a raster, or 0 or more steps.")
            self.steps = int(raster)
            return
        matrix: Any = raster if is_sparse(raster) else as_numbers("raster", raster)
        require_shape("raster", matrix.shape, steps=None, channels=channels)
        self._matrix = matrix.tocsr() if is_sparse(matrix) else matrix
        self.steps = int(matrix.shape[0])
        if matrix.dtype.kind not in "bu":
            self._check_values(whole_counts, signed)

    def blocks(self, width: int = 1) -> Iterator[tuple[slice, Rows]]:
        """Stretches of time with their events, for a caller that needs `width` values a step."""
        for span in self._spans(width):
            if self._matrix is None:
                yield span, Rows.from_matrix(np.empty((span.stop - span.start, 0)), np.float64)
            else:
                yield span, Rows.from_matrix(self._matrix[span], np.float64)

    def _spans(self, width: int) -> Iterator[slice]:
        if isinstance(self._matrix, np.ndarray):
            width = max(width, self._channels)
        length = max(1, BLOCK_VALUES // max(width, 16))
        for first in range(0, self.steps, length):
            yield slice(first, min(first + length, self.steps))

    def _check_values(self, whole_counts: bool, signed: bool) -> None:
        for span in self._spans(1):
            step, channel, count = entries(self._matrix[span])
            good = np.isfinite(count)
            wanted = "a finite number"
            if not signed:
                good &= count >= 0
                wanted = "a spike count, 0 or more"
            if whole_counts:
                good &= count == np.rint(count)
                wanted = "a whole spike count, 0 or more"
            if not good.all():
                bad = np.argmin(good)
                raise InputError(
                    f"The raster holds {count[bad]:g} at step {span.start + step[bad]}, channel "
                    f"{channel[bad]}, but each value must be {wanted}."
                )
