"""The options that the calibrate and measure commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

NeuronsOption = Annotated[
    str,
    typer.Option("--neurons", metavar="N", help="How many; or which, as in 0-4,9; or all."),
]
ChipOption = Annotated[
    str | None,
    typer.Option("--chip", metavar="dynapse2|xylo|FILE", help="Override the configured chip."),
]
BiasesOption = Annotated[
    Path | None,
    typer.Option("--biases", metavar="FILE", help="First load a calibration or a bias file."),
]
SaveOption = Annotated[
    Path | None, typer.Option("--save", metavar="FILE", help="Write the calibration.")
]
ToleranceOption = Annotated[
    str | None,
    typer.Option(
        "--tolerance", metavar="VALUE", help="Relative (10%) or with a unit (2Hz). Default: 10%."
    ),
]
PrecisionOption = Annotated[
    str,
    typer.Option(
        "--tolerance", metavar="VALUE", help="Measure until the 95% interval is this narrow."
    ),
]
SearchOption = Annotated[
    str | None,
    typer.Option("--search", metavar="NAME", help="model (default), bracket, simplex or sweep."),
]
LimitOption = Annotated[
    int | None, typer.Option("--max-measurements", metavar="N", min=1, help="Give up after N.")
]
TreeArgument = Annotated[Path, typer.Argument(metavar="FILE", help="A parameter tree in YAML.")]


class TimeConstant(StrEnum):
    membrane = "membrane"
    synapse = "synapse"


OfOption = Annotated[TimeConstant, typer.Option("--of", case_sensitive=False, help="Whose.")]
