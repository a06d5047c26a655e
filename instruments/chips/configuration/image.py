"""A chip's memory words: their power-on values, and what each kind of chip writes alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from instruments.aer.words import Array, whole_numbers
from instruments.chips.dac import Code
from instruments.chips.description import AnalogDescription, ChipDescription
from instruments.errors import InputError

Image = dict[str, Array]
"""Each memory's words, in the shape that the description gives it."""


def power_on_image(description: ChipDescription) -> Image:
    """What the memories hold after power-on, or after a clear word."""
    image = {
        name: np.full(description.shapes[name], memory.power_on & memory.field_mask, np.uint32)
        for name, memory in description.memories.items()
    }
    image["time_step"] = time_step_word(description, description.time_step)
    if isinstance(description, AnalogDescription):
        image["bias"][:] = bias_words(description, description.default_codes())
    return image


def shaped_numbers(name: str, value: Any, shape: tuple[int, ...], low: int, high: int) -> Array:
    if np.shape(value) != shape:
        raise InputError(f"{name} has shape {np.shape(value)}, but must have shape {shape}.")
    return whole_numbers(name, value, low, high)


def bias_words(description: AnalogDescription, codes: Mapping[str, Code]) -> Array:
    named = {description.bias_name(name): code for name, code in codes.items()}
    if missing := [name for name in description.biases if name not in named]:
        raise InputError(f"A core has no code for {missing[0]}. Start from a blank configuration.")
    for name, code in named.items():
        description.dac_of(name).current(code)
    coarse, fine = zip(*(named[name] for name in description.biases), strict=True)
    return description.memories["bias"].pack(coarse=coarse, fine=fine)


def time_step_word(description: ChipDescription, dt: float) -> Array:
    return description.memories["time_step"].pack(microseconds=description.step_us(dt))


def dt_of(description: ChipDescription, image: Image) -> float:
    microseconds = description.memories["time_step"].unpack(image["time_step"][0], "microseconds")
    return float(microseconds / 1e6 or description.time_step)
