import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench import Bench
from bench.reference import WinnerTakeAll
from bench.runs import Run
from bench.scheduler.loop import Loop
from bench.scheduler.synapses import ProbedSynapses
from bench.spikes import SpikeTrain, digit_dataset
from protocols import play, train
from protocols.training import Rule
from tests.benches import flawless


@pytest.fixture
def bench_config():
    return flawless()


def concurrent_raster(spikes):
    raster = np.zeros((len(spikes.pattern), spikes.n_input))
    for tick, row in enumerate(spikes.pattern):
        if row >= 0:
            raster[tick : tick + spikes.w_pattern, row] = 1
    return raster


def first_spike(raster, conductance, rule):
    """The layer written out densely from docs/training.md, with all of a tick's inputs at once."""
    centred = conductance - rule.offset * conductance.mean(axis=0)
    weights = centred / np.sqrt((centred**2).mean(axis=0))
    potential = 0.0
    for tick, inputs in enumerate(raster):
        potential = potential * np.exp(-1 / rule.tau_ticks) + inputs @ weights
        if potential.max() >= rule.threshold:
            return int(potential.argmax()), tick
    return -1, len(raster) - 1


@settings(max_examples=25)
@given(st.integers(0, 1000), st.integers(1, 6), st.sampled_from(["every", "on-change"]))
def test_slots_through_the_instruments_fire_as_concurrent_inputs_would(seed, width, reads):
    rule = Rule(threshold=25, tau_ticks=40)
    rows = np.random.default_rng(seed).integers(-1, 6, 60)
    spikes = SpikeTrain(6, 50e-9, width, 1, rows, rows)
    with Bench.open(flawless(), seed=seed) as bench:
        conductance = bench.backend.station.array.conductances()[:6]
        loop = Loop(ProbedSynapses(bench.crossbar), 6, 8, rule, reads)
        loop.survey()
        shown = loop.learn(spikes)
    raster = concurrent_raster(spikes)
    assert shown[:2] == first_spike(raster, conductance, rule)
    out, _, _ = WinnerTakeAll(conductance, threshold=25, tau_ticks=40)(raster)
    assert [(neuron, tick) for tick, neuron in np.argwhere(out)[:1]] == (
        [shown[:2]] if shown.winner >= 0 else []
    )


def test_the_reference_layer_carries_its_state_over():
    random = np.random.default_rng(0)
    conductance, raster = random.uniform(4e-6, 48e-6, (10, 3)), random.random((200, 10)) < 0.2
    whole, _, recorded = WinnerTakeAll(conductance, threshold=20)(raster, record=True)
    layer = WinnerTakeAll(conductance, threshold=20)
    np.testing.assert_array_equal(
        np.vstack([layer(part)[0] for part in np.split(raster, [7, 90])]), whole
    )
    assert whole.sum() > 5 and whole.sum(axis=1).max() == 1
    assert not recorded["vmem"][whole.any(axis=1)].any()


def test_pulses_follow_spike_timing(bench):
    station = bench.backend.station
    station.array.cells["conductance"] = 20e-6
    rule = Rule(
        threshold=4.5,
        set_window=4,
        set_min=1.2,
        set_max=2.0,
        reset_window=4,
        reset_min=1.0,
        reset_max=1.8,
    )
    pattern, background = [0, 1, 2, -1, 3, 2, 9, 9, 9, 9, 9], [8, 8, 8, 8, 8, 8, 5, 2, -1, 6, 7]
    result = play(
        bench, SpikeTrain(10, 50e-9, 1, 5, np.array(pattern), np.array(background)), rule=rule
    )
    # Equal weights add 1 a spike, so the fifth fires neuron 0. Input 2 gets one pulse, a SET.
    assert list(station.deliveries) == [(2, 0, 2.0), (3, 0, 1.8), (5, 0, -1.8), (6, 0, -1.2)]
    assert (result.spike_tick, result.ticks, result.output_spikes) == (5, 10, 1)
    assert (result.pulses, result.reads) == (4, 5 * 8)


@pytest.mark.parametrize(("reads", "rows_read"), [("every", 7), ("on-change", 2)])
def test_with_no_output_spike_there_is_no_pulse(bench, reads, rows_read):
    spikes = SpikeTrain(4, 50e-9, 2, 1, np.array([0, 1, 0, -1, 1]), np.array([2] * 5))
    result = play(bench, spikes, reads=reads)
    assert (result.ticks, result.output_spikes, result.pulses) == (5, 0, 0)
    assert result.reads == bench.crossbar.tally.reads == 8 * rows_read


def test_on_change_reads_again_after_a_write_or_a_set_age(bench):
    loop = Loop(ProbedSynapses(bench.crossbar), 2, 8, Rule(threshold=2, max_age=2), "on-change")
    quiet, firing = (
        SpikeTrain(2, 1e-9, 1, 1, np.array([0] * count), np.array([-1])) for count in (1, 4)
    )
    counts = []
    for spikes in (firing, quiet, quiet, quiet):
        before = loop.reads
        loop.learn(spikes)
        counts.append(loop.reads - before)
    assert counts == [8, 1, 0, 7]


def test_a_flagged_reading_never_becomes_a_weight(bench, bench_faults):
    loop = Loop(ProbedSynapses(bench.crossbar), 2, 2, Rule(), "every")
    loop.survey()
    before = loop.layer.conductance.copy()
    bench_faults.inject("overflow", "smu", on=":READ?", times=4)
    loop.survey()
    np.testing.assert_array_equal(loop.layer.conductance, before)


def trained(name, config=None, **options):
    with Bench.open(config or flawless()) as bench, bench.start_run(name) as run:
        result = train(bench, run=run, **options)
        assert bench.backend.station.violations == []
    with Run(name) as stored:
        shown = stored.table("presentations")
    return result, [shown[key].tolist() for key in ("winner", "tick", "pulses")]


def test_with_noise_off_the_direct_loop_equals_the_one_through_the_instruments():
    config = flawless(stuck_cells=0.02, pristine_cells=0.02)
    probed, spikes = trained("probed.sqlite", config, images=40)
    direct, direct_spikes = trained("direct.sqlite", config, images=40, direct=True)
    assert direct_spikes == spikes and len(set(spikes[0])) > 2
    np.testing.assert_allclose(
        direct.network.conductance_s, probed.network.conductance_s, rtol=1e-12
    )
    for figure in ("accuracy", "untrained_accuracy", "reads", "pulses"):
        assert getattr(direct, figure) == getattr(probed, figure)


def test_labels_play_no_part_in_learning():
    shuffled = digit_dataset()
    np.random.default_rng(0).shuffle(shuffled.train.labels)
    honest, spikes = trained("honest.sqlite", images=200, direct=True)
    confused, same_spikes = trained("confused.sqlite", images=200, direct=True, dataset=shuffled)
    assert same_spikes == spikes
    np.testing.assert_array_equal(confused.network.conductance_s, honest.network.conductance_s)
    assert honest.accuracy > 0.85 > confused.accuracy


def test_an_image_with_no_output_spike_counts_as_wrong(bench):
    result = train(bench, images=0, direct=True, rule=Rule(test_threshold=1e6))
    assert result.accuracy == 0 and result.pulses == 0
