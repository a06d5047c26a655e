"""The decorator that turns a function into a command that leaves a run.

    @experiment("array read")
    def read(job: Job, rows: Annotated[str, typer.Option(help="...")] = "all") -> Outcome:
        # (its docstring is the help text)
        ...  # check the input first: the bench opens and the run starts on first use
        with job.progress("Reading") as on_progress:
            result = read_array(job.bench.crossbar, run=job.run, on_progress=on_progress)
        return Outcome({"cells": result.cells}, f"Read {result.cells} cells.")

It adds the shared options, ends safe, writes the report and prints the result. `spikebench resume`
calls the function again with the same arguments, and `job.run.state` as last committed.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.job import Job, JobOptions, Outcome
from bench.cli.options import BackendName, ConfigFile, JsonFlag, OutFolder, Seed

__all__ = ["Experiment", "Job", "Outcome", "experiment"]

_DryRun = Annotated[
    bool,
    typer.Option(
        "--dry-run", help="Rehearse on the emulator and report the cost; open no instrument."
    ),
]
_Record = Annotated[
    Path | None, typer.Option("--record", metavar="FILE", help="Record the wire traffic.")
]
_Replay = Annotated[
    Path | None,
    typer.Option("--replay", metavar="FILE", help="Run against recorded traffic, not instruments."),
]
_Report = Annotated[bool, typer.Option("--report/--no-report", help="Write the HTML report.")]

_RUN_OPTIONS = {"out": OutFolder, "report": _Report, "as_json": JsonFlag}
_BENCH_OPTIONS = {
    "config": ConfigFile,
    "backend": BackendName,
    "seed": Seed,
    "dry_run": _DryRun,
    "record": _Record,
    "replay": _Replay,
}


@dataclass(frozen=True)
class Experiment:
    name: str
    function: Callable[..., Outcome]
    uses_bench: bool

    @property
    def parameters(self) -> list[inspect.Parameter]:
        return list(inspect.signature(self.function, eval_str=True).parameters.values())[1:]


EXPERIMENTS: dict[str, Experiment] = {}
"""By name; filled as command modules are imported."""


def experiment(
    name: str, *, bench: bool = True
) -> Callable[[Callable[..., Outcome]], Callable[..., None]]:
    """`name` is the command as typed. With `bench=False` it gets a run and no instruments."""

    def decorate(function: Callable[..., Outcome]) -> Callable[..., None]:
        found = EXPERIMENTS[name] = Experiment(name, function, bench)
        shared = {**(_BENCH_OPTIONS if bench else {}), **_RUN_OPTIONS}
        defaults = {option.name: option.default for option in fields(JobOptions)}

        def command(**arguments: Any) -> None:
            options = JobOptions(**{option: arguments.pop(option) for option in shared})
            Job(name, arguments, options, uses_bench=bench).perform(function)

        keyword = inspect.Parameter.KEYWORD_ONLY
        parameters = found.parameters + [
            inspect.Parameter(option, keyword, default=defaults[option], annotation=annotation)
            for option, annotation in shared.items()
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {each.name: each.annotation for each in parameters}
        command.__name__, command.__doc__ = function.__name__, function.__doc__
        return command

    return decorate
