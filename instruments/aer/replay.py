"""Recording a session's serial bytes to a file, and replaying them with no board.

After a first line with the format's version, each line is one step: `o` the port opened, `> HEX`
bytes written, `< HEX` bytes read, `t SECONDS` the clock that deadlines use, `! TEXT` a fault.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from instruments.aer.line import Line
from instruments.aer.packets import PACKET_BYTES, describe
from instruments.errors import DivergenceError, InputError, LinkError, excerpt
from instruments.userfiles.text import StrPath, read_text

FORMAT = "spikebench-serial"
VERSION = 1
MAX_BYTES = 500_000_000
_CLOCK_GRAIN_S = 0.05


class RecordingLine:
    """Passes everything on to `line`. The file is whole after every step, so a crash keeps it."""

    def __init__(self, line: Line, path: StrPath) -> None:
        self.name = line.name
        self._line = line
        self._lock = threading.Lock()
        self._began = line.seconds()
        self._seconds = 0.0
        try:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            self._file = Path(path).open("w", encoding="utf-8", newline="\n", buffering=1)  # noqa: SIM115
        except OSError as error:
            raise InputError(
                f"cannot be written ({error.strerror}). Check the path.", path
            ) from error
        self._file.write(f"{FORMAT} {VERSION}\n")

    def open(self) -> None:
        with self._step():
            self._line.open()
        self._note("o")

    def write(self, data: bytes) -> None:
        with self._step():
            self._line.write(data)
        self._note(f"> {data.hex()}")

    def read(self) -> bytes:
        with self._step():
            data = self._line.read()
        self._note(f"< {data.hex()}")
        return data

    def seconds(self) -> float:
        return self._seconds

    def close(self) -> None:
        self._line.close()
        self._file.close()

    @contextmanager
    def _step(self) -> Iterator[None]:
        try:
            yield
        except LinkError as error:
            self._note(f"! {' '.join(str(error).split())}")
            raise

    def _note(self, step: str) -> None:
        # The clock moves only between steps, so a replay meets each deadline at the same one.
        with self._lock:
            self._file.write(step.rstrip() + "\n")
            if (
                now := round(self._line.seconds() - self._began, 3)
            ) > self._seconds + _CLOCK_GRAIN_S:
                self._seconds = now
                self._file.write(f"t {now}\n")


class ReplayLine:
    """Stands in for the port. No port is opened."""

    def __init__(self, path: StrPath) -> None:
        self.name = f"the replay of {path}"
        self._path = path
        self._steps = _read_steps(path)
        self._next = 0
        self._seconds = 0.0
        self._packets = 0
        self._divergence: DivergenceError | None = None

    def open(self) -> None:
        self._take("o", "opens the port")

    def write(self, data: bytes) -> None:
        line, recorded = self._take(">", f"sends {describe(data, 1)}")
        for start in range(0, max(len(data), len(recorded)), PACKET_BYTES):
            self._packets += 1
            sent, wanted = (side[start : start + PACKET_BYTES] for side in (data, recorded))
            if sent != wanted:
                raise self._diverge(
                    line,
                    f"packet {self._packets} differs.\n  recorded: {_shown(wanted)}\n"
                    f"  sent:     {_shown(sent)}",
                )

    def read(self) -> bytes:
        return self._take("<", "waits for the board")[1]

    def seconds(self) -> float:
        return self._seconds

    def close(self) -> None:
        pass

    def _take(self, kind: str, action: str) -> tuple[int, bytes]:
        if self._divergence is not None:
            raise self._divergence
        if self._next == len(self._steps):
            raise self._diverge(self._steps[-1][0], f"the recording ends, but the code {action}.")
        line, recorded_kind, data = self._steps[self._next]
        if recorded_kind not in (kind, "!"):
            recorded = {"o": "opens the port", "<": "reads", ">": f"sends {describe(data, 1)}"}
            raise self._diverge(
                line, f"the recording {recorded[recorded_kind]}, but the code {action}."
            )
        self._next += 1
        while self._next < len(self._steps) and self._steps[self._next][1] == "t":
            self._seconds = float(self._steps[self._next][2])
            self._next += 1
        if recorded_kind == "!":
            raise LinkError(data.decode())
        return line, data

    def _diverge(self, line: int, what: str) -> DivergenceError:
        self._divergence = DivergenceError(
            f"{self._path}, line {line}: {what}\nIf the change is meant, record the session again."
        )
        return self._divergence


def _shown(packet: bytes) -> str:
    return f"{describe(packet)} [{packet.hex(' ')}]" if packet else "nothing more"


def _read_steps(path: StrPath) -> list[tuple[int, str, bytes]]:
    first, *lines = read_text(path, MAX_BYTES).lstrip().split("\n")
    if first.split()[:1] != [FORMAT]:
        raise InputError("is not a serial recording. Record one first.", path, 1)
    if first.split()[1:] != [str(VERSION)]:
        raise InputError(f"is {excerpt(first)}, a newer format. Upgrade spikebench.", path, 1)
    steps = []
    for number, line in enumerate(lines, 2):
        kind, text = line.strip()[:1], line.strip()[1:].strip()
        try:
            if kind in ("<", ">"):
                steps.append((number, kind, bytes.fromhex(text)))
            elif kind in ("o", "!") or (kind == "t" and steps and float(text) >= 0):
                steps.append((number, kind, text.encode()))
            elif kind not in ("", "#"):
                raise ValueError(kind)
        except ValueError:
            raise InputError(f"{excerpt(line)} is damaged. Record again.", path, number) from None
    if not steps:
        raise InputError("holds no session. Record again.", path)
    return steps
