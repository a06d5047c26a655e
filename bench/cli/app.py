"""Finds the sub-command, runs it, and turns errors into messages and exit codes."""

import signal
from collections.abc import Sequence
from importlib.metadata import version

import typer

from bench import plugins
from bench.cli import output
from bench.cli.options import command_group
from instruments.errors import InputError, SpikebenchError


def run(arguments: Sequence[str]) -> int:
    """Run a command line, and return its exit code."""
    if list(arguments) == ["--version"]:
        print(f"spikebench {version('spikebench')}")
        return 0
    try:
        _application(arguments[0] if arguments else "--help")(list(arguments), "spikebench")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except OSError as error:
        problem = f"{error.strerror or error}. Check the path, its rights and the free space."
        return _fail(InputError(problem, error.filename), arguments)
    except SpikebenchError as error:
        return _fail(error, arguments)
    return 0


def _fail(error: SpikebenchError, arguments: Sequence[str]) -> int:
    message = "\n".join([str(error), *getattr(error, "__notes__", [])])
    output.remark(f"Error: {message}")
    if "--json" in arguments:
        output.emit({"error": message}, "", as_json=True)
    return error.exit_code


def _application(first: str) -> typer.Typer:
    application = command_group("A hardware-in-the-loop test bench for neuromorphic hardware.")
    application.callback()(lambda: None)  # Keeps it a group even with one command loaded.
    if not first.startswith("-"):
        _add(application, first, plugins.load("command", first))
        return application
    for name, point in plugins.installed("command").items():
        try:
            _add(application, name, point.load())
        except ImportError as error:  # One broken plug-in must not hide the other commands.
            output.remark(f"The command `{name}` cannot be loaded: {error}")
    return application


def _add(application: typer.Typer, name: str, command: object) -> None:
    if isinstance(command, typer.Typer):
        application.add_typer(command, name=name)
    elif callable(command):
        settings = getattr(command, "context_settings", None)
        application.command(name, context_settings=settings)(command)
    else:
        raise InputError(f"the plug-in command `{name}` must be a function or a typer.Typer.")
