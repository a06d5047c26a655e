"""The protocols over the link, judged by the emulated chip's hidden truth."""

from types import SimpleNamespace

import numpy as np
import pytest

from bench.config.aer import SerialFaults
from bench.discovery import plugins
from bench.reference import Dynapse2, Xylo, dpi
from instruments.chips import AnalogConfiguration, DigitalConfiguration
from instruments.errors import InputError
from protocols import tuning
from protocols.tuning.neuron_model import NEURON_CURRENTS, rate_hz
from tests.chips.rig import IDEAL, emulated

FIVE = range(5)


def memories(board):
    return {name: words.tolist() for name, words in board.chip.image.items()}


def test_the_model_agrees_with_whole_simulations():
    currents = np.geomspace(30e-12, 1e-8, 6)
    values = {**dpi.LAYOUT, **{name: dpi.DEFAULTS[name] for name in NEURON_CURRENTS}}
    fired = Dynapse2(Idc=currents, dt=1e-4)(10_000)[0]
    simulated = [1e4 / np.diff(np.flatnonzero(column)).mean() for column in fired.T]
    assert rate_hz(values | {"Idc": currents}, 1e-4) == pytest.approx(simulated, rel=0.03)
    assert rate_hz(values | {"Idc": 10e-12}, 1e-4) == 0


@pytest.mark.parametrize(("target", "tolerance"), [(50, 0.1), (7, 0.02), (200, 0.02)])
def test_a_rate_is_set_on_a_chip_unlike_its_model(target, tolerance):
    with emulated(seed=4, temperature=40, layout_error=0.3) as (chip, board):
        result = tuning.calibrate_rate(chip, target_hz=target, tolerance=tolerance)
        assert board.chip.true_rates(FIVE, 5).mean() == pytest.approx(target, rel=tolerance)
    assert result.measurements <= 4


def test_measuring_time_adapts_to_the_tolerance():
    with emulated(noise=0.7) as (chip, board):
        chip.set_bias("Idc", 1e-9)
        rough, fine = (tuning.measure_rate(chip, 5, each, watch_s=1) for each in (0.05, 0.002))
        truth = board.chip.true_rates(FIVE, 60).mean()
    assert fine.seconds > 1.5 * rough.seconds and fine.uncertainty <= 0.002 * fine.value
    assert abs(fine.value - truth) < 1.5 * fine.uncertainty


def test_a_rate_is_right_over_a_lossy_line():
    with emulated() as (chip, board):
        chip.set_bias("Idc", 1e-8)
        board.faults = SerialFaults(lost_byte_rate=1e-3)
        reading = tuning.measure_rate(chip, 20)
        assert chip.losses
        assert reading.value == pytest.approx(board.chip.true_rates(range(20), 1).mean(), rel=0.005)


@pytest.mark.parametrize(("of", "truth"), [("membrane", "tau_mem"), ("synapse", "tau_ampa")])
@pytest.mark.slow
def test_time_constants_come_from_spikes_and_leave_a_network_as_it_was(of, truth):
    neurons = [3, 255, 256]
    with emulated(seed=2) as (chip, board):
        network = AnalogConfiguration.blank(chip.description)
        network.dt, network.enabled[:9], network.cam_mask[:9], network.sram_cores[:9] = (
            1e-3,
            1,
            9,
            3,
        )
        network.biases[1].update(SOIF_LEAK_N=(0, 60), DEAM_ETAU_P=(1, 90))
        chip.load(network)
        before = memories(board)
        reading = tuning.measure_tau(chip, neurons, 0.05, of=of)
        assert memories(board) == before
        truths = board.chip.true_times(neurons)[truth]
    assert reading.per_neuron == pytest.approx(truths, rel=0.12)
    assert abs(reading.value - np.median(truths)) < reading.uncertainty < 0.08 * reading.value


def test_refractory_period():
    with emulated() as (chip, board):
        result = tuning.calibrate_refractory(chip, 4e-3, 0.03)
        truth = board.chip.true_times(FIVE)["t_ref"]
    assert result.reading.per_neuron == pytest.approx(truth, abs=5.1e-5)
    assert np.median(truth) == pytest.approx(4e-3, rel=0.03)


def test_a_refractory_period_can_be_set_to_within_one_step_of_the_clock():
    with emulated() as (chip, board):
        tuning.calibrate_refractory(chip, 2e-3, 0.05)
        assert np.median(board.chip.true_times(FIVE)["t_ref"]) == pytest.approx(2e-3, rel=0.05)


def test_efficacy_is_output_spikes_for_each_input_spike():
    with emulated() as (chip, board):
        tuning.calibrate_efficacy(chip, 0.5, 0.03)
        values = board.chip.true_parameters(FIVE)
        values["w_in"] = {"ampa": np.full((1, 5), chip.get_bias("Iw_0") / 10e-9)}
    regular = (np.arange(50_000) % 100 == 0)[:, None]
    assert Dynapse2(**values)(regular)[0].sum(0).mean() / 500 == pytest.approx(0.5, rel=0.04)


def test_the_fi_curve_of_an_ideal_chip_is_dynapsims():
    with emulated(**IDEAL) as (chip, _):
        before = chip.biases()
        curve = tuning.measure_fi_curve(chip, [1e-11, 1e-10, 1e-9, 1e-8], neurons=1)
        assert chip.biases() == before
    assert curve.rates_hz == pytest.approx([0, 14.4, 42.0, 104.0], rel=0.02)


