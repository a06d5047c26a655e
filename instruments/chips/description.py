"""Chip descriptions: a chip's pins, word layouts, memory map and limits."""

import math
import re
from functools import cache, cached_property
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field

from instruments.aer.packets import TICK_US
from instruments.aer.words import Layout, Port
from instruments.chips.checks import (
    Needs,
    check_distinct,
    check_names,
    check_section,
    check_version,
)
from instruments.chips.dac import Code, Dac, DacModel, read_dac_table
from instruments.errors import InputError, LimitError, excerpt, suggest
from instruments.units import format_quantity
from instruments.userfiles.schema import Amperes, Integer, Number, Schema, Seconds, validate
from instruments.userfiles.text import StrPath
from instruments.userfiles.yaml_tree import YamlTree, read_yaml

FORMAT_VERSION = 1
BUILT_IN = ("dynapse2", "xylo")
SYNAPSE_TYPES = ("ampa", "nmda", "gaba", "shunt")
BASE_WEIGHTS = ("Iw_0", "Iw_1", "Iw_2", "Iw_3")
CURRENTS = (
    *("Idc", "Itau_mem", "Igain_mem", "Ispkthr", "Iref", "Ipulse", "If_nmda"),
    *("Itau_ahp", "Igain_ahp", "Iw_ahp", "Ipulse_ahp"),
    *(f"{stem}_{kind}" for kind in SYNAPSE_TYPES for stem in ("Itau", "Igain")),
    *BASE_WEIGHTS,
)
LAYOUT_CONSTANTS = (
    *("C_mem", "C_syn", "C_ahp", "C_ref", "C_pulse", "C_pulse_ahp"),
    *("Io", "kappa_n", "kappa_p", "Ut", "Vth", "Iscale"),
)
READ_BURST = 128  # Replies to one read word. The smallest board buffers 512 packets.
MAX_MEMORY_WORDS = 1 << 24


def _one_word(name: str) -> str:
    if not re.fullmatch(r"[\w.+-]{1,40}", name):
        raise ValueError("use one word of up to 40 letters, digits, dots and dashes.")
    return name


class Memory(Layout):
    at: Integer = Field(ge=0)
    power_on: Integer = Field(0, ge=0)
    """The word in each of its places after power-on."""


class ChipDescription(Schema):
    """What both families share. Every chip is a set of memories behind address, write and read."""

    read_only: ClassVar[tuple[str, ...]] = ("identity",)

    version: Integer = FORMAT_VERSION
    name: Annotated[str, AfterValidator(_one_word)]
    family: Literal["analog", "digital"]
    model: Integer = Field(ge=0, le=0xFFFF)
    to_chip: Port
    from_chip: Port
    words: dict[str, Layout]
    replies: dict[str, Layout]
    memories: dict[str, Memory]
    time_step: Seconds = Field(gt=0)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each memory."""
        return {"identity": (3,), "time_step": (1,)}

    def length(self, memory: str) -> int:
        return math.prod(self.shapes[memory])

    def step_us(self, dt: float) -> int:
        """A time step as the chip's register holds it."""
        grain = TICK_US if self.family == "analog" else 1
        most = (self.memories["time_step"].size("microseconds") - 1) // grain * grain
        grains = dt * 1e6 / grain
        if not (0.5 < grains < most / grain + 0.5 and abs(grains - round(grains)) < 1e-4):
            raise LimitError(
                f"{self.name} cannot step by {dt:g} s. Use a multiple of {grain} us, up to "
                f"{format_quantity(most * 1e-6, 's')}."
            )
        return round(dt * 1e6)

    def _needs(self) -> dict[str, Needs]:
        end = max((m.at + self.length(n) for n, m in self._known_memories()), default=0)
        value = max((m.field_mask + 1 for m in self.memories.values()), default=0)
        return {
            "words": {
                "address": {"address": end},
                "write": {"value": value},
                "read": {"count": READ_BURST + 1},
                **{command: {} for command in ("clear", "rest", "idle")},
            },
            "replies": {"data": {"value": value}},
            "memories": {"identity": {"value": 2**16}, "time_step": {"microseconds": 2}},
        }

    def _known_memories(self) -> list[tuple[str, Memory]]:
        return [(name, memory) for name, memory in self.memories.items() if name in self.shapes]

    def _check(self, tree: YamlTree) -> None:
        """Refuse a description whose parts do not fit each other."""
        pins = self.to_chip.pins + self.from_chip.pins
        if twice := sorted({pin for pin in pins if pins.count(pin) > 1}):
            raise tree.error(("from_chip",), f"pin {twice[0]} is used twice. Use each pin once.")
        for section, needs in self._needs().items():
            check_section(tree, section, getattr(self, section), needs)
        for section, port in (("words", self.to_chip), ("replies", self.from_chip)):
            check_distinct(tree, section, getattr(self, section), port.width)
        by_address = sorted(self.memories, key=lambda name: self.memories[name].at)
        for name, following in pairwise(by_address):
            if (end := self.memories[name].at + self.length(name)) > self.memories[following].at:
                raise tree.error(
                    ("memories", following),
                    f"{following} starts inside {name}. Move it to {end:#x} or above.",
                )
        if sum(map(self.length, self.shapes)) > MAX_MEMORY_WORDS:
            raise tree.error((), f"more than {MAX_MEMORY_WORDS:,} words of memory. Use fewer.")
        try:
            self.step_us(self.time_step)
        except LimitError as error:
            raise tree.error(("time_step",), str(error)) from None


