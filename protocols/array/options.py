"""The options that the array commands share."""

from typing import Annotated, Any

import typer

from bench.cli.options import quantity

MaxVoltage = Annotated[
    float | None, quantity("V", "The highest pulse amplitude to use. Default: the limits.")
]
SetGate = Annotated[float | None, quantity("V", "Gate level for SET. Default: as configured.")]


def cells_option(default: str) -> Any:
    return typer.Option(
        metavar="ROW:COLUMN,...", help=f"Such as 3:0, 8-15:0-3, *:7 or all. Default: {default}."
    )
