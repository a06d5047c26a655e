"""Calibration on the family of chips: how often it is right, and what it costs beside others."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pytest

from protocols import tuning
from protocols.tuning import rates
from tests.tuning.family import (
    DEVELOPED_ON,
    FIVE,
    HELD_OUT,
    STUDIED,
    die,
    judge,
    settable,
    shares,
    truth,
)
from tests.tuning.test_trims import counted_within

pytestmark = pytest.mark.benchmark

FAMILY = DEVELOPED_ON + STUDIED + HELD_OUT


def chips(family, each):
    """These seeds were not used in development."""
    return [(name, 70_000 + 100 * FAMILY.index(name) + n) for name in family for n in range(each)]


def judged(some, quantity, **keywords):
    with ProcessPoolExecutor() as pool:
        return list(
            pool.map(partial(judge, quantity=quantity, **keywords), *zip(*some, strict=True))
        )


def test_claims_and_intervals():
    everything = []
    for label, family in (("held out", HELD_OUT), ("studied", STUDIED), ("built in", DEVELOPED_ON)):
        for quantity, each in (("rate", 12), ("membrane", 4), ("synapse", 4)):
            some = [chip for chip in chips(family, each) if settable(chip[0], quantity)]
            everything += (verdicts := judged(some, quantity))
            for chip, verdict in zip(some, verdicts, strict=True):
                if not (verdict.covered and abs(verdict.error) <= 0.1):
                    print("   ", *chip, f"{verdict.error:+.1%}", verdict.about)
            print(
                f"{label}, {quantity}: {len(verdicts)} chips; converged, right, covered:",
                *(f"{share:.1%}" for share in shares(verdicts)),
                f"; median {np.median([v.chip_seconds for v in verdicts]):.0f} s",
            )
    converged, right, covered = shares(everything)
    print(f"all: {converged:.1%} {right:.1%} {covered:.1%}")
    assert converged >= 0.8 and right >= 0.95 and covered >= 0.9


def costs(label, verdicts):
    counts, seconds = np.array([(v.measurements, v.chip_seconds) for v in verdicts]).T
    print(
        f"\n{label}: measurements {np.median(counts):g} (mean {counts.mean():.1f}), chip time "
        f"{np.median(seconds):.1f} s (mean {seconds.mean():.1f}); converged, right, covered:",
        *(f"{share:.0%}" for share in shares(verdicts)),
    )
    return seconds.mean()


def test_the_cost_of_fifty_hertz(monkeypatch):
    def cost(label, search):
        some = chips(FAMILY, 4)  # Every physics, with each kind of flaw.
        return costs(label, [judge(*c, "rate", 0.1, 50, search=search) for c in some])

    ours, bracketing, sweep = (cost(each, each) for each in ("model", "bracket", "sweep"))
    # As without spikebench: every measurement is long enough to stand, wherever it falls.
    adaptive = rates.mean_rate

    def in_full(request, *more):
        return adaptive(tuning.Request(request.context, tuning.Tolerance(0.025, 1.25)), *more)

    monkeypatch.setattr(rates, "mean_rate", in_full)
    plain = cost("bracketing, each measurement in full", "bracket")
    print(f"ours over each: {ours / bracketing:.2f}, {ours / sweep:.2f}, {ours / plain:.2f}")
    assert ours < sweep and ours < plain


def test_the_cost_of_a_membrane_time_constant():
    converged = []
    for search in ("model", "bracket"):
        verdicts = judged(chips(DEVELOPED_ON, 4)[::5], "membrane", search=search)
        costs(search, verdicts)
        converged.append(shares(verdicts)[0])
    assert converged[0] >= converged[1]


def test_what_one_fixed_bias_gives():
    within = []
    for chip_of in chips(DEVELOPED_ON, 4):
        with die(*chip_of) as (chip, board):
            chip.set_bias("Idc", 1.55e-9)  # 50 Hz on the nominal chip.
            within.append(abs(truth(board, "rate", FIVE) / 50 - 1) <= 0.1)
    print(f"\nwithin 10% with no calibration: {sum(within)} of {len(within)}")
    assert np.mean(within) < 0.5


def test_single_neurons():
    for number, physics in enumerate(["reference", "adex", "leaky"]):
        with die(physics, 20_000 + number, dead=0, hot=0, bursting=0) as (chip, _):
            tuning.calibrate_rate(chip, 50, neurons=256)
            before, began_s = counted_within(chip, np.arange(256), 50, 8), chip.elapsed_s
            tuning.calibrate_rate(chip, 50, neurons=256, each=True)
            seconds, after = (
                chip.elapsed_s - began_s,
                counted_within(chip, np.arange(256), 50, 64 if physics == "leaky" else 16),
            )
        print(f"\n{physics}: {before:.0%} within 10%, then {after:.1%}, in {seconds:.0f} s")
        assert after >= 0.9
