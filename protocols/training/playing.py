"""Playing one spike train into the array."""

from dataclasses import dataclass

from bench import Bench
from bench.runs import Recorder
from bench.scheduler.loop import Reads
from bench.scheduler.rule import Rule
from bench.spikes.train import SpikeTrain
from protocols.training.ledger import Ledger
from protocols.training.mounting import open_loop


@dataclass(frozen=True)
class PlayResult:
    ticks: int
    """The pattern phase, and the background phase if a neuron fired."""
    reads: int
    pulses: int
    output_spikes: int
    """0 or 1: the first output spike ends the pattern phase."""
    winner: int | None
    spike_tick: int | None
    bench_seconds: float


def play(
    bench: Bench,
    spikes: SpikeTrain,
    *,
    rule: Rule | None = None,
    reads: Reads = "every",
    run: Recorder | None = None,
) -> PlayResult:
    """One presentation, with learning on."""
    rule, run = rule or Rule(), run or Recorder()
    loop = open_loop(bench, spikes.n_input, None, rule, reads)
    ledger = Ledger(bench, loop, run)
    if run.state is None:
        shown = loop.learn(spikes)
        ledger.add(spikes, shown)
        run.note(rule=rule.model_dump(), main_table="presentations")
        run.add(
            "presentations", number=0, winner=shown.winner, tick=shown.tick, pulses=len(shown.rows)
        )
        ledger.commit(winner=shown.winner, tick=shown.tick)
    winner, tick, totals = run.state["winner"], run.state["tick"], run.state["totals"]
    fired = winner >= 0
    background_ticks = len(spikes.background[tick + 1 :][: rule.reset_window]) if fired else 0
    return PlayResult(
        ticks=tick + 1 + background_ticks,
        reads=totals["reads"],
        pulses=totals["pulses"],
        output_spikes=int(fired),
        winner=winner if fired else None,
        spike_tick=tick if fired else None,
        bench_seconds=totals["bench_seconds"],
    )
