"""The emulated Dynap-SE2-like chip. It is simulated only as far as the board has listened."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bench import reference
from bench.config.aer import ChipEmulation
from instruments.aer.events import Events
from instruments.aer.words import Array
from instruments.chips.configuration import AnalogConfiguration
from instruments.chips.description import SYNAPSE_TYPES, AnalogDescription
from sim_instruments.aer.chip import EmulatedChip
from sim_instruments.aer.silicon import TELEGRAPH_STEP_US, Silicon
from sim_instruments.aer.truth import free_rates, membrane_decay_s

_BLOCK_VALUES = 1 << 21
_ECHOES_US = (300, 600)  # After each spike of a bursting neuron.


class EmulatedAnalogChip(EmulatedChip):
    description: AnalogDescription

    def __init__(
        self,
        description: AnalogDescription,
        serial_number: int,
        emulation: ChipEmulation,
        seed: int,
    ) -> None:
        self.silicon = Silicon(description, emulation, seed)
        self._emulation = emulation
        self._noise_seeds = np.random.default_rng([seed, 2])
        self._now_us = 0
        self._celsius = 0.0
        self._neurons = self._tags = np.empty(0, np.int64)
        self._step_began_us: int | None = None  # None while paused.
        self._is_injection = np.array([b.drives == "Idc" for b in description.biases.values()])
        self._biases: Array = np.empty(0)  # The words that the network was last given.
        self._by_code: dict[bytes, Array] = {}  # Injections, for the biases' words.
        super().__init__(description, serial_number)

    def power_on(self) -> None:
        self._step_began_us = None
        super().power_on()

    def configuration(self) -> AnalogConfiguration:
        return AnalogConfiguration.from_image(self.description, self.image)

    def true_parameters(self, neurons: ArrayLike) -> dict[str, Any]:
        """For tests: what acts in these neurons now, in rising order and without connections."""
        configuration = self.configuration()
        enabled = np.isin(np.arange(self.description.neurons), neurons)
        alone = replace(configuration, enabled=enabled, cam_mask=0 * configuration.cam_mask)
        celsius = self.silicon.temperature_at(self._now_us / 1e6)
        return self.silicon.parameters(alone, np.empty(0, np.int64), celsius)

    def true_times(self, neurons: ArrayLike) -> dict[str, Array]:
        """For tests: `tau_mem`, `tau_ampa`, `t_ref` and so on, by the circuit's formulas."""
        values = self.true_parameters(neurons)
        others = ("neurons", "dt", "w_in", "w_rec")
        return reference.dynapse2_times(**{k: v for k, v in values.items() if k not in others})

    def true_decay(self, neurons: ArrayLike) -> Array:
        """For tests: each membrane's time constant as its trace shows it, whatever the physics."""
        return membrane_decay_s(self._build, self.true_parameters(neurons))

    def true_rates(self, neurons: ArrayLike, duration_s: float = 20.0) -> Array:
        """For tests: each neuron's long-term rate, with no input and no connections or trims."""
        values, swing = self.true_parameters(neurons), self._emulation.telegraph
        networks = (
            self._build(**values | {"Idc": values["Idc"] * factor}, noise=self._emulation.noise)
            for factor in sorted({1 - swing, 1 + swing})
        )
        sent = ~self.silicon.dead * (1 + len(_ECHOES_US) * self.silicon.bursting)
        rates: Array = np.mean([free_rates(network, duration_s) for network in networks], 0)
        rates *= sent[np.unique(neurons)]
        return rates

    def warm_up(self) -> None:
        weights = dict.fromkeys(SYNAPSE_TYPES, np.ones((1, 1)))
        self._build(neurons=1, dt=1e-3, w_in=weights, w_rec=weights)(np.ones((1, 1), np.uint16))

    def has_output(self, now_us: int) -> bool:
        self._catch_up(now_us)
        return super().has_output(now_us)

    def output(self, now_us: int) -> Events:
        self._catch_up(now_us)
        return super().output(now_us)

    def _build(self, **parameters: Any) -> Any:
        if self._emulation.physics == "reference":
            return reference.Dynapse2(**parameters)
        from sim_instruments.aer.other_neurons import OtherNeurons  # This loads the compiler.

        return OtherNeurons(self._emulation.physics, **parameters)

    def _rest(self) -> None:
        self._network: Any = None
        self._echoes = Events.join()
        self._stale = True
        self._arrivals: list[tuple[int, int]] = []

    def _changed(self, memory: str) -> None:
        self._stale |= memory != "bias" or self._step_began_us is None
        if memory == "time_step":
            word = self.image["time_step"][0]
            microseconds = self.description.memories["time_step"].unpack(word, "microseconds")
            self._step_us = microseconds or round(self.description.time_step * 1e6)

    def _obey(self, kind: str, word: int, now_us: int) -> None:
        if kind == "event":
            if self._step_began_us is not None:
                self._arrivals.append((now_us, self.description.words[kind].unpack(word, "tag")))
            return
        self._catch_up(now_us)
        if kind == "resume" and self._step_began_us is None:
            self._step_began_us = now_us
        elif kind == "pause":
            self._step_began_us = None
            self._arrivals.clear()
            self._echoes = Events.join()
        else:
            super()._obey(kind, word, now_us)

    def _catch_up(self, now_us: int) -> None:
        """Run every step that has ended. Its spikes leave the chip at its end."""
        self._now_us = now_us
        began = self._step_began_us
        if began is None or (steps := (now_us - began) // self._step_us) <= 0:
            return
        self._step_began_us = began + steps * self._step_us
        times, tags = np.array(self._arrivals, np.int64).reshape(-1, 2).T
        step = (times - began) // self._step_us
        self._arrivals = self._arrivals[int(np.searchsorted(step, steps)) :]
        if (network := self._current_network(began)) is None:
            return
        length = max(_BLOCK_VALUES // max(len(self._neurons), len(self._tags)), 1)
        if self._emulation.telegraph:
            length = min(length, max(TELEGRAPH_STEP_US // self._step_us, 1))
        for first in range(0, steps, length):
            if self._emulation.telegraph:
                factors = self.silicon.telegraph_at(began + first * self._step_us)
                network.update(Idc=self._injections * factors[self._neurons])
            count = min(length, steps - first)
            heard = (step >= first) & (step < first + count)
            raster: Array | int = count
            if heard.any():
                heard &= np.isin(tags, self._tags)
                raster = np.zeros((count, len(self._tags)), np.uint16)
                np.add.at(raster, (step[heard] - first, self._tags.searchsorted(tags[heard])), 1)
            self._send_spikes(network(raster)[0], began + (first + 1) * self._step_us)

    def _send_spikes(self, counts: Array, first_us: int) -> None:
        fired = np.flatnonzero(counts.reshape(-1) > 0)
        if not len(fired) and not len(self._echoes):
            return
        step, neuron = np.divmod(np.repeat(fired, counts.reshape(-1)[fired]), counts.shape[1])
        spikes = Events(first_us + step * self._step_us, self._neurons[neuron])
        spikes = spikes[~self.silicon.dead[spikes.addresses]]
        if self.silicon.bursting.any():
            spikes = self._with_echoes(spikes, first_us + (len(counts) - 1) * self._step_us)
        words = self.description.replies["spike"].pack(neuron=spikes.addresses)
        self._outgoing.append(Events(spikes.times_us, words))

    def _with_echoes(self, spikes: Events, last_us: int) -> Events:
        """The spikes and their echoes up to `last_us`. Later ones are kept."""
        bursts = spikes[self.silicon.bursting[spikes.addresses]]
        echoes = (Events(bursts.times_us + delay, bursts.addresses) for delay in _ECHOES_US)
        joined = Events.join([self._echoes, spikes, *echoes])
        joined = joined[np.argsort(joined.times_us, kind="stable")]
        self._echoes = joined[joined.times_us > last_us]
        return joined[joined.times_us <= last_us]

    def _follows_biases(self) -> bool:
        """Bring the network up to date, if only the injection has changed while it ran."""
        biases = self.image["bias"]
        changed = (biases != self._biases).any(0)
        if not changed.any() or self._network is None:
            return True
        if (changed & ~self._is_injection).any():
            return False
        self._biases = biases.copy()
        if (codes := biases.tobytes()) not in self._by_code:
            values = self.silicon.parameters(self.configuration(), self._tags, self._celsius)
            self._by_code[codes] = values["Idc"]
        self._injections: Array = self._by_code[codes]
        self._network.update(Idc=self._injections)
        return True

    def _current_network(self, now_us: int) -> Any:
        celsius = self.silicon.temperature_at(now_us / 1e6)
        if not self._stale and celsius == self._celsius and self._follows_biases():
            return self._network
        configuration = self.configuration()
        old, old_neurons = self._network, self._neurons
        self._neurons = np.flatnonzero(configuration.enabled)
        used = configuration.cam_mask[self._neurons] > 0
        self._tags = np.unique(configuration.cam_tag[self._neurons][used])
        self._network, self._stale, self._celsius = None, False, celsius
        self._biases, self._by_code = self.image["bias"].copy(), {}
        if len(self._neurons):
            parameters = self.silicon.parameters(configuration, self._tags, celsius)
            self._injections = parameters["Idc"]
            self._network = network = self._build(
                **parameters,
                noise=self._emulation.noise,
                seed=int(self._noise_seeds.integers(2**62)),
            )
            if old is not None:
                _, here, there = np.intersect1d(self._neurons, old_neurons, return_indices=True)
                state = network.state
                for name, values in old.state.items():
                    state[name][here] = values[there]
                network.state = state
        return self._network
