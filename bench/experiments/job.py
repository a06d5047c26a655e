"""What an experiment is given: the bench, and steps, tables and plots that survive a crash."""

import json
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from bench.experiments.launch import Launch, Settings
from bench.experiments.progress import OnProgress, progress
from bench.experiments.sitting import Sitting
from bench.runs.layout import WRITES, identifier, plain
from instruments.errors import InputError
from instruments.interrupts import uninterrupted

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from bench.config import BenchConfig
    from bench.runs import Recorder
    from bench.runs.tables import Table
    from bench.session import Bench
    from instruments.chips import Chip
    from instruments.probe.crossbar import Crossbar

Item = TypeVar("Item")


class Job:
    """An experiment's first argument. The bench opens, and the run starts, on first use."""

    def __init__(self, sitting: Sitting) -> None:
        self._sitting, self._launch = sitting, sitting.launch
        self._finish_step: list[Callable[[], None]] = []
        self._kept: dict[str, Any] | None = None
        self._remembered = "{}"

    @classmethod
    @contextmanager
    def of(
        cls,
        target: Any,
        name: str,
        *,
        run: "Recorder | Callable[[], Recorder] | None" = None,
        on_progress: OnProgress | None = None,
    ) -> Iterator["Job"]:
        """A job for a plain function that was given a bench, a crossbar, a chip or another job.

        Within another job it shares that one's run, and has a memory and rows of its own.
        """
        if isinstance(target, Job):
            target._recall()
            with target._sitting.nested():
                job = cls(target._sitting)
                job._scope()
                yield job
                job._scope()["end"] = job._scope().get("end") or target._sitting.row_counts()
            return
        settings = Settings(out=None, run=run, on_progress=on_progress)
        sitting = Sitting(Launch({"command": name}, settings, target, uses_bench=True), quiet=True)
        with sitting.running():
            yield cls(sitting)
        sitting.launch.finish({})

    @property
    def bench(self) -> "Bench":
        """The open bench."""
        return self._launch.bench

    @property
    def crossbar(self) -> "Crossbar":
        """The bench's probe, or the one that the experiment was called with."""
        found: Crossbar = self._part("crossbar")
        return found

    @property
    def chip(self) -> "Chip":
        """The bench's spiking chip, or the one that the experiment was called with."""
        found: Chip = self._part("chip")
        return found

    @property
    def config(self) -> "BenchConfig":
        """Assign a changed copy before the bench opens to change what is opened."""
        return self._launch.config

    @config.setter
    def config(self, changed: "BenchConfig") -> None:
        self._launch.config = changed

    @property
    def seed(self) -> int:
        """For the experiment's own random choices."""
        launch = self._launch
        return self.config.seed if launch.part is None else launch.settings.seed or 0

    @property
    def dry_run(self) -> bool:
        """A rehearsal must not save anything that could pass for a measurement."""
        return self._launch.settings.dry_run

    @property
    def run(self) -> "Recorder":
        """The run, for arrays (`save_array`) and notes (`note`). They are stored with the step."""
        return self._sitting.run

    @property
    def resumed_facts(self) -> dict[str, Any]:
        """The `meta` of the run that is being resumed; empty for a new run."""
        return self._sitting.resumed_facts

    @property
    def cut_short(self) -> list[dict[str, Any]]:
        """After a resume, the journal's rows for the writes of the step that did not finish."""
        return self._sitting.cut_short

    @property
    def memory(self) -> dict[str, Any]:
        """JSON values that a resumed experiment gets back as they were after its last step."""
        kept: dict[str, Any] = self._scope()["memory"]
        return kept

    def steps(
        self,
        items: Iterable[Item],
        description: str = "",
        *,
        every: int = 1,
        before_storing: Callable[[], None] | None = None,
    ) -> Iterator[Item]:
        """The items still to do, with progress. Loops may follow each other, and may nest.

        What a step adds is stored when it ends, or with `every` when that many have.
        `before_storing` is called then, to save what the next step needs.
        """
        sitting, total = self._sitting, len(items) if isinstance(items, Sized) else None
        place = sitting.place
        self._recall()
        depth = place.depth
        loop, done = place.begin_loop(total)

        def finish_step(force: bool = True) -> None:
            nonlocal done
            if done == step:
                done += 1
                place.finish_step(depth, loop, step)
            assert done is not None
            if force or done % every == 0 or done == total:
                if before_storing:
                    before_storing()
                report(done, total or 0)
                sitting.store()

        with ExitStack() as exits:
            exits.callback(place.leave_loop, depth, loop)
            if done is None:
                return
            report = exits.enter_context(self.progress(description))
            report(done, total or 0)
            self._finish_step.append(finish_step)
            exits.callback(self._finish_step.remove, finish_step)
            first = done
            for step, item in islice(enumerate(items), first, None):
                place.move(depth, loop, step)
                if step == first and (not depth or sitting.has_new_writes):
                    sitting.store()
                yield item
                finish_step(force=False)
            if done % every and done != total:
                finish_step()

    def once(self, action: Callable[[], Item]) -> Item:
        """Do this as one step. A resumed experiment gets the JSON value that it returned."""
        self._scope()
        kept = self._sitting.place.scope("once")
        with self._sitting.hushed():
            for _ in self.steps([None]):
                kept["value"] = plain(action())
        value: Item = kept["value"]
        return value

    @contextmanager
    def whole(self) -> Iterator[None]:
        """For the end of a step that cannot be repeated: Ctrl-C waits until it is stored."""
        with uninterrupted:
            yield
            (self._finish_step[-1] if self._finish_step else self._sitting.store)()

    def add(self, table: str, /, **row: Any) -> None:
        """Add a row of numbers and text. Tables and columns appear on first use."""
        self._append(table, row, self.run.add)

    def extend(self, table: str, /, **columns: "ArrayLike") -> None:
        """Add many rows, given as columns. A scalar repeats down its column."""
        self._append(table, columns, self.run.extend)

    def table(self, name: str) -> "Table":
        """This job's rows as columns, with those from before a resume. Empty if it has none."""
        scope = self._scope()
        end = scope["end"].get(name, 0) if scope.get("end") is not None else None
        found = self.run.table(name, scope["start"].get(name, 0), end)
        for column in scope["flags"].get(name, []):
            if column in found and found[column].dtype.kind == "i":
                found[column] = found[column].astype(bool)
        return found

    def tables(self) -> "dict[str, Table]":
        """All that this job has added."""
        return {name: self.table(name) for name in self._scope()["flags"]}

    def plot(
        self,
        table: str,
        *,
        x: str,
        y: str | list[str],
        by: str | list[str] | None = None,
        log: Literal["", "x", "y", "xy"] = "",
        points: bool = False,
        title: str = "",
    ) -> None:
        """Draw columns of a table in the report and the live view, with a line for each `by`."""
        ys, groups = ([each] if isinstance(each, str) else list(each or []) for each in (y, by))
        for name in (table, x, *ys, *groups):
            identifier(name)
        plot = {"table": table, "x": x, "y": ys, "by": groups, "log": log, "points": points}
        self._sitting.note_among("plots", plot | {"title": title})

    def units(self, **units: str) -> None:
        """Give the units of columns whose names do not say them: `job.units(height="m")`."""
        self._sitting.note_among("units", units)

    def depends_on(self, *files: str | Path) -> None:
        """Refuse a resume if one of these has changed. Path options need no mention."""
        self._sitting.depends_on(map(Path, files))

    def require_same(self, what: str, value: Any) -> None:
        """Refuse a resume if this JSON value is not what it was when the run began."""
        if self.memory.setdefault(what, plain(value)) != plain(value):
            raise InputError(
                f"The run began with a different {what}. Restore the input, or start a new run."
            )

    def cost(self) -> dict[str, Any]:
        """Pulses, sweeps, reads, relay cycles and bench seconds so far, across resumes."""
        self._scope()
        return self._launch.cost()

    @contextmanager
    def progress(self, description: str = "") -> Iterator[OnProgress]:
        """Progress for work that has no steps. Only the outermost is shown."""
        sitting = self._sitting
        if sitting.is_hushed:
            yield lambda done, total: None
            return
        description = description or self._launch.facts["command"]
        given = self._launch.settings.on_progress
        shown: AbstractContextManager[OnProgress | None]
        shown = nullcontext(given) if given or sitting.quiet else progress(description)
        began: dict[str, Any] = {}
        with sitting.hushed(), shown as show:

            def report(done: int, total: int) -> None:
                now = time.time()
                began.setdefault("began", [done, now])
                sitting.progress = {"doing": description, "now": [done, now], "of": total, **began}
                if show:
                    show(done, total)

            yield report

    def _part(self, name: str) -> Any:
        part = self._launch.part
        return getattr(self.bench, name) if part is None else part

    def _scope(self) -> dict[str, Any]:
        if self._kept is None:
            self._kept = self._sitting.place.scope("job")
            if not self._kept:
                self._kept |= {"memory": {}, "start": self._sitting.row_counts(), "flags": {}}
            self._remembered = json.dumps(self._kept["memory"])
        return self._kept

    def _recall(self) -> None:
        """Lines that run again on a resume may have put starting values back."""
        self._scope()
        for key, value in (
            json.loads(self._remembered).items() if self._sitting.place.behind else ()
        ):
            if plain(self.memory.get(key)) != value:
                self.memory[key] = value

    def _append(self, table: str, values: dict[str, Any], write: Callable[..., None]) -> None:
        if table.lower() == WRITES:
            raise InputError(f"The table {WRITES!r} is the run's journal. Choose another name.")
        flags, place = self._scope()["flags"], self._sitting.place
        if place.behind:
            self._recall()
        else:
            write(table, **values)
            if table not in flags:
                # SQLite would give these back as numbers.
                flags[table] = [name for name, value in values.items() if _is_flag(value)]
        place.count_row()
        if not self._sitting.in_step:
            self._sitting.store()


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool) or str(getattr(value, "dtype", "")) == "bool"
