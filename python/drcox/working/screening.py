"""Choosing the columns of memory that a default learner gets: those that say something about its outcome.

Each is tested on its own against the residuals of each arm's Cox model of the columns that are there anyway. The
tests are of the column and of its size, over all arms and in each. With m tests in all, it is kept if a χ² passes
2 log m, which chance alone rarely reaches.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from drcox._runtime import in_threads
from drcox._types import Array
from drcox.data.analysed.rows import Rows, groups
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.cox import Cox, CoxModel
from drcox.learners.inputs.sample import Sample
from drcox.working.design import Design, Training
from drcox.working.memory import Overdue, Recollection, recollections
from drcox.working.requests import Request, design_of


def _expected_events(sample: Sample) -> Array:
    model = Cox().fit_sample(sample)
    return model.expected_events(sample) if isinstance(model, CoxModel) else np.zeros(len(sample))


class _ScoreTests:
    """The arrays are by row, and have the case weights in them."""

    def __init__(self, arm: Array, events: Array, expected: Array, weights: Array) -> None:
        self._arm = arm
        self._residuals = weights * (events - expected)
        self._expected = weights * expected
        self._variances = weights**2 * expected

    def _by_arm(self, values: Array) -> Array:
        return np.bincount(self._arm, values)

    def _without(self, values: Array, other: Array) -> Array:
        """What is left of `values` after their regression on `other` in each arm."""
        squares = self._by_arm(self._expected * other**2)
        slopes = self._by_arm(self._expected * values * other) / np.maximum(squares, 1e-300)
        return np.asarray(values - slopes[self._arm] * other)

    def statistics(self, values: Array, current: Array) -> Iterator[float]:
        """For a column, beyond what the `current` value of its own variable says."""
        ones = np.ones(len(values))
        current = self._without(current, ones)
        for form in (values, np.abs(values)):
            own = self._without(self._without(form, ones), current)
            scores, variances = self._by_arm(self._residuals * own), self._by_arm(self._variances * own**2)
            # A column that is constant, or the current value over again, leaves only rounding.
            least = 1e-12 * self._by_arm(self._variances * form**2)
            has_variance = variances > least
            yield from scores[has_variance] ** 2 / variances[has_variance]
            if has_variance.any():
                yield scores[has_variance].sum() ** 2 / variances[has_variance].sum()


def _matter(rows: Rows, training: Training, candidates: Sequence[Recollection]) -> list[bool]:
    """Whether each matters. `training` has the candidates' episodes, and none of their columns."""
    sample = training.sample
    episodes = training.episodes_by_row
    arm, expected = rows.arm[episodes.subject], np.empty(len(sample))
    members = groups(arm)
    jobs = [partial(_expected_events, sample.take(own)) for own in members]
    for own, values in zip(members, in_threads(jobs), strict=True):
        expected[own] = values
    tests = _ScoreTests(arm, sample.event, expected, sample.unit_mean_weights())
    # Landmark rows repeat each event, and the statistics grow with them.
    threshold = sample.replication * 2 * math.log(2 * (rows.arm_count + 1) * len(candidates))

    def matters(candidate: Recollection) -> bool:
        is_number = candidate.column in rows.layout.numbers
        current = episodes.column(candidate.column) if is_number else np.zeros(len(sample))
        return any(statistic > threshold for statistic in tests.statistics(candidate.at(rows, episodes), current))

    return list(map(matters, candidates))


def design_with_memory(rows: Rows, request: Request, *outcomes: Callable[[Design], Training]) -> Design:
    """The design with what it recalls of the record. A default learner gets only what matters to an outcome.

    Each of `outcomes` makes the training rows of a design.
    """
    design = design_of(rows, request)
    if not (request.memory and fitter_of(request.learner).traits.uses_covariates):
        return design
    candidates = recollections(rows, design.covariates, design.schedules)
    if request.moment is not None:
        # The wait for a visit that is held because the subject leaves would give the outcome away.
        candidates = [each for each in candidates if not isinstance(each, Overdue)]
    if candidates and request.is_default:
        probe = replace(design, followed=candidates)
        matters = np.any([_matter(rows, train(probe).used_rows(), candidates) for train in outcomes], axis=0)
        candidates = list(compress(candidates, matters))
    return replace(design, followed=candidates, recalled=candidates)
