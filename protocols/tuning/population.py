"""The neurons that a parameter is about, and what the protocols do to them alike."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import wraps
from typing import Any

import numpy as np

from instruments.aer import Recording
from instruments.aer.packets import TICK_US
from instruments.aer.words import Array, parse_numbers, whole_numbers
from instruments.chips import AnalogChip, Chip, DigitalChip
from instruments.chips.bias_file import bias_key
from instruments.errors import InputError, LimitError
from protocols.tuning.neuron_model import NEURON_CURRENTS
from protocols.tuning.readings import Z_95, Reading, Request, median_reading

Neurons = int | Sequence[int] | Array
"""A count, for the first so many, or the neurons' numbers."""

FINEST_STEP_S = TICK_US / 1e6
MAX_NEURON = 99_999
_GROUP = 128


@dataclass(frozen=True, eq=False)
class Population:
    chip: Chip
    neurons: Array

    @classmethod
    def of(cls, chip: Chip, neurons: Neurons | None = 5) -> "Population":
        """None is every neuron of the chip."""
        memory = "neuron" if isinstance(chip, AnalogChip) else "alias"
        most = chip.description.length(memory)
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
    def analog(self) -> AnalogChip:
        if not isinstance(self.chip, AnalogChip):
            raise InputError(
                f"This needs an analog chip, and {self.chip.description.name} is digital. It "
                "offers the rate, the f-I curve and time constants."
            )
        return self.chip

    @property
    def digital(self) -> DigitalChip:
        if not isinstance(self.chip, DigitalChip):
            raise InputError(f"This needs a digital chip, not {self.chip.description.name}.")
        return self.chip

    @property
    def core_of_each(self) -> Array:
        return self.neurons // self.analog.description.neurons_per_core

    @property
    def cores(self) -> list[int]:
        return sorted(set(self.core_of_each.tolist()))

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
            wanted = np.broadcast_to(current, self.neurons.shape)[first].clip(dac.low, dac.high)
            reached[name] = np.array([dac.current(dac.code(each)) for each in wanted])[core]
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

    @contextmanager
    def alone(self) -> Iterator[AnalogChip]:
        """Only these neurons run. Afterwards, those that ran before do."""
        with self.analog.borrowed({"neuron": None}):
            self.analog.enable(self.neurons)
            yield self.analog

    @contextmanager
    def probed(self, finest_step: bool = True) -> Iterator[int]:
        """The neurons alone and unconnected, but for the tag that this yields.

        That tag drives their AMPA synapses with the first base weight. Biases may be changed
        freely: every setting is put back afterwards.
        """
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
        if len(population) <= _GROUP:
            return measure(request)
        parts = [
            measure(replace(request, context=Population(population.chip, neurons)))
            for neurons in np.array_split(population.neurons, -(-len(population) // _GROUP))
        ]
        return median_reading(
            population.neurons,
            np.concatenate([part.per_neuron for part in parts]),
            np.concatenate([part.per_neuron_uncertainty for part in parts]) / Z_95,
            seconds=sum(part.seconds for part in parts),
            fit=parts[0].fit,
        )

    return grouped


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
