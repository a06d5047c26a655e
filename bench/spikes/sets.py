"""An experiment's images as spike trains: encoded when needed, or read from a folder."""

import csv
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from bench.spikes.digits import Digits, load_digits
from bench.spikes.encoding import Encoder, shuffled_epochs
from bench.spikes.files import read_spikes, write_spikes
from bench.spikes.train import SpikeTrain
from instruments.errors import InputError, excerpt, suggest
from instruments.userfiles.text import StrPath, read_text, write_text

UNLABELLED = -1
LABEL_FILE = "labels.csv"
_MAX_LABEL_BYTES = 100_000_000
_TEST_EVERY = 5
_BLOCK = 256


@dataclass(frozen=True)
class Trains:
    labels: NDArray[np.int64]
    get: Callable[[int, Sequence[int]], SpikeTrain]
    """The train of an image. An encoded one is drawn anew from the seed."""

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True)
class Dataset:
    n_input: int
    train: Trains
    test: Trains
    """Never trained on."""
    encoder: Encoder | None = None


def digit_dataset(
    digits: Sequence[int] = (0, 1, 2), folder: StrPath | None = None, encoder: Encoder | None = None
) -> Dataset:
    """MNIST digits from `folder`, or else from the built-in sample."""
    encoder = encoder or Encoder()
    train = _encoded(load_digits("train", digits, folder), encoder)
    test = _encoded(load_digits("test", digits, folder), encoder)
    return Dataset(encoder.size**2, train, test, encoder)


def _encoded(digits: Digits, encoder: Encoder) -> Trains:
    # Single precision keeps all of MNIST at full size under 200 MB.
    intensities = np.empty((len(digits.labels), encoder.size**2), np.float32)
    for start in range(0, len(intensities), _BLOCK):
        block = slice(start, start + _BLOCK)
        intensities[block] = encoder.intensities(digits.images[block])
    return Trains(
        digits.labels.astype(np.int64),
        lambda image, seed: encoder.encode(intensities[image], seed),
    )


def write_folder(
    dataset: Dataset, folder: Path, files: int, seed: int, on_progress: Callable[[int, int], None]
) -> None:
    """Write `.spikes` files and their labels. One file in five is a test image."""
    if folder.is_dir() and (_spike_files(folder) or (folder / LABEL_FILE).exists()):
        raise InputError("already holds spike trains. Choose an empty folder.", folder)
    parts = {"train": dataset.train, "test": dataset.test}
    orders = {name: shuffled_epochs(len(trains), seed) for name, trains in parts.items()}
    rows = ["file,label,split"]
    for number in range(files):
        part = "test" if number % _TEST_EVERY == _TEST_EVERY - 1 else "train"
        image = next(orders[part])
        name = f"{number:0{max(5, len(str(files)))}d}.spikes"
        write_spikes(folder / name, parts[part].get(image, [seed, number]))
        rows.append(f"{name},{parts[part].labels[image]},{part}")
        on_progress(number + 1, files)
    write_text(folder / LABEL_FILE, "\n".join(rows) + "\n")


def folder_dataset(folder: StrPath) -> Dataset:
    """The `.spikes` files of a folder. All are checked now, so that a bad one costs no pulse."""
    folder = Path(folder)
    if not folder.is_dir() or not (paths := _spike_files(folder)):
        raise InputError(
            "is not a folder of .spikes files. Make one with `spikebench encode`.", folder
        )
    n_input = read_spikes(paths[0]).n_input
    for path in paths[1:]:
        if (found := read_spikes(path).n_input) != n_input:
            raise InputError(
                f"has n_input={found}, and {paths[0].name} has {n_input}. Make them agree.", path
            )
    labelled = _read_labels(folder, paths) if (folder / LABEL_FILE).exists() else {}

    def part(is_test: bool) -> Trains:
        chosen = [path for path in paths if labelled.get(path.name, (0, False))[1] == is_test]
        labels = [labelled.get(path.name, (UNLABELLED,))[0] for path in chosen]
        return Trains(np.array(labels, np.int64), lambda image, _: read_spikes(chosen[image]))

    dataset = Dataset(n_input, part(False), part(True))
    if not len(dataset.train):
        raise InputError("marks every file as test. Mark some as train.", folder / LABEL_FILE)
    return dataset


def _spike_files(folder: Path) -> list[Path]:
    # macOS leaves a hidden `._name` beside each file on foreign disks.
    return sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() == ".spikes" and not path.name.startswith(".")
    )


def _read_labels(folder: Path, paths: list[Path]) -> dict[str, tuple[int, bool]]:
    """Each listed file's label, and whether it is a test image."""
    file, names = folder / LABEL_FILE, {path.name for path in paths}
    labelled: dict[str, tuple[int, bool]] = {}
    header: list[str] = []
    for line, text in enumerate(io.StringIO(read_text(file, _MAX_LABEL_BYTES)), 1):
        cells = _cells(text)
        if not any(cells) or cells[0].startswith("#"):
            continue
        if not header or [cell.lower() for cell in cells] == header:
            lowered = [cell.lower() for cell in cells]
            header = lowered if {"file", "label"} <= set(lowered) else []
            continue
        row = dict(zip(header, cells, strict=False))
        name, label = row.get("file", ""), row.get("label", "")
        split = row.get("split", "").lower()
        if name not in names:
            raise InputError(f"{excerpt(name)} is not in the folder. Correct the row.", file, line)
        if name in labelled:
            raise InputError(f"{excerpt(name)} is listed twice. Keep one row.", file, line)
        if not re.fullmatch(r"[0-9]{1,3}(\.0+)?([eE]\+?0+)?", label):
            raise InputError(f"the label {excerpt(label)} is not 0 to 999. Correct it.", file, line)
        if split not in ("", "train", "test"):
            raise InputError(
                f"unknown split {excerpt(split)}. {suggest(split, ['train', 'test'])}", file, line
            )
        held_out = "split" not in header and len(labelled) % _TEST_EVERY == _TEST_EVERY - 1
        labelled[name] = int(float(label)), split == "test" or held_out
    if not header:
        raise InputError("has no header. Begin it with the line: file,label,split", file, 1)
    return labelled


def _cells(line: str) -> list[str]:
    delimiter = max(",;\t|", key=line.count)
    cells = next(csv.reader([line[:10_000]], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]
