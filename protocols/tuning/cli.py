"""`spikebench calibrate` and `spikebench measure`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from bench.cli.commands import experiment_group
from bench.experiments import Outcome, option
from protocols import tuning
from protocols.tuning.options import Precision, TreeFile, Watch, Whose, chip_experiment

if TYPE_CHECKING:
    from protocols.tuning.commands import Task


@chip_experiment("calibrate rate")
def calibrate_rate(
    task: "Task",
    *,
    target: Annotated[float, option("The neurons' mean firing rate.", unit="Hz")],
    each: Annotated[bool, option("Trim single neurons too: by default, a whole core.")] = False,
    tau: Annotated[float | None, option("Also set the membrane time constant.", unit="s")] = None,
    tau_tolerance: Annotated[str | None, option("Of --tau. Default: 10%.", metavar="VALUE")] = None,
    watch: Watch = 6.0,
) -> Outcome:
    """Set the mean firing rate, by injection and leak."""
    return task.calibrate_rate(target, each, tau, tau_tolerance, watch)


@chip_experiment("calibrate tau")
def calibrate_tau(
    task: "Task",
    *,
    target: Annotated[float, option("The neurons' median time constant.", unit="s")],
    of: Whose = "membrane",
) -> Outcome:
    """Set a time constant. On Xylo, the default is the nearest dash."""
    return task.calibrate(f"tau_{of.lower()}", partial(tuning.calibrate_tau, of=of.lower()), target)


@chip_experiment("calibrate refractory")
def calibrate_refractory(
    task: "Task", *, target: Annotated[float, option("The neurons' median period.", unit="s")]
) -> Outcome:
    """Set the refractory period."""
    return task.calibrate("refractory", tuning.calibrate_refractory, target)


@chip_experiment("calibrate efficacy")
def calibrate_efficacy(
    task: "Task",
    *,
    target: Annotated[float, option("Spikes out for each one in, at 100 Hz.", unit="")],
) -> Outcome:
    """Set the synaptic efficacy, by the first base weight."""
    return task.calibrate("efficacy", tuning.calibrate_efficacy, target)


@chip_experiment("calibrate tree")
def calibrate_tree(
    task: "Task",
    *,
    file: TreeFile,
    target: Annotated[str | None, option("For the first parameter.", metavar="VALUE")] = None,
    searchparams: Annotated[Path | None, option("A file with pyTune's dictionary.")] = None,
) -> Outcome:
    """Set every parameter of a tree that has a target."""
    return task.calibrate_tree(file, target, searchparams)


@chip_experiment("measure rate")
def measure_rate(task: "Task", *, tolerance: Precision = "2%", watch: Watch = 6.0) -> Outcome:
    """The mean firing rate with no input."""
    return task.measure("Rate", tuning.measure_rate, tolerance=tolerance, watch_s=watch)


@chip_experiment("measure tau")
def measure_tau(task: "Task", *, of: Whose = "membrane", tolerance: Precision = "3%") -> Outcome:
    """The median time constant: by probe spikes, or on Xylo from its state."""
    name = f"Time constant of the {of.lower()}"
    return task.measure(name, tuning.measure_tau, tolerance=tolerance, of=of.lower())


@chip_experiment("measure refractory")
def measure_refractory(task: "Task") -> Outcome:
    """The median refractory period."""
    return task.measure("Refractory period", tuning.measure_refractory)


@chip_experiment("measure efficacy")
def measure_efficacy(task: "Task", *, tolerance: Precision = "2%") -> Outcome:
    """Output spikes for each input spike at 100 Hz."""
    return task.measure("Efficacy", tuning.measure_efficacy, tolerance=tolerance)


@chip_experiment("measure fi")
def measure_fi(
    task: "Task",
    *,
    low: Annotated[str | None, option("The first injection.", "--from", metavar="VALUE")] = None,
    high: Annotated[str | None, option("The last injection.", "--to", metavar="VALUE")] = None,
    points: Annotated[int, option("In equal ratios; of a voltage, equal steps.", least=2)] = 12,
    tolerance: Precision = "5%",
) -> Outcome:
    """The f-I curve: the mean rate against the injection (on Xylo, the bias register)."""
    return task.fi_curve(low, high, points, tolerance)


@chip_experiment("measure mismatch")
def measure_mismatch(
    task: "Task",
    *,
    of: Annotated[
        str, option("rate, membrane, synapse, refractory or efficacy.", metavar="NAME")
    ] = "rate",
    injection: Annotated[
        float | None, option("For a map of rates. Default: 1nA, or what gives about 50 Hz.")
    ] = None,
    watch: Watch = 0.5,
) -> Outcome:
    """A map of single neurons: by default, all of them."""
    name, task.neurons = f"Mismatch map ({of.lower()})", task.neurons or "all"
    more = {"of": of.lower(), "injection_a": injection, "watch_s": watch}
    return task.measure(name, tuning.measure_mismatch, **more)


@chip_experiment("measure tree")
def measure_tree(task: "Task", *, file: TreeFile) -> Outcome:
    """Every parameter of a tree."""
    return task.measure_tree(file)


calibrate = experiment_group(
    "Set a chip's rates and time constants by measuring and adjusting.",
    *(calibrate_rate, calibrate_tau, calibrate_refractory, calibrate_efficacy, calibrate_tree),
)
measure = experiment_group(
    "Measure a chip's rates, time constants and mismatch.",
    *(measure_rate, measure_tau, measure_refractory, measure_efficacy),
    *(measure_fi, measure_mismatch, measure_tree),
)
