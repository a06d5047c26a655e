"""An open bench, which always ends safe."""

import os
import threading
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, cast

from bench.config import BenchConfig, resolve_config
from bench.discovery import plugins
from bench.session.adapters import Adapter, DriverAdapter, StandInAdapter
from bench.session.assembly import assemble_probe, roles_for_probe
from bench.session.attached_runs import AttachedRuns
from bench.session.auxiliary import Auxiliary
from bench.session.backends import Backend
from bench.session.connecting import Connections, log
from bench.session.exits import closing_at_exit, joining_failures
from bench.session.locks import holding
from bench.session.permissions import Permissions, as_allowed
from bench.testing.grant import STAND_IN_BACKENDS
from instruments.clock import Clock
from instruments.driver import Instrument
from instruments.errors import InputError, InstrumentError, SpikebenchError, UnsafeError
from instruments.interrupts import ForkedError, handling_signals, require_process, uninterrupted
from instruments.probe.crossbar import Crossbar
from instruments.probe.operations import Tally
from instruments.safety import make_all_safe
from instruments.transport.port import Port, VisaPort
from instruments.transport.recording import WireRecorder, WireReplay
from instruments.transport.wire import WireLog
from instruments.userfiles.saving import claim
from instruments.userfiles.schema import build
from instruments.userfiles.text import StrPath

if TYPE_CHECKING:
    from bench.runs import Recorder
    from instruments.chips import Chip

__all__ = ["Bench"]

_LOCK_PATIENCE_S = 5.0


