"""Choosing the history features that a default learner gets: those that say something about its outcome.

Each is tested on its own against the residuals of each arm's Cox model of the columns that are there anyway. The
tests are of the column and of its size, over all arms and in each. With m tests in all, it is kept if a χ² passes
2 log m, which chance alone rarely reaches.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from drcox._core import ScoreTests
from drcox.data.analysed.rows import Rows
from drcox.learners.adapting.foreign import fitter_of
from drcox.working.design import Design, Training
from drcox.working.history_features import HistoryFeature, Overdue, history_features_of
from drcox.working.requests import Request, design_of


def _matter(rows: Rows, training: Training, candidates: Sequence[HistoryFeature]) -> list[bool]:
    """Whether each matters. `training` has the candidates' episodes, and none of their columns."""
    sample = training.sample
    episodes = training.episodes_by_row
    tests = ScoreTests(sample, rows.arm[episodes.subject], rows.arm_count)
    # Landmark rows repeat each event, and the statistics grow with them.
    threshold = sample.replication * 2 * math.log(2 * (rows.arm_count + 1) * len(candidates))

    def matters(candidate: HistoryFeature) -> bool:
        is_number = candidate.column in rows.layout.numbers
        current = episodes.column(candidate.column) if is_number else np.zeros(len(sample))
        return tests.largest(candidate.at(rows, episodes), current) > threshold

    return list(map(matters, candidates))


def design_with_history_features(
    rows: Rows, request: Request, *outcomes: Callable[[Design], Training], without: Sequence[int] = ()
) -> Design:
    """The design with its history features. A default learner gets only what matters to an outcome.

    Each of `outcomes` makes the training rows of a design. No feature is made of the columns `without`.
    """
    design = design_of(rows, request)
    if not (request.memory and fitter_of(request.learner).traits.uses_covariates):
        return design
    candidates = history_features_of(
        rows, [each for each in design.covariates if each not in without], design.schedules
    )
    if request.discrete_time is not None:
        # The wait for a visit that is held because the subject leaves would give the outcome away.
        candidates = [each for each in candidates if not isinstance(each, Overdue)]
    if candidates and request.is_default:
        probe = replace(design, followed=candidates)
        matters = np.any([_matter(rows, train(probe).used_rows(), candidates) for train in outcomes], axis=0)
        candidates = list(compress(candidates, matters))
    return replace(design, followed=candidates, features=candidates)
