"""What the calibrate and measure commands do around a protocol: files, results and words."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bench.cli.experiment import Job, Outcome
from bench.cli.output import remark
from instruments.chips import AnalogChip, Chip
from instruments.errors import InputError
from instruments.units import parse_quantity
from instruments.userfiles.text import replacing
from protocols.tuning.api import fi_range, measure_fi_curve
from protocols.tuning.calibration import Calibration, foreign, load_calibration, save_calibration
from protocols.tuning.history import History, Trial, store
from protocols.tuning.parameter import Options
from protocols.tuning.population import Population, parse_neurons
from protocols.tuning.readings import Reading, shown, shown_with
from protocols.tuning.tree_file import read_tree
from protocols.tuning.tuner import Result, UnreachableError


@dataclass
class Task:
    """A command's chip and neurons, with `--biases` loaded."""

    job: Job
    chip: Chip
    neurons: list[int]
    biases: Path | None
    earlier: Calibration | None = None

    @classmethod
    def begin(cls, job: Job, chip: str | None, neurons: str, biases: Path | None) -> "Task":
        chosen = parse_neurons(neurons)
        if chip is not None:
            job.config = job.config.changed("instruments.aer", chip=chip)
        opened = job.bench.chip
        return cls(job, opened, Population.of(opened, chosen).neurons.tolist(), biases)

    @cached_property
    def history(self) -> History:
        """The run starts with the first measurement, so that bad input leaves none behind."""

        def keep(trial: Trial) -> None:
            store(self.job.run, trial)
            if trial.target is not None:
                settings = ", ".join(
                    f"{n} {shown(v, trial.units[n])}" for n, v in trial.settings.items()
                )
                remark(
                    f"{settings}: {trial.parameter} {_with_uncertainty(trial.reading, trial.unit)}"
                )

        return History(on_trial=keep)

    def holds(self, parameter: str) -> bool:
        return self.earlier is not None and parameter in self.earlier.results

    def keywords(self, parameter: str, search: str | None, limit: int | None) -> dict[str, Any]:
        """What every `calibrate_` function takes. Call it once `--biases` is loaded."""
        return {
            "neurons": self.neurons,
            "search": search,
            "options": {parameter: Options(max_measurements=limit)},
            "warm": self.holds(parameter),
            "history": self.history,
        }

    def calibrate(
        self, search: Callable[[], Result | Sequence[Result]], save: Path | None
    ) -> Outcome:
        """The first result gives the top-level keys. A miss also undoes `--biases`."""
        if save is not None:
            _check_writable(save)
        memories = ("bias",) if isinstance(self.chip, AnalogChip) else ("bias", "dash", "threshold")
        try:
            with self.chip.borrowed(dict.fromkeys(memories), keep_on_success=True):
                self.load()
                found = search()
        except UnreachableError as miss:
            facts = self._facts([miss.result]) | {"reachable": miss.reachable}
            return Outcome(facts, f"Not converged. Nearest: {_line(miss.result)}", missed=str(miss))
        results = [found] if isinstance(found, Result) else found
        facts, lines = self._facts(results), [_line(result) for result in results]
        if save is not None and self.job.dry_run:
            lines.append("A dry run saves no calibration.")
        elif save is not None:
            saved = save_calibration(save, self.chip, results, self.neurons, self.earlier)
            for name in sorted(
                set(self.earlier.results if self.earlier else ()) - set(saved.results)
            ):
                remark(f"The earlier calibration of {name} no longer holds, and was left out.")
            facts["saved"] = save
            lines.append(f"Saved: {save}")
        return Outcome(facts, "\n".join(lines))

    def measure(self, name: str, unit: str, measure: Callable[[], Reading]) -> Outcome:
        self.load()
        reading = measure()
        neurons = _count(len(self.neurons), "neuron")
        text = f"{name}: {_with_uncertainty(reading, unit)}, over {neurons}"
        if len(self.neurons) > 1:
            text += f" that spread by {reading.spread:.1%}"
        if unit == "Hz" and not reading.value:
            text += ". They are silent; set a rate with `calibrate rate --save`, and give --biases"
        return Outcome(self.about_chip() | reading_facts(reading) | {"unit": unit}, text + ".")

    def fi_curve(self, low: str | None, high: str | None, points: int, tolerance: str) -> Outcome:
        unit = "A" if isinstance(self.chip, AnalogChip) else ""
        first, last = (
            default if text is None else parse_quantity(text, unit)
            for text, default in zip((low, high), fi_range(self.chip), strict=True)
        )
        if not 0 < first < last:
            raise InputError("--from must be above 0, and --to above --from.")
        self.load()
        injections = np.geomspace(first, last, points)
        curve = measure_fi_curve(
            self.chip, injections, self.neurons, tolerance, history=self.history
        )
        facts = {
            "injections": curve.injections,
            "measured": curve.rates_hz,
            "uncertainty": curve.uncertainties_hz,
            "unit": "Hz",
        }
        lines = (
            f"{shown(injection, unit, 4):>10}  {_with_uncertainty(reading, 'Hz')}"
            for injection, reading in zip(curve.injections, curve.readings, strict=True)
        )
        return Outcome(self.about_chip() | facts, "\n".join(lines))

    def measure_tree(self, file: Path) -> Outcome:
        self.load()
        tree = read_tree(file, self.chip)
        self.neurons = tree.neurons
        readings = {each: each.get(history=self.history) for each in tree.parameters.values()}
        facts = {
            "measured": {each.name: reading.value for each, reading in readings.items()},
            "parameters": {each.name: reading_facts(reading) for each, reading in readings.items()},
        }
        lines = (f"{each.name}: {_with_uncertainty(r, each.unit)}" for each, r in readings.items())
        return Outcome(self.about_chip() | facts, "\n".join(lines))

    def about_chip(self) -> dict[str, Any]:
        if self.chip.losses:
            remark(f"The serial line lost data ({self.chip.losses}).")
        warning = self.earlier and foreign(self.earlier, self.chip)
        return {
            "chip": self.chip.identity,
            "neurons": len(self.neurons),
            "bench_seconds": self.chip.elapsed_s,
            "losses": asdict(self.chip.losses),
            "warnings": [warning] if warning else [],
        }

    def load(self) -> None:
        if self.biases is not None:
            self.earlier = load_calibration(self.biases, self.chip)

    def _facts(self, results: Sequence[Result]) -> dict[str, Any]:
        each = {result.parameter: _result_facts(result) for result in results}
        total = self.job.run.state["measurements"] if self.job.run.state else 0
        first = _result_facts(results[0]) | {"measurements": total}
        return first | self.about_chip() | {"parameters": each}


