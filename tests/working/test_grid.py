from dataclasses import replace

import drcox
import numpy as np
import pytest
from drcox._core import staggered
from helpers import COX, close, data_of, identical


def trial(kind, n=20_000, scenario=1):
    frame = drcox.simulation.paper_trial(n, scenario, 5).to_frame()
    if kind == "days":
        frame["time"] = np.ceil(frame.time * 1000) / 1000
    if kind == "mixed":
        frame["time"] = frame.time.where(np.arange(n) % 3 > 0, np.ceil(frame.time * 4) / 4)
    return data_of(frame)


@pytest.mark.parametrize("estimator", [COX, drcox.IPCW()], ids=repr)
@pytest.mark.parametrize("scenario", [1, 2])
@pytest.mark.parametrize("kind", ["continuous", "days", "mixed"])
def test_thinning_barely_moves_the_estimate(kind, scenario, estimator):
    data = trial(kind, scenario=scenario)
    thin, exact = estimator.fit(data), replace(estimator, grid="exact").fit(data)
    assert (thin.settings["grid"], exact.settings["grid"]) == (256, "exact")
    assert abs(thin.coef - exact.coef).item() < 0.02 * exact.se.item()
    assert abs(thin.se / exact.se - 1).item() < 0.01


@pytest.mark.parametrize("learner", ["km", "cox", "spline", drcox.learners.SurvivalForest(20)], ids=repr)
def test_every_learner_and_output_works_on_a_thinned_grid(learner):
    data = trial("mixed", 3000)
    thin, exact = (drcox.AIPCW(learner, learner, grid=grid).fit(data) for grid in (128, "exact"))
    assert abs(thin.coef - exact.coef).item() < 0.05 * exact.se.item()
    for output in (lambda r: r.survival([0.3, 0.5]), lambda r: r.rmst(), lambda r: r.hazard_ratio_over_time()):
        found, expected = output(thin), output(exact)
        assert (abs(found.estimate - expected.estimate) < 0.1 * expected.se).all()
        close(found.se / expected.se, np.ones(len(found)), 0.02)


def test_a_shared_time_is_an_exact_knot_of_both_grids():
    rows = trial("mixed")._rows
    (failure_at, failure_read), (censoring_at, censoring_read) = staggered(rows.time, 64)
    for shared in (0.25, 0.5, 0.75, 1.0):
        before = rows.distinct_times[rows.distinct_times < shared][-1]
        assert failure_read[failure_at == shared] == [shared] and shared in censoring_at
        assert failure_read[failure_at < shared][-1] == before == censoring_read[censoring_at < shared][-1]


def test_small_data_and_few_times_stay_exact():
    data = trial("continuous", 2000)
    identical(COX.fit(data), replace(COX, grid="exact").fit(data))
    assert replace(COX, grid=5000).fit(data).settings["grid"] == "exact"
