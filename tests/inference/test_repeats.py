"""With `repeats`, every output combines all of the splits."""

from dataclasses import replace

import numpy as np
import pytest
from drcox.inference.score_tests import _trend_score
from drcox.working.folds import make_split
from helpers import COX, close, data_of, scenario


@pytest.fixture(scope="module")
def fits():
    """The fit with three repeats, and each of its splits fitted alone."""
    data = data_of(scenario(1))
    back = np.argsort(data._rows.position)
    alone = [replace(COX, folds=make_split(data._rows, 5, 0, repeat).fold[back]).fit(data) for repeat in range(3)]
    return replace(COX, repeats=3).fit(data), alone


OUTPUTS = {
    "survival": lambda result: result.survival([0.3, 0.6]),
    "Cox survival": lambda result: result.survival([0.3, 0.6], model="cox"),
    "difference": lambda result: result.survival_difference([0.3, 0.6]),
    "rmst": lambda result: result.rmst(0.8),
    "over time": lambda result: result.hazard_ratio_over_time(),
}


@pytest.mark.parametrize("name", OUTPUTS)
def test_tables_are_medians_with_the_spread_added(fits, name):
    combined, alone = OUTPUTS[name](fits[0]), [OUTPUTS[name](result) for result in fits[1]]
    middle = np.median([table.estimate for table in alone], axis=0)
    close(combined.estimate, middle)
    close(combined.se**2, np.median([table.se**2 + (table.estimate - middle) ** 2 for table in alone], axis=0))


def test_the_log_rank_test_combines_the_scores(fits):
    combined, alone = fits
    solutions = [result._fit.solutions[0] for result in alone]
    scores = np.array([each.equation.evaluate(np.zeros(1), each.time_weights)[0].item() for each in solutions])
    variances = scores**2 / [result.logrank().statistic for result in alone]
    middle = np.median(scores)
    close(combined.logrank().statistic, middle**2 / np.median(variances + (scores - middle) ** 2))


def test_the_trend_test_combines_the_scores(fits):
    combined, alone = fits
    scores, variances = np.array([[part.item() for part in _trend_score(each._fit.solutions[0])] for each in alone]).T
    middle = np.median(scores)
    close(combined.proportional_hazards_test().statistic, middle**2 / np.median(variances + (scores - middle) ** 2))


def test_influence_and_baseline(fits):
    combined, alone = fits
    close(combined.influence, np.mean([result.influence for result in alone], axis=0))
    close(
        combined.baseline_cumulative_hazard, np.median([result.baseline_cumulative_hazard for result in alone], axis=0)
    )
