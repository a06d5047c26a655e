"""Naming the neurons and testing them, with learning off. This is the only use of labels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bench.scheduler.loop import Loop
from bench.spikes.sets import UNLABELLED, Trains

_NAMING, _TESTING = 1, 2
_NAMING_IMAGES_PER_NEURON = 100


class Score(NamedTuple):
    accuracy: float | None
    """None without test images."""
    winners: NDArray[np.int64]
    predictions: NDArray[np.int64]
    """-1, which is always wrong, if no neuron fired or the winner has no name."""


def name_neurons(loop: Loop, trains: Trains, seed: int) -> NDArray[np.int64]:
    """Each neuron's label: the one it wins most often among training images, or -1."""
    neurons = len(loop.layer.potential)
    labelled = np.flatnonzero(trains.labels != UNLABELLED)
    images = np.random.default_rng([seed, _NAMING]).permutation(labelled)
    votes = np.zeros((neurons, trains.labels.max(initial=0) + 1), np.int64)
    for image in images[: _NAMING_IMAGES_PER_NEURON * neurons].tolist():
        if (winner := loop.classify(trains.get(image, [seed, _NAMING, image]))) >= 0:
            votes[winner, trains.labels[image]] += 1
    return np.where(votes.any(axis=1), votes.argmax(axis=1), UNLABELLED)


def score(loop: Loop, names: NDArray[np.int64], trains: Trains, seed: int) -> Score:
    winners = np.array(
        [loop.classify(trains.get(image, [seed, _TESTING, image])) for image in range(len(trains))],
        np.int64,
    )
    predictions = np.where(winners >= 0, names[winners], UNLABELLED)
    accuracy = float(np.mean(predictions == trains.labels)) if len(trains) else None
    return Score(accuracy, winners, predictions)
