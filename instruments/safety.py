"""Bringing instruments to the safe state, whatever fails on the way."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from instruments.driver import Instrument
from instruments.errors import DivergenceError, InstrumentError, UnsafeError
from instruments.interrupts import uninterrupted

Result = TypeVar("Result")

SAFE_ORDER = ("pulse", "smu", "matrix")
"""Sources go off before any relay opens."""


def with_retries(action: Callable[[], Result], retries: int) -> Result:
    """For actions that are harmless to repeat."""
    for _ in range(retries):
        try:
            return action()
        except InstrumentError:
            continue
    return action()


def make_all_safe(instruments: Mapping[str, Instrument], retries: int) -> None:
    """Try every instrument in order, then raise UnsafeError for those that were not confirmed."""
    failures = []
    with uninterrupted:
        for role in SAFE_ORDER:
            try:
                if role in instruments:
                    with_retries(instruments[role].make_safe, retries)
            except DivergenceError:
                raise
            except Exception as error:  # Not even a bug in one driver may leave the others on.
                state = "relays may be closed" if role == "matrix" else "its output may be on"
                failures.append(f"  {role}: {state}. {error}")
        if failures:
            raise UnsafeError(
                "THE BENCH IS NOT CONFIRMED SAFE. Check by hand before touching the sample:\n"
                + "\n".join(failures)
            )
