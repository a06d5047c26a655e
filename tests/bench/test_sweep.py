from pathlib import Path

import pytest

from bench import BenchConfig
from bench.experiments.sweep.plan import plan_points
from bench.runs import Recorder, Run
from tests.benches import saved, served, started, wait_until
from tests.cli_runner import spikebench

QUICK = "train", "--direct", "--images", "20"


def test_points_are_every_combination():
    vary = ["digits=0,1;3,4", "rule.threshold=50", "emulator.stuck_cells=0,5%"]
    points = plan_points(["train"], BenchConfig(), "1,3-4", vary)
    assert len(points) == 12
    assert points[-1].arguments == ["train", "--digits=3,4", "--rule=threshold=50", "--seed", "4"]
    assert "stuck_cells: 0.05" in points[-1].config


def test_a_switch_is_varied_by_its_two_flags():
    points = plan_points(["run", "a.py"], BenchConfig(), None, ["read_back=on,off"], ["read-back"])
    assert [point.arguments[2] for point in points] == ["--read-back", "--no-read-back"]


@pytest.mark.slow
def test_a_failed_point_loses_no_others():
    result = spikebench(
        "sweep", *QUICK, "--seeds", 3, "--vary", "rule.set_max=9,1.8", "--json", expect=1
    ).json
    failed, ran = result["table"]
    assert failed["status"] == "failed" and "limits.set_voltage" in failed["error"]
    alone = spikebench(*QUICK, "--seed", 3, "--rule", "set_max=1.8", "--json", "--no-report").json
    assert (ran["status"], ran["accuracy"], ran["pulses"]) == (
        "ok",
        alone["accuracy"],
        alone["pulses"],
    )
    assert "rule.set_max=1.8" in Path(result["report"]).read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["train", "--vary", "image=1"], "Did you mean 'images'?"),
        (["train", "--vary", "emulator.noize=on"], "Did you mean 'noise'?"),
        (["train", "--seeds", "4-1"], "not a list of seeds"),
        (["train", "--seed", "4"], "Use --seeds"),
        (["--", "train", "--backend", "hardware"], "Give it to `sweep`"),
        (["encode"], "not a bench experiment"),
    ],
)
def test_a_mistake_is_refused_before_any_point_runs(arguments, message):
    assert message in spikebench("sweep", *arguments, expect=2).err
    assert not Path("runs").exists()


@pytest.mark.parametrize("parallel", [["--jobs", 2], ["--dask", "local"]])
def test_points_never_share_real_instruments(parallel):
    with served() as running:
        refused = spikebench(
            "sweep", "train", "--config", saved(running.config), *parallel, expect=2
        )
        assert "cannot share" in refused.err and running.server.messages == 0


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_table():
    pytest.importorskip("distributed")
    line = "sweep", *QUICK, "--seeds", "0-2", "--jobs", 2, "--json", "--no-report"
    tables = [spikebench(*line, *where).json["table"] for where in ([], ["--dask", "local"])]
    local, cluster = ([(row["seed"], row["accuracy"]) for row in table] for table in tables)
    assert local == cluster and len(set(local)) == 3


@pytest.mark.slow
def test_a_stopped_sweep_resumes_with_the_points_that_are_left():
    def a_point_is_stored():
        for path in Path("runs").glob("*.sqlite"):
            with Run(path) as run:
                return "points" in run.tables and path

    with started("sweep", *QUICK, "--seeds", "0-3", "--jobs", 1) as process:
        wait_until(lambda: list(Path("runs").glob("*/*.sqlite")))
        path = wait_until(a_point_is_stored)
        process.terminate()
        assert process.wait(60) == 143
    assert [row["seed"] for row in spikebench("resume", path, "--json").json["table"]] == [
        0,
        1,
        2,
        3,
    ]


def test_a_released_sweep_is_held_to_the_configuration_in_its_state():
    began = BenchConfig()
    state = {"config": began.model_dump(mode="json"), "folder": str(Path.cwd())}
    run = Recorder("old.sqlite", command="sweep", arguments={"command": list(QUICK)})
    run.commit(state)
    run.close()
    other = saved(began.changed("emulator", stuck_cells=0.05))
    assert "stuck_cells" in spikebench("resume", "old.sqlite", "--config", other, expect=2).err
