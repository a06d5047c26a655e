import pytest

from bench import Bench
from tests.array.rig import small_config


@pytest.fixture
def open_bench():
    """Opens small emulated benches, and checks at the end that none saw an electrical violation."""
    opened = []

    def open_one(rows=4, **emulator):
        opened.append(Bench.open(small_config(rows, **emulator)))
        return opened[-1]

    yield open_one
    for bench in opened:
        bench.close()
        assert bench.backend.station.violations == []
