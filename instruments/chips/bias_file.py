"""Bias files as pyNCS writes them: a name, a tab and a number on each line.

The number is a current in amperes. `core2.NAME` sets one core, and a plain name sets them all.
"""

import re
from collections.abc import Mapping

from instruments.chips.description import AnalogDescription
from instruments.errors import InputError, LimitError, excerpt
from instruments.units import parse_quantity
from instruments.userfiles.text import StrPath, read_text, write_text

MAX_BYTES = 1_000_000


def bias_key(core: int, name: str) -> str:
    return f"core{core}.{name}"


def parse_bias_key(description: AnalogDescription, key: str) -> tuple[range, str]:
    """The cores and the bias that a name in a file stands for."""
    match = re.fullmatch(r"core(\d{1,6})\.(.*)", key, re.IGNORECASE)
    if match is None:
        return range(description.cores), description.bias_name(key)
    if (core := int(match[1])) >= description.cores:
        raise LimitError(
            f"{description.name} has no core {core}. Use 0 to {description.cores - 1}."
        )
    return range(core, core + 1), description.bias_name(match[2])


def read_biases(path: StrPath, description: AnalogDescription) -> dict[str, float]:
    """Currents by name, each within its DAC's range. A file need not name every bias."""
    currents: dict[str, float] = {}
    lines: dict[str, int] = {}
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        text = line.partition("#")[0].strip()
        if not text.strip(",;") or text.startswith("%"):
            continue
        try:
            key, current = _entry(description, text)
        except InputError as error:
            raise InputError(str(error), path, number) from None
        if key in currents:
            raise InputError(f"{key} is also on line {lines[key]}. Keep one.", path, number)
        currents[key], lines[key] = current, number
    if not currents:
        raise InputError("names no bias. Add lines such as `SOIF_DC_P 1e-9`.", path)
    return currents


def write_biases(path: StrPath, currents: Mapping[str, float]) -> None:
    write_text(path, "".join(f"{key}\t{value:.17e}\n" for key, value in currents.items()))


def _entry(description: AnalogDescription, text: str) -> tuple[str, float]:
    match = re.fullmatch(r'"?([\w.]+)"?\s*[\s,;=:]\s*"?([^";\t]+?)"?[\s,;]*', text[:300])
    if match is None or len(text) > 300:
        raise InputError(f"expected a name and a current, found {excerpt(text)}.")
    cores, name = parse_bias_key(description, match[1])
    current = parse_quantity(match[2], "A")
    description.dac_of(name).code(current)
    return (bias_key(cores[0], name) if "." in match[1] else name), current
