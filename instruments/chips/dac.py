"""A bias's codes and values; our model of the coarse/fine DAC, and tables that correct it."""

from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from instruments.aer.words import Array
from instruments.errors import InputError, LimitError, excerpt
from instruments.units import format_quantity, parse_quantity
from instruments.userfiles.schema import Amperes, Integer, Number, Schema
from instruments.userfiles.text import StrPath, read_text

MAX_TABLE_BYTES = 5_000_000
_LOW_BITS = 5
_COLUMNS = ("transistor", "coarse", "fine", "current")
_ROUNDING = 0.005  # A limit copied from a message, which gives three digits, is still in range.

# Measured currents by transistor and coarse code, then by fine code.
Measured = dict[tuple[str, int], dict[int, float]]


class Code(NamedTuple):
    """A DAC's setting: `coarse` picks a range, and `fine` a step within it."""

    coarse: int
    fine: int


class DacModel(Schema):
    """A coarse code picks a full-scale current, and binary-weighted branches divide it.

    The five low branches are too strong by `low_bit_excess`. Above 1/31 the current therefore
    steps down at each multiple of 32, as it does seven times a range on silicon.
    """

    fine_steps: Integer = Field(256, ge=2, le=4096)
    full_scale: dict[str, list[Amperes]] = Field(min_length=1)
    floor: Amperes = Field(gt=0)
    low_bit_excess: Number = Field(0.0, gt=-1, lt=1)
    table: Path | None = None

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for ranges in self.full_scale.values():
            if not 0 < len(ranges) == self.coarse_steps <= 64 or min(ranges) <= self.floor:
                raise ValueError(
                    "give every transistor the same number of full-scale currents (1 to 64), "
                    "each above the floor."
                )
        return self

    @property
    def coarse_steps(self) -> int:
        return len(next(iter(self.full_scale.values())))

    def currents(self, transistor: str, measured: Measured) -> Array:
        """[coarse, fine] currents. Between measured codes, the model gives the shape."""
        fine = np.arange(self.fine_steps)
        share = fine + self.low_bit_excess * (fine % 2**_LOW_BITS)
        span = np.array(self.full_scale[transistor]) - self.floor
        table: Array = self.floor + np.outer(span, share / share[-1])
        for coarse, row in enumerate(table):
            if points := measured.get((transistor, coarse)):
                codes = sorted(points)
                row *= np.interp(fine, codes, [points[code] / row[code] for code in codes])
        return table

    def of(
        self,
        name: str,
        transistor: str,
        scale: float,
        measured: Measured,
        limits: tuple[float, float] | None = None,
    ) -> "Dac":
        """The DAC of one bias."""
        return Dac(name, self.currents(transistor, measured) * scale, limits=limits)


class Dac:
    """Codes and values of one bias. `table` is [coarse, fine], in `unit`: amperes or volts."""

    def __init__(
        self,
        name: str,
        table: Array,
        unit: str = "A",
        *,
        limits: tuple[float, float] | None = None,
        rising: bool = True,
        logarithmic: bool = True,
    ) -> None:
        self.name = name
        self.table = table
        self.table.flags.writeable = False
        self.unit = unit
        self.rising = rising
        """A higher value gives more current. False for the gate voltage of a P transistor."""
        self.logarithmic = logarithmic
        """Its steps grow with its value, so it is best searched by ratios."""
        low, high = limits or (-np.inf, np.inf)
        self.low, self.high = max(float(table.min()), low), min(float(table.max()), high)
        self._allowed = (table >= low) & (table <= high)
        if not self._allowed.any():
            raise LimitError(f"No code of {name} lies within its limits. Widen them.")

    def current(self, code: tuple[int, int]) -> float:
        """The value that a code stands for. One beyond the bias's limits is refused."""
        if not all(
            isinstance(part, int | np.integer) and 0 <= part < steps
            for part, steps in zip(code, self.table.shape, strict=True)
        ):
            coarse, fine = self.table.shape
            raise LimitError(
                f"{self.name} has no code {tuple(code)}. Use coarse 0 to {coarse - 1} and fine "
                f"0 to {fine - 1}."
            )
        value = float(self.table[code[0], code[1]])
        if not self._allowed[code[0], code[1]]:
            raise self._refusal(value)
        return value

    def code(self, current_a: float) -> Code:
        """The code nearest to a value in `unit`. One out of range is refused."""
        slack = _ROUNDING if self.unit == "A" else 1e-9
        if not self.low - abs(self.low) * slack <= current_a <= self.high + abs(self.high) * slack:
            raise self._refusal(current_a)
        distance = np.where(self._allowed, np.abs(self.table - current_a), np.inf)
        return Code(*divmod(int(distance.argmin()), self.table.shape[1]))

    def nearest(self, value: float) -> float:
        """What the bias comes to when it is asked for this value."""
        return self.current(self.code(value))

    @cached_property
    def ladder(self) -> Array:
        """Rising values within the limits, each from the finest range that reaches it.

        Real ranges are each off by their own amount, so only along these does a bias rise steadily.
        """
        tops = self.table.max(1, keepdims=True)
        below = np.where(tops > tops.T, tops.T, -np.inf).max(1, keepdims=True)
        finest = self._allowed & (self.table > below)
        return np.unique(self.table[finest if finest.any() else self._allowed])

    def on_ladder(self, value: float) -> float:
        """The nearest value of the ladder."""
        return float(self.ladder[np.abs(self.ladder - value).argmin()])

    def step(self, value: float) -> float:
        """The resolution at this value: what one fine code adds."""
        coarse, fine = self.code(value)
        steps = np.abs(np.diff(self.table[coarse]))
        return float(np.median(steps[max(fine - 2, 0) : fine + 3]))

    def _refusal(self, value: float) -> LimitError:
        digits = 3 if self.unit == "A" else 5
        given, low, high = (
            format_quantity(v, self.unit, digits) for v in (value, self.low, self.high)
        )
        kind = "current" if self.unit == "A" else "voltage"
        return LimitError(f"{self.name} cannot be {given}. Give a {kind} from {low} to {high}.")


