"""The driver of a Dynap-SE2-like analog chip. The protocol is our own: see docs/chips.md."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from instruments.aer.events import Events, Recording
from instruments.aer.link import AerLink
from instruments.aer.monitor import DEFAULT_KEEP, Monitor, Sink
from instruments.aer.packets import TICK_US
from instruments.aer.words import Array, whole_numbers
from instruments.chips.bias_file import bias_key, parse_bias_key, read_biases, write_biases
from instruments.chips.chip import Chip
from instruments.chips.configuration import AnalogConfiguration
from instruments.chips.dac import Code
from instruments.chips.description import AnalogDescription
from instruments.errors import InputError, LimitError
from instruments.userfiles.text import StrPath

# The board's clock starts at -1 us, so its timer ticks at 99, 199 and so on.
_FIRST_TICK_US = TICK_US - 1


class AnalogChip(Chip):
    """Settings take effect at once. The chip shows spikes only, never its currents."""

    description: AnalogDescription
    _stop_word = "pause"

    def __init__(self, link: AerLink, description: AnalogDescription) -> None:
        super().__init__(link, description)

    def set_bias(self, name: str, current_a: float, core: int | None = None) -> float:
        """Set a bias of one core, or of all, and return the current of the nearest DAC code."""
        dac = self.description.dac_of(name)
        self.set_code(name, code := dac.code(current_a), core)
        return dac.current(code)

    def get_bias(self, name: str, core: int = 0) -> float:
        """The current that a bias's code stands for. Each neuron's own differs by its mismatch."""
        return self.description.dac_of(name).current(self.get_code(name, core))

    def set_code(self, name: str, code: tuple[int, int], core: int | None = None) -> None:
        self.description.dac_of(name).current(code)
        cores = range(self.description.cores) if core is None else [core]
        word = self.description.memories["bias"].pack(coarse=code[0], fine=code[1])
        self.write("bias", [self._bias_place(name, each) for each in cores], word)

    def get_code(self, name: str, core: int = 0) -> Code:
        return self._code(self.read("bias", self._bias_place(name, core))[0])

    def biases(self) -> dict[str, float]:
        """Every core's bias currents, under names such as `core0.SOIF_DC_P`."""
        return {
            bias_key(core, name): self.description.dac_of(name).current(self._code(word))
            for core, words in enumerate(self.read("bias"))
            for name, word in zip(self.description.biases, words, strict=True)
        }

    def set_biases(self, currents: Mapping[str, float]) -> None:
        """Set several biases, all checked first. A name with a core overrides one without."""
        words = {}
        for key in sorted(currents, key=lambda key: "." in key):
            cores, name = parse_bias_key(self.description, key)
            code = self.description.dac_of(name).code(currents[key])
            for core in cores:
                words[self._bias_place(name, core)] = code
        if words:
            coarse, fine = zip(*words.values(), strict=True)
            packed = self.description.memories["bias"].pack(coarse=coarse, fine=fine)
            self.write("bias", list(words), packed)

    def load_biases(self, path: StrPath) -> None:
        self.set_biases(read_biases(path, self.description))

    def save_biases(self, path: StrPath) -> None:
        write_biases(path, self.biases())

    def enable(self, neurons: ArrayLike) -> None:
        """Let these neurons run, and hold all others at rest."""
        wanted = np.zeros(self.description.neurons, bool)
        wanted[whole_numbers("neurons", neurons, 0, len(wanted) - 1)] = True
        changed = np.flatnonzero(wanted != self.read_field("neuron", "enabled"))
        self.write(
            "neuron", changed, self.description.memories["neuron"].pack(enabled=wanted)[changed]
        )

    def enabled(self) -> Array:
        """The neurons that run, in rising order."""
        return np.flatnonzero(self.read_field("neuron", "enabled"))

    def load(self, configuration: AnalogConfiguration) -> None:
        """Replace every setting, all checked first, and put the neurons at rest."""
        self._load_image(configuration.to_image(self.description))

    def configuration(self) -> AnalogConfiguration:
        """Every setting, read back from the chip."""
        return AnalogConfiguration.from_image(self.description, self._read_image())

    def record(self, duration_s: float, stimulus: Events | None = None) -> Recording:
        """The enabled neurons' spikes, while `stimulus` (whose addresses are tags) is sent.

        A spike's address is its neuron, and its time is the start of the step in which it fired.
        Neurons carry on from where the last recording left them.
        """
        step_us = self.description.step_us(self.dt)
        words, end_s = self._schedule(duration_s, stimulus)
        recording = self.link.play(words, end_s)
        self.losses += recording.losses
        return Recording(self._spikes(step_us)(recording.events), duration_s, recording.losses)

    def monitor(
        self,
        duration_s: float | None = None,
        stimulus: Events | None = None,
        *,
        sink: Sink | None = None,
        keep: int = DEFAULT_KEEP,
    ) -> Monitor:
        """As `record`, but in the background. Biases can be set meanwhile."""
        words, end_s = self._schedule(duration_s, stimulus)
        return self.link.monitor(
            end_s,
            words,
            sink=sink,
            keep=keep,
            translate=self._spikes(self.description.step_us(self.dt)),
            afterwards=self.description.words["pause"].code,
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

    def _schedule(
        self, duration_s: float | None, stimulus: Events | None
    ) -> tuple[Events, float | None]:
        """The timed words of a recording, and when it ends. The chip starts at the first tick."""
        layouts = self.description.words
        parts = [Events.of([0], layouts["resume"].code)]
        if stimulus is not None and len(stimulus):
            tags = whole_numbers("tags", stimulus.addresses, 0, self.description.tags - 1)
            parts.append(Events.of(stimulus.times_us, layouts["event"].pack(tag=tags)))
        if duration_s is None:
            return Events.join(parts), None
        if not 0 <= duration_s < np.inf:
            raise LimitError(f"Cannot record for {duration_s:g} s. Give a time of 0 s or more.")
        end_us = round(duration_s * 1e6)
        if (last := parts[-1].times_us[-1]) > end_us:
            raise InputError(f"The last event is at {last / 1e6:g} s. Record at least that long.")
        parts.append(Events.of([end_us], layouts["pause"].code))
        return Events.join(parts), (end_us + TICK_US) / 1e6

    def _spikes(self, step_us: int) -> Callable[[Events], Events]:
        layout = self.description.replies["spike"]

        def translate(words: Events) -> Events:
            spikes = words[layout.matches(words.addresses)]
            times = np.maximum(spikes.times_us - _FIRST_TICK_US - step_us, 0)
            return Events(times, layout.unpack(spikes.addresses, "neuron").astype(np.uint32))

        return translate

    def _bias_place(self, name: str, core: int) -> int:
        names = list(self.description.biases)
        checked = int(whole_numbers("core", core, 0, self.description.cores - 1))
        return checked * len(names) + names.index(self.description.bias_name(name))

    def _code(self, word: int) -> Code:
        layout = self.description.memories["bias"]
        return Code(layout.unpack(word, "coarse"), layout.unpack(word, "fine"))
