"""What must be as it was for a run to carry on: the bench, the inputs and the arguments."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bench.config.comparing import at_addresses_of, require_same_bench, settings_of, shown
from bench.discovery.user_code import split_reference
from bench.experiments.inputs import fingerprints, require_unchanged
from bench.experiments.options import Option
from bench.runs.layout import plain
from instruments.errors import InputError

if TYPE_CHECKING:
    from bench.config import BenchConfig


def origin(given: Any, backend: str | None, config: "BenchConfig") -> dict[str, Any]:
    """The facts that let a resume read the configuration as the run did."""
    from bench.config.loading import DEFAULT_FILE

    if given is None and DEFAULT_FILE.exists():
        given = DEFAULT_FILE
    file = Path(given).absolute() if isinstance(given, str | Path) else None
    as_read = config.model_dump(mode="json")
    named = (_file_named(value) for _, value in settings_of(as_read))
    return {
        "origin": {
            "file": file,
            "is_default": given is None,
            "folder": Path.cwd(),
            "backend": backend,
            "config": as_read,
            "files": fingerprints(path for path in named if path is not None),
        }
    }


@contextmanager
def holding_run(run: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The run's file and facts, while no other process can write it."""
    from bench.runs import Run
    from bench.session.locks import holding

    with Run(run) as opened:
        path = opened.path.absolute()
    with holding([path]):
        with Run(path) as opened:
            meta = opened.meta
        yield path, meta


def require_same_inputs(meta: Mapping[str, Any], path: Path) -> None:
    if meta.get("replayed"):
        raise InputError("is a replay, which cannot be resumed. Replay it again.", path)
    require_unchanged(meta.get("inputs") or {})


def bench_to_resume_on(meta: Mapping[str, Any], given: Any) -> "BenchConfig":
    """The run's own bench at today's addresses, if today's configuration is otherwise the same."""
    from bench.config import BenchConfig, resolve_config
    from bench.config.loading import DEFAULT_FILE
    from instruments.userfiles.schema import build

    stored, began = build(BenchConfig, meta["config"]), meta.get("origin") or {}
    require_unchanged(began.get("files", {}))
    if given is None:
        candidates = [began.get("file")]
        if began.get("is_default"):
            candidates.append(Path(began["folder"]) / DEFAULT_FILE)
        if stored.backend == "hardware":  # The run's own file may have moved, or be unknown.
            candidates.append(DEFAULT_FILE)
        given = next((Path(each) for each in candidates if each and Path(each).is_file()), None)
    if given is None:
        return stored
    backend = "emulator" if meta.get("dry_run") else began.get("backend")
    today = resolve_config(given, backend=backend, seed=stored.seed)
    today = today.for_rehearsal() if meta.get("dry_run") else today
    then = build(BenchConfig, began["config"]) if began else stored
    require_same_bench(then, today, given if isinstance(given, str | Path) else None)
    return at_addresses_of(today, stored)


def with_stored_config(meta: dict[str, Any]) -> dict[str, Any]:
    """The run's facts. Earlier releases kept a sweep's `config` in its `state`."""
    if meta.get("command") == "sweep" and "config" not in meta and "state" in meta:
        return meta | {"config": meta["state"]["config"]}
    return meta


def stored_arguments(options: list[Option], meta: Mapping[str, Any]) -> dict[str, Any]:
    """The run's arguments. Earlier releases stored some under the name of their flag."""
    stored, arguments = meta["arguments"], {}
    for each in options:
        names = [each.name, *(flag.lstrip("-").replace("-", "_") for flag in each.flags)]
        if (name := next((name for name in names if name in stored), None)) is None:
            continue
        if plain(each.default) != stored[name]:
            is_plain = each.kind is str and not each.typer_annotation
            arguments[each.name] = stored[name] if is_plain else each.value_of(stored[name])
    return arguments


def require_same_arguments(meta: Mapping[str, Any], given: Mapping[str, Any], path: Path) -> None:
    for name, value in plain(dict(given)).items():
        if (stored := meta["arguments"].get(name, value)) != value:
            raise InputError(
                f"began with {name}={shown(stored)}, not {shown(value)}. "
                "Give the same, or start a new run.",
                path,
            )


def _file_named(value: Any) -> Path | None:
    """A driver, a device or a chip description; not a state file or a port, which change."""
    if not isinstance(value, str):
        return None
    if reference := split_reference(value):
        return reference[0]
    return Path(value) if value.lower().endswith((".yaml", ".yml", ".json")) else None