def reading_facts(reading: Reading) -> dict[str, Any]:
    return {
        "measured": reading.value,
        "uncertainty": reading.uncertainty,
        "interval": reading.interval,
        "spread": reading.spread,
        "per_neuron": reading.per_neuron,
    }


def _result_facts(result: Result) -> dict[str, Any]:
    return {
        "parameter": result.parameter,
        **reading_facts(result.reading),
        "measurements": result.measurements,
        "converged": result.converged,
        "target": result.target,
        "tolerance": result.tolerance,
        "error": result.error,
        "unit": result.unit,
        "settings": dict(result.settings),
    }


def _line(result: Result) -> str:
    off = (
        f"{result.error / result.target:+.1%}"
        if result.target
        else shown(result.error, result.unit)
    )
    return (
        f"{result.parameter} {_with_uncertainty(result.reading, result.unit)}, {off} from "
        f"{shown(result.target, result.unit)}, after {_count(result.measurements, 'measurement')}."
    )


def _with_uncertainty(reading: Reading, unit: str) -> str:
    return shown_with(reading.value, reading.uncertainty, unit)


def _count(number: int, thing: str) -> str:
    return f"{number} {thing}{'s' * (number != 1)}"


def _check_writable(path: Path) -> None:
    """Before any bench time is spent."""
    if path.is_dir():
        raise InputError("is a folder. Give --save a file's name.", path)
    probe = path.with_name(f".{path.name}.check")
    with replacing(probe) as partial:
        partial.touch()
    probe.unlink()
