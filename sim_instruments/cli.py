"""The `emulate` command."""

import time
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import output
from bench.cli.options import ConfigFile, JsonFlag, Seed
from instruments.errors import InputError
from instruments.interrupts import handling_signals

_HEADING = "# Written by `spikebench emulate`. These addresses last as long as that command runs.\n"


def emulate(
    write_config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write a configuration that points at the emulators."),
    ] = None,
    config: ConfigFile = None,
    seed: Seed = None,
    as_json: JsonFlag = False,
) -> None:
    """Serve emulated instruments on loopback sockets and a pty, until stopped."""
    import yaml

    from bench.config import resolve_config
    from instruments.userfiles.text import write_text
    from sim_instruments.serving import serve

    if write_config is not None:
        _refuse_to_replace_a_real_bench(write_config)
    with handling_signals(), serve(resolve_config(config, backend="emulator", seed=seed)) as served:
        if write_config is not None:
            values = served.config.model_dump(mode="json", exclude_none=True)
            write_text(write_config, _HEADING + yaml.safe_dump(values, sort_keys=False))
        # Always JSON: scripts wait for this line.
        output.emit({"resources": served.resources, "config": write_config}, "", as_json=True)
        output.remark("Serving. Press Ctrl-C to stop.")
        violations, reported = served.rack.station.violations, 0
        while True:
            time.sleep(0.1)
            for violation in violations[reported:]:
                output.remark(f"Violation: {violation.kind}: {violation.detail}")
                reported += 1


def _refuse_to_replace_a_real_bench(path: Path) -> None:
    from bench.config.loading import template
    from instruments.userfiles.text import read_text
    from instruments.userfiles.yaml_tree import MAX_BYTES

    text = read_text(path, MAX_BYTES) if path.is_file() else ""
    if text not in ("", template()) and not text.startswith(_HEADING):
        raise InputError(
            "exists and was not written by this command, so it was left as it is. "
            "Choose another name, or delete it.",
            path,
        )
