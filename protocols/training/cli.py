"""The `play`, `train` and `evaluate` commands."""

from dataclasses import asdict, fields
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.experiment import Job, Outcome, experiment
from bench.cli.options import quantity
from bench.cli.spikes import DataFolder, DigitList, Rate, Size, SpikesFile
from instruments.errors import InputError, excerpt
from instruments.units import format_duration
from instruments.userfiles.text import require_writable

if TYPE_CHECKING:
    from bench.scheduler.rule import Rule


class ReadMode(StrEnum):
    every = "every"
    on_change = "on-change"


_Reads = Annotated[
    ReadMode,
    typer.Option(help="Measure addressed cells at every tick, or only after a write or a set age."),
]
_RuleChanges = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE|FILE", help="Change the learning rule: set_max=1.8V, or a YAML file."
    ),
]
_SpikesFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="A folder of .spikes files, in place of --data.")
]


@experiment("play")
def play(
    job: Job, file: SpikesFile, reads: _Reads = ReadMode.every, rule: _RuleChanges = None
) -> Outcome:
    """Play one .spikes file into the array, with learning on."""
    from bench.spikes.files import read_spikes
    from protocols.training import playing
    from protocols.training.mounting import open_loop

    spikes, settings = read_spikes(file), _rule(job, rule)
    if spikes.n_input > (rows := job.config.array.rows):
        raise InputError(
            f"n_input={spikes.n_input} does not fit the array's {rows} rows. Use fewer.", file
        )
    open_loop(job.bench, spikes.n_input, None, settings)
    result = playing.play(job.bench, spikes, rule=settings, reads=reads.value, run=job.run)
    fired = f"Neuron {result.winner} fired at tick {result.spike_tick}."
    summary = (
        f"{fired if result.output_spikes else 'No neuron reached its threshold.'} "
        f"{result.ticks:,} ticks, {result.reads:,} reads, {result.pulses:,} pulses."
    )
    return Outcome(asdict(result), summary)


@experiment("train")
def train(
    job: Job,
    data: DataFolder = None,
    spikes: _SpikesFolder = None,
    digits: DigitList = "0,1,2",
    images: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="N", help="Training presentations. Default: 1800, or each file once."
        ),
    ] = None,
    reads: _Reads = ReadMode.on_change,
    size: Size = 11,
    rate: Rate = 0.8,
    neurons: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Default: one for each column.")
    ] = None,
    rule: _RuleChanges = None,
    direct: Annotated[
        bool,
        typer.Option("--direct", help="Run compiled on the device model, with no instruments."),
    ] = False,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the network, for `evaluate`.")
    ] = None,
) -> Outcome:
    """Learn digits without labels on the RRAM array, and test on unseen images."""
    from bench.spikes.digits import parse_digits
    from bench.spikes.encoding import Encoder
    from bench.spikes.sets import digit_dataset, folder_dataset
    from instruments.userfiles.schema import build
    from protocols.training import learning
    from protocols.training.mounting import open_loop

    settings = _rule(job, rule)
    _refuse_both(data, spikes)
    if save is not None:
        require_writable(save)
    if spikes is not None:
        if (digits, size, rate) != ("0,1,2", 11, 0.8):
            raise InputError(
                "--digits, --size and --rate cannot change files. Give them to `encode`."
            )
        dataset = folder_dataset(spikes)
    else:
        encoder = build(Encoder, {"size": size, "rate": rate})
        dataset = digit_dataset(parse_digits(digits), data, encoder)
    if images is None:
        images = len(dataset.train) if spikes else learning.DEFAULT_IMAGES
    if direct:
        _without_instruments(job, dataset.n_input, neurons or 1)
    open_loop(job.bench, dataset.n_input, neurons, settings, direct=direct)
    with job.progress("Training") as on_progress:
        result = learning.train(
            job.bench,
            dataset,
            images=images,
            neurons=neurons,
            rule=settings,
            reads=reads.value,
            direct=direct,
            run=job.run,
            on_progress=on_progress,
        )
    if save is not None and not job.dry_run:
        result.network.save(save)
    summary = "Trained, with no test images: labels.csv marks them."
    if result.accuracy is not None:
        summary = (
            f"Accuracy {result.accuracy:.1%} on {len(dataset.test):,} unseen images "
            f"({result.untrained_accuracy:.1%} before training)."
        )
    cost = f"{images:,} images, {result.reads:,} reads, {result.pulses:,} pulses"
    if not direct:
        modelled = " (modelled)" if job.config.backend == "emulator" else ""
        cost += f", {format_duration(result.bench_seconds)} of bench time{modelled}"
    return Outcome({**_figures(result), "test_images": len(dataset.test)}, f"{summary}\n{cost}.")


