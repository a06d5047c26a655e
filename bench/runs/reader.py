"""Reading a run, whether finished, crashed or still being written."""

import io
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from bench.runs import layout
from instruments.errors import InputError
from instruments.userfiles.text import StrPath

_CHUNK_ROWS = 20_000


class Run:
    """A snapshot of a run as it was when opened."""

    def __init__(self, path: StrPath) -> None:
        self.path = layout.find_run(Path(path))
        with self._reading():
            self._database = sqlite3.connect(self.path, isolation_level=None, timeout=30)
        try:
            with self._reading():
                self._database.execute("BEGIN")
                self.meta = layout.read_meta(self._database, self.path)
                """Command, arguments, configuration, seed, backend, identities, and notes."""
                self.tables = self._names(
                    "SELECT name FROM sqlite_master WHERE type = 'table' AND name GLOB '[A-Za-z]*'"
                )
                self.arrays = self._names("SELECT name FROM _arrays ORDER BY name")
        except InputError:
            self.close()
            raise

    @property
    def complete(self) -> bool:
        return self.meta.get("status") == "complete"

    @property
    def result(self) -> dict[str, Any]:
        """What the command printed with `--json`; empty until the run is complete."""
        return dict(self.meta.get("result") or {})

    def table(self, name: str) -> dict[str, NDArray[Any]]:
        """A table as columns. A missing number is NaN, and missing text is empty."""
        names = self.columns(name)
        chunks = [
            [_column(values) for values in zip(*rows, strict=True)] for rows in self.rows(name)
        ]
        return {
            column: _joined([chunk[index] for chunk in chunks])
            for index, column in enumerate(names)
        }

    def columns(self, table: str) -> list[str]:
        return [column[0] for column in self._select(table, "LIMIT 0").description]

    def rows(self, table: str) -> Iterator[list[tuple[Any, ...]]]:
        """A table's rows in the order written, some thousands at a time."""
        cursor = self._select(table, "ORDER BY rowid")
        with self._reading():
            while rows := cursor.fetchmany(_CHUNK_ROWS):
                yield rows

    def array(self, name: str) -> NDArray[Any]:
        if name not in self.arrays:
            raise KeyError(f"{self.path} has no array {name!r}; it has {self.arrays}")
        with self._reading():
            found = self._database.execute("SELECT npy FROM _arrays WHERE name = ?", (name,))
            return np.asarray(np.load(io.BytesIO(found.fetchone()[0]), allow_pickle=False))

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _select(self, table: str, clause: str) -> sqlite3.Cursor:
        if table not in self.tables:
            raise KeyError(f"{self.path} has no table {table!r}; it has {self.tables}")
        with self._reading():
            return self._database.execute(f"SELECT * FROM {layout.identifier(table)} {clause}")

    def _names(self, query: str) -> list[str]:
        names = [name for (name,) in self._database.execute(query)]
        for name in names:
            layout.identifier(name)
        return names

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise InputError(
                f"cannot be read as a run ({error}). Give the {layout.SUFFIX} file that the "
                "command printed, with its -wal file if it has one.",
                self.path,
            ) from error


def _column(values: tuple[Any, ...]) -> NDArray[Any]:
    if None not in values:
        return np.array(values)
    blank = "" if any(isinstance(value, str) for value in values) else np.nan
    return np.array([blank if value is None else value for value in values])


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    if any(part.dtype.kind == "U" for part in parts):
        parts = [
            part if part.dtype.kind == "U" else np.where(np.isnan(part), "", part.astype(str))
            for part in parts
        ]
    return np.concatenate(parts) if parts else np.empty(0)
