"""The options that `import` and `fit` share."""

from typing import Annotated

import typer

from bench.cli.options import quantity

Columns = Annotated[
    str | None,
    typer.Option(
        metavar="MAP",
        help="What the columns of another table hold: address=1,resistance(kohm)=R.",
    ),
]
Kind = Annotated[
    str | None, typer.Option(metavar="set|reset", help="The pulses of a table that does not say.")
]
ReadVoltage = Annotated[float, quantity("V", "The voltage at which currents were read.")]
SheetName = Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of a workbook.")]
SkipBadRows = Annotated[
    bool, typer.Option("--skip-bad-rows", help="List bad rows and read the rest.")
]
