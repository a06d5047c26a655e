"""Train a small digit classifier, and score it as floats, quantised, and on each emulated chip.

python examples/digit_classifier.py [--images 200] [--seed 0]
"""

import argparse

import numpy as np

from bench import Bench
from bench.config import BenchConfig
from bench.deploy import LifNetwork, deploy
from bench.spikes import load_digits, resample

DIGITS = [0, 1, 2, 3]
HIDDEN = 60
VOTERS = 2  # Output neurons for each digit, which average out some of the mismatch.
STEPS = 200
INK_SPIKES_PER_STEP = 0.8


def pixels(images):
    """The middle of each image as 4 x 4 values, since Xylo has 16 inputs. The largest is 1."""
    values = resample(images[:, 4:24, 4:24], 4).reshape(len(images), -1)
    return values / values.max(axis=1, keepdims=True)


def train(inputs, labels, rng):
    """Two layers of rate neurons. Half of the passes perturb them, as analog mismatch would."""
    w_hidden = rng.normal(0, 0.4, (inputs.shape[1], HIDDEN))
    w_output = rng.normal(0.1, 0.2, (HIDDEN, len(DIGITS)))
    wanted = np.eye(len(DIGITS))[labels]

    def perturbed(w, spread):
        excitation, inhibition = rng.lognormal(0, spread, (2, w.shape[1]))
        return w * np.where(w > 0, excitation, inhibition)

    for _ in range(8000):
        batch = rng.integers(len(inputs), size=64)
        spread = rng.choice([0, 0.3])
        first, second = perturbed(w_hidden, spread), perturbed(w_output, spread)
        hidden = np.maximum(inputs[batch] @ first, 0)
        # Each output is trained on its own, so that the right one fires and the others stay quiet.
        error = (1 + np.tanh(hidden @ second - 3)) / 2 - wanted[batch]
        w_hidden -= 0.002 * inputs[batch].T @ (error @ second.T * (hidden > 0))
        w_output -= 0.002 * hidden.T @ error
    return w_hidden, w_output


def as_spiking(w_hidden, w_output, inputs):
    """Scale each layer so that its busiest neurons fire about every eighth step."""
    tau_mem, tau_syn, busiest = 64e-3, 8e-3, 1 / 8
    rates, layers = inputs * INK_SPIKES_PER_STEP, []
    for w in (w_hidden, np.tile(w_output, VOTERS)):
        scale = busiest / np.percentile(rates @ w, 95)
        rates = np.maximum(rates @ w * scale, 0)
        layers.append(w * scale * 1e-3 / tau_syn)
    return LifNetwork.from_layers(layers, tau_mem=tau_mem, tau_syn=tau_syn)


def accuracy(net, rasters, labels):
    """The digit whose neurons fire most is the answer. Silence or a tie counts as wrong."""
    correct = 0
    for raster, label in zip(rasters, labels, strict=True):
        net.reset_state()
        counts = net(raster)[0].reshape(-1, len(DIGITS)).sum(axis=0)
        correct += counts[label] > np.delete(counts, label).max()
    return correct / len(labels)


def main(images=200, seed=0):
    rng = np.random.default_rng(seed)
    training, test = load_digits("train", DIGITS), load_digits("test", DIGITS)
    inputs = pixels(training.images)
    network = as_spiking(*train(inputs, training.labels, rng), inputs)

    chosen = rng.permutation(len(test.labels))[:images]
    chance = pixels(test.images[chosen])[:, None] * INK_SPIKES_PER_STEP
    rasters = rng.random((len(chosen), STEPS, network.channels)) < chance
    labels = test.labels[chosen]

    scores = {"floats": accuracy(network, rasters, labels)}
    for chip in ("xylo", "dynapse2"):
        deployment = deploy(network, chip)
        scores[f"quantised for {chip}"] = accuracy(deployment.simulate(), rasters, labels)
        # To use your own bench instead, leave out BenchConfig().
        with Bench.open(BenchConfig(), chip=chip, seed=seed) as bench:
            scores[f"on the emulated {chip}"] = accuracy(
                deployment.run_on(bench.chip), rasters, labels
            )
    print(f"Accuracy on {len(labels)} test images of the digits {DIGITS}:")
    for name, score in scores.items():
        print(f"  {name:<26}{score:6.1%}")
    return scores


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--images", type=int, default=200, help="test images to score")
    parser.add_argument("--seed", type=int, default=0, help="of the training and the chips")
    main(**vars(parser.parse_args()))
