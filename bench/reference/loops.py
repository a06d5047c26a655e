"""Small compiled pieces that the kernels share."""

from typing import cast

import numba
import numpy as np

from bench.reference.arrays import Array
from instruments.compiled import Function


def inlined(function: Function) -> Function:
    """A part of a kernel. Inlining lets numba drop the reference counting of each call's arrays.

    Unlike `instruments.compiled.inlined`, it may fuse multiplies and adds, which alters rounding.
    """
    return cast(Function, numba.njit(forceinline=True, fastmath={"contract"})(function))


@inlined
def copy(source: Array, target: Array) -> None:
    for n in range(len(target)):  # Several times faster than numba's slice assignment.
        target[n] = source[n]


@inlined
def is_gapless(column: Array, first: int, end: int) -> bool:
    """Whether the sorted columns of one sparse row follow each other without a gap."""
    return end > first and bool(column[int(end) - 1] - column[first] + 1 == end - first)


@inlined
def new_flags(length: int) -> Array:
    return np.zeros((length + 7) // 8 * 8, np.uint8)


@inlined
def list_flagged(flags: Array, listed: Array) -> int:
    """Put the indices of the set flags at the start of `listed`, and return how many there are.

    `listed` is as long as `flags`. Few neurons fire in a step, so eight are skipped at a time.
    """
    count = np.uint64(0)
    words = flags.view(np.uint64)
    for word in range(len(words)):
        if words[word]:
            for offset in range(8):
                index = np.uint64(8 * word + offset)
                listed[count] = index
                count += flags[index]
    return int(count)
