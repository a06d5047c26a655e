"""Setting parameters: running searches down the tree, and undoing them if they fail."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TypeVar

import numpy as np

from instruments.aer.words import Array
from instruments.errors import InputError, TargetMissedError, excerpt, suggest
from instruments.interrupts import uninterrupted
from protocols.tuning.history import History, Trial
from protocols.tuning.problem import Axis, Curve, Problem, SearchOver, squared_error
from protocols.tuning.readings import MeasurementError, Reading, Request, Tolerance, shown
from protocols.tuning.searches import Search, find_search
from protocols.tuning.searchparams import Searchparams, as_options
from protocols.tuning.tree import Leaf, Node, Options

DEFAULT_TOLERANCE = 0.1
DEFAULT_MAX_MEASUREMENTS = 500
_ROUNDS = 4
Tuned = TypeVar("Tuned", bound=Node)


@dataclass(frozen=True)
class Result:
    """How a parameter was set, or how near it came."""

    parameter: str
    unit: str
    target: float
    tolerance: float
    """As an amount."""
    reading: Reading
    converged: bool
    settings: Mapping[str, float]
    """The value of every bias below the parameter."""
    trials: tuple[Trial, ...]
    """Every measurement made for it, at any depth."""

    @property
    def measured(self) -> float:
        """The last value."""
        return self.reading.value

    @property
    def uncertainty(self) -> float:
        """Half the width of its 95% interval."""
        return self.reading.uncertainty

    @property
    def error(self) -> float:
        """The value less the target."""
        return self.measured - self.target

    @property
    def within(self) -> float:
        """The share of all the neurons, faulty ones too, whose own value is within tolerance."""
        values = self.reading.per_neuron if len(self.reading.neurons) else self.measured
        return float(np.mean((np.abs(values - self.target) <= self.tolerance) & self._sound))

    @property
    def _sound(self) -> Array | bool:
        return self.reading.sound if self.reading.faulty else True

    @property
    def measurements(self) -> int:
        """How many there were."""
        return len(self.trials)


class UnreachableError(TargetMissedError):
    """No setting met the target. The biases are back as they were."""

    def __init__(self, message: str, result: Result, reachable: tuple[float, float]) -> None:
        super().__init__(message)
        self.result = result
        """The nearest that the search came."""
        self.reachable = reachable


def tune(
    targets: Mapping[Tuned, float],
    options: Mapping[str, Options] | Searchparams | None = None,
    *,
    warm: bool = False,
    history: History | None = None,
) -> list[Result]:
    """Bring every parameter to its target, and return a result for each.

    The parameter with the fewest biases goes first and keeps them, so that later ones do not undo
    it. `warm` says that the biases hold an earlier calibration, which is then tried first. After a
    miss (UnreachableError), a fault or an interrupt, every bias is as it was.
    """
    tuner = _Tuner(as_options(options or {}), history or History())
    tuner.check(targets)
    ordered = sorted(targets, key=lambda parameter: len(parameter.leaves()))
    results: dict[Tuned, Result] = {}
    with _undone_on_failure([leaf for parameter in ordered for leaf in parameter.leaves()]):
        unchecked = list(ordered)
        for _ in range(_ROUNDS * len(ordered)):
            parameter = unchecked.pop(0)
            earlier = ordered[: ordered.index(parameter)]
            held = {leaf.name for each in earlier for leaf in each.leaves()}
            before = results.get(parameter)
            result = tuner.reach(parameter, targets[parameter], held, warm, recheck=bool(before))
            trials = (before.trials if before else ()) + result.trials
            results[parameter] = replace(result, trials=trials)
            # A change may disturb the others in ways that the tree does not declare.
            if before is None or result.measurements > 1:
                unchecked += [each for each in results if each not in (parameter, *unchecked)]
            if not unchecked:
                return [results[parameter] for parameter in targets]
        raise TargetMissedError(
            f"Setting {' and '.join(each.name for each in ordered)} keeps undoing one or the "
            "other. Give each a bias of its own, or wider tolerances. The biases are restored."
        )


@contextmanager
def _undone_on_failure(leaves: list[Leaf]) -> Iterator[None]:
    restorers = [leaf.snapshot() for leaf in leaves]
    try:
        yield
    except BaseException as error:
        with uninterrupted:
            for leaf, restore in zip(leaves, restorers, strict=True):
                try:
                    restore()
                except Exception as failure:
                    error.add_note(f"{leaf.name} could not be restored: {failure}")
        raise


class _Tuner:
    def __init__(self, options: Mapping[str, Options], history: History) -> None:
        self._options = options
        self._history = history

    def check(self, targets: Mapping[Tuned, float]) -> None:
        """Refuse bad input before anything is changed."""
        if not targets:
            raise InputError("No parameter has a target. Give one a target.")
        everything = {each.name: each for root in targets for each in root.walk()}
        for name in self._options:
            if name not in everything:
                raise InputError(
                    f"There is no parameter {excerpt(name)}. {suggest(name, everything)}"
                )
        for parameter in (each for root in targets for each in root.walk()):
            options = self.options(parameter)
            self._search(parameter)
            self._tolerance(parameter)
            parameter.method(options.method)
            if not parameter.children and not isinstance(parameter, Leaf):
                raise InputError(
                    f"{parameter.name} has no children, so it can only be measured. Name the "
                    "biases that set it in a tree, or say what they drive in the chip description."
                )
            if options.max_measurements is not None and options.max_measurements < 1:
                raise InputError(f"{parameter.name}: max_measurements must be 1 or more.")
            for child in parameter.children:
                self._axis(parameter, child)
        for parameter, target in targets.items():
            parameter.check_within(target, self._bounds(parameter))
            if not self._tolerance(parameter).around(target):
                raise InputError(f"A target of 0 for {parameter.name} needs an absolute tolerance.")

    def options(self, parameter: Node) -> Options:
        return parameter.options | self._options.get(parameter.name, Options())

    def reach(
        self, parameter: Node, target: float, held: set[str], warm: bool, recheck: bool
    ) -> Result:
        first = len(self._history.trials)
        tolerance = self._tolerance(parameter).around(target)

        def result(reading: Reading, converged: bool) -> Result:
            settings = {leaf.name: leaf.read() for leaf in parameter.leaves()}
            trials = tuple(self._history.trials[first:])
            name, unit = parameter.name, parameter.unit
            return Result(name, unit, target, tolerance, reading, converged, settings, trials)

        if isinstance(parameter, Leaf):
            return result(Reading(parameter.write(target)), True)
        problem = self._solve(parameter, target, held, warm, recheck)
        gave_up = len(problem.trials) < problem.limit
        if gave_up and not (problem.converged or problem.hindrance):
            _measure_corners(problem)
        if problem.converged:
            return result(problem.trials[-1].reading, True)
        best, unit = problem.best, parameter.unit
        values = [trial.reading.value for trial in problem.trials]
        reachable = min(values), max(values)
        span = " to ".join(shown(value, unit) for value in reachable)
        reason = f"The range that can be reached is {span}"
        if problem.hindrance:
            reason = f"{problem.hindrance.rstrip('.')}. The values spanned {span}"
        elif not gave_up:
            reason = f"The limit of {problem.limit} measurements came first; they spanned {span}"
        elif reachable[0] < target < reachable[1]:
            reason += ", but in steps too coarse for this tolerance"
            longest = max((trial.reading for trial in problem.trials), key=lambda r: r.seconds)
            if longest.uncertainty > tolerance:
                known = shown(longest.uncertainty, unit, 2)
                reason += f", or with too much noise: one value could only be known to {known}"
        nearest = result(best.reading, False)
        raise UnreachableError(
            f"{parameter.name} did not reach {shown(target, unit)} within "
            f"{shown(tolerance, unit)}; the nearest was {shown(best.reading.value, unit)}. "
            f"{reason}. The biases are restored.",
            replace(nearest, settings={**nearest.settings, **best.settings}),
            reachable,
        )

    def _solve(
        self, parameter: Node, target: float, held: set[str], warm: bool, recheck: bool = False
    ) -> Problem:
        options = self.options(parameter)
        for hook in parameter.before_set:
            hook(parameter)
        free = [
            child
            for child in parameter.children
            if not all(leaf.name in held for leaf in child.leaves())
        ]
        if not free:  # It has no bias of its own, so it has to share.
            free, held = list(parameter.children), set()
        tolerance = self._tolerance(parameter)
        request = Request(parameter.context, tolerance, target)
        actual = {child.name: self._present(child) for child in free}
        asked = dict(actual)

        def move(values: Mapping[str, float]) -> None:
            for child in free:
                if values[child.name] != asked[child.name]:
                    asked[child.name] = value = values[child.name]
                    actual[child.name] = self._move(child, value, held)

        def attempt(values: Mapping[str, float]) -> Trial:
            move(values)
            return parameter._measure(options.method, request, actual, self._history)

        def model_of(child: Node) -> Curve | None:
            move(problem.values)  # A prediction takes the other children as they are.
            return parameter.model(child) if parameter.model else None

        problem = Problem(
            [replace(self._axis(parameter, c), model=partial(model_of, c)) for c in free],
            actual,
            target,
            tolerance.around(target),
            options.cost or squared_error,
            options.max_measurements or DEFAULT_MAX_MEASUREMENTS,
            warm,
            attempt,
        )
        with suppress(SearchOver):
            try:
                if recheck:
                    problem.measure({})
                self._search(parameter)(problem)
            except MeasurementError as error:
                if not problem.trials:
                    raise
                problem.hindrance = str(error)
            with suppress(MeasurementError) if problem.trials else nullcontext():
                problem.settle()
        return problem

    def _present(self, child: Node) -> float:
        if isinstance(child, Leaf):
            return child.read()
        return child.get(self.options(child).method, history=self._history).value

    def _move(self, child: Node, value: float, held: set[str]) -> float:
        """Bring a child as near to a value as it will go, and return where it is."""
        if isinstance(child, Leaf):
            return child.write(value)
        problem = self._solve(child, value, held, warm=False)
        if problem.converged:
            return problem.trials[-1].reading.value
        for grandchild in child.children:
            if grandchild.name in problem.best.settings:
                self._move(grandchild, problem.best.settings[grandchild.name], held)
        return problem.best.reading.value

    def _search(self, parameter: Node) -> Search:
        search = self.options(parameter).search or "model"
        if callable(search):
            return search
        return parameter.searches.get(search) or find_search(search)

    def _tolerance(self, parameter: Node) -> Tolerance:
        given = self.options(parameter).tolerance
        return Tolerance.of(DEFAULT_TOLERANCE if given is None else given, parameter.unit)

    def _bounds(self, parameter: Node) -> tuple[float, float]:
        options, (low, high) = self.options(parameter), parameter.bounds
        for limit in (options.min, options.max):
            if limit is not None:
                parameter.check_within(limit)
        return (low if options.min is None else options.min), (
            high if options.max is None else options.max
        )

    def _axis(self, parent: Node, child: Node) -> Axis:
        options, (low, high) = self.options(child), self._bounds(child)
        if not (math.isfinite(high - low) and low <= high):
            raise InputError(
                f"{parent.name} cannot search {child.name} from {shown(low, child.unit)} to "
                f"{shown(high, child.unit)}. Give it a min, and a max above that."
            )
        if options.step_type not in (None, "linear", "exponential"):
            raise InputError(f"{child.name}: step_type must be linear or exponential.")
        exponential = options.step_type == "exponential"
        if (exponential and low <= 0) or (options.step is not None and not options.step > 0):
            raise InputError(f"{child.name}: a step, and an exponential min, must be above 0.")
        levels = child.levels if isinstance(child, Leaf) else None
        if levels is not None:
            if not len(levels := levels[(levels >= low) & (levels <= high)]):
                raise InputError(f"{child.name} has no step between its min and max. Widen them.")
            low, high = float(levels[0]), float(levels[-1])
        return Axis(
            child.name, child.unit, low, high, exponential, options.step, levels, lambda: None
        )


def _measure_corners(problem: Problem) -> None:
    """So that a miss can say what range there is."""
    ends = [(axis.low, axis.high) for axis in problem.axes]
    corners = product(*ends) if len(ends) <= 3 else zip(*ends, strict=True)
    with suppress(SearchOver):
        for corner in corners:
            with suppress(MeasurementError):
                problem.measure({a.name: v for a, v in zip(problem.axes, corner, strict=True)})
