"""`@experiment`: one function as a command, a sweep's point and a Python call."""

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields, replace
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, Concatenate, Generic, TypeVar, cast, overload

from bench.discovery import user_code
from bench.experiments import resuming
from bench.experiments.inputs import fingerprints
from bench.experiments.job import Job
from bench.experiments.launch import Launch, Settings, part_of_bench
from bench.experiments.options import REQUIRED, Option, options_of
from bench.experiments.results import Outcome, Result, outcome_of
from bench.experiments.sitting import Sitting
from instruments.errors import InputError
from instruments.released.conductances import with_new_names
from instruments.units import format_duration
from instruments.userfiles.saving import claim

Returned = TypeVar("Returned")
Function = Callable[Concatenate[Job, ...], Returned]

SHARED_WITH_FUNCTION = ("seed", "force")
"""A parameter of such a name is the shared option itself."""
_FOR_OPENING = ("config", "backend", "dry_run", "record", "replay")

EXPERIMENTS: "dict[str, Experiment[Any]]" = {}
"""Those with a command's name; filled as their modules are imported."""


class Experiment(Generic[Returned]):
    """A function made by `@experiment`. Call it with a bench, or with none to have one opened."""

    function: "Function[Returned]"
    name: str
    uses_bench: bool

    def __init__(self, function: Function[Returned], name: str | None, uses_bench: bool) -> None:
        update_wrapper(self, function)
        self.function, self.uses_bench = function, uses_bench
        file = Path(inspect.unwrap(function).__globals__.get("__file__", ""))
        self.script = file.absolute() if file.is_file() else None
        self.name = name or f"run {file.name if self.script else function.__name__}"
        self.variable = function.__name__
        self.is_command = name is not None
        if not inspect.signature(function).parameters:
            raise TypeError(f"{function.__name__} must take the job as its first parameter")
        if name is not None:
            EXPERIMENTS[name] = self

    @cached_property
    def options(self) -> list[Option]:
        """What the signature and the docstring say of each parameter."""
        return options_of(self.function)

    @property
    def parameters(self) -> list[inspect.Parameter]:
        """The function's parameters after the job."""
        return list(inspect.signature(self.function, eval_str=True).parameters.values())[1:]

    def __call__(self, target: Any = None, /, *arguments: Any, **keywords: Any) -> Returned:
        """Run it on a bench, a crossbar or a chip, or as a part of another experiment's job.

        Besides the function's own arguments it takes `out`, `sample`, `meta`, `resume`, `report`,
        `run` and `on_progress`; and with no bench `config`, `backend`, `seed` and `dry_run`.
        """
        if user_code.loading:
            raise InputError(
                f"{self.function.__name__} is called as its file is loaded. "
                'Put the call under `if __name__ == "__main__":`.'
            )
        own = {each.name for each in self.options}
        keywords = with_new_names(keywords, own)
        for name in ("bench", "crossbar", "chip"):
            if target is None and name in keywords and name not in own:
                target = keywords.pop(name)
        names = {each.name for each in fields(Settings)} - own
        shared = {name: keywords.pop(name) for name in names & keywords.keys()}
        if isinstance(target, Job):
            with Job.of(target, self.name) as job:
                given = self._with_shared(self._bound(arguments, keywords), job, Settings())
                return self.function(job, **given)
        settings = _settings_for(target, shared)
        if settings.resume is None:
            return cast(
                Returned, self.perform(self._bound(arguments, keywords), settings, target)[0]
            )
        with resuming.holding_run(settings.resume) as (path, meta):
            if meta.get("status") == "complete":
                raise InputError("is already complete. Read it with bench.runs.Run.", path)
            if meta.get("command") != self.name:
                raise InputError(f"was made by `{meta.get('command')}`. Resume it with that.", path)
            resuming.require_same_inputs(meta, path)
            given = self._bound(arguments, keywords, partly=True)
            resuming.require_same_arguments(meta, {k: _absolute(v) for k, v in given.items()}, path)
            return cast(Returned, self.resume(path, meta, settings, target, given)[0])

    def resume(
        self,
        path: Path,
        meta: dict[str, Any],
        settings: Settings,
        target: Any = None,
        given: dict[str, Any] | None = None,
    ) -> tuple[Any, Outcome, Path | None]:
        """Carry on a run whose lock the caller holds, if the bench is still the same."""
        settings = replace(settings, resume=path, dry_run=bool(meta.get("dry_run")))
        meta = resuming.with_stored_config(meta)
        if target is not None:
            resuming.bench_to_resume_on(meta, target.config)
        elif "config" in meta:
            settings = replace(settings, config=resuming.bench_to_resume_on(meta, settings.config))
        arguments = resuming.stored_arguments(self.options, meta) | (given or {})
        return self.perform(arguments, settings, target)

    def perform(
        self, arguments: dict[str, Any], settings: Settings, target: Any = None
    ) -> tuple[Any, Outcome, Path | None]:
        """Run the function. Gives what it returned, that as an outcome, and the stored run."""
        launch = Launch(
            self._facts(arguments, settings), settings, target, uses_bench=self.uses_bench
        )
        sitting = Sitting(launch, quiet=launch.path is None)
        job = Job(sitting)
        with sitting.running():
            returned: Any = self.function(job, **self._with_shared(arguments, job, settings))
            outcome = outcome_of(returned)
            if settings.run is None:
                job.run.note(missed=outcome.missed, summary=outcome.summary)
            if self.uses_bench and launch.path is not None:
                job.bench._attach(job.run)  # The chip's identity may be new.
            if settings.dry_run:
                outcome = _with_cost(outcome, job.cost())
            if type(returned) is dict or returned is None:
                returned = Result(outcome.result)
                returned.tables, returned.run = _tables(job, launch), launch.path
        launch.finish(outcome.result)
        if launch.path is not None and settings.report:
            from bench.runs import write_report

            write_report(launch.path)
        return returned, outcome, launch.path

    def _bound(
        self, arguments: tuple[Any, ...], keywords: dict[str, Any], *, partly: bool = False
    ) -> dict[str, Any]:
        signature = inspect.signature(self.function)
        bound = (signature.bind_partial if partly else signature.bind)(None, *arguments, **keywords)
        given = dict(list(bound.arguments.items())[1:])
        for each in self.options:
            value = given.get(each.name, each.default)
            if each.kind is float and isinstance(value, str | bool) and not each.many:
                try:
                    given[each.name] = each.value_of(value)
                except InputError as error:
                    raise InputError(f"{each.name}: {error}") from None
        return given

    def _with_shared(self, given: dict[str, Any], job: Job, settings: Settings) -> dict[str, Any]:
        wanted = {each.name for each in self.options} - given.keys()
        if "seed" in wanted and self.uses_bench:
            given = given | {"seed": job.seed}
        return given | ({"force": True} if "force" in wanted and settings.force else {})

    def _facts(self, arguments: dict[str, Any], settings: Settings) -> dict[str, Any]:
        defaults = {
            each.name: each.default
            for each in self.options
            if each.default is not REQUIRED and each.name not in SHARED_WITH_FUNCTION
        }
        stored = {name: _absolute(value) for name, value in (defaults | arguments).items()}
        facts: dict[str, Any] = {"command": self.name, "arguments": stored}
        read: list[Path] = []
        for each in self.options:
            values = stored.get(each.name)
            for value in values if isinstance(values, list) else [values]:
                if each.writes and value is not None and settings.resume is None:
                    claim(value, settings.force)
                elif isinstance(value, Path) and not each.writes:
                    read.append(value)
        if not self.is_command and self.script is not None:
            facts["script"] = {"file": self.script, "function": self.variable}
            read += [self.script, *_imported_beside(self.script)]
        if self.uses_bench and settings.out is not None and settings.resume is None:
            facts["inputs"] = fingerprints(read)
        return facts


