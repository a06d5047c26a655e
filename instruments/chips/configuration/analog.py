"""An analog chip's settings, to and from memory words."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from instruments.aer.words import Array
from instruments.chips.configuration.image import (
    Image,
    bias_words,
    dt_of,
    power_on_image,
    shaped_numbers,
    time_step_word,
)
from instruments.chips.dac import Code
from instruments.chips.description import SYNAPSE_TYPES, AnalogDescription
from instruments.errors import InputError


@dataclass(eq=False)
class AnalogConfiguration:
    """An analog chip's settings. Neuron n is in core n // neurons_per_core.

    A spike sends each of its neuron's SRAM tags to the cores in that entry's `sram_cores` bit
    mask. An input event sends its tag to every core. There, every CAM entry that holds the tag
    drives synapse type `cam_synapse` (an index into SYNAPSE_TYPES) with the sum of the core's base
    weights that `cam_mask` selects. An entry whose mask is 0 is unused.
    """

    biases: list[dict[str, Code]]
    """Each core's DAC codes, by the chip's bias names."""
    enabled: Array
    """[neuron]. The others are held at rest."""
    cam_tag: Array
    """[neuron, entry], as are `cam_mask` and `cam_synapse`."""
    cam_mask: Array
    cam_synapse: Array
    sram_tag: Array
    """[neuron, entry], as is `sram_cores`."""
    sram_cores: Array
    dt: float
    """The period at which the chip takes in events and sends out spikes, in seconds."""

    @classmethod
    def blank(cls, description: AnalogDescription) -> "AnalogConfiguration":
        """Default biases, no connections, and no neuron enabled."""
        return cls.from_image(description, power_on_image(description))

    @classmethod
    def from_image(cls, description: AnalogDescription, image: Image) -> "AnalogConfiguration":
        """The settings that these memory words stand for."""

        def field(memory: str, name: str) -> Any:
            return description.memories[memory].unpack(image[memory], name)

        # A register can hold codes that the DAC lacks. They select its last range or step.
        coarse = np.minimum(field("bias", "coarse"), description.dac.coarse_steps - 1).tolist()
        fine = np.minimum(field("bias", "fine"), description.dac.fine_steps - 1).tolist()
        return cls(
            biases=[
                dict(zip(description.biases, map(Code, *core), strict=True))
                for core in zip(coarse, fine, strict=True)
            ],
            enabled=field("neuron", "enabled") > 0,
            cam_tag=field("cam", "tag"),
            cam_mask=field("cam", "mask"),
            cam_synapse=field("cam", "synapse"),
            sram_tag=field("sram", "tag"),
            sram_cores=field("sram", "cores"),
            dt=dt_of(description, image),
        )

    def to_image(self, description: AnalogDescription) -> Image:
        """Refuses whatever the chip cannot hold."""
        shapes, memories = description.shapes, description.memories
        if len(self.biases) != description.cores:
            raise InputError(f"biases must list {description.cores} cores, not {len(self.biases)}.")

        def checked(name: str, memory: str, values: int) -> Array:
            return shaped_numbers(name, getattr(self, name), shapes[memory], 0, values - 1)

        return {
            "time_step": time_step_word(description, self.dt),
            "bias": np.stack([bias_words(description, codes) for codes in self.biases]),
            "sram": memories["sram"].pack(
                tag=checked("sram_tag", "sram", description.tags),
                cores=checked("sram_cores", "sram", 2**description.cores),
            ),
            "cam": memories["cam"].pack(
                tag=checked("cam_tag", "cam", description.tags),
                mask=checked("cam_mask", "cam", 16),
                synapse=checked("cam_synapse", "cam", len(SYNAPSE_TYPES)),
            ),
            "neuron": memories["neuron"].pack(enabled=checked("enabled", "neuron", 2)),
        }
