"""The options that the array commands share."""

from typing import Annotated, Any

import typer

from bench.cli.options import quantity
from instruments.errors import InputError
from instruments.units import parse_quantity

MaxVoltage = Annotated[
    float | None, quantity("V", "The highest pulse amplitude to use. Default: the limits.")
]
SetGate = Annotated[float | None, quantity("V", "Gate level for SET. Default: as configured.")]


def cells_option(default: str) -> Any:
    return typer.Option(
        metavar="ROW:COLUMN,...", help=f"Such as 3:0, 8-15:0-3, *:7 or all. Default: {default}."
    )


def range_option(help: str) -> Any:
    return typer.Option("--range", metavar="LOW,HIGH", help=help)


def quantities(text: str, unit: str, option: str) -> list[float]:
    try:
        return [parse_quantity(part, unit) for part in text.split(",")]
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def parse_range(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    if len(ends := quantities(text, "S", "--range")) != 2:
        raise InputError("--range takes two conductances, such as 4uS,48uS.")
    return ends[0], ends[1]