@overload
def experiment(name: Function[Returned], /) -> Experiment[Returned]: ...
@overload
def experiment(
    name: str | None = None, /, *, bench: bool = True
) -> Callable[[Function[Returned]], Experiment[Returned]]: ...
def experiment(name: Any = None, /, *, bench: bool = True) -> Any:
    """Make a function that takes a `Job` into an experiment. Its parameters become options.

    `name` is that of an installed command, as typed. With `bench=False` there are no instruments.
    """
    if callable(name):
        return Experiment(name, None, bench)
    return lambda function: Experiment(function, name, bench)


def _settings_for(target: Any, shared: dict[str, Any]) -> Settings:
    if target is not None and (names := [name for name in _FOR_OPENING if shared.get(name)]):
        raise InputError(f"`{names[0]}` cannot change an open bench. Call without the bench.")
    if part_of_bench(target) is not None:
        shared.setdefault("out", None)
    for name in ("out", "record", "replay", "resume"):
        if shared.get(name) is not None:
            shared[name] = Path(shared[name])
    return replace(Settings(), **shared)


def _tables(job: Job, launch: Launch) -> Mapping[str, Any]:
    from bench.runs.reader import StoredTables

    return job.tables() if launch.path is None else StoredTables(launch.path)


def _absolute(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_absolute(item) for item in value]
    return value.absolute() if isinstance(value, Path) else value


def _imported_beside(script: Path) -> list[Path]:
    files = (vars(module).get("__file__") for module in list(sys.modules.values()) if module)
    return [Path(file) for file in files if file and Path(file).parent == script.parent]


def _with_cost(outcome: Outcome, cost: dict[str, Any]) -> Outcome:
    peaks = ", ".join(f"{name} {volts:g} V" for name, volts in cost["peak_voltages"].items())
    summary = (
        f"{outcome.summary}\nDry run: {cost['pulses']:,} pulses, {cost['sweeps']:,} sweeps, "
        f"{cost['reads']:,} reads, {cost['relay_cycles']:,} relay cycles; peak voltages: "
        f"{peaks or 'none'}; estimated bench time {format_duration(cost['bench_seconds'])} "
        "(modelled)."
    )
    return Outcome({**cost, **outcome.result, "dry_run": True}, summary, outcome.missed)
