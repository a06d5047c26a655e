"""What both emulated chips share: decoding words, and memories behind an address pointer."""

from abc import ABC, abstractmethod
from bisect import bisect_right

import numpy as np

from instruments.aer.events import Events
from instruments.aer.words import Array
from instruments.chips.configuration import power_on_image
from instruments.chips.description import ChipDescription


class EmulatedChip(ABC):
    def __init__(self, description: ChipDescription, serial_number: int) -> None:
        self.description = description
        self._identity = description.memories["identity"].pack(
            value=[description.model, *divmod(serial_number, 2**16)]
        )
        self._kinds = [
            (name, ~layout.field_mask, layout.code) for name, layout in description.words.items()
        ]
        self._masks = {name: m.field_mask for name, m in description.memories.items()}
        self._names = sorted(description.memories, key=lambda name: description.memories[name].at)
        self._starts = [description.memories[name].at for name in self._names]
        self._outgoing: list[Events] = []
        self.power_on()

    def power_on(self) -> None:
        self._pointer = 0
        self._outgoing.clear()
        self._clear()

    def take(self, word: int, now_us: int) -> None:
        """A word arrives from the board. One that fits no layout is ignored."""
        for kind, fixed, code in self._kinds:
            if word & fixed == code:
                self._obey(kind, word, now_us)
                return

    def has_output(self, now_us: int) -> bool:
        return bool(self._outgoing)

    def output(self, now_us: int) -> Events:
        """The words that the chip has sent since the last call."""
        words, self._outgoing = self._outgoing, []
        return Events.join(words)

    @abstractmethod
    def warm_up(self) -> None:
        """Load or compile the simulator, so that the first step is not slow."""

    @abstractmethod
    def _rest(self) -> None: ...

    @abstractmethod
    def _changed(self, memory: str) -> None: ...

    def _before_reading(self, memory: str) -> None:
        """Bring a memory up to date."""

    def _clear(self) -> None:
        self.image = power_on_image(self.description) | {"identity": self._identity}
        self._rest()
        for memory in self.image:
            self._changed(memory)

    def _obey(self, kind: str, word: int, now_us: int) -> None:
        layout = self.description.words[kind]
        if kind == "write":
            memory, cells = self._cells(1)
            if len(cells) and memory not in self.description.read_only:
                cells[0] = layout.unpack(word, "value") & self._masks[memory]
                self._changed(memory)
        elif kind == "address":
            self._pointer = layout.unpack(word, "address")
        elif kind == "read":
            values = np.zeros(layout.unpack(word, "count"), np.uint32)
            memory, cells = self._cells(len(values))
            self._before_reading(memory)
            values[: len(cells)] = cells
            self._reply(self.description.replies["data"].pack(value=values), now_us)
        elif kind == "clear":
            self._clear()
        elif kind == "rest":
            self._rest()

    def _cells(self, count: int) -> tuple[str, Array]:
        """The memory at the pointer and a view of its next cells. The pointer moves on."""
        index = max(bisect_right(self._starts, self._pointer) - 1, 0)
        memory, first = self._names[index], self._pointer - self._starts[index]
        self._pointer += count
        return memory, self.image[memory].reshape(-1)[first : first + count * (first >= 0)]

    def _reply(self, words: Array, now_us: int) -> None:
        self._outgoing.append(Events(np.full(len(words), now_us), words))
