from pathlib import Path
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from bench.scheduler import serialise, slots
from bench.spikes import SpikeTrain, write_spikes
from tests.cli_runner import spikebench


def by_the_definition(rows, width):
    high = {
        (tick + held, row) for tick, row in enumerate(rows) for held in range(width) if row >= 0
    }
    return [[tick, row] for tick, row in sorted(high) if tick < len(rows)]


@given(st.lists(st.integers(-1, 4), max_size=40), st.integers(1, 50), st.integers(1, 30))
def test_slots_follow_the_definition_whatever_the_block_size(rows, width, block):
    expected = by_the_definition(rows, width)
    with patch.object(slots, "_BLOCK_SLOTS", block):
        assert serialise(rows, width).tolist() == expected
    at_once = np.bincount([tick for tick, _ in expected], minlength=1)
    found = slots.Schedule(np.array(rows, int), width).concurrency()
    assert found[2:] == (len(expected), at_once.max(), np.sum(at_once > 1))


def test_the_command_prints_a_worked_example():
    write_spikes("a.spikes", SpikeTrain(8, 50e-9, 3, 5, np.array([7, 2, 7, -1, 0]), np.array([-1])))
    result = spikebench("schedule", "a.spikes", "--json").json
    assert result["pattern"] == [
        [0, 7],
        [1, 2],
        [1, 7],
        [2, 2],
        [2, 7],
        [3, 2],
        [3, 7],
        [4, 0],
        [4, 7],
    ]
    assert result["background"] == []
    assert (result["n_input"], result["dt"], result["w_pattern"], result["w_background"]) == (
        8,
        50e-9,
        3,
        5,
    )
    assert "at most 2 at once; 4 ticks overlap" in spikebench("schedule", "a.spikes").out


def test_too_many_slots_are_refused_before_they_are_made():
    rows = np.arange(50_000)
    write_spikes("a.spikes", SpikeTrain(50_000, 1e-9, 50_000, 1, rows, rows))
    refused = spikebench("schedule", Path("a.spikes"), "--json", expect=2)
    assert "a.spikes: a width of 50000 gives 1,250,025,000 slots" in refused.json["error"]
