"""What the drivers of analog chips share: named biases, stimuli and recordings."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from instruments.aer.events import Events, Recording
from instruments.aer.monitor import DEFAULT_KEEP, Monitor, Sink
from instruments.aer.words import Array, whole_numbers
from instruments.chips.base import BiasedDescription
from instruments.chips.bias_file import bias_key, parse_bias_key, read_biases, write_biases
from instruments.chips.chip import Chip
from instruments.chips.dac import Code
from instruments.errors import InputError, LimitError
from instruments.userfiles.text import StrPath

BiasChange = tuple[float, Mapping[str, float | Code]]
"""A time in seconds, and biases as `set_biases` takes them."""
TimedWords = list[tuple[int, dict[int, int]]]
"""Times in microseconds, each with words by their place in the bias memory."""


class BiasedChip(Chip, ABC):
    """An analog chip as a black box: biases and events go in, and spikes come out.

    A bias's value is in its own unit, amperes or volts. Settings take effect at once.
    """

    description: BiasedDescription

    def set_bias(self, name: str, current_a: float, core: int | None = None) -> float:
        """Set a bias of one core, or of all, and return the value of the nearest DAC code."""
        dac = self.description.dac_of(name)
        self.set_code(name, code := dac.code(current_a), core)
        return dac.current(code)

    def get_bias(self, name: str, core: int = 0) -> float:
        """The value that a bias's code stands for. Each neuron's own differs by its mismatch."""
        return self.description.dac_of(name).current(self.get_code(name, core))

    def set_code(self, name: str, code: tuple[int, int], core: int | None = None) -> None:
        """Set a bias by its coarse and fine code. A plain DAC's coarse code is 0."""
        self.description.dac_of(name).current(code)
        cores = range(self.description.cores) if core is None else [core]
        word = self.description.memories["bias"].pack(coarse=code[0], fine=code[1])
        self.write("bias", [self._bias_place(name, each) for each in cores], word)

    def get_code(self, name: str, core: int = 0) -> Code:
        """A bias's coarse and fine code."""
        return self._code(self.read("bias", self._bias_place(name, core))[0])

    def biases(self) -> dict[str, float]:
        """Every core's bias values, under names such as `core0.SOIF_DC_P`."""
        return {
            bias_key(core, name): self.description.dac_of(name).current(self._code(word))
            for core, words in enumerate(self.read("bias"))
            for name, word in zip(self.description.biases, words, strict=True)
        }

    def set_biases(self, currents: Mapping[str, float | Code]) -> None:
        """Set several biases, all checked first. A name with a core overrides one without."""
        if words := self._bias_words(currents):
            self.write("bias", list(words), list(words.values()))

    @abstractmethod
    def change_s(self, name: str) -> float:
        """How long it takes to send a bias during a recording. Infinite if that cannot be done."""

    def load_biases(self, path: StrPath) -> None:
        """Set the biases that a file names, in amperes, volts or codes."""
        self.set_biases(read_biases(path, self.description))

    def save_biases(self, path: StrPath) -> None:
        """Write every bias to a file, as pyNCS does."""
        values = self.biases()
        if self.description.cores == 1:
            values = dict(zip(self.description.biases, values.values(), strict=True))
        write_biases(path, values)

    def enable(self, neurons: ArrayLike) -> None:
        """Record these neurons only. A chip that can holds the others at rest."""
        wanted = np.zeros(self.description.neurons, bool)
        wanted[whole_numbers("neurons", neurons, 0, len(wanted) - 1)] = True
        changed = np.flatnonzero(wanted != self.read_field("neuron", "enabled"))
        self.write(
            "neuron", changed, self.description.memories["neuron"].pack(enabled=wanted)[changed]
        )

    def enabled(self) -> Array:
        """The neurons that run, in rising order."""
        return np.flatnonzero(self.read_field("neuron", "enabled"))

    def record(
        self,
        duration_s: float,
        stimulus: Events | None = None,
        *,
        changes: Sequence[BiasChange] = (),
    ) -> Recording:
        """The enabled neurons' spikes, while `stimulus` (whose addresses are tags) is sent.

        A spike's address is its neuron. Neurons are not put at rest first. `changes` are pairs of
        a time in seconds and biases to set then. Afterwards the biases are as they were.
        """
        tags, end_us = self._checked(duration_s, stimulus)
        timed = self._timed_words(changes, duration_s)
        translate = self._spikes(end_us)
        words, end_s, _ = self._schedule(tags, end_us)
        recording = self._play(words, end_s, timed) if timed else self.link.play(words, end_s)
        self.losses += recording.losses
        return Recording(translate(recording.events), duration_s, recording.losses)

    def monitor(
        self,
        duration_s: float | None = None,
        stimulus: Events | None = None,
        *,
        sink: Sink | None = None,
        keep: int = DEFAULT_KEEP,
    ) -> Monitor:
        """As `record`, but in the background. Biases can be set meanwhile."""
        tags, end_us = self._checked(duration_s, stimulus)
        words, end_s, stop = self._schedule(tags, end_us)
        translate = self._spikes(end_us)
        return self.link.monitor(
            end_s, words, sink=sink, keep=keep, translate=translate, afterwards=stop
        )

    def run(self, raster: Any, input_tags: Sequence[int] | Array) -> tuple[Array, Recording]:
        """Play a [time, channel] raster at the chip's time step; channel c is `input_tags[c]`.

        Returns the [time, enabled neuron] spike counts, and the recording with its losses.
        """
        dt, neurons = self.dt, self.enabled()
        stimulus, steps = Events.from_raster(raster, dt, input_tags), np.shape(raster)[0]
        recording = self.record(steps * dt, stimulus)
        spikes = recording.events
        # A real board's times are good to about a tick, so each goes to the nearest step.
        times = np.clip(spikes.times_us + round(dt * 1e6) // 2, 0, round(steps * dt * 1e6) - 1)
        nearest = Events(times, spikes.addresses)
        if recording.losses:  # A torn packet can pass for a spike of any neuron.
            nearest = nearest[np.isin(spikes.addresses, neurons)]
        return nearest.to_raster(dt, neurons, steps).astype(np.int16), recording

    def _checked(
        self, duration_s: float | None, stimulus: Events | None
    ) -> tuple[Events, int | None]:
        tags = Events.join()
        if stimulus is not None and len(stimulus):
            if not self.description.tags:
                raise InputError(f"{self.description.name} takes no events. Describe `to_chip`.")
            checked = whole_numbers("tags", stimulus.addresses, 0, self.description.tags - 1)
            tags = Events.of(stimulus.times_us, checked)
        if duration_s is None:
            return tags, None
        if not 0 <= duration_s < np.inf:
            raise LimitError(f"Cannot record for {duration_s:g} s. Give a time of 0 s or more.")
        if (last := tags.times_us.max(initial=0)) > round(duration_s * 1e6):
            raise InputError(f"The last event is at {last / 1e6:g} s. Record at least that long.")
        return tags, round(duration_s * 1e6)

    def _bias_words(self, currents: Mapping[str, float | Code]) -> dict[int, int]:
        codes = {}
        for key in sorted(currents, key=lambda key: "." in key):
            cores, name = parse_bias_key(self.description, key)
            dac, given = self.description.dac_of(name), currents[key]
            dac.current(code := given if isinstance(given, tuple) else dac.code(given))
            for core in cores:
                codes[self._bias_place(name, core)] = code
        coarse, fine = np.array(list(codes.values()), np.int64).reshape(-1, 2).T
        packed = self.description.memories["bias"].pack(coarse=coarse, fine=fine)
        return dict(zip(codes, packed.tolist(), strict=True))

    def _timed_words(self, changes: Sequence[BiasChange], duration_s: float) -> TimedWords:
        @cache  # Thousands of changes go between a few settings.
        def words(*biases: tuple[str, float | Code]) -> dict[int, int]:
            for key, _ in biases:
                if self.change_s(parse_bias_key(self.description, key)[1]) == np.inf:
                    raise InputError(
                        f"{key} cannot be changed at a set time, which takes SPI or the I2C "
                        "controller. Set it between recordings."
                    )
            return self._bias_words(dict(biases))

        if not all(0 <= time_s <= duration_s for time_s, _ in changes):
            raise InputError(f"A bias change lies outside the recording's {duration_s:g} s.")
        in_order = sorted(changes, key=lambda change: change[0])
        return [(round(time_s * 1e6), words(*biases.items())) for time_s, biases in in_order]

    @abstractmethod
    def _play(self, words: Events, end_s: float | None, changes: TimedWords) -> Recording:
        """Record while biases change, and put them back whatever happens."""

    @abstractmethod
    def _schedule(self, tags: Events, end_us: int | None) -> tuple[Events, float | None, Array]:
        """Get ready to record. Returns the timed words, the end, and the words that stop it."""

    @abstractmethod
    def _spikes(self, end_us: int | None) -> Callable[[Events], Events]:
        """A function that turns the chip's words into spikes."""

    def _bias_place(self, name: str, core: int) -> int:
        names = list(self.description.biases)
        checked = int(whole_numbers("core", core, 0, self.description.cores - 1))
        return checked * len(names) + names.index(self.description.bias_name(name))

    def _code(self, word: int) -> Code:
        layout = self.description.memories["bias"]
        return Code(layout.unpack(word, "coarse"), layout.unpack(word, "fine"))
