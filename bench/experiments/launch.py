"""One execution of an experiment: the bench and the run, each opened when it is first needed."""

import os
import re
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.experiments.progress import OnProgress
from bench.experiments.resuming import origin
from bench.runs.layout import SUFFIX
from instruments.errors import InputError

if TYPE_CHECKING:
    from bench.config import BenchConfig
    from bench.runs import Recorder
    from bench.runs.journal import RunJournal
    from bench.session import Bench
    from instruments.probe.crossbar import Crossbar

_COUNTED = ("pulses", "sweeps", "reads", "unknown_writes", "relay_cycles", "bench_seconds")


@dataclass(frozen=True)
class Settings:
    """The options that all experiments share."""

    config: "str | Path | BenchConfig | None" = None
    backend: str | None = None
    seed: int | None = None
    dry_run: bool = False
    record: Path | None = None
    replay: Path | None = None
    out: Path | None = Path("runs")
    """None keeps the run in memory."""
    sample: str | None = None
    meta: Mapping[str, Any] = field(default_factory=dict)
    force: bool = False
    report: bool = True
    resume: Path | None = None
    run: "Recorder | Callable[[], Recorder] | None" = None
    """The caller's own run, which is left open."""
    on_progress: OnProgress | None = None


def part_of_bench(target: Any) -> Any:
    """The target if it is a crossbar or a chip; None for a whole bench, or for no target."""
    return None if hasattr(target, "cost") else target


