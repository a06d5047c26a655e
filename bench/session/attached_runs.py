"""The runs that an open bench reports to: who is connected, each write, and each setting."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bench.session.connecting import Connections
from instruments.probe.crossbar import Crossbar

if TYPE_CHECKING:
    from bench.runs import Recorder


class AttachedRuns:
    def __init__(self, connections: Connections, elapsed_s: Callable[[], float]) -> None:
        self._connections, self._elapsed_s = connections, elapsed_s
        self._recorders: list[Recorder] = []

    def attach(self, recorder: "Recorder", crossbar: Crossbar | None) -> None:
        """A run may be attached again, to bring its identities up to date."""
        from bench.runs.journal import journal_of

        connections = self._connections
        recorder.note(identities=connections.identities, found=connections.found)
        if recorder not in self._recorders:
            self._recorders = [*(each for each in self._recorders if not each.closed), recorder]
            for name, auxiliary in connections.auxiliaries.items():
                for setting, value in auxiliary.settings().items():
                    self.note_change(name, setting, value)
        recorder.commit()
        if crossbar is not None:
            journal_of(crossbar).follow(recorder)

    def note_change(self, instrument: str, setting: str, value: Any) -> None:
        """Store an auxiliary's setting in every open run."""
        stored = value if isinstance(value, int | float | str) else repr(value)
        row = {"instrument": instrument, "setting": setting, "value": stored}
        for recorder in self._recorders:
            if not recorder.closed:
                recorder._write_through("auxiliary", {"bench_s": self._elapsed_s(), **row})