def test_the_mismatch_map_takes_all_neurons_at_once():
    with emulated() as (chip, board):
        reading = tuning.measure_mismatch(chip)
        assert chip.elapsed_s < 1.5
        chip.set_bias("Idc", 1e-9)
        some = np.arange(0, 1024, 50)
        assert reading.per_neuron[some] == pytest.approx(board.chip.true_rates(some, 2), rel=0.01)
    assert len(reading.per_neuron) == 1024 and 0.05 < reading.spread < 0.2


def test_a_map_of_fast_firing_does_not_overrun_the_board():
    with emulated() as (chip, board):
        reading = tuning.measure_mismatch(chip, "refractory")
        assert not chip.losses
        truth = board.chip.true_times(range(1024))["t_ref"]
    assert reading.per_neuron == pytest.approx(truth, abs=5.1e-5)


@pytest.mark.slow
def test_rate_and_time_constant_together():
    with emulated(seed=1) as (chip, board):
        tuning.calibrate_rate_and_tau(chip, 80, 8e-3, 0.02)
        assert board.chip.true_rates(FIVE, 2).mean() == pytest.approx(80, rel=0.02)
        assert np.median(board.chip.true_times(FIVE)["tau_mem"]) == pytest.approx(8e-3, rel=0.1)


def test_a_miss_restores_each_cores_own_biases():
    with emulated() as (chip, board):
        chip.set_bias("Idc", 2e-9, core=1)
        before = memories(board)
        with pytest.raises(tuning.UnreachableError, match=r"reached is 0 Hz to \d+ Hz"):
            tuning.calibrate_rate(chip, 5000, neurons=[0, 256])
        assert memories(board) == before


@pytest.mark.parametrize(("of", "field"), [("membrane", "dash_mem"), ("synapse", "dash_syn")])
def test_xylo_reads_every_dash_back_and_keeps_its_network(of, field):
    with emulated("xylo") as (chip, board):
        network = Xylo(
            w_in=np.ones((2, 20), int), w_rec=np.eye(20, k=1, dtype=int), threshold=3, bias=9
        )
        network.update(**{field: np.arange(20) % 16})
        chip.load(DigitalConfiguration(**network.parameters))
        before = memories(board)
        reading = tuning.measure_tau(chip, 16, of=of)
        assert memories(board) == before
    assert reading.per_neuron == pytest.approx(1e-3 * 2.0 ** np.arange(16))


@pytest.mark.parametrize(("target", "dash"), [(20e-3, 4), (23e-3, 5), (5e-3, 2), (0.1, 7)])
def test_xylo_takes_the_nearest_dash_and_states_the_error(target, dash):
    with emulated("xylo") as (chip, _):
        result = tuning.calibrate_tau(chip, target)
        assert chip.read_field("dash", "membrane", range(6)).tolist() == [dash] * 5 + [4]
    assert result.error == pytest.approx(1e-3 * 2**dash - target)


def test_xylo_rate():
    with emulated("xylo") as (chip, _):
        settings = tuning.calibrate_rate(chip, 120, 0.05).settings
    twin = Xylo(w_in=[[0]], threshold=4096, bias=settings["injection"], dash_mem=settings["leak"])
    assert twin(10_000)[0].sum() / 10 == pytest.approx(120, rel=0.05)


TREE = """\
neurons: 0-2
parameters:
  speed: {kind: rate, target: 30 Hz, tolerance: 1 Hz, children: [drive], search: bracket}
  drive: {bias: SOIF_DC_P, min: 100 pA, max: 2 nA}
"""


def test_a_tree_from_yaml(tmp_path):
    (tmp_path / "tree.yaml").write_text(TREE)
    with emulated() as (chip, board):
        (result,) = tuning.tune(tuning.read_tree(tmp_path / "tree.yaml", chip).targets)
        assert board.chip.true_rates(range(3), 3).mean() == pytest.approx(30, abs=1)
    assert all(100e-12 <= trial.settings["drive"] <= 2e-9 for trial in result.trials)


def test_a_plug_in_parameter_in_yaml(tmp_path, monkeypatch):
    def period(population):
        rate = tuning.make_parameter("rate", population)
        rate.options |= tuning.Options(min=5, max=200, tolerance=0.01)
        return tuning.Parameter(
            "period", "s", measure=lambda _: 1 / rate.get().value, children=[rate]
        )

    found = {"period": SimpleNamespace(load=lambda: period)}
    monkeypatch.setattr(plugins, "installed", lambda kind: found if kind == "parameter" else {})
    (tmp_path / "tree.yaml").write_text("parameters:\n  period: {target: 25 ms, tolerance: 3%}")
    with emulated() as (chip, board):
        tuning.tune(tuning.read_tree(tmp_path / "tree.yaml", chip).targets)
        assert board.chip.true_rates(FIVE, 2).mean() == pytest.approx(40, rel=0.035)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("bias: SOIF_DC_P, min: 100 pA, max: 2 nA", "kind: rate, children: speed", "line 4.*cycle"),
        ("[drive]", "[driv]", "line 3.*Did you mean 'drive'"),
        ("[drive]", "[leak]", "line 4.*no target and no parent"),
        ("30 Hz", "30 ms", "line 3.*wrong unit"),
        ("2 nA", "2 A", "line 4.*cannot be 2 A"),
        ("kind: rate", "kind: rat", "line 3.*Did you mean 'rate'"),
        ("bracket", "brackets", "line 3.*Did you mean 'bracket'"),
        ("0-2", "0-2000", "line 1.*from 0 to 1023"),
        ("neurons: 0-2", "version: 2", "line 1.*Upgrade"),
    ],
)
def test_bad_trees_name_the_line(tmp_path, old, new, message):
    (tmp_path / "tree.yaml").write_text(TREE.replace(old, new))
    with emulated() as (chip, _), pytest.raises(InputError, match=message):
        tuning.read_tree(tmp_path / "tree.yaml", chip)
