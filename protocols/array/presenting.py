"""What every array command does around its protocol."""

from collections.abc import Callable
from typing import Any, TypeVar

from bench.cli.experiment import Job

Result = TypeVar("Result")


def perform(
    job: Job, activity: str, protocol: Callable[..., Result], *arguments: Any, **options: Any
) -> Result:
    """The run starts only once the protocol has accepted its arguments."""
    crossbar = job.bench.crossbar
    with job.progress(activity) as on_progress:
        return protocol(
            crossbar, *arguments, run=lambda: job.run, on_progress=on_progress, **options
        )


def count(number: int, noun: str = "cell") -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def listing(**groups: list[tuple[int, int]]) -> str:
    """A line for each group that has cells, in the form that --cells takes."""
    lines = ""
    for name, cells in groups.items():
        if cells:
            shown = ",".join(f"{row}:{column}" for row, column in cells[:16])
            more = f" and {len(cells) - 16:,} more" if cells[16:] else ""
            lines += f"\n{name.replace('_', ' ').capitalize()}: {shown}{more}"
    return lines
