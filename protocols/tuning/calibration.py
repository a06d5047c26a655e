"""Calibration files: a chip's biases, with its identity, the date and what they were set for."""

import json
import logging
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Literal

from pydantic import Field

from instruments.chips import AnalogChip, Chip
from instruments.chips.bias_file import MAX_BYTES, parse_bias_key
from instruments.chips.checks import check_version
from instruments.errors import InputError, excerpt
from instruments.userfiles.schema import Amperes, Integer, Number, Schema, validate
from instruments.userfiles.text import StrPath, read_text, write_text
from instruments.userfiles.yaml_tree import YamlTree, parse_yaml
from protocols.tuning.population import Neurons, Population
from protocols.tuning.tuner import Result

FORMAT = "spikebench-calibration"
VERSION = 1
_REGISTERS = ("bias", "dash", "threshold")

log = logging.getLogger("spikebench")


class Achieved(Schema):
    """What one parameter was set to."""

    target: Number
    measured: Number
    uncertainty: Number
    unit: str = ""
    neurons: list[Integer]
    settings: dict[str, Number]


class Calibration(Schema):
    format: Literal["spikebench-calibration"] = "spikebench-calibration"
    version: Integer = VERSION
    chip: str
    date: str
    results: dict[str, Achieved] = Field(default_factory=dict)
    biases: dict[str, Amperes] = Field(default_factory=dict)
    """Of an analog chip: every core's currents."""
    registers: dict[str, dict[Integer, Integer]] = Field(default_factory=dict)
    """Of a digital chip: the calibrated neurons' raw words, by memory and neuron."""


def save_calibration(
    path: StrPath,
    chip: Chip,
    results: Iterable[Result] = (),
    neurons: Neurons = 5,
    earlier: Calibration | None = None,
) -> Calibration:
    """Write the chip's present biases. Results of `earlier` that still hold are carried over."""
    numbers = Population.of(chip, neurons).neurons.tolist()
    achieved = {
        result.parameter: Achieved(
            target=result.target,
            measured=result.measured,
            uncertainty=result.uncertainty,
            unit=result.unit,
            neurons=numbers,
            settings=dict(result.settings),
        )
        for result in results
    }
    now = {name: value for each in achieved.values() for name, value in each.settings.items()}
    kept = {
        name: old
        for name, old in (
            earlier.results if earlier and earlier.chip == chip.identity else {}
        ).items()
        if all(now.get(bias, value) == value for bias, value in old.settings.items())
    }
    places = sorted({*numbers, *(n for old in kept.values() for n in old.neurons)})
    calibration = Calibration(
        chip=chip.identity,
        date=datetime.now(UTC).isoformat(timespec="seconds"),
        results=kept | achieved,
        biases=chip.biases() if isinstance(chip, AnalogChip) else {},
        registers={
            memory: dict(zip(places, chip.read(memory, places).tolist(), strict=True))
            for memory in (() if isinstance(chip, AnalogChip) else _REGISTERS)
        },
    )
    write_text(path, json.dumps(calibration.model_dump(), indent=2) + "\n")
    return calibration


def load_calibration(path: StrPath, chip: Chip) -> Calibration | None:
    """Put a calibration file, or a plain bias file (which returns None), on the chip.

    One made on another chip of the same kind is loaded with a warning.
    """
    text = read_text(path, MAX_BYTES)
    if FORMAT not in text.lower() and not text.lstrip().startswith("{"):
        if not isinstance(chip, AnalogChip):
            raise InputError("is not a calibration. Give a file that --save wrote.", path)
        chip.load_biases(path)
        return None
    tree = parse_yaml(text.expandtabs(2), path)
    calibration = _validated(tree)
    if calibration.chip.split()[:1] != [chip.description.name]:
        raise tree.error(
            ("chip",),
            f"is for {excerpt(calibration.chip)}, but the board holds {chip.identity}. Give a "
            "calibration of this kind of chip.",
        )
    if isinstance(chip, AnalogChip):
        _load_biases(tree, calibration, chip)
    else:
        _load_registers(tree, calibration, chip)
    if warning := foreign(calibration, chip):
        log.warning("%s: %s", path, warning)
    return calibration


def foreign(calibration: Calibration, chip: Chip) -> str | None:
    if calibration.chip == chip.identity:
        return None
    return (
        f"This calibration was made on {excerpt(calibration.chip)}, not on {chip.identity}. Its "
        "biases are only a starting point."
    )


def _validated(tree: YamlTree) -> Calibration:
    data = tree.data if isinstance(tree.data, dict) else {}
    top = {key.lower(): str(value).strip().lower() for key, value in data.items()}
    if top.get("format") != FORMAT:
        raise tree.error((), "is not a calibration. Give a file that --save wrote.")
    check_version(tree, VERSION)
    return validate(Calibration, tree)


def _load_biases(tree: YamlTree, calibration: Calibration, chip: AnalogChip) -> None:
    if not calibration.biases:
        raise tree.error((), "holds no biases. Calibrate again.")
    for key, current in calibration.biases.items():
        try:
            chip.description.dac_of(parse_bias_key(chip.description, key)[1]).code(current)
        except InputError as error:
            raise tree.error(("biases", key), str(error)) from None
    chip.set_biases(calibration.biases)


def _load_registers(tree: YamlTree, calibration: Calibration, chip: Chip) -> None:
    description = chip.description
    for memory, words in calibration.registers.items():
        if memory not in _REGISTERS or not all(
            0 <= neuron < description.length(memory)
            and not word & ~description.memories[memory].field_mask
            for neuron, word in words.items()
        ):
            raise tree.error(("registers", memory), "does not fit this chip. Calibrate again.")
    for memory, words in calibration.registers.items():
        chip.write(memory, list(words), list(words.values()))
