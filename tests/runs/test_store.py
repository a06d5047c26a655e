import csv
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import h5py
import numpy as np
import pytest

from bench.runs import Recorder, Run, export_run, write_report
from instruments.errors import InputError
from tests.cli_runner import spikebench

HOSTILE = "=1+1'); DROP TABLE cells; <script>alert(1)</script>"


@pytest.fixture
def run():
    with Recorder("run.sqlite", command=HOSTILE, main_table="cells") as recorder:
        recorder.add("notes", text="only")
        recorder.extend(
            "cells", row=[0, 1], value=[1 / 3, np.nan], note=[HOSTILE, "\N{MICRO SIGN}"]
        )
        recorder.add("cells", row=np.int32(2), value=-1e-300, later=True)
        recorder.save_array("weights", np.arange(6.0).reshape(2, 3))
    return "run.sqlite"


def test_what_is_stored_reads_back_from_one_file(run):
    assert [path.name for path in Path().iterdir()] == [run]
    with Run(".") as stored:
        cells = stored.table("cells")
        assert stored.complete and stored.array("weights")[1, 2] == 5
    np.testing.assert_equal(
        cells,
        {
            "row": [0, 1, 2],
            "value": [1 / 3, np.nan, -1e-300],
            "note": [HOSTILE, "\N{MICRO SIGN}", ""],
            "later": [np.nan, np.nan, 1],
        },
    )


def test_a_reader_sees_whole_steps_and_never_holds_up_the_writer():
    with Recorder("run.sqlite") as recorder:
        recorder.add("steps", step=0)
        recorder.commit()
        recorder.add("steps", step=1)
        with Run("run.sqlite") as early:
            recorder.commit()
            assert not early.complete and early.table("steps")["step"].tolist() == [0]
            recorder.finish()
    with Run("run.sqlite") as late:
        assert late.complete and late.table("steps")["step"].tolist() == [0, 1]


def test_a_run_is_never_overwritten(run):
    size = Path(run).stat().st_size
    for clobber in (lambda: Recorder(run), lambda: write_report(run, run)):
        with pytest.raises(InputError):
            clobber()
    assert Path(run).stat().st_size == size


def test_users_text_stays_text_in_a_spreadsheet_and_a_page(run):
    assert [path.name for path in export_run(run, "out.csv")] == [
        "out.csv",
        "out-notes.csv",
        "out-weights.csv",
    ]
    with Path("out.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    assert rows[0]["note"] == "'" + HOSTILE
    assert [row["value"] for row in rows] == [repr(1 / 3), "", "-1e-300"]
    page = write_report(run).read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page


def test_npz_and_hdf5_hold_the_whole_run(run):
    spikebench("export", run, "out.npz")
    spikebench("export", run, "out.h5")
    with np.load("out.npz") as npz, h5py.File("out.h5") as hdf5:
        for store in (npz, hdf5):
            assert store["cells/value"][0] == 1 / 3 and store["weights"].shape == (2, 3)
        assert npz["cells/note"][1] == hdf5["cells/note"].asstr()[1] == "\N{MICRO SIGN}"
        assert json.loads(npz["_meta"].item()) == json.loads(hdf5.attrs["meta"])


def test_what_is_not_a_readable_run_is_refused(run):
    Path("text.sqlite").write_text("not a database, though long enough to be taken for one" * 9)
    with closing(sqlite3.connect(run)) as database:
        database.execute("PRAGMA user_version = 99")
    for path, message in [
        ("text.sqlite", "cannot be read as a run"),
        (run, "Upgrade"),
        ("none", "no such run"),
        (".", "holds 2 runs"),
    ]:
        for command in ("report", "resume"):
            assert message in spikebench(command, path, expect=2).err
    assert "unknown ending" in spikebench("export", run, "out.xls", expect=2).err
