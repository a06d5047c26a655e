"""The framework: `with Bench.open("benchconfig.yaml") as bench: ...`."""

from typing import TYPE_CHECKING

from bench.lazy import lazy_exports

if TYPE_CHECKING:
    from bench.config import BenchConfig
    from bench.session import Bench

__all__ = ["Bench", "BenchConfig"]

__getattr__ = lazy_exports(__name__, {"Bench": ".session", "BenchConfig": ".config"})