class Launch:
    def __init__(
        self, facts: dict[str, Any], settings: Settings, target: Any, *, uses_bench: bool
    ) -> None:
        """`target` is the caller's bench, crossbar or chip. With none, a bench is opened."""
        self.facts, self.settings, self.target = facts, settings, target
        self.part = part_of_bench(target)
        self.uses_bench = uses_bench
        self.exits = ExitStack()
        self.spent_before: Mapping[str, Any] = {}
        """By the earlier sittings of a resumed run."""
        self._spent_at_start: Mapping[str, Any] = {}
        self.path = settings.resume
        if self.path is None and settings.out is not None and settings.run is None:
            words = re.findall(r"\w+", facts["command"].removesuffix(".py"), re.ASCII)
            name = "-".join([*words, time.strftime("%Y%m%d-%H%M%S"), os.urandom(2).hex()])
            self.path = (Path(settings.out) / f"{name}{SUFFIX}").absolute()

    @property
    def has_run(self) -> bool:
        return "run" in vars(self)

    @cached_property
    def config(self) -> "BenchConfig":
        from bench.config import resolve_config

        if self.target is not None:
            return self.bench.config
        settings = self.settings
        if settings.replay and settings.dry_run:
            raise InputError("A replay is no rehearsal. Give either --replay or --dry-run.")
        backend = "emulator" if settings.dry_run else settings.backend
        config = resolve_config(settings.config, backend=backend, seed=settings.seed)
        config = config.for_rehearsal() if settings.dry_run else config
        if settings.resume is None:
            self.facts |= origin(settings.config, settings.backend, config)
        return config

    @cached_property
    def bench(self) -> "Bench":
        from bench.session import Bench

        if isinstance(self.target, Bench):
            return self.target
        if self.target is not None:
            raise InputError("This experiment needs the whole bench. Pass the Bench itself.")
        config, settings = self.config, self.settings
        if config.backend == "emulator" and config.emulator.state is None and not settings.replay:
            # An emulated array has to outlive a killed process, or the run could not resume.
            if settings.resume and self._array_file and not self._array_file.exists():
                raise InputError(
                    "is missing, and holds the emulated array. Put it back beside the run.",
                    self._array_file,
                )
            config = config.changed("emulator", state=self._array_file)
        bench = Bench.open(
            config, record=settings.record, replay=settings.replay, force=settings.force
        )
        self.exits.enter_context(bench)
        self._watch(bench)
        return bench

    @cached_property
    def run(self) -> "Recorder":
        from bench.runs import Recorder
        from bench.session.locks import holding

        settings = self.settings
        if settings.run is not None:
            return settings.run() if callable(settings.run) else settings.run
        if self.path is None:
            return Recorder()
        bench = self.bench if self.uses_bench else None
        if settings.resume:
            recorder = Recorder.reopen(self.path)
        else:
            # Keeps `spikebench resume` off a run that is still being written.
            self.exits.enter_context(holding([self.path]))
            sample = {"sample": settings.sample, "meta": settings.meta}
            if bench is None:
                return Recorder(self.path, **self.facts, **sample)
            recorder = Recorder(
                self.path,
                **self.facts,
                **sample,
                # Without the temporary array file, which is found beside the run wherever that is.
                config=self.config.model_dump(mode="json"),
                backend=bench.config.backend,
                seed=bench.config.seed,
                replayed=bool(settings.replay),
                dry_run=settings.dry_run,
            )
        if bench is not None:
            bench._attach(recorder)
        return recorder

    def cost(self) -> dict[str, Any]:
        """What the experiment has asked of the bench, in all its sittings."""
        now, start, before = self._meter(), self._spent_at_start, self.spent_before
        total = {key: before.get(key, 0) + now.get(key, 0) - start.get(key, 0) for key in _COUNTED}
        peaks = dict(before.get("peak_voltages", {}))
        for kind, volts in now.get("peak_voltages", {}).items():
            peaks[kind] = max(volts, peaks.get(kind, 0.0))
        return total | {"peak_voltages": peaks}

    @contextmanager
    def running(self, journal: "Callable[[], RunJournal]") -> Iterator[None]:
        """Ends with the bench safe, and with an interrupted run marked as such."""
        from bench.session.permissions import rehearsing
        from instruments.interrupts import handling_signals

        self._journal = journal
        with ExitStack() as signals:
            if self.target is None:
                signals.enter_context(handling_signals())
            if self.settings.dry_run:  # A script may open a bench of its own.
                signals.enter_context(rehearsing())
            try:
                with self.exits:
                    if self.target is not None:
                        self._watch(self.target)
                    yield
            except BaseException as error:
                self._abandon(error)
                raise

    def finish(self, result: Mapping[str, Any]) -> None:
        if self.settings.run is None:
            self.run.finish(result)
        if self._array_file:
            self._array_file.unlink(missing_ok=True)

    @property
    def _array_file(self) -> Path | None:
        return self.path and self.path.with_suffix(".emulated")

    def _watch(self, target: Any) -> None:
        """From here on the target's cost is counted, and its writes go into this run."""
        from bench.runs.journal import journal_of

        self._metered = target
        self._spent_at_start = self._meter() if target is self.target else {}
        crossbar: Crossbar | None = getattr(target, "_crossbar", target)
        if hasattr(crossbar, "journal") and (self.path or self.settings.run):
            assert crossbar is not None
            self.exits.enter_context(journal_of(crossbar).diverted(self._journal))

    def _meter(self) -> dict[str, Any]:
        metered = vars(self).get("_metered")
        if metered is None:
            return {}
        if self.part is None:
            return dict(metered.cost())
        tally = vars(metered.tally) if hasattr(metered, "tally") else {}
        tally = tally | {"peak_voltages": tally.get("peak_v", {})}
        cycles = getattr(metered, "relay_cycles", 0)
        return tally | {"relay_cycles": cycles, "bench_seconds": metered.elapsed_s}

    def _is_empty(self) -> bool:
        """A request that was refused before anything was measured leaves no run."""
        return not self.settings.resume and not any(self.run.row_counts().values())

    def _abandon(self, error: BaseException) -> None:
        if self.settings.run is not None:
            if self.has_run:
                self.run.discard()
        elif not self.has_run or (isinstance(error, InputError) and self._is_empty()):
            if self.has_run:
                self.run.close()
            for file in [] if self.settings.resume else [self.path, self._array_file]:
                if file is not None and file.exists():
                    file.unlink()
        else:
            notes = getattr(error, "__notes__", [])
            reason = str(error) if isinstance(error, Exception) else "it was interrupted"
            self.run.abandon("\n".join([reason, *notes]), spent=self.cost())
            vars(error)["run"] = self.path
