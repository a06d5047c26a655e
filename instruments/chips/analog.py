"""The driver of a Dynap-SE2-like analog chip. The protocol is our own: see docs/chips.md."""

from collections.abc import Callable

import numpy as np

from instruments.aer.events import Events, Recording
from instruments.aer.link import AerLink
from instruments.aer.packets import TICK_US
from instruments.aer.words import Array
from instruments.chips.biased import BiasedChip, TimedWords
from instruments.chips.configuration import AnalogConfiguration
from instruments.chips.description import AnalogDescription

# The board's clock starts at -1 us, so its timer ticks at 99, 199 and so on.
_FIRST_TICK_US = TICK_US - 1


class AnalogChip(BiasedChip):
    """A chip with routing memories. It runs only while it is recorded."""

    description: AnalogDescription
    _stop_word = "pause"

    def __init__(self, link: AerLink, description: AnalogDescription) -> None:
        super().__init__(link, description)

    def load(self, configuration: AnalogConfiguration) -> None:
        """Replace every setting, all checked first, and put the neurons at rest."""
        self._load_image(configuration.to_image(self.description))

    def configuration(self) -> AnalogConfiguration:
        """Every setting, read back from the chip."""
        return AnalogConfiguration.from_image(self.description, self._read_image())

    def change_s(self, name: str) -> float:
        """A bias goes out as two words, within a tick of the board's timer."""
        return TICK_US / 1e6

    def _play(self, words: Events, end_s: float | None, changes: TimedWords) -> Recording:
        layouts = self.description.words
        rows = [(time_us, *word) for time_us, biases in changes for word in biases.items()]
        times_us, places, values = np.array(rows, np.int64).reshape(-1, 3).T
        pointers = layouts["address"].pack(address=self._addresses("bias", places))
        writes = np.stack([pointers, layouts["write"].pack(value=values)], 1).reshape(-1)
        with self.borrowed({"bias": None}):
            return self.link.play(Events.join([words, Events(times_us.repeat(2), writes)]), end_s)

    def _schedule(self, tags: Events, end_us: int | None) -> tuple[Events, float | None, Array]:
        """The chip starts at the first tick."""
        layouts = self.description.words
        parts = [
            Events.of([0], layouts["resume"].code),
            Events(tags.times_us, layouts["event"].pack(tag=tags.addresses)),
        ]
        pause = layouts["pause"].pack()
        if end_us is None:
            return Events.join(parts), None, pause
        return Events.join([*parts, Events.of([end_us], pause)]), (end_us + TICK_US) / 1e6, pause

    def _spikes(self, end_us: int | None) -> Callable[[Events], Events]:
        layout, step_us = self.description.replies["spike"], self.description.step_us(self.dt)

        def translate(words: Events) -> Events:
            spikes = words[layout.matches(words.addresses)]
            times = np.maximum(spikes.times_us - _FIRST_TICK_US - step_us, 0)
            return Events(times, layout.unpack(spikes.addresses, "neuron").astype(np.uint32))

        return translate