class BiasLine(Schema):
    drives: str
    transistor: str
    scale: Number = Field(1.0, gt=0)
    default: Amperes = Field(gt=0)


class AnalogDescription(ChipDescription):
    """A chip of DPI neurons whose biases are shared by a core, with tag-based routing."""

    cores: Integer = Field(ge=1, le=30)
    neurons_per_core: Integer = Field(ge=1)
    cam_entries: Integer = Field(ge=1)
    sram_entries: Integer = Field(ge=1)
    layout: dict[str, Number]
    dac: DacModel
    biases: dict[str, BiasLine]

    @cached_property
    def _dacs(self) -> dict[str, Dac]:
        measured = read_dac_table(self.dac.table, self.dac) if self.dac.table else {}
        return {
            name: Dac(name, self.dac.currents(line.transistor, measured) * line.scale)
            for name, line in self.biases.items()
            if line.transistor in self.dac.full_scale
        }

    @cached_property
    def _bias_names(self) -> dict[str, str]:
        lines = self.biases.items()
        return {name.lower(): own for own, line in lines for name in (line.drives, own)}

    @property
    def neurons(self) -> int:
        return self.cores * self.neurons_per_core

    @property
    def tags(self) -> int:
        return self.memories["cam"].size("tag")

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return super().shapes | {
            "bias": (self.cores, len(self.biases)),
            "neuron": (self.neurons,),
            "sram": (self.neurons, self.sram_entries),
            "cam": (self.neurons, self.cam_entries),
        }

    def bias_name(self, name: str) -> str:
        """The chip's name for a bias, given that name or the current it drives, in any case."""
        if own := self._bias_names.get(name.lower()):
            return own
        choices = [*self.biases, *CURRENTS]
        raise InputError(f"{self.name} has no bias {excerpt(name)}. {suggest(name, choices)}")

    def dac_of(self, bias: str) -> Dac:
        return self._dacs[self.bias_name(bias)]

    def default_codes(self) -> dict[str, Code]:
        """What each core's biases hold after power-on."""
        return {name: self._dacs[name].code(line.default) for name, line in self.biases.items()}

    def _needs(self) -> dict[str, Needs]:
        needs = super()._needs()
        cam = self.memories.get("cam")
        tags = self.tags if cam and "tag" in cam.bits else 2
        needs["words"] |= {"event": {"tag": tags}, "resume": {}, "pause": {}}
        needs["replies"] |= {"spike": {"neuron": self.neurons}}
        needs["memories"] |= {
            "bias": {"coarse": self.dac.coarse_steps, "fine": self.dac.fine_steps},
            "neuron": {"enabled": 2},
            "sram": {"tag": tags, "cores": 2**self.cores},
            "cam": {"tag": tags, "mask": 2 ** len(BASE_WEIGHTS), "synapse": len(SYNAPSE_TYPES)},
        }
        return needs

    def _check(self, tree: YamlTree) -> None:
        super()._check(tree)
        check_names(tree, ("layout",), list(self.layout), LAYOUT_CONSTANTS)
        if bad := [name for name, value in self.layout.items() if value <= 0]:
            raise tree.error(("layout", bad[0]), f"{bad[0]} must be above 0.")
        check_names(tree, ("biases",), [line.drives for line in self.biases.values()], CURRENTS)
        for name, line in self.biases.items():
            if name not in self._dacs:
                remedy = suggest(line.transistor, self.dac.full_scale)
                raise tree.error(("biases", name), f"the DAC has no such transistor. {remedy}")
            try:
                self._dacs[name].code(line.default)
            except LimitError as error:
                raise tree.error(("biases", name), str(error)) from None


