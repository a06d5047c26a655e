"""The driver of a chip of one's own, which knows no more of it than its short description."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from functools import cache

import numpy as np

from instruments.aer.boards import BOARD_MODELS
from instruments.aer.buses import I2c, ShiftRegister, Spi, set_pin
from instruments.aer.events import Events, Recording
from instruments.aer.link import AerLink
from instruments.aer.packets import Packet
from instruments.aer.words import Array, Layout, whole_numbers
from instruments.chips.bias_file import bias_key
from instruments.chips.biased import BiasedChip, TimedWords
from instruments.chips.custom_description import CustomDescription
from instruments.chips.dac import Code
from instruments.chips.source import BiasSource
from instruments.errors import InputError, InstrumentError, SpikebenchError
from instruments.interrupts import uninterrupted

Settings = dict[tuple[int, str], Code]
"""Codes by core and bias."""
_I2C_HZ = 1e5  # Standard mode, which every device takes.


class CustomChip(BiasedChip):
    """It runs freely, and cannot be read, so the driver remembers what it was told.

    It is kept quiet from opening until its first use, and again after `make_safe`: biases at
    their quiet values, the source off, and the reset pin asserted. Tag n excites neuron n.
    """

    description: CustomDescription

    def __init__(
        self, link: AerLink, description: CustomDescription, source: BiasSource | None = None
    ) -> None:
        self._source = source
        self._places = [
            (core, name) for core in range(description.cores) for name in description.biases
        ]
        defaults = description.default_codes()
        self._defaults: Settings = {place: defaults[place[1]] for place in self._places}
        self._codes = dict(self._defaults)
        self._enabled = np.ones(description.neurons, bool)
        self._awake = False
        super().__init__(link, description)
        link.on_reconnect = self._restore

    @property
    def dt(self) -> float:
        """The grain of a stimulus, which is the period of the board's timer."""
        return self.description.time_step

    def reset_state(self) -> None:
        """Pulse the reset pin, if there is one, and write the biases again."""
        self._order(self._reset(True))
        self._awake = False
        self._wake()

    def clear(self) -> None:
        """Return every bias to its default, record every neuron, and reset."""
        self.link.check_usable()
        self._codes, self._enabled[:] = dict(self._defaults), True
        self.reset_state()

    def change_s(self, name: str) -> float:
        """The time of one word on its bus. The board does not pace pins or a source."""
        description = self.description
        via = description.routes[description.bias_name(name)].via
        bus = description.buses.get(via)
        if isinstance(bus, Spi):
            return 8 * bus.bytes / bus.speed
        if isinstance(bus, I2c) and bus.driven_by == "controller":
            return 9 * (2 + bus.bytes) / _I2C_HZ
        return np.inf

    def _play(self, words: Events, end_s: float | None, changes: TimedWords) -> Recording:
        @cache
        def packets(*biases: tuple[int, int]) -> list[Packet]:
            codes = {self._places[place]: self._code(word) for place, word in biases}
            return [*self._packets(codes, self._codes | codes)]

        orders = [
            Packet(packet.header, time_us, packet.value)
            for time_us, biases in changes
            for packet in packets(*biases.items())
        ]
        places = np.array(sorted({place for _, biases in changes for place in biases}), np.int64)
        try:
            recording = self.link.play(words, end_s, orders=orders)
        except BaseException:
            self._awake = False  # So that the next use writes everything, if this cannot.
            with uninterrupted, suppress(SpikebenchError):
                self._wake()
            raise
        self._write(places, self._read(places))
        return recording

    def _identify(self) -> str:
        self._quieten()
        return self.description.name

    def _quieten(self) -> None:
        self._awake = False
        quiet = dict(self._defaults)
        for core, name in self._places:
            if (value := self.description.biases[name].quiet) is not None:
                quiet[core, name] = self.description.dac_of(name).code(value)
        with ExitStack() as afterwards:  # Each step is tried, whatever became of the one before.
            if self._source is not None:
                afterwards.callback(self._use_source, self._source.off)
            afterwards.callback(self._order, self._reset(True))
            self.link.halt()
            self._order([*self._packets(quiet, quiet)])

    def _wake(self) -> None:
        if not self._awake:
            self._order(self._reset(False))  # First, since a reset may clear the biases.
            self._send(self._codes, self._codes)
            self._awake = True

    def _restore(self) -> None:
        """After a fault nothing is known of the chip, which may have lost power."""
        if self._awake:
            self._awake = False
            self._wake()

    def _read(self, addresses: Array) -> Array:
        self.link.check_usable()
        memories = self.description.memories
        codes = np.array(list(self._codes.values()), np.int64).reshape(-1, 2)
        biases = memories["bias"].pack(coarse=codes[:, 0], fine=codes[:, 1])
        gap = np.zeros(memories["neuron"].at - len(biases), np.int64)
        words: Array = np.concatenate([biases, gap, self._enabled])[addresses]
        return words

    def _write(self, addresses: Array, values: Array) -> None:
        self.link.check_usable()
        neuron = addresses - self.description.memories["neuron"].at
        values = whole_numbers("words", values, 0, 2**32 - 1)
        self._enabled[neuron[neuron >= 0]] = values[neuron >= 0] & 1
        written = zip(addresses[neuron < 0].tolist(), values[neuron < 0].tolist(), strict=True)
        changes = {self._places[address]: self._code(word) for address, word in written}
        for place, code in changes.items():
            self.description.dac_of(name := place[1]).current(code)
            by_hand = self._source is None and self.description.routes[name].via == "external"
            if by_hand and code != self._defaults[place]:
                raise InputError(
                    f"{name} is set by hand, and taken to be at its default. Change that, or "
                    "name a `source` in the chip's description."
                )
        if changes:
            self._codes |= changes
            try:
                if self._awake:
                    self._send(changes, self._codes)
            except BaseException:
                self._awake = False  # So that the next use writes everything.
                raise
            self._wake()

    def _send(self, changes: Settings, codes: Settings) -> None:
        description = self.description
        self._order([*self._packets(changes, codes)])
        for (core, name), code in changes.items():
            if self._source is not None and description.routes[name].via == "external":
                key = bias_key(core, name) if description.cores > 1 else name
                self._use_source(self._source.set, key, description.dac_of(name).current(code))

    def _packets(self, changes: Settings, codes: Settings) -> Iterator[Packet]:
        description = self.description
        for via, bus in description.buses.items():
            on_bus = [place for place in codes if description.routes[place[1]].via == via]
            if not (changed := [place for place in on_bus if place in changes]):
                continue
            if (layout := description.bias_word(via)) is None:
                assert isinstance(bus, ShiftRegister)
                chain = length = 0
                for place in on_bus:
                    route, (coarse, fine) = description.routes[place[1]], codes[place]
                    chain = chain << route.bits | coarse << route.fine_bits | fine
                    length += route.bits
                yield from bus.write(chain, length)
                continue
            for core, name in changed:
                route, (coarse, fine) = description.routes[name], codes[core, name]
                address, value = route.addresses[core], coarse << route.fine_bits | fine
                fields = {"address": address, "core": core, "coarse": coarse, "fine": fine}
                word = int(_pack(layout, value=value, **fields)[0])
                if isinstance(bus, Spi):
                    yield from bus.write(word)
                elif isinstance(bus, I2c):
                    yield from bus.write(address, word, BOARD_MODELS[description.board])
                else:
                    yield from bus.write(word, (layout.code | layout.field_mask).bit_length())

    def _reset(self, asserted: bool) -> list[Packet]:
        pin, low = self.description.reset_pin, self.description.reset_active_low
        return [] if pin is None else [set_pin(pin, asserted != low)]

    def _order(self, packets: list[Packet]) -> None:
        self.link.check_usable()
        if packets:
            self._in_pieces(1, lambda _: self.link.order(packets))

    def _use_source(self, method: Callable[..., None], *arguments: object) -> None:
        try:
            method(*arguments)
        except SpikebenchError:
            raise
        except Exception as error:
            raise InstrumentError(
                f"The chip's bias source failed ({error!r}). Check it."
            ) from error

    def _schedule(self, tags: Events, end_us: int | None) -> tuple[Events, float | None, Array]:
        self._wake()
        if (layout := self.description.event) is not None:
            per_core = self.description.neurons_per_core if "core" in layout.bits else 2**32
            core, neuron = np.divmod(tags.addresses.astype(np.int64), per_core)
            numbers = (
                {"tag": tags.addresses}
                if "tag" in layout.bits
                else {"core": core, "neuron": neuron}
            )
            tags = Events(tags.times_us, _pack(layout, **numbers))
        return tags, None if end_us is None else end_us / 1e6, np.empty(0, np.uint32)

    def _spikes(self, end_us: int | None) -> Callable[[Events], Events]:
        description, layout = self.description, self.description.spike

        def translate(words: Events) -> Events:
            in_time = (words.times_us >= 0) & (
                words.times_us < (np.inf if end_us is None else end_us)
            )
            spikes = words[in_time & layout.matches(words.addresses)]
            neurons = (
                layout.unpack(spikes.addresses, "neuron")
                if "neuron" in layout.bits
                else 0 * spikes.addresses
            )
            if "core" in layout.bits:
                neurons += layout.unpack(spikes.addresses, "core") * description.neurons_per_core
            heard = np.isin(neurons, np.flatnonzero(self._enabled))
            return Events(spikes.times_us[heard], neurons[heard].astype(np.uint32))

        return translate


def _pack(layout: Layout, **fields: Array | int) -> Array:
    """Words from those of the fields that the layout has."""
    return layout.pack(**{name: value for name, value in fields.items() if name in layout.bits})
