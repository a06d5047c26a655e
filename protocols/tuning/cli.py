"""`spikebench calibrate` and `spikebench measure`."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.experiment import Job, Outcome, experiment
from bench.cli.options import command_group, quantity
from instruments.errors import InputError
from protocols import tuning
from protocols.tuning.options import (
    BiasesOption,
    ChipOption,
    LimitOption,
    NeuronsOption,
    OfOption,
    PrecisionOption,
    SaveOption,
    SearchOption,
    TimeConstant,
    ToleranceOption,
    TreeArgument,
)

if TYPE_CHECKING:
    from pathlib import Path

    from protocols.tuning.commands import Task

calibrate = command_group("Set a chip's rates and time constants by measuring and adjusting.")
measure = command_group("Measure a chip's rates, time constants and mismatch.")


def _begin(job: Job, chip: str | None, neurons: str, biases: "Path | None") -> "Task":
    from protocols.tuning.commands import Task

    return Task.begin(job, chip, neurons, biases)


@calibrate.command("rate")
@experiment("calibrate rate")
def calibrate_rate(
    job: Job,
    target: Annotated[float, quantity("Hz", "The neurons' mean firing rate.")],
    neurons: NeuronsOption = "5",
    tolerance: ToleranceOption = None,
    tau: Annotated[float | None, quantity("s", "Also set the membrane time constant.")] = None,
    tau_tolerance: Annotated[
        str | None, typer.Option(metavar="VALUE", help="Of --tau. Default: 10%.")
    ] = None,
    search: SearchOption = None,
    max_measurements: LimitOption = None,
    biases: BiasesOption = None,
    save: SaveOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """Set the mean firing rate, by injection and leak."""
    task = _begin(job, chip, neurons, biases)
    shared = partial(task.keywords, "rate", search, max_measurements)
    within = tolerance or "10%"

    def search_for_it() -> list[tuning.Result]:
        if tau is not None:
            both: dict[str, Any] = shared() | {"tau_tolerance": tau_tolerance}
            return [*tuning.calibrate_rate_and_tau(task.chip, target, tau, within, **both)]
        keep_tau = task.holds("tau_membrane")
        return [tuning.calibrate_rate(task.chip, target, within, keep_tau=keep_tau, **shared())]

    return task.calibrate(search_for_it, save)


@calibrate.command("tau")
@experiment("calibrate tau")
def calibrate_tau(
    job: Job,
    target: Annotated[float, quantity("s", "The neurons' median time constant.")],
    of: OfOption = TimeConstant.membrane,
    neurons: NeuronsOption = "5",
    tolerance: ToleranceOption = None,
    search: SearchOption = None,
    max_measurements: LimitOption = None,
    biases: BiasesOption = None,
    save: SaveOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """Set a time constant. On Xylo, the default is the nearest dash."""
    task = _begin(job, chip, neurons, biases)
    shared = partial(task.keywords, f"tau_{of}", search, max_measurements)
    return task.calibrate(
        lambda: tuning.calibrate_tau(task.chip, target, tolerance, of=str(of), **shared()), save
    )


@calibrate.command("refractory")
@experiment("calibrate refractory")
def calibrate_refractory(
    job: Job,
    target: Annotated[float, quantity("s", "The neurons' median refractory period.")],
    neurons: NeuronsOption = "5",
    tolerance: ToleranceOption = None,
    search: SearchOption = None,
    max_measurements: LimitOption = None,
    biases: BiasesOption = None,
    save: SaveOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """Set the refractory period."""
    task = _begin(job, chip, neurons, biases)
    shared = partial(task.keywords, "refractory", search, max_measurements)
    return task.calibrate(
        lambda: tuning.calibrate_refractory(task.chip, target, tolerance or "10%", **shared()), save
    )


@calibrate.command("efficacy")
@experiment("calibrate efficacy")
def calibrate_efficacy(
    job: Job,
    target: Annotated[float, quantity("", "Output spikes for each input spike at 100 Hz.")],
    neurons: NeuronsOption = "5",
    tolerance: ToleranceOption = None,
    search: SearchOption = None,
    max_measurements: LimitOption = None,
    biases: BiasesOption = None,
    save: SaveOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """Set the synaptic efficacy, by the first base weight."""
    task = _begin(job, chip, neurons, biases)
    shared = partial(task.keywords, "efficacy", search, max_measurements)
    return task.calibrate(
        lambda: tuning.calibrate_efficacy(task.chip, target, tolerance or "10%", **shared()), save
    )


@calibrate.command("tree")
@experiment("calibrate tree")
def calibrate_tree(
    job: Job,
    file: TreeArgument,
    biases: BiasesOption = None,
    save: SaveOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """Set every parameter that has a target in a YAML file."""
    task = _begin(job, chip, "1", biases)

    def search_for_them() -> list[tuning.Result]:
        tree = tuning.read_tree(file, task.chip)
        if not tree.targets:
            raise InputError("no parameter has a target. Add `target:` to one.", file)
        task.neurons = tree.neurons
        warm = all(task.holds(parameter.name) for parameter in tree.targets)
        return tuning.tune(tree.targets, warm=warm, history=task.history)

    return task.calibrate(search_for_them, save)


@measure.command("rate")
@experiment("measure rate")
def measure_rate(
    job: Job,
    neurons: NeuronsOption = "5",
    tolerance: PrecisionOption = "2%",
    biases: BiasesOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """The mean firing rate with no input."""
    task = _begin(job, chip, neurons, biases)
    return task.measure(
        "Rate",
        "Hz",
        lambda: tuning.measure_rate(task.chip, task.neurons, tolerance, history=task.history),
    )


@measure.command("tau")
@experiment("measure tau")
def measure_tau(
    job: Job,
    of: OfOption = TimeConstant.membrane,
    neurons: NeuronsOption = "5",
    tolerance: PrecisionOption = "3%",
    biases: BiasesOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """The median time constant: from spike times, or on Xylo from its state."""
    task = _begin(job, chip, neurons, biases)
    return task.measure(
        f"Time constant of the {of}",
        "s",
        lambda: tuning.measure_tau(
            task.chip, task.neurons, tolerance, of=str(of), history=task.history
        ),
    )


@measure.command("refractory")
@experiment("measure refractory")
def measure_refractory(
    job: Job, neurons: NeuronsOption = "5", biases: BiasesOption = None, chip: ChipOption = None
) -> Outcome:
    """The median refractory period."""
    task = _begin(job, chip, neurons, biases)
    return task.measure(
        "Refractory period",
        "s",
        lambda: tuning.measure_refractory(task.chip, task.neurons, history=task.history),
    )


@measure.command("efficacy")
@experiment("measure efficacy")
def measure_efficacy(
    job: Job,
    neurons: NeuronsOption = "5",
    tolerance: PrecisionOption = "2%",
    biases: BiasesOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """Output spikes for each input spike at 100 Hz."""
    task = _begin(job, chip, neurons, biases)
    return task.measure(
        "Efficacy",
        "",
        lambda: tuning.measure_efficacy(task.chip, task.neurons, tolerance, history=task.history),
    )


@measure.command("fi")
@experiment("measure fi")
def measure_fi(
    job: Job,
    low: Annotated[
        str | None, typer.Option("--from", metavar="VALUE", help="Least injection. Default: 10pA.")
    ] = None,
    high: Annotated[
        str | None, typer.Option("--to", metavar="VALUE", help="Most injection. Default: 100nA.")
    ] = None,
    points: Annotated[int, typer.Option(min=2, max=1000, help="In equal ratios.")] = 12,
    neurons: NeuronsOption = "5",
    tolerance: PrecisionOption = "5%",
    biases: BiasesOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """The f-I curve: the mean rate against the injection (on Xylo, the bias register)."""
    return _begin(job, chip, neurons, biases).fi_curve(low, high, points, tolerance)


@measure.command("mismatch")
@experiment("measure mismatch")
def measure_mismatch(
    job: Job,
    of: Annotated[
        str, typer.Option(metavar="NAME", help="rate, membrane, synapse, refractory or efficacy.")
    ] = "rate",
    injection: Annotated[float, quantity("A", "The injection for a map of rates.")] = 1e-9,
    neurons: NeuronsOption = "all",
    biases: BiasesOption = None,
    chip: ChipOption = None,
) -> Outcome:
    """A map of all neurons, measured at once."""
    task, of = _begin(job, chip, neurons, biases), of.lower()
    return task.measure(
        f"Mismatch map ({of})",
        {"rate": "Hz", "efficacy": ""}.get(of, "s"),
        lambda: tuning.measure_mismatch(
            task.chip, of, task.neurons, injection_a=injection, history=task.history
        ),
    )


@measure.command("tree")
@experiment("measure tree")
def measure_tree(
    job: Job, file: TreeArgument, biases: BiasesOption = None, chip: ChipOption = None
) -> Outcome:
    """Every parameter in a YAML file."""
    return _begin(job, chip, "1", biases).measure_tree(file)
