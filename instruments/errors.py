"""Every error the product raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class SpikebenchError(Exception):
    """The root of all errors. The command prints the message and exits with `exit_code`."""

    exit_code = 1
    run: PathLike[str] | None = None
    """The incomplete run that a command left behind, if it began one."""


class InputError(SpikebenchError, ValueError):
    """Bad input. The message names the place, the cause and the remedy."""

    exit_code = 2

    def __init__(
        self, message: str, file: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        self.file = file
        self.line = line
        if file is not None:
            message = f"{file}, line {line}: {message}" if line else f"{file}: {message}"
        super().__init__(message)


class LimitError(InputError):
    """A request beyond a safety limit or an instrument's range. Nothing was sent."""


class InstrumentError(SpikebenchError):
    """An instrument reported an error, or is not in the state it was told to be in."""


class LinkError(InstrumentError):
    """No trustworthy reply arrived, so what the instrument did is unknown."""


class UnsafeError(InstrumentError):
    """The bench could not be confirmed safe."""


class DivergenceError(SpikebenchError):
    """A program under replay did not send what was recorded."""


class TargetMissedError(SpikebenchError):
    """An experiment ran, and did not reach its target."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest choice, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[near[0]]!r}?"
    return f"Use one of: {', '.join(by_lower_case.values())}."


def excerpt(text: object, limit: int = 60) -> str:
    """User text quoted for a message: short, and with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[:limit] + "...")
