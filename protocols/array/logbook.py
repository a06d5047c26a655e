"""A protocol's tables and its place in its steps, kept in a run so that it can resume."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from bench.runs import Recorder, Run
from instruments.errors import InputError

Table = dict[str, NDArray[Any]]
RunSource = Recorder | Callable[[], Recorder] | None
"""A run to record into, or a function that starts one once the arguments have passed."""
OnProgress = Callable[[int, int], None] | None

Step = TypeVar("Step")

# A run whose protocol ended in this process is being used for another, not resumed.
_finished: "WeakSet[Recorder]" = WeakSet()


@dataclass(frozen=True, kw_only=True)
class Measurement:
    tables: dict[str, Table] = field(repr=False)
    """All that was measured, as columns, under the names that the run has them."""

    def figures(self) -> dict[str, Any]:
        """The other fields, as `--json` prints them."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name != "tables"}


class Logbook:
    def __init__(self, protocol: str, main_table: str, run: RunSource, on_progress: OnProgress):
        self.run = run() if callable(run) else run
        self.memory: dict[str, Any] = {}
        """JSON values that a resumed protocol gets back as they were after its last step."""
        self._protocol, self._on_progress = protocol, on_progress
        self._rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
        self._done = 0
        if self.run is None:
            return
        state = None if self.run in _finished else self.run.state
        _finished.discard(self.run)
        if isinstance(state, dict) and state.get("protocol") == protocol and self.run.path:
            self._done, self.memory = state["done"], dict(state["memory"])
            with Run(self.run.path) as stored:
                for name, count in state["rows"].items():
                    columns = stored.columns(name)
                    rows = [row for chunk in stored.rows(name) for row in chunk][-count:]
                    self._rows[name] = [
                        {
                            key: np.nan if v is None else v
                            for key, v in zip(columns, row, strict=True)
                        }
                        for row in rows
                    ]
        self.run.note(main_table=main_table)

    def add(self, table: str, /, **row: Any) -> None:
        self._rows[table].append(row)
        if self.run is not None:
            self.run.add(table, **row)

    def rows(self, table: str) -> list[dict[str, Any]]:
        return self._rows.get(table, [])

    def tables(self) -> dict[str, Table]:
        return {
            name: {key: np.array([row[key] for row in rows]) for key in rows[0]}
            for name, rows in self._rows.items()
        }

    def steps(self, steps: Sequence[Step]) -> Iterator[Step]:
        """The steps still to do. Each is committed when the next is asked for."""
        self.require_same("number of steps", len(steps))
        for index in range(self._done, len(steps)):
            if self._on_progress:
                self._on_progress(index, len(steps))
            yield steps[index]
            self._done = index + 1
            self.commit()
        if self._on_progress:
            self._on_progress(len(steps), len(steps))
        if self.run is not None:
            _finished.add(self.run)

    def require_same(self, what: str, value: Any) -> None:
        if self.memory.setdefault(what, value) != value:
            raise InputError(
                f"The run began with a different {what}. Restore the input, or start a new run."
            )

    def commit(self) -> None:
        if self.run is not None:
            counts = {name: len(rows) for name, rows in self._rows.items()}
            state = {"done": self._done, "rows": counts, "memory": self.memory}
            self.run.commit({"protocol": self._protocol, **state})


def median(values: Any) -> float:
    """Of the values that are numbers; NaN if there are none."""
    numbers = np.asarray(values, float)
    numbers = numbers[np.isfinite(numbers)]
    return float(np.median(numbers)) if numbers.size else np.nan
