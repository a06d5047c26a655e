import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bench.spikes import SpikeTrain, read_spikes, write_spikes
from instruments.errors import InputError

CLEAN = """[PARAMETERS]
n_input=121
dt=50e-9
w_pattern=1
w_background=5

[PATTERN DATA]
-1
0
120

[BACKGROUND DATA]
54
-1
"""
TRAIN = SpikeTrain(121, 50e-9, 1, 5, np.array([-1, 0, 120]), np.array([54, -1]))


def read(text, encoding="utf-8"):
    Path("a.spikes").write_bytes(text.encode(encoding))
    return read_spikes("a.spikes")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.rstrip(),
        CLEAN.swapcase(),
        CLEAN.replace("=", " = ").replace("\n", " \n\n\t"),
        "Digit 7 [run 3]\nby the night shift\n" + CLEAN,
        CLEAN.replace("\n", " # see [PATTERN DATA]\n; more, 1,5\n// and more\n"),
        CLEAN.replace("50e-9", "50 ns").replace("120", "1.200000e+02").replace("54", "+54.0"),
        "".join(f'"{line}",,\n' for line in CLEAN.splitlines()),
        CLEAN.replace("PATTERN DATA", " pattern_data ").replace("dt=", "version=1\ndt="),
    ],
    ids=range(10),
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(text, encoding):
    assert read(text, encoding) == TRAIN


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("120", "121", "line 10: index 121 is out of range"),
        ("54", "-2", "line 13: index -2 is out of range"),
        ("54", "9" * 30, "line 13: index"),
        ("54", "1,5", "line 13: '1,5' has a comma"),
        ("54", "1;5", "line 13: '1;5' is not a whole number"),
        ("54", "3 4", "line 13: '3 4' is not a whole number"),
        ("54", "1.5", "line 13: '1.5' is not a whole number"),
        ("54", "...", "line 13: '...' is not a whole number"),
        ("50e-9", "1,5e-9", "line 3: dt: '1,5e-9' has a comma"),
        ("50e-9", "0", "line 3: dt is 0"),
        ("w_pattern=1", "w_pattern=0", "line 4: w_pattern is 0"),
        (
            "w_pattern=1",
            "w_pattern=1e12",
            "line 4: w_pattern is 1e+12. Give a whole number from 1 to 1,000,000",
        ),
        (
            "w_pattern=1",
            "w_patern=1",
            "line 4: unknown parameter 'w_patern'. Did you mean 'w_pattern'?",
        ),
        ("w_pattern=1", "DT=1", "line 4: duplicate parameter dt"),
        ("w_pattern=1", "", "line 1: the parameter w_pattern is missing"),
        ("w_pattern=1", "version=2", "line 4: this release reads format 1"),
        ("[BACKGROUND DATA]", "", "line 14: the section [BACKGROUND DATA] is missing"),
        ("[BACKGROUND DATA]", "[PATTERN DATA]", "line 12: duplicate section"),
        ("[PATTERN DATA]", "[PATERN DATA]", "line 7: unknown section [PATERN DATA]. Did you mean"),
        (CLEAN, "", "line 1: the section [PARAMETERS] is missing"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_is_refused_with_its_line(old, new, message):
    with pytest.raises(InputError, match=re.escape(f"a.spikes, {message}")):
        read(CLEAN.replace(old, new))


def test_the_line_is_right_far_into_a_long_file():
    with pytest.raises(InputError, match="line 400013: 'x'"):
        read(CLEAN.replace("54", "54\n" * 400_000 + "x"))


rows = st.lists(st.integers(-1, 9), max_size=30).map(lambda values: np.array(values, int))


@given(rows, rows, st.floats(1e-12, 10), st.integers(1, 1000))
def test_what_is_written_reads_back(pattern, background, dt, width):
    train = SpikeTrain(10, dt, width, 2, pattern, background)
    write_spikes("a.spikes", train)
    assert read_spikes("a.spikes") == train


@given(st.integers(0, len(CLEAN)), st.text(max_size=4))
def test_any_damage_gives_a_train_or_an_error_with_a_line(place, junk):
    try:
        train = read(CLEAN[:place] + junk + CLEAN[place:])
    except InputError as error:
        assert error.line
    else:
        assert train.pattern.max() < train.n_input
