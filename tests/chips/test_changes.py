"""Biases that change at set times during a recording."""

import numpy as np
import pytest

from instruments.aer import buses
from instruments.errors import InputError, LimitError
from tests.chips.rig import IDEAL, emulated
from tests.chips.test_custom import BARE, BUSES, IFCHIP, LAB32, VOLTS, described

ON_AND_OFF = [("dynapse2", 1e-8, 0.5e-12), (LAB32, 2e-9, 1e-12), (IFCHIP, 2.7, 3.3)]
IDS = ["dynapse2", "lab32", "ifchip"]


@pytest.mark.parametrize(("kind", "on", "off"), ON_AND_OFF, ids=IDS)
def test_neurons_fire_while_the_injection_is_on_as_they_do_when_it_is_set(kind, on, off):
    with emulated(kind, **IDEAL) as (chip, board):
        chip.enable([0])
        before = chip.biases()
        changes = [(0.3, {"Idc": off}), (0.1, {"Idc": on}), (0.45, {"Idc": on})]
        recording = chip.record(0.5, changes=changes)
        assert chip.biases() == before and not recording.losses
        assert not len(chip.record(0.2).events.times_s[1:])  # One may have been on its way.
        chip.set_bias("Idc", on)
        interval = 1 / board.chip.true_rates([0], 1)[0]
    times = recording.events.times_s
    first = times[times < 0.45]
    assert 0.1 < first[0] < 0.1 + 1.1 * interval and 0.3 - interval < first[-1] < 0.302
    assert np.diff(first).mean() == pytest.approx(interval, rel=0.02) and times[-1] > 0.45


def test_more_confirmations_than_the_boards_buffer_holds_arrive_as_they_are_made():
    """Each change is confirmed by five packets: 10,000 in a second, where USB takes 500,000."""
    changes = [(n / 2000, {"Idc": 3.2 + n % 2 / 10}) for n in range(2000)]
    with emulated(IFCHIP) as (chip, _):
        assert not chip.record(1, changes=changes).losses


def test_another_bias_than_the_injection_changes_too():
    with emulated(**IDEAL) as (chip, _):
        chip.enable([0])
        chip.set_bias("Idc", 1e-9)
        times = chip.record(0.4, changes=[(0.2, {"Itau_mem": 2e-9})]).events.times_s
    assert 0.17 < times[-1] <= 0.2


@pytest.mark.parametrize(("kind", "on", "off"), ON_AND_OFF, ids=IDS)
def test_an_interrupt_while_the_injection_is_on_puts_it_back(kind, on, off, monkeypatch):
    with emulated(kind, **IDEAL) as (chip, board):
        chip.enable([0])
        transmit, began_us = board.transmit, board.firmware.micros

        def interrupted(*arguments):
            if board.firmware.micros > began_us + 500_000:
                monkeypatch.undo()
                raise KeyboardInterrupt
            return transmit(*arguments)

        monkeypatch.setattr(board, "transmit", interrupted)
        with pytest.raises(KeyboardInterrupt):
            chip.record(60, changes=[(0.1, {"Idc": on}), (59, {"Idc": off})])
        assert not board.chip.true_rates([0], 1).any()


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ((0.2, {"injection_bias": 2.8}), InputError, "outside the recording"),
        ((float("nan"), {"injection_bias": 2.8}), InputError, "outside the recording"),
        ((0.05, {"injection_bias": 1.0}), LimitError, "cannot be 1 V"),
        ((0.05, {"injecton_bias": 2.8}), InputError, "Did you mean"),
    ],
)
def test_bad_changes_are_refused_before_any_is_sent(change, error, message):
    with emulated(IFCHIP) as (chip, _):
        began_s = chip.elapsed_s
        with pytest.raises(error, match=message):
            chip.record(0.1, changes=[(0.01, {"injection_bias": 2.8}), change])
        assert chip.elapsed_s == began_s


@pytest.mark.parametrize("bus", ["i2c", "chain", "external"])
def test_a_bus_that_the_board_does_not_pace_is_refused(tmp_path, bus):
    with (
        emulated(described(tmp_path, BARE, VOLTS, BUSES[bus])) as (chip, _),
        pytest.raises(InputError, match="vinj cannot be changed at a set time"),
    ):
        chip.record(0.1, changes=[(0.01, {"vinj": 2.8})])


def test_the_i2c_controller_is_timed(tmp_path):
    file = described(tmp_path, BARE, VOLTS, "i2c: {address: 0x48, driven_by: controller}")
    with emulated(file, i2c_corrected=True) as (chip, _):
        recording = chip.record(0.2, changes=[(0.1, {"vinj": 2.7})])
    assert 0.1 < recording.events.times_s[0] < 0.11 and not recording.losses


def test_an_order_after_the_end_is_refused():
    with emulated(IFCHIP) as (chip, _), pytest.raises(InputError, match=r"last order is at 0\.2 s"):
        chip.link.play(None, 0.1, orders=[buses.set_pin(22, 1)._replace(time=200_000)])
