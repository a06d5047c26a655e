"""Training: test the array as it is, present the images, and test it again."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

from bench import Bench
from bench.runs import Recorder
from bench.scheduler.loop import Loop, Reads
from bench.scheduler.rule import Rule
from bench.spikes.encoding import shuffled_epochs
from bench.spikes.sets import Dataset, digit_dataset
from instruments.errors import InputError
from protocols.training.ledger import Ledger
from protocols.training.mounting import open_loop
from protocols.training.network import Network
from protocols.training.scoring import name_neurons, score

DEFAULT_IMAGES = 1800
_TRAINING = 0
# With no bench time to lose, a commit for each image would cost more than the image.
_DIRECT_IMAGES_PER_COMMIT = 500


@dataclass(frozen=True)
class TrainResult:
    accuracy: float | None
    """On the test images; None if there are none."""
    untrained_accuracy: float | None
    images: int
    reads: int
    pulses: int
    bench_seconds: float
    read_j: float
    write_j: float
    network: Network


def train(
    bench: Bench,
    dataset: Dataset | None = None,
    *,
    images: int = DEFAULT_IMAGES,
    neurons: int | None = None,
    rule: Rule | None = None,
    reads: Reads = "on-change",
    direct: bool = False,
    run: Recorder | None = None,
    on_progress: Callable[[int, int], None] | None = None,
) -> TrainResult:
    """Learn without labels from `images` presentations; by default, of the digits 0, 1 and 2.

    `direct` skips the instruments and runs on the emulator's device model. Given a reopened `run`,
    it measures the array again and carries on after the last finished image.
    """
    if images < 0:
        raise InputError(f"Cannot present {images} images. Give 0 or more.")
    dataset, rule, run = dataset or digit_dataset(), rule or Rule(), run or Recorder()
    seed = bench.config.seed
    loop = open_loop(bench, dataset.n_input, neurons, rule, reads, direct)
    ledger = Ledger(bench, loop, run)
    report = on_progress or (lambda done, total: None)

    report((run.state or {}).get("done", 0), images)
    loop.survey()
    if run.state is None:
        _begin(loop, dataset, seed, run, ledger)

    untrained, done = run.state["untrained"], run.state["done"]
    loop.layer.adaptation[:] = run.state["adaptation"]

    order = islice(shuffled_epochs(len(dataset.train), seed), done, images)
    for number, image in enumerate(order, done):
        spikes = dataset.train.get(image, [seed, _TRAINING, number])
        shown = loop.learn(spikes, number / images)
        ledger.add(spikes, shown)
        run.add(
            "presentations",
            number=number,
            image=image,
            label=dataset.train.labels[image],
            winner=shown.winner,
            tick=shown.tick,
            pulses=len(shown.rows),
        )
        if not direct or (number + 1) % _DIRECT_IMAGES_PER_COMMIT == 0 or number + 1 == images:
            ledger.commit(untrained=untrained, done=number + 1, adaptation=loop.layer.adaptation)
            report(number + 1, images)

    loop.survey()
    # Adaptation shares out the learning. It would only bias a test.
    loop.layer.adaptation[:] = 0.0
    names = name_neurons(loop, dataset.train, seed)
    tested = score(loop, names, dataset.test, seed)
    run.save_array("names", names)
    if len(dataset.test) and not run.state.get("tested"):
        run.extend(
            "tests", label=dataset.test.labels, winner=tested.winners, prediction=tested.predictions
        )
    ledger.commit(untrained=untrained, done=images, adaptation=loop.layer.adaptation, tested=True)
    digits = sorted(set(dataset.train.labels.tolist()))
    network = Network(loop.layer.conductance.copy(), names, rule, dataset.encoder, digits)
    return TrainResult(tested.accuracy, untrained, images, network=network, **run.state["totals"])


def _begin(loop: Loop, dataset: Dataset, seed: int, run: Recorder, ledger: Ledger) -> None:
    untrained = score(loop, name_neurons(loop, dataset.train, seed), dataset.test, seed)
    run.note(rule=loop.rule.model_dump(), main_table="presentations")
    run.save_array("initial_conductance_s", loop.layer.conductance)
    ledger.commit(untrained=untrained.accuracy, done=0, adaptation=loop.layer.adaptation)