def read_dac_table(path: StrPath, model: DacModel) -> Measured:
    """Rows of transistor, coarse, fine and current, before any bias's scale. Any subset will do."""
    measured: Measured = {}
    width = len(_COLUMNS)
    order = list(range(width))
    for number, line in enumerate(read_text(path, MAX_TABLE_BYTES).split("\n"), 1):
        cells = _cells(line.partition("#")[0])
        names = [cell.lower() for cell in cells]
        if set(_COLUMNS) <= set(names):
            order = [names.index(column) for column in _COLUMNS]
            width = len(cells)
        elif any(cells) and not line.lower().startswith("sep="):
            try:
                if len(cells) != width:
                    raise InputError(f"expected {', '.join(_COLUMNS)}; found {excerpt(line)}.")
                _add_row(measured, model, *(cells[column] for column in order))
            except InputError as error:
                raise InputError(str(error), path, number) from None
    if not measured:
        raise InputError(f"has no rows. Add rows of {', '.join(_COLUMNS)}.", path)
    return measured


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in "\t;,|" if mark in line), None)
    cells = line.split(separator) if separator else line.split(maxsplit=len(_COLUMNS) - 1)
    cells = [cell.strip().strip('"').strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _add_row(
    measured: Measured, model: DacModel, transistor: str, coarse: str, fine: str, current: str
) -> None:
    known = {name.lower(): name for name in model.full_scale}
    if transistor.lower() not in known:
        raise InputError(f"no transistor {excerpt(transistor)}. Use {' or '.join(known.values())}.")
    for text, steps in ((coarse, model.coarse_steps), (fine, model.fine_steps)):
        if parse_quantity(text) not in range(steps):
            raise InputError(f"{excerpt(text)} is not a code. Use 0 to {steps - 1}.")
    row = measured.setdefault((known[transistor.lower()], int(parse_quantity(coarse))), {})
    if int(parse_quantity(fine)) in row:
        raise InputError("this code is listed twice. Keep one row.")
    row[int(parse_quantity(fine))] = amperes = parse_quantity(current, "A")
    if not 0 < amperes < 1e-2:
        raise InputError(f"{excerpt(current)} is not a bias current. Give amperes, as in 4.5 nA.")


STANDARD_DAC = DacModel.model_validate(
    {
        "full_scale": {
            "N": [71.77e-12, 572.8e-12, 4.568e-9, 36.42e-9, 290.4e-9, 2.276e-6],
            "P": [66.91e-12, 536.3e-12, 4.300e-9, 34.45e-9, 277.4e-9, 2.245e-6],
        },
        "floor": 0.5e-12,
        "low_bit_excess": 0.05,
    }
)
"""Dynap-SE2's bias generator, which stands in where a description gives none."""
