"""Turning spikes that overlap into slots that run strictly one after another."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from instruments.errors import InputError

MAX_SLOTS = 500_000_000
_BLOCK_SLOTS = 1 << 20


class Concurrency(NamedTuple):
    ticks: int
    spikes: int
    slots: int
    most_at_once: int
    overlapping_ticks: int
    """Ticks with more than one input high."""


class Schedule:
    """Row t holding i raises input i for `width` ticks, cut off at the train's last row.

    An input that overlaps itself is high once. Within a tick, inputs go in ascending order.
    """

    def __init__(self, rows: ArrayLike, width: int) -> None:
        rows = np.asarray(rows)
        self.ticks, self._width = len(rows), width
        self._starts = np.flatnonzero(rows >= 0).astype(np.int32)
        self._inputs = rows[self._starts].astype(np.int32)
        self._ends = np.minimum(self._starts + np.int32(width), np.int32(self.ticks))
        if width > 1:
            # Each spike holds its input only until the same input's next spike takes over.
            order = np.argsort(self._inputs, kind="stable")
            earlier, later = order[:-1], order[1:]
            repeats = self._inputs[earlier] == self._inputs[later]
            earlier, later = earlier[repeats], later[repeats]
            self._ends[earlier] = np.minimum(self._ends[earlier], self._starts[later])
        self.slots = int((self._ends - self._starts).sum(dtype=np.int64))
        if self.slots > MAX_SLOTS:
            raise InputError(
                f"a width of {width} gives {self.slots:,} slots, and the limit is {MAX_SLOTS:,}. "
                "Narrow the spikes, or split the train."
            )

    def concurrency(self) -> Concurrency:
        high = self._high_per_tick()
        most, overlapping = int(high.max(initial=0)), int(np.count_nonzero(high > 1))
        return Concurrency(self.ticks, len(self._starts), self.slots, most, overlapping)

    def blocks(self) -> Iterator[NDArray[np.int32]]:
        """The slots as rows of [tick, input] in pulse order, about a million at a time."""
        edges = [0, self.ticks]
        if self.slots > _BLOCK_SLOTS:
            so_far = np.cumsum(self._high_per_tick(), dtype=np.int64)
            edges[1:1] = np.searchsorted(so_far, range(_BLOCK_SLOTS, self.slots, _BLOCK_SLOTS))
        for first, stop in pairwise(edges):
            yield self._between(first, stop)

    def _between(self, first: int, stop: int) -> NDArray[np.int32]:
        reach = np.array([first - self._width + 1, stop], np.int32)
        near = slice(*np.searchsorted(self._starts, reach).tolist())
        starts = np.maximum(self._starts[near], first)
        lengths = np.maximum(np.minimum(self._ends[near], stop) - starts, 0)
        ticks = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
        ticks += np.arange(len(ticks))
        keys = ticks << 32 | np.repeat(self._inputs[near], lengths)
        keys.sort()
        return np.column_stack([keys >> 32, keys & 0xFFFFFFFF]).astype(np.int32)

    def _high_per_tick(self) -> NDArray[np.int32]:
        changes = -np.bincount(self._ends, minlength=self.ticks + 1).astype(np.int32)
        changes[self._starts] += 1
        return np.cumsum(changes[:-1], dtype=np.int32)


def serialise(rows: ArrayLike, width: int) -> NDArray[np.int32]:
    """Every slot of a train, as rows of [tick, input] in pulse order."""
    return np.concatenate(list(Schedule(rows, width).blocks()))
