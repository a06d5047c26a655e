"""Reaching each instrument and saying what is wrong."""

from pathlib import Path
from typing import Any

from bench.config import BenchConfig
from bench.installation import looming_clashes
from bench.session import Bench
from instruments.errors import SpikebenchError


def check_bench(config: BenchConfig) -> dict[str, Any]:
    """Writes nothing to a sample, and leaves every instrument that it reached safe."""
    instruments: dict[str, dict[str, Any]] = {}
    with Bench(config, None, None) as bench:
        bench._connect(strict=False)
        connections = bench._connections
        models = {role: entry.model for role, entry in config.instruments.scpi.items()}
        if config.instruments.aer and bench.backend.has_samples:
            models["aer"] = config.instruments.aer.chip
            try:
                bench.chip.make_safe()
            except SpikebenchError as error:
                connections.problems["aer"] = str(error)
        for role, model in models.items():
            instruments[role] = {
                "ok": role not in connections.problems,
                "model": model,
                "identity": connections.identities.get(role),
                "problem": connections.problems.get(role),
            }
    clashes = looming_clashes(Path.cwd())
    return {
        "ok": not clashes and not connections.problems,
        "backend": config.backend,
        "instruments": instruments,
        "found": bench.found,
        "problems": [*connections.problems.values(), *clashes],
    }
