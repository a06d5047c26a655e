"""Setting parameters: running searches down the tree, and undoing them if they fail."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from instruments.errors import InputError, TargetMissedError, excerpt, suggest
from instruments.interrupts import uninterrupted
from protocols.tuning.history import History, Trial
from protocols.tuning.parameter import Bias, Options, Parameter
from protocols.tuning.problem import Axis, Curve, Problem, SearchOver, squared_error
from protocols.tuning.readings import MeasurementError, Reading, Request, Tolerance, shown
from protocols.tuning.searches import Search, find_search

DEFAULT_TOLERANCE = 0.1
DEFAULT_MAX_MEASUREMENTS = 500
_ROUNDS = 4


@dataclass(frozen=True)
class Result:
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
        return self.reading.value

    @property
    def uncertainty(self) -> float:
        return self.reading.uncertainty

    @property
    def error(self) -> float:
        return self.measured - self.target

    @property
    def measurements(self) -> int:
        return len(self.trials)


class UnreachableError(TargetMissedError):
    """No setting met the target. The biases are back as they were."""

    def __init__(self, message: str, result: Result, reachable: tuple[float, float]) -> None:
        super().__init__(message)
        self.result = result
        """The nearest that the search came."""
        self.reachable = reachable


def tune(
    targets: Mapping[Parameter, float],
    options: Mapping[str, Options] | None = None,
    *,
    warm: bool = False,
    history: History | None = None,
) -> list[Result]:
    """Bring every parameter to its target, and return a result for each.

    The parameter with the fewest biases goes first and keeps them, so that later ones do not undo
    it. `warm` says that the biases hold an earlier calibration, which is then tried first. After a
    miss (UnreachableError), a fault or an interrupt, every bias is as it was.
    """
    tuner = _Tuner(options or {}, history or History())
    tuner.check(targets)
    ordered = sorted(targets, key=lambda parameter: len(parameter.leaves()))
    results: dict[Parameter, Result] = {}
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
def _undone_on_failure(leaves: list[Bias]) -> Iterator[None]:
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

    def check(self, targets: Mapping[Parameter, float]) -> None:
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
            if not parameter.children and not isinstance(parameter, Bias):
                raise InputError(f"{parameter.name} has no children, so it can only be measured.")
            if options.max_measurements is not None and options.max_measurements < 1:
                raise InputError(f"{parameter.name}: max_measurements must be 1 or more.")
            for child in parameter.children:
                self._axis(parameter, child)
        for parameter, target in targets.items():
            parameter.check_within(target, self._bounds(parameter))
            if not self._tolerance(parameter).around(target):
                raise InputError(f"A target of 0 for {parameter.name} needs an absolute tolerance.")

    def options(self, parameter: Parameter) -> Options:
        return parameter.options | self._options.get(parameter.name, Options())

    def reach(
        self, parameter: Parameter, target: float, held: set[str], warm: bool, recheck: bool
    ) -> Result:
        first = len(self._history.trials)
        tolerance = self._tolerance(parameter).around(target)

        def result(reading: Reading, converged: bool) -> Result:
            settings = {leaf.name: leaf.read() for leaf in parameter.leaves()}
            trials = tuple(self._history.trials[first:])
            name, unit = parameter.name, parameter.unit
            return Result(name, unit, target, tolerance, reading, converged, settings, trials)

        if isinstance(parameter, Bias):
            return result(Reading(parameter.write(target)), True)
        problem = self._solve(parameter, target, held, warm, recheck)
        gave_up = len(problem.trials) < problem.limit
        if gave_up and not problem.converged:
            _measure_corners(problem)
        if problem.converged:
            return result(problem.trials[-1].reading, True)
        best, unit = problem.best, parameter.unit
        values = [trial.reading.value for trial in problem.trials]
        reachable = min(values), max(values)
        span = " to ".join(shown(value, unit) for value in reachable)
        reason = f"The range that can be reached is {span}"
        if not gave_up:
            reason = f"The limit of {problem.limit} measurements came first; they spanned {span}"
        elif reachable[0] < target < reachable[1]:
            reason += ", but in steps too coarse for this tolerance"
        nearest = result(best.reading, False)
        raise UnreachableError(
            f"{parameter.name} did not reach {shown(target, unit)} within "
            f"{shown(tolerance, unit)}; the nearest was {shown(best.reading.value, unit)}. "
            f"{reason}. The biases are restored.",
            replace(nearest, settings={**nearest.settings, **best.settings}),
            reachable,
        )

    def _solve(
        self, parameter: Parameter, target: float, held: set[str], warm: bool, recheck: bool = False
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

        def model_of(child: Parameter) -> Curve | None:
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
            if recheck:
                problem.measure({})
            self._search(parameter)(problem)
            problem.settle()
        return problem

    def _present(self, child: Parameter) -> float:
        if isinstance(child, Bias):
            return child.read()
        return child.get(self.options(child).method, history=self._history).value

    def _move(self, child: Parameter, value: float, held: set[str]) -> float:
        """Bring a child as near to a value as it will go, and return where it is."""
        if isinstance(child, Bias):
            return child.write(value)
        problem = self._solve(child, value, held, warm=False)
        if problem.converged:
            return problem.trials[-1].reading.value
        for grandchild in child.children:
            if grandchild.name in problem.best.settings:
                self._move(grandchild, problem.best.settings[grandchild.name], held)
        return problem.best.reading.value

    def _search(self, parameter: Parameter) -> Search:
        search = self.options(parameter).search or "model"
        if callable(search):
            return search
        return parameter.searches.get(search) or find_search(search)

    def _tolerance(self, parameter: Parameter) -> Tolerance:
        given = self.options(parameter).tolerance
        return Tolerance.of(DEFAULT_TOLERANCE if given is None else given, parameter.unit)

    def _bounds(self, parameter: Parameter) -> tuple[float, float]:
        options, (low, high) = self.options(parameter), parameter.bounds
        for limit in (options.min, options.max):
            if limit is not None:
                parameter.check_within(limit)
        return (low if options.min is None else options.min), (
            high if options.max is None else options.max
        )

    def _axis(self, parent: Parameter, child: Parameter) -> Axis:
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
        levels = child.levels if isinstance(child, Bias) else None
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