@experiment("evaluate")
def evaluate(
    job: Job,
    network: Annotated[Path, typer.Argument(metavar="NETWORK", help="From `train --save`.")],
    data: DataFolder = None,
    spikes: _SpikesFolder = None,
    program: Annotated[
        bool, typer.Option(help="Write the network first, or test the array as it is.")
    ] = True,
    lowest: Annotated[float, quantity("S", "The conductance for the weakest synapse.")] = 6e-6,
    highest: Annotated[float, quantity("S", "The conductance for the strongest.")] = 36e-6,
    window: Annotated[float, quantity("S", "The width of each write-verify window.")] = 4e-6,
) -> Outcome:
    """Program a saved network into this bench's array, and test it there."""
    from protocols.training import transfer
    from protocols.training.network import Network

    _refuse_both(data, spikes)
    saved = Network.load(network)
    dataset = transfer.dataset_for(saved, data, spikes)
    transfer.check_fit(job.bench, saved, dataset)
    with job.progress("Programming") as on_progress:
        result = transfer.evaluate(
            job.bench,
            saved,
            dataset,
            program=program,
            range_s=(lowest, highest),
            window_s=window,
            run=job.run,
            on_progress=on_progress,
        )
    summary = f"Accuracy {result.accuracy:.1%} on {len(dataset.test):,} unseen images."
    if result.miss_rate is not None:
        summary += (
            f" Programming took {result.pulses:,} pulses, and left "
            f"{result.miss_rate:.1%} of the working cells off target."
        )
    return Outcome(asdict(result), summary)


def _rule(job: Job, changes: list[str] | None) -> "Rule":
    from bench.scheduler.rule import Rule
    from instruments.userfiles.schema import build, validate
    from instruments.userfiles.yaml_tree import read_yaml

    # A resumed run keeps its own rule, whatever has become of the file or the defaults.
    if "rule" in job.resumed_facts:
        return build(Rule, job.resumed_facts["rule"])
    values: dict[str, Any] = {}
    for change in changes or []:
        name, equals, value = change.partition("=")
        if not equals and name.lower().endswith((".yaml", ".yml")):
            values |= validate(Rule, read_yaml(name)).model_dump(exclude_unset=True)
        elif value.strip():
            values[name] = value
        else:
            raise InputError(f"--rule {excerpt(change)} has no value. Write it as threshold=100.")
    return build(Rule, values)


def _refuse_both(data: Path | None, spikes: Path | None) -> None:
    if data is not None and spikes is not None:
        raise InputError("--data and --spikes both name the images. Give one of them.")


def _without_instruments(job: Job, inputs: int, neurons: int) -> None:
    """With no wiring to fit, the array grows to what the network needs."""
    array = job.config.array
    job.config = job.config.changed(backend="emulator", instruments={}).changed(
        "array", rows=max(array.rows, inputs), columns=max(array.columns, neurons)
    )


def _figures(result: Any) -> dict[str, Any]:
    return {
        each.name: getattr(result, each.name) for each in fields(result) if each.name != "network"
    }