class Bench:
    """The instruments of one configuration. Make one with `Bench.open`, best in a `with` block."""

    def __init__(self, config: BenchConfig, record: StrPath | None, replay: StrPath | None) -> None:
        self.config = config if replay else as_allowed(config)
        self.wire = WireLog()
        self.backend: Any = None
        """On the emulator, this gives tests the hidden truth, the violations and the faults."""
        self._record, self._replay = record, replay
        self._tape: WireRecorder | WireReplay | None = None
        self._connections = Connections()
        self._crossbar: Crossbar | None = None
        self._chip: Chip | None = None
        self._lock = threading.RLock()
        self._exits = ExitStack()
        self._closed = False
        self._process = os.getpid()
        self._permissions = Permissions(self.config, replayed=bool(replay))
        self._runs = AttachedRuns(self._connections, lambda: self.elapsed_s)
        self._probe_roles = roles_for_probe(self.config)

    @classmethod
    def open(
        cls,
        config: StrPath | BenchConfig | None = None,
        *,
        backend: str | None = None,
        seed: int | None = None,
        chip: str | None = None,
        record: StrPath | None = None,
        replay: StrPath | None = None,
        force: bool = False,
    ) -> Self:
        """Lock the instruments, confirm their models, and make them safe.

        `config` defaults to ./benchconfig.yaml, or else the emulated bench; `backend`, `seed` and
        `chip` override it. `record` saves the wire traffic, and `replay` answers from such a file.
        An existing recording is replaced only with `force`.
        """
        resolved = resolve_config(config, backend=backend, seed=seed)
        if chip is not None:
            resolved = resolved.changed("instruments.aer", chip=chip)
        if record and replay:
            raise InputError("A replay cannot be recorded. Give either record or replay.")
        for path in (record, _serial_tape(record)):
            claim(path, force)
        bench = cls(resolved, record, replay)
        bench._connect(strict=True)
        return bench

    @property
    def instruments(self) -> Mapping[str, Instrument]:
        """The drivers by role. They know their instrument's range, but not the sample's limits."""
        return self._permissions.guarding(self._connections.drivers)

    @property
    def auxiliary(self) -> Mapping[str, Auxiliary]:
        """The entries of `instruments.auxiliary`, by name."""
        self._require_open()
        return self._connections.auxiliaries

    @property
    def identities(self) -> Mapping[str, str]:
        """What each instrument that has been reached calls itself."""
        return self._connections.identities

    @property
    def found(self) -> list[str]:
        """What was not safe on connecting."""
        return self._connections.found

    @property
    def crossbar(self) -> Crossbar:
        """The sample, within its limits."""
        self._require("the array", self._probe_roles)
        return cast(Crossbar, self._crossbar)

    @property
    def chip(self) -> "Chip":
        """The spiking chip on the AER board, connected on first use."""
        self._require("the chip", ["aer"])
        with self._lock:
            if self._chip is None:
                from bench.session.chip_link import open_chip

                aer = self.config.instruments.aer
                assert aer is not None
                self._chip = open_chip(
                    aer,
                    "" if self._replay else self.backend.serial_url(),
                    self.wire,
                    record=_serial_tape(self._record),
                    replay=_serial_tape(self._replay),
                )
                self._connections.identities["aer"] = self._chip.identity
            return self._chip

    @property
    def elapsed_s(self) -> float:
        """Bench time since opening; modelled, on an emulator."""
        elapsed_s = self._clock.now() - self._opened_s
        return max(elapsed_s, self._chip.elapsed_s) if self._chip else elapsed_s

    def cost(self) -> dict[str, Any]:
        """What this session has asked of the sample and the relays so far."""
        tally = self._crossbar.tally if self._crossbar else Tally()
        return {
            "pulses": tally.pulses,
            "sweeps": tally.sweeps,
            "reads": tally.reads,
            "unknown_writes": tally.unknown_writes,
            "peak_voltages": dict(tally.peak_v),
            "relay_cycles": self._crossbar.relay_cycles if self._crossbar else 0,
            "bench_seconds": self.elapsed_s,
        }

    def start_run(self, path: StrPath, **facts: Any) -> "Recorder":
        """Begin a run that holds this bench's configuration and, from now on, every write."""
        from bench.runs import Recorder

        recorder = Recorder(
            path,
            config=self.config.model_dump(mode="json"),
            backend=self.config.backend,
            seed=self.config.seed,
            replayed=bool(self._replay),
            **facts,
        )
        self._attach(recorder)
        return recorder

    def resume_run(self, path: StrPath) -> "Recorder":
        """Carry on writing an incomplete run, which must have been begun on this bench."""
        from bench.config.comparing import require_same_bench
        from bench.runs import Recorder, Run

        with Run(path) as run:
            if "config" in run.meta:
                require_same_bench(build(BenchConfig, run.meta["config"]), self.config, path)
        recorder = Recorder.reopen(path)
        self._attach(recorder)
        return recorder

    def make_safe(self) -> None:
        """Turn the sources off, open the relays, then see to the chip and the auxiliaries.

        Each state is read back. Raises UnsafeError, naming all that could not be confirmed.
        """
        require_process(self._process, "The bench")
        with uninterrupted, ExitStack() as afterwards:
            afterwards.push(joining_failures(self._connections.make_auxiliaries_safe))
            if self._chip is not None:
                afterwards.push(joining_failures(self._chip.make_safe))
            self._make_sample_safe()

    def close(self) -> None:
        """Make safe and let go. Raises UnsafeError if the safe state could not be confirmed."""
        self._close(after_error=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._close(after_error=error is not None)

    def __reduce__(self) -> Any:
        raise ForkedError("An open bench cannot go to another process. Send it only the data.")

    def _connect(self, *, strict: bool) -> None:
        self._permissions.to_use()
        self._exits.enter_context(handling_signals())
        connections = self._connections
        try:
            self._open_backend()
            with uninterrupted:
                connections.connect(self.config, self._open_port, self.wire, self._clock)
                self._crossbar = assemble_probe(
                    self.config, connections.drivers, self._clock, replayed=bool(self._replay)
                )
                if self._crossbar is not None:
                    self._crossbar.permit = self._permit
                connections.attach(self.config, self._adapter, self._permit, self._runs.note_change)
                self._exits.enter_context(closing_at_exit(self._close_at_exit, self._first_aid))
                self.make_safe()
            if strict and connections.problems:
                raise InstrumentError("\n".join(connections.problems.values()))
        except BaseException:
            self._close(after_error=True)
            raise

    def _permit(self) -> None:
        self._require_open()
        self._permissions.to_write()

    def _make_sample_safe(self) -> None:
        if self._crossbar is not None:
            self._crossbar.make_safe()
        else:
            make_all_safe(self._connections.drivers, self.config.retries)

    def _first_aid(self) -> None:
        """In a signal handler, so a thread that holds the probe may be waiting for this one."""
        lock = self._crossbar.lock if self._crossbar else self._lock
        if not self._replay and lock.acquire(timeout=_LOCK_PATIENCE_S):
            try:
                with suppress(SpikebenchError):  # Closing tries again, and reports.
                    self._make_sample_safe()
            finally:
                lock.release()

    def _close_at_exit(self) -> None:
        self._close(after_error=True)

    def _adapter(self, name: str) -> Adapter:
        config = self.config
        entry = config.instruments.auxiliary[name]
        if entry.real and not self._replay and config.backend not in STAND_IN_BACKENDS:
            return DriverAdapter(name, entry, config.visa_library)
        return StandInAdapter(name, entry, getattr(self.backend, "expose", lambda *_: None))

    def _open_backend(self) -> None:
        if self._replay:
            self._tape = WireReplay(self._replay)
            self._clock: Clock = self._tape.clock
        else:
            kind = plugins.load("backend", self.config.backend)
            self._exits.enter_context(holding(kind.exclusive(self.config)))
            backend: Backend = kind(self.config)
            self._exits.callback(backend.close)
            self.backend, self._clock = backend, backend.clock
            if self._record:
                self._tape = WireRecorder(self._record, self._clock)
                self._exits.callback(self._tape.close)
        self._opened_s = self._clock.now()

    def _open_port(self, role: str, terminator: str) -> Port:
        connect = partial(VisaPort, lambda: self.backend.open_resource(role), terminator)
        return connect() if self._tape is None else self._tape.connect(role, connect)

    def _require_open(self) -> None:
        require_process(self._process, "The bench")
        if self._closed:
            raise InstrumentError("The bench is closed. Use it inside `with Bench.open(...)`.")

    def _require(self, what: str, roles: "list[str] | tuple[str, ...]") -> None:
        self._require_open()
        self._permissions.to_use()
        if missing := [role for role in roles if getattr(self.config.instruments, role) is None]:
            raise InputError(f"To reach {what}, add to `instruments`: {', '.join(missing)}.")
        if self.backend is not None and not self.backend.has_samples:
            raise InputError(
                f"The {self.config.backend} backend has only stock replies, and cannot model "
                f"{what}. Use the emulator backend."
            )

    def _attach(self, recorder: "Recorder") -> None:
        self._runs.attach(recorder, self._crossbar)

    def _close(self, *, after_error: bool) -> None:
        if os.getpid() != self._process:
            return  # The parent is still using it.
        # Holding the probe's lock to the end keeps other threads from turning anything back on.
        probe_lock = self._crossbar.lock if self._crossbar else self._lock
        with uninterrupted, probe_lock, self._lock:
            if self._closed:
                return
            self._closed = True
            with self._exits as exits:
                exits.callback(self._connections.close)
                if self._chip is not None:
                    exits.callback(self._chip.close)
                if isinstance(self._tape, WireReplay):
                    self._end_replay(self._tape, after_error)
                    return
                try:
                    self.make_safe()
                except UnsafeError as error:
                    if not after_error:
                        raise
                    # The first error goes on its way, but this one must be seen whatever it is.
                    log.critical("%s", error)

    def _end_replay(self, replay: WireReplay, after_error: bool) -> None:
        finished = False
        try:
            if not (after_error or replay.diverged):
                self.make_safe()
                finished = True
        finally:
            replay.close(expect_end=finished)


def _serial_tape(path: StrPath | None) -> Path | None:
    return None if path is None else Path(f"{path}.aer")
