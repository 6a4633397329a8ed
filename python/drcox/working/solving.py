"""Handing problems to the core, and what comes back.

An estimator's work is a generator that yields each problem and is sent its solution. So the same code serves one fit,
which waits for the core, and a batch, whose problems the core takes side by side.
"""

from collections.abc import Generator
from typing import Any, NamedTuple, TypeAlias, TypeVar

from drcox import _core
from drcox._errors import TooManyKnots
from drcox._runtime import progress_bar
from drcox._types import Array
from drcox.working.problem import Problem, check_size_of_sums

T = TypeVar("T")

Fitting: TypeAlias = Generator[Problem, dict[str, Any], T]

# Cox models of fewer rows are fitted before a bar could show.
_FEW_ROWS = 20_000


class Losses(NamedTuple):
    """Mean log losses of a model, and of a baseline that ignores the covariates."""

    model: float
    baseline: float
    se: float
    """Of their difference."""


class Propensities(NamedTuple):
    probabilities: Array
    """Subjects × arms, before any clipping."""
    is_member: Array
    """Of the population that the effect is about."""
    losses: Losses
    clip: float | None
    """`None` for the known allocation of a randomized trial."""


class Positivity(NamedTuple):
    """By some failure times that are evenly spread in order."""

    times: Array
    time_weights: Array
    low_share: Array
    """Of the subjects whose G is under `_core.LOW_PROBABILITY`."""


class MeanWeight(NamedTuple):
    """By arm: the mean censoring weight, which is 1 under a right G with positivity."""

    mean: Array
    se: Array
    horizon: float
    failed: Array
    """The weighted share of subjects who failed."""


class DeadlineWeights(NamedTuple):
    """By arm: the weight of those who miss a deadline, and that of the clones who represent them."""

    missed: Array
    moved: Array
    se: Array
    """Of the difference."""


class Checks(NamedTuple):
    """The figures behind the warnings."""

    positivity: Positivity | None
    mean_weight: MeanWeight | None
    floor_may_matter: bool
    subjects: list[int]
    events: list[int]
    """Counts by arm."""
    deadlines: list[DeadlineWeights]


class Solved(NamedTuple):
    solution: _core.Solution
    checks: Checks
    propensities: Propensities | None


def solved(problem: Problem) -> Fitting[Solved]:
    try:
        found = yield problem
    except TooManyKnots as error:
        check_size_of_sums(problem.rows, error.args[1])
        raise
    positivity = found["positivity"] and Positivity(*found["positivity"])
    mean_weight = found["mean_weight"] and MeanWeight(*found["mean_weight"])
    deadlines = [DeadlineWeights(*each) for each in found["deadlines"]]
    checks = Checks(positivity, mean_weight, found["floor_may_matter"], found["subjects"], found["events"], deadlines)
    if problem.propensity is None:
        return Solved(found["solution"], checks, None)
    probabilities, is_member, losses = found["propensities"]
    propensities = Propensities(probabilities, is_member, Losses(*losses), problem.propensity.clip)
    return Solved(found["solution"], checks, propensities)


def resumed(fitting: Fitting[T], found: dict[str, Any] | BaseException | None) -> Problem:
    """The next problem, given what became of the last. `StopIteration` has the result."""
    return fitting.throw(found) if isinstance(found, BaseException) else fitting.send(found)  # type: ignore[arg-type]


def _fit_with_a_bar(problem: Problem, progress: Any) -> dict[str, Any]:
    tasks = problem.tasks
    are_quick = all(task.fitter.kind == "cox" and len(task.training.sample) < _FEW_ROWS for task in tasks)
    with progress_bar(0 if are_quick else problem.split.count * len(tasks), "working models", progress) as show:
        return _core.fit(problem, show)


def carried_out(fitting: Fitting[T], progress: Any = False) -> T:
    found: dict[str, Any] | BaseException | None = None
    while True:
        try:
            problem = resumed(fitting, found)
        except StopIteration as end:
            result: T = end.value
            return result
        try:
            found = _core.fit(problem, None) if progress is False else _fit_with_a_bar(problem, progress)
        except BaseException as error:
            found = error