class DigitalDescription(ChipDescription):
    """A stepped chip of integer LIF neurons, whose state can be read back."""

    state_memories: ClassVar[tuple[str, ...]] = ("spikes", "vmem", "isyn_0", "isyn_1")
    read_only: ClassVar[tuple[str, ...]] = ("identity", *state_memories)

    inputs: Integer = Field(ge=1)
    hidden: Integer = Field(ge=1, le=10_000)
    readouts: Integer = Field(ge=1, le=30)
    fan_in: Integer = Field(ge=1)
    """Hidden neurons that may connect to one hidden neuron."""
    fan_out: Integer = Field(ge=1)
    """Hidden neurons that one hidden neuron may connect to."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        per_neuron = ("threshold", "bias", "dash", *self.state_memories)
        return super().shapes | {
            "size": (4,),
            "control": (1,),
            **dict.fromkeys(per_neuron, (self.hidden + self.readouts,)),
            "alias": (self.hidden,),
            "w_out": (self.hidden, self.readouts),
            "w_in": (self.inputs, self.hidden),
            "w_rec_target": (self.hidden, self.fan_out),
            "w_rec": (self.hidden, self.fan_out),
        }

    def _needs(self) -> dict[str, Needs]:
        needs = super()._needs()
        needs["words"] |= {"event": {"channel": self.inputs, "count": 16}, "step": {}}
        needs["replies"] |= {"stepped": {"readouts": 2**self.readouts}}
        weights = {"synapse_0": 2, "synapse_1": 2}
        needs["memories"] |= {
            "size": {"count": max(self.inputs, self.hidden, self.readouts) + 1},
            "control": {"shift_in": 2, "shift_rec": 2, "shift_out": 2, "version": 3},
            **{name: {"value": 2**16} for name in ("threshold", "bias", *self.state_memories)},
            "dash": {"membrane": 2, **weights},
            "alias": {"target": self.hidden, "enabled": 2},
            "w_out": {"value": 2},
            "w_in": weights,
            "w_rec_target": {"target": self.hidden},
            "w_rec": weights,
        }
        return needs


def load_description(
    chip: StrPath, dac_table: StrPath | None = None
) -> AnalogDescription | DigitalDescription:
    """`dynapse2`, `xylo` or a description file, with a measured DAC table if one is given."""
    if str(chip).lower() in BUILT_IN and dac_table is None:
        return _built_in(str(chip).lower())
    return _load(chip, dac_table)


@cache
def _built_in(name: str) -> AnalogDescription | DigitalDescription:
    return _load(name, None)


def _load(chip: StrPath, dac_table: StrPath | None) -> AnalogDescription | DigitalDescription:
    tree = _read(chip)
    if base := tree.data.pop("extends", None):
        if str(base).lower() not in BUILT_IN:
            raise tree.error(("extends",), f"no such built-in chip. {suggest(str(base), BUILT_IN)}")
        tree.data = _merged(_read(base).data, tree.data)
    dac = tree.data.get("dac")
    if isinstance(dac, dict) and dac_table is not None:
        dac["table"] = Path(dac_table)
    elif isinstance(dac, dict) and isinstance(dac.get("table"), str):
        dac["table"] = Path(tree.file).parent / dac["table"]
    elif dac_table is not None:
        raise InputError(f"{chip} has no bias DAC. Remove dac_table.", dac_table)
    digital = str(tree.data.get("family")).strip().lower() == "digital"
    description = (
        validate(DigitalDescription, tree) if digital else validate(AnalogDescription, tree)
    )
    description._check(tree)
    return description


def _read(chip: StrPath) -> YamlTree:
    path = Path(chip)
    if str(chip).lower() in BUILT_IN:
        path = Path(__file__).with_name("descriptions") / f"{str(chip).lower()}.yaml"
    elif not path.suffix and not path.exists():
        remedy = suggest(path.name, BUILT_IN)
        raise InputError(f"No chip {excerpt(path.name)}. {remedy} Or give a description file.")
    tree = read_yaml(path)
    if not isinstance(tree.data, dict):
        raise tree.error((), "is not a chip description. Start one with `extends: dynapse2`.")
    tree.data = {key.strip().lower(): value for key, value in tree.data.items()}
    check_version(tree, FORMAT_VERSION)
    return tree


def _merged(base: Any, changes: Any) -> Any:
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return base if changes is None else changes
    spelling = {key.lower(): key for key in base}
    changes = {spelling.get(key.lower(), key): value for key, value in changes.items()}
    return base | {key: _merged(base.get(key), value) for key, value in changes.items()}
