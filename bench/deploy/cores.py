"""Grouping neurons onto cores, each of which has one set of biases."""

import numpy as np

from bench.reference.arrays import Array

_ALIKE = 0.01  # Features are logarithms, so this is 1%: about a step of the DAC.
_ITERATIONS = 20


def assign_cores(features: Array, cores: int, capacity: int) -> Array:
    """Each neuron's core, so that neurons with like [neuron, feature] values share one.

    It uses as few cores as leave every neuron its own values, or else all of them.
    """
    _, kind, counts = np.unique(
        np.rint(features / _ALIKE), axis=0, return_inverse=True, return_counts=True
    )
    if np.ceil(counts / capacity).sum() <= cores:
        group = np.empty(len(features), int)
        for index, count in enumerate(counts):
            group[kind.ravel() == index] = index * cores + np.arange(count) // capacity
    else:
        group = _k_means(features, cores, capacity)
    _, first, group = np.unique(group, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[group]


def _k_means(features: Array, cores: int, capacity: int) -> Array:
    def distances(centres: Array) -> Array:
        return np.asarray(((features[:, None] - centres) ** 2).sum(axis=2))

    # Starting from the most distant neurons keeps a small layer from merging into a large one.
    centres = features[:1]
    while len(centres) < cores:
        centres = np.vstack([centres, features[distances(centres).min(axis=1).argmax()]])
    group = np.full(len(features), -1)
    for _ in range(_ITERATIONS):
        before, group = group, _nearest_with_room(distances(centres), capacity)
        if np.array_equal(group, before):
            break
        for core in np.unique(group):
            centres[core] = features[group == core].mean(axis=0)
    return group


def _nearest_with_room(distances: Array, capacity: int) -> Array:
    nearest: Array = distances.argmin(axis=1)
    if np.bincount(nearest).max() <= capacity:
        return nearest
    from scipy.optimize import linear_sum_assignment

    return np.asarray(linear_sum_assignment(np.repeat(distances, capacity, axis=1))[1] // capacity)
