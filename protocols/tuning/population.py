"""The neurons that a parameter is about, and what the protocols do to them alike."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np

from instruments.aer import Events, Recording
from instruments.aer.packets import TICK_US
from instruments.aer.words import Array, parse_numbers, whole_numbers
from instruments.chips import AnalogChip, BiasedChip, Chip, DigitalChip
from instruments.chips.bias_file import bias_key
from instruments.chips.biased import BiasChange
from instruments.chips.dac import Dac
from instruments.errors import InputError, LimitError
from protocols.tuning.neuron_model import NEURON_CURRENTS
from protocols.tuning.readings import Z_95, Reading, Request, median_reading

Neurons = int | Sequence[int] | Array
"""A count, for the first so many, or the neurons' numbers."""

FINEST_STEP_S = TICK_US / 1e6
MAX_NEURON = 99_999
_GROUP = 128
_ADDRESSED_GROUP = 8  # Where each neuron needs events of its own.
VOLTS_PER_E_FOLD = 0.036
"""Roughly what multiplies a transistor's current by e, below its threshold."""


@dataclass(frozen=True, eq=False)
class Population:
    """Some neurons of a chip, in rising order."""

    chip: Chip
    neurons: Array

    @classmethod
    def of(cls, chip: Chip, neurons: Neurons | None = 5) -> "Population":
        """None is every neuron of the chip."""
        if isinstance(chip, BiasedChip):
            most = chip.description.neurons
        else:
            most = chip.description.length("alias")
        neurons = most if neurons is None else neurons
        if isinstance(neurons, int | np.integer):
            if not 1 <= neurons <= most:
                raise LimitError(f"Cannot take {neurons} neurons. Choose from 1 to {most}.")
            return cls(chip, np.arange(neurons))
        if not np.size(neurons):
            raise InputError("No neuron was chosen. Choose at least one.")
        return cls(chip, np.unique(whole_numbers("neurons", neurons, 0, most - 1)))

    def __len__(self) -> int:
        return len(self.neurons)

    @property
    def modelled(self) -> bool:
        """Whether the reference simulator describes the chip."""
        return isinstance(self.chip, AnalogChip)

    @property
    def analog(self) -> AnalogChip:
        """The chip, if it is like Dynap-SE2."""
        if not isinstance(chip := self.biased, AnalogChip):
            raise InputError(
                f"This needs a chip with connections and a model, as dynapse2 has. "
                f"{chip.description.name} has biases only."
            )
        return chip

    @property
    def biased(self) -> BiasedChip:
        """The chip, if it is set by biases."""
        if not isinstance(self.chip, BiasedChip):
            raise InputError(
                f"This needs an analog chip, and {self.chip.description.name} is digital. It "
                "offers the rate, the f-I curve and time constants."
            )
        return self.chip

    @property
    def digital(self) -> DigitalChip:
        """The chip, if it is like Xylo."""
        if not isinstance(self.chip, DigitalChip):
            raise InputError(f"This needs a digital chip, not {self.chip.description.name}.")
        return self.chip

    @property
    def core_of_each(self) -> Array:
        """Each neuron's core."""
        return self.neurons // self.biased.description.neurons_per_core

    @property
    def cores(self) -> list[int]:
        """The cores that hold any of the neurons."""
        return sorted(set(self.core_of_each.tolist()))

    def groups(self, stimulated: bool = False) -> list["Population"]:
        """Parts so small that their fastest firing, or their input, cannot overrun the board."""
        size = _ADDRESSED_GROUP if stimulated and not self.modelled else _GROUP
        parts = np.array_split(self.neurons, -(-len(self) // size)) if len(self) else []
        return [Population(self.chip, part) for part in parts]

    def nominal(self, currents: Sequence[str] = NEURON_CURRENTS) -> dict[str, Any]:
        """The layout constants, and what each neuron's bias codes stand for."""
        description, biases = self.analog.description, self.analog.biases()
        values: dict[str, Any] = dict(description.layout)
        for current in currents:
            name = description.bias_name(current)
            by_core = [biases[bias_key(core, name)] for core in range(description.cores)]
            values[current] = np.array(by_core)[self.core_of_each]
        return values

    def nearest(self, currents: Mapping[str, Any]) -> dict[str, Array]:
        """For each neuron, what its core's DACs come to when asked for these currents."""
        _, first, core = np.unique(self.core_of_each, return_index=True, return_inverse=True)
        reached = {}
        for name, current in currents.items():
            dac = self.analog.description.dac_of(name)
            wanted = np.broadcast_to(current, self.neurons.shape)[first]
            reached[name] = np.array([dac.on_ladder(each) for each in wanted])[core]
        return reached

    def apply(self, currents: Mapping[str, Any]) -> None:
        """Set currents (one, or one for each neuron) in the cores, as near as the DACs reach."""
        cores, first = np.unique(self.core_of_each, return_index=True)
        self.analog.set_biases(
            {
                bias_key(core, name): current
                for name, values in self.nearest(currents).items()
                for core, current in zip(cores, values[first], strict=True)
            }
        )

    def scale(self, role: str, factor: float) -> float:
        """Multiply the current that a bias drives, as far as it goes, and return by how much.

        That is 1 if no bias has the role. For a voltage it is a rough guide only.
        """
        chip = self.biased
        if (name := chip.description.bias_for(role)) is None:
            return 1.0
        dac = chip.description.dac_of(name)
        for core in self.cores:
            before = chip.get_bias(name, core)
            wanted = scaled(dac, before, factor)
            after = chip.set_bias(name, dac.on_ladder(min(wanted, dac.high)), core)
        return float(ratio(dac, after, before))

    def record(
        self, seconds: float, inputs_s: Array | None = None, changes: Sequence[BiasChange] = ()
    ) -> Recording:
        """The spikes, while every neuron gets an event at each of `inputs_s`. See `probed`."""
        stimulus = None
        if inputs_s is not None and len(inputs_s):
            description = self.biased.description
            if not description.tags:
                raise InputError(f"This needs input events, and {description.name} takes none.")
            tags = [description.tags - 1] if self.modelled else self.neurons
            times_us = np.rint(inputs_s / FINEST_STEP_S) * TICK_US
            stimulus = Events.of(times_us.repeat(len(tags)), np.tile(tags, len(times_us)))
        return self.biased.record(round(float(seconds), 4), stimulus, changes=changes)

    @contextmanager
    def alone(self) -> Iterator[BiasedChip]:
        """Only these neurons run. Afterwards, those that ran before do."""
        with self.biased.borrowed({"neuron": None}):
            self.biased.enable(self.neurons)
            yield self.biased

    @contextmanager
    def probed(self, finest_step: bool = True) -> Iterator[int]:
        """The neurons alone and unconnected, but for the tag that this yields.

        That tag drives their AMPA synapses with the first base weight. Biases may be changed
        freely: every setting is put back afterwards.
        """
        if not self.modelled:
            with self.alone() as own, own.borrowed({"bias": None}):
                yield 0
            return
        chip, description = self.analog, self.analog.description
        memories, tag = description.memories, description.tags - 1
        cams = self.neurons[:, None] * description.cam_entries + np.arange(description.cam_entries)
        srams = self.neurons[:, None] * description.sram_entries + np.arange(
            description.sram_entries
        )
        with (
            chip.borrowed({"bias": None, "time_step": None, "cam": cams, "sram": srams}),
            self.alone(),
        ):
            chip.write("sram", srams, 0)
            hearing = memories["cam"].unpack(chip.read("cam", cams), "tag") == tag
            chip.write("cam", cams[hearing], 0)
            chip.write("cam", cams[:, 0], memories["cam"].pack(tag=tag, mask=1))
            if finest_step:
                chip.write("time_step", 0, memories["time_step"].pack(microseconds=TICK_US))
            chip.reset_state()
            yield tag

    def spike_times(self, recording: Recording) -> list[Array]:
        """Each neuron's firing times in seconds. Several events in one step are one firing."""
        events = recording.events[np.argsort(recording.events.addresses, kind="stable")]
        first, last = (events.addresses.searchsorted(self.neurons, s) for s in ("left", "right"))
        times = events.times_s
        return [np.unique(times[start:stop]) for start, stop in zip(first, last, strict=True)]

    def intervals(self, recording: Recording) -> list[Array]:
        """Each neuron's intervals, without any that a lost spike has doubled."""
        intervals = [np.diff(times) for times in self.spike_times(recording)]
        if not recording.losses:
            return intervals
        return [each[each < 1.5 * np.median(each)] if len(each) else each for each in intervals]


def in_groups(measure: Callable[[Request], Reading]) -> Callable[[Request], Reading]:
    """For a median that takes such fast firing that a whole chip would overrun the board."""

    @wraps(measure)
    def grouped(request: Request) -> Reading:
        population: Population = request.context
        parts = [measure(replace(request, context=group)) for group in population.groups()]
        dead = [neuron for part in parts for neuron in part.faulty.get("dead", ())]
        return median_reading(
            population.neurons,
            np.concatenate([part.per_neuron for part in parts]),
            np.concatenate([part.per_neuron_uncertainty for part in parts]) / Z_95,
            seconds=sum(part.seconds for part in parts),
            faulty={"dead": dead} if dead else {},
        )

    return grouped


def scaled(dac: Dac, value: float, factor: float) -> float:
    """The value of a bias that drives `factor` times the current that `value` does."""
    factor = min(max(factor, 1e-30), 1e30)
    if dac.unit == "A":
        return max(value, dac.step(value) * (value == 0)) * factor
    return value + VOLTS_PER_E_FOLD * math.log(factor) * (1 if dac.rising else -1)


def ratio(dac: Dac, values: Any, to: float) -> Any:
    """The inverse of `scaled`."""
    if dac.unit == "A":
        return np.maximum(values, 1e-30) / max(to, 1e-30)
    return np.exp(np.clip((values - to) / VOLTS_PER_E_FOLD * (1 if dac.rising else -1), -99, 99))


def first_neuron(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: np.ravel(value)[0] for name, value in values.items()}


def parse_neurons(text: str | Sequence[str]) -> Neurons | None:
    """`5` is the first five, `all` every one, and `0-4`, `3,7` or a list their numbers."""
    if isinstance(text, str) and text.strip().lower() == "all":
        return None
    if isinstance(text, str) and re.fullmatch(r"\s*[+-]?[0-9]{1,9}(\.0*)?\s*", text):
        return int(float(text))
    try:
        return parse_numbers(text.rstrip(", ") if isinstance(text, str) else text, MAX_NEURON)
    except ValueError as error:
        raise InputError(f"neurons: {error}") from None
