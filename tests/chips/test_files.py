"""Chip descriptions, the DAC and its tables, and bias files."""

import json
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench import reference
from instruments.chips import load_description
from instruments.chips.bias_file import read_biases
from instruments.errors import InputError, LimitError
from tests.chips.rig import emulated
from tests.shared_data import shared_file

CHIP = load_description("dynapse2")
OWN_CHIP = """\
extends: dynapse2
name: mini
model: 0x11
cores: 2
neurons_per_core: 8
to_chip: {port: 3}
from_chip: {port: 5}
words:
  event: {code: 0xA00000, bits: {tag: 4-14}}
replies:
  spike: {code: 0x100001, bits: {neuron: 8-11}}
layout: {C_mem: 6e-12}
"""


def saved(tmp_path, text, name="file.yaml", encoding="utf-8"):
    (tmp_path / name).write_text(text, encoding)
    return tmp_path / name


def test_the_dac_is_within_a_tenth_of_the_golden_currents():
    rows = json.loads(shared_file("data/golden/biasgen.json").read_text())
    errors = [
        CHIP.dac_of(row["bias"]).current((row["coarse"], row["fine"])) / row["current"] - 1
        for row in rows
        if row["fine"] >= 16
    ]
    print(f"\n{len(errors)} codes: worst error {np.abs(errors).max():.1%}")
    assert len(errors) > 50 and np.abs(errors).max() < 0.1


def test_each_range_steps_down_seven_times():
    assert ((np.diff(CHIP.dac_of("Idc").table) < 0).sum(1) == 7).all()


@given(st.floats(np.log(10e-12), np.log(500e-9)))
def test_any_current_is_within_two_percent_of_a_code(logarithm):
    dac, current = CHIP.dac_of("Idc"), float(np.exp(logarithm))
    assert dac.current(dac.code(current)) == pytest.approx(current, rel=0.02)


@pytest.mark.parametrize("current", [0.0, -1e-9, 1e-3, float("nan")])
def test_currents_out_of_range_are_refused_not_clamped(current):
    with pytest.raises(LimitError):
        CHIP.dac_of("Idc").code(current)


def test_the_description_has_the_references_defaults():
    defaults = reference.Dynapse2(w_in={}).parameters
    for line in CHIP.biases.values():
        if line.drives in defaults:
            assert line.default == pytest.approx(defaults[line.drives][0], rel=0.11)
    for name in set(CHIP.layout) - {"Iscale"}:
        assert CHIP.layout[name] == defaults[name][0]


@pytest.mark.parametrize(
    "text",
    [
        "P 2 100 2e-9\nP 2 200 3.6nA\n",
        "# bench 4\nCurrent;Fine;Coarse;Transistor\r\n2 nA;100;2;p\r\n\r\n3.6e-9;200;2;P;;\r\n",
    ],
)
def test_a_measured_table_corrects_the_model(tmp_path, text):
    dac = load_description("dynapse2", saved(tmp_path, text, "dac.csv")).dac_of("Idc")
    assert dac.table[2, [100, 200]] == pytest.approx(0.38 * np.array([2e-9, 3.6e-9]))
    assert dac.table[2, 150] == pytest.approx(0.38 * 2.85e-9, rel=0.02)
    assert np.array_equal(dac.table[3], CHIP.dac_of("Idc").table[3])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("P,2,256,1e-9", "line 1.*Use 0 to 255"),
        ("P,2,1,1e-9\nQ,2,1,1e-9", "line 2.*N or P"),
        ("P;2;1;1,5e-9", "comma"),
        ("P,2,1,1e-9\nP,2,1,2e-9", "twice"),
        ("P,2,1,4.5", "not a bias current"),
        ("", "no rows"),
    ],
)
def test_bad_tables(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_description("dynapse2", saved(tmp_path, text, "dac.csv"))


def test_a_lab_can_describe_its_own_chip(tmp_path):
    with emulated(saved(tmp_path, OWN_CHIP), mismatch=0) as (chip, board):
        chip.enable([9, 15])
        chip.set_bias("Idc", 1e-9, core=1)
        assert chip.identity.startswith("mini ")
        # Twice the capacitance, so about half of the built-in chip's 42 Hz.
        assert chip.record(1.0).events.to_raster(1.0, [9, 15]).tolist() == [[21, 21]]
        assert board.firmware.pins.to_chip[3].active


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("version: 2", "Upgrade"),
        ("neurons_per_kore: 4", "Did you mean 'neurons_per_core'"),
        ("words: {event: {bits: {tag: 0-3}}}", "at least 11 bits"),
        ("words: {event: {bits: {tag: 10-0}}}", "rising range"),
        ("words: {event: {code: 1}}", "overlaps"),
        ("words: {rest: {code: 0x800001}}", "both clear and rest"),
        ("words: {idle: {code: 0x1FFFFFF}}", "wider than the port"),
        ("memories: {sram: {at: 0x10010}}", "sram starts inside neuron"),
        ("from_chip: {request_pin: 2}", "pin 2 is used twice"),
        ("to_chip: {data_pins: 0-999999999}", "rising range"),
        ("layout: {C_men: 1e-12}", "Did you mean 'C_mem'"),
        ("biases: {SOIF_DC_P: {default: 1 mA}}", "SOIF_DC_P cannot be 1 mA"),
        ("time_step: 150 us", "multiple of 100 us"),
    ],
)
def test_bad_descriptions_name_the_line(tmp_path, change, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        load_description(saved(tmp_path, f"extends: dynapse2\n{change}\n"))


def test_an_unknown_chip_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean 'xylo'"):
        load_description("xilo")


def test_biases_are_saved_as_pyncs_saves_them_and_load_again(tmp_path):
    with emulated() as (chip, _):
        chip.set_biases({"core2.Idc": 3e-9, "Idc": 1e-9})
        before = chip.biases()
        chip.save_biases(tmp_path / "biases")
        chip.clear()
        chip.load_biases(tmp_path / "biases")
        assert chip.biases() == before
    assert before["core2.SOIF_DC_P"] == pytest.approx(3 * before["core3.SOIF_DC_P"], rel=0.02)
    lines = (tmp_path / "biases").read_text().splitlines()
    assert len(lines) == 4 * 23
    assert all(re.fullmatch(r"[\w.]+\t\d\.\d{17}e-\d\d", line) for line in lines)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_typed_bias_files(tmp_path, encoding):
    text = "% old\r\n# new\r\n\r\n  idc 1.5 nA  # why\r\nCore1.SOIF_LEAK_N\t5E-12\r\n"
    found = read_biases(saved(tmp_path, text, encoding=encoding), CHIP)
    assert found == {"SOIF_DC_P": 1.5e-9, "core1.SOIF_LEAK_N": 5e-12}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("Itau_mem\t2.71", "cannot be 2.71 A"),
        ("Itau_mem\t1,5e-9", "comma"),
        ("Itau_mem", "a name and a current"),
        ("nsynstdw\t1e-9", "no bias 'nsynstdw'"),
        ("core4.Idc\t1e-9", "no core 4"),
        ("SOIF_DC_P\t2e-9", "also on line 1"),
    ],
)
def test_a_bad_bias_file_changes_nothing(tmp_path, line, message):
    with emulated() as (chip, _):
        before = chip.biases()
        with pytest.raises(InputError, match=f"line 2: .*{message}"):
            chip.load_biases(saved(tmp_path, f"Idc\t1e-9\n{line}\n"))
        assert chip.biases() == before
