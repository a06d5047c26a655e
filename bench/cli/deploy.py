"""`spikebench deploy`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bench.cli.experiment import Job, Outcome, experiment
from bench.cli.options import quantity
from instruments.errors import InputError
from instruments.units import format_quantity

if TYPE_CHECKING:
    from bench.deploy import Deployment

_Network = Annotated[
    Path,
    typer.Argument(
        metavar="NET.nir", help="A NIR graph, arrays in an .npz file, or a saved .json deployment."
    ),
]
_Chip = Annotated[
    str | None,
    typer.Option(
        metavar="xylo|dynapse2|FILE", help="A chip, or its description. Default: the bench's."
    ),
]
_Scale = Annotated[
    str, typer.Option(metavar="per-neuron|global", help="How 8-bit weights are scaled.")
]
_Prune = Annotated[
    bool, typer.Option("--prune", help="Drop the weakest connections where there are too many.")
]
_Save = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Where the configuration goes. Default: beside the run."),
]
_Raster = Annotated[
    Path | None,
    typer.Option("--input", metavar="FILE.npy", help="The trial's [time, channel] spike counts."),
]
_Steps = Annotated[int, typer.Option(metavar="N", help="The length of a random trial; 0 for none.")]


@experiment("deploy")
def deploy(
    job: Job,
    network: _Network,
    chip: _Chip = None,
    dt: Annotated[float | None, quantity("s", "The time step it was trained with.")] = None,
    scale: _Scale = "per-neuron",
    prune: _Prune = False,
    save: _Save = None,
    raster: _Raster = None,
    steps: _Steps = 200,
    activity: Annotated[float, quantity("", "A random input's chance to spike in a step.")] = 0.1,
) -> Outcome:
    """Fit a network to a spiking chip, load it, and compare a trial run with the reference."""
    from bench.deploy import Deployment, pipeline, storage, trial
    from bench.deploy.network import LifNetwork

    saved = network.suffix.lower() == ".json"
    if saved and (dt is not None or prune):
        raise InputError("is already fitted to its chip. Leave out --dt and --prune.", network)
    description = _choose_chip(job, chip or (storage.built_in_chip(network) if saved else None))
    if saved:
        source, deployment = None, Deployment.load(network, description)
    else:
        source = pipeline.as_source(network, dt)
        try:
            deployment = pipeline.deploy(source, description, dt=dt, scale=scale, prune=prune)
        except InputError as error:
            raise InputError(str(error), network) from None
    if save and save.resolve() in [path.resolve() for path in (network, raster) if path]:
        raise InputError("is an input of this command. Give --save another name.", save)
    channels = len(deployment.input_map)
    if raster:
        stimulus = trial.read_raster(raster, channels)
    else:
        stimulus = trial.random_raster(steps, channels, activity, job.seed)
    if save:
        deployment.save(save)

    # pyvisa-sim stands in for VISA instruments only, so that backend has no chip.
    on_chip = None if job.config.backend == "sim" else deployment.run_on(job.bench.chip)
    assert job.run.path is not None
    if not save:
        deployment.save(save := job.run.path.with_suffix(".json"))
    result = _result(deployment, save)
    lines = [_summary(deployment), *(f"Note: {note}" for note in deployment.notes)]
    job.run.note(notes=deployment.notes, dt=deployment.dt, main_table="neurons")
    job.run.extend("neurons", neuron=range(deployment.neurons), on_chip=deployment.placement)
    if on_chip is None or not len(stimulus):
        lines.append("No trial was run.")
    else:
        floats = source if isinstance(source, LifNetwork) else None
        comparison = trial.run_trial(deployment, on_chip, stimulus, job.run, floats)
        first = comparison.first_difference
        result |= {
            "rate_error": comparison.rate_error,
            "first_difference": first and first._asdict(),
        }
        lines.append(str(comparison))
        if first and description.family == "analog":
            lines.append("An analog chip has mismatch and noise, which the reference leaves out.")
        if not comparison.reference.any():
            lines.append("No neuron fired. Check --dt, or raise --activity.")
    return Outcome(result, "\n".join([*lines, f"Configuration: {save}"]))


def _choose_chip(job: Job, chip: str | None) -> Any:
    from instruments.chips import load_description

    configured = job.config.instruments.aer
    if chip is None and configured is None:
        raise InputError("The bench has no chip. Give --chip xylo or --chip dynapse2.")
    if chip is not None and (configured is None or chip.lower() != configured.chip.lower()):
        # A measured DAC table belongs to the configured chip alone.
        job.config = job.config.changed("instruments.aer", chip=chip, dac_table=None)
    aer = job.config.instruments.aer
    assert aer is not None
    return load_description(aer.chip, aer.dac_table)


def _result(deployment: "Deployment", saved: Path) -> dict[str, Any]:
    return {
        "chip": deployment.description.name,
        "neurons": deployment.neurons,
        "cores": deployment.cores,
        "quantization_error": deployment.quantization_error,
        "dt": deployment.dt,
        "input_map": deployment.input_map.tolist(),
        "outputs": deployment.outputs,
        "notes": list(deployment.notes),
        "configuration": saved.absolute(),
    }


def _summary(deployment: "Deployment") -> str:
    def counted(number: int, noun: str) -> str:
        return f"{number:,} {noun}{'' if number == 1 else 's'}"

    return (
        f"Fitted {counted(deployment.neurons, 'neuron')} onto {counted(deployment.cores, 'core')} "
        f"of {deployment.description.name}, with {counted(len(deployment.input_map), 'input')}, "
        f"{counted(deployment.outputs, 'output')} and a step of "
        f"{format_quantity(deployment.dt, 's')}. "
        f"Quantisation error: {deployment.quantization_error:.2%}."
    )
