"""Shifts where the working models follow visits and onsets."""

import itertools
import pickle

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, Strategy, reference
from drcox.simulation import switching_trial
from helpers import COX, close, identical, lowered, numbers
from histories import EVERYTHING, leaving_at_visits, start_stop_rows, trial, with_start, with_visits

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

SUBJECTS, VISITS = trial(300)
AT_VISITS = leaving_at_visits(SUBJECTS, VISITS, 0)


# An enumerated population. A marker is drawn at weeks 0, 2 and 4, after that week's failures and ahead of its
# dropouts. It sets the chances of both up to the next visit, and follow-up ends at week 6.
def chance_of_marker(arm, previous, marker):
    high = 0.3 + 0.1 * arm + 0.3 * previous
    return high if marker else 1 - high


def chance_of_failure(arm, marker):
    return 0.05 + 0.15 * marker - 0.02 * arm


def chance_of_dropout(arm, marker):
    return 0.05 + (0.3 if arm else 0.1) * marker


def survival(arm, marker, start, until):
    """P(T > until | alive at start, with this marker), had nobody dropped out."""
    visit = 2 * (start // 2 + 1)
    if until <= visit or visit > 4:
        return (1 - chance_of_failure(arm, marker)) ** max(until - start, 0)
    later = sum(chance_of_marker(arm, marker, new) * survival(arm, new, visit, until) for new in (0, 1))
    return survival(arm, marker, start, visit) * later


def population():
    courses = []
    for arm, *markers in itertools.product((0, 1), repeat=4):
        left = np.prod([chance_of_marker(arm, *pair) for pair in itertools.pairwise([0, *markers])])
        for week in range(1, 7):
            fails, latest = chance_of_failure(arm, markers[(week - 1) // 2]), markers[min(week // 2, 2)]
            leaves = chance_of_dropout(arm, latest) if week < 6 else 1
            courses += [
                (arm, markers, latest, week, 1, left * fails),
                (arm, markers, latest, week, 0, left * (1 - fails) * leaves),
            ]
            left *= (1 - fails) * (1 - leaves)
    return pd.DataFrame(courses, columns=["arm", "markers", "latest", "time", "event", "weight"]).reset_index(
        names="id"
    )


def shifted_truth(courses, delta):
    def alive(course, week):
        if course.time > week:
            return 1.0
        return 0.0 if course.event else survival(course.arm, course.latest, course.time, week) ** delta

    by_arm = [list(own.itertuples()) for _, own in courses.groupby("arm")]
    return [sum(each.weight * alive(each, week) for each in own) for own in by_arm for week in range(1, 7)]


class Known:
    def __init__(self, curve):
        self.curve = curve

    def fit(self, time, event, X, weights=None, seed=0, start=None):
        return self

    def predict_survival(self, X, times):
        return np.array([[self.curve(*row, time) for time in times] for row in X])


def shifted_curves(delta, failure_error=0.0, dropout_error=0.0):
    """The marker is recorded as 10 × the visit + its value, so that each visit is news."""
    courses = population()
    visits = [(each.id, 2 * k, 10 * k + each.markers[k]) for each in courses.itertuples() for k in range(3)]
    data = with_visits(
        courses, pd.DataFrame(visits, columns=["id", "week", "marker"]), covariates=None, weights="weight"
    )
    failure = Known(
        lambda arm, marker, start, lag: survival(arm, marker % 10, start, start + lag) * (1 - failure_error) ** lag
    )
    censoring = Known(lambda arm, marker, time: (1 - chance_of_dropout(arm, marker % 10) - dropout_error) ** time)
    result = AIPCW(failure, censoring, folds=1, censoring_floor=0).fit(data).shifted({0: delta, 1: delta})
    return result.survival(range(1, 7)).estimate, shifted_truth(courses, delta)


@pytest.mark.parametrize("delta", [0.5, 3, 10])
@pytest.mark.parametrize("dropout_error", [0, 0.2])
def test_the_mean_of_h_is_the_shifted_curve_even_with_a_wrong_censoring_model(delta, dropout_error):
    close(*shifted_curves(delta, dropout_error=dropout_error), 1e-12)


def test_an_error_of_the_failure_model_enters_at_second_order():
    large, small = (np.abs(np.subtract(*shifted_curves(3, size, size))).max() for size in (2e-3, 1e-3))
    assert 3.7 < large / small < 4.3


@pytest.mark.parametrize(
    ("estimator", "data"),
    [
        (AIPCW(folds=2), with_visits(AT_VISITS, VISITS, **EVERYTHING)),
        (
            AIPCW("cox", "forest", grid=2, repeats=2, propensity="logistic"),
            with_visits(AT_VISITS, VISITS, strata="site"),
        ),
        (AIPCW("cox", "cox", censoring_floor=0.6), with_start(start_stop_rows(SUBJECTS, VISITS), weights="weight")),
        (AIPCW("cox", "cox", failure_covariates=["z"]), with_visits(AT_VISITS, VISITS, cluster="family")),
    ],
)
def test_a_delta_of_one_is_the_fit(estimator, data):
    result = estimator.fit(data)
    # At exactly 1 the plain sweep is used, so the second goes through the two-state one.
    for delta in (1, 1 + 1e-13):
        shifted = result.shifted({0: delta, 1: delta})
        close(numbers(shifted), numbers(result))
        close(shifted.rmst()[["estimate", "se"]], result.rmst()[["estimate", "se"]])
    assert result.shifted({1: 3}).coef.item() > result.coef.item() + 0.05


def test_with_one_episode_the_direct_form_is_the_two_state_one():
    random, times = np.random.default_rng(0), np.arange(8.0)
    time, event = random.integers(0, 8, 50), random.uniform(size=50) < 0.5
    S, G = np.cumprod(1 - random.uniform(0, 0.2, (2, 50, 8)), axis=2)
    whole = reference.Episodes(np.arange(50), np.zeros(50), np.zeros(50, bool))
    direct = reference.shifted_episode_processes(time, event, 1.0 * ~event, times, S, G, G, whole, delta=3)
    close(direct, reference.shifted_processes(time, event, ~event, times, S, G, delta=3), 1e-12)


def test_the_row_order_the_threads_the_tiles_and_a_pickle_change_nothing():
    def shifted(subjects, n_jobs=None):
        result = COX.fit(with_visits(subjects, VISITS, **EVERYTHING, strata="site"), n_jobs=n_jobs)
        return pickle.loads(pickle.dumps(result.shifted({0: 0.3, 1: 4}, ["toxicity", "switch"])))

    whole = shifted(AT_VISITS)
    identical(shifted(AT_VISITS[::-1], 1), whole)
    with lowered({"block_subjects": 7, "kept_cells": 1}):
        close(shifted(AT_VISITS).rmst().se, whole.rmst().se)


@pytest.mark.parametrize("delta", [0.01, 100])
def test_extremes_give_finite_answers(delta):
    result = AIPCW("forest", "cox", folds=2).fit(with_visits(AT_VISITS, VISITS, **EVERYTHING))
    assert np.isfinite(result.shifted({0: delta, 1: delta}).rmst()[["estimate", "se"]]).all(axis=None)


def test_any_value_of_reason_may_be_named():
    data = with_visits(AT_VISITS, VISITS, **EVERYTHING)
    result, grouped = COX.fit(data), AIPCW("cox", {"toxicity": "cox", "other": "cox"}).fit(data)
    close(numbers(result.shifted({1: 1 + 1e-13}, "Toxicity")), numbers(result))
    moves = [each.shifted({1: 5}, "toxicity").coef.item() - each.coef.item() for each in (result, grouped)]
    assert moves[0] > 0.01 and abs(moves[0] - moves[1]) < 0.1 * moves[0]
    count = len(AT_VISITS.query("arm == 1 and why == 'toxicity' and event == 0 and time < 12 and not switch <= time"))
    assert f"censored for 'toxicity' (n = {count})" in result.tipping_point(1, reasons="toxicity", margin=3).sentence
    assert result.shifted({1: 5}, "cut-off").coef.item() > result.coef.item() + 0.005
    with pytest.raises(drcox.DataError, match="no value of reason; did you mean 'toxicity'"):
        result.shifted({1: 2}, "toxic")


def test_the_switchers_are_found_in_whichever_arm_they_are():
    result = COX.fit(switching_trial(600))
    point = result.tipping_point(reasons="switch", margin=0.95)
    assert point.to_dict()["arm"] == "control" and point.delta < 1 and np.isfinite(point.to_dict()["risk_ratio"])
    close(result.shifted({"control": point.delta}, "switch").summary().hazard_ratio_upper, 0.95, 1e-4)
    nobody = result.tipping_point(point.to_dict()["against"], reasons="switch", margin=0.95)
    assert nobody.delta is None and "nobody to shift" in nobody.sentence and "never tips" not in nobody.sentence


def test_in_an_emulated_trial_only_real_dropouts_are_shifted():
    strategies = {"never": Strategy("never"), "soon": Strategy((0, 24))}
    result = COX.fit(drcox.simulation.treatment_cohort(500).emulate(strategies))
    shifted = result.shifted({"soon": 3})
    assert shifted.settings["delta_reasons"] == ["other"] and 0 < (shifted.coef - result.coef).item() < 0.3
