"""The episode sweep, from the table to the standard error, against working models built row by row in plain Python."""

import itertools

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import reference
from drcox.data.survival_data import rows_of
from drcox.learners import Cox, KaplanMeier
from drcox.learners.logistic import Logistic
from drcox.result import fit_of
from helpers import close, numbers
from histories import leaving_at_visits, start_stop_rows, trial, with_start, with_visits
from hypothesis import assume, given
from hypothesis import strategies as st

TIMES = np.arange(9.0)
# At one time: failure, visits, then these.
ORDER = {"switch": 0, "other": 1, "administrative": 2}


def cut_at_switch(subjects):
    is_cut = (subjects.switch < subjects.time) | ((subjects.switch == subjects.time) & (subjects.event == 0))
    group = np.where(is_cut, "switch", np.where(subjects.why == "cut-off", "administrative", "other"))
    time, event = subjects.time.mask(is_cut, subjects.switch), subjects.event.mask(is_cut, 0)
    return subjects.assign(time=time, event=event, group=np.where((event == 0) & (time < time.max()), group, ""))


def marker_at(visits, subject, time, inclusive):
    own = visits[subject]
    return [marker for week, marker in own if week < time or week == 0 or (inclusive and week == time)][-1]


def visit_curves(subjects, visits, group):
    """The group's factors at the visits, and who was censored at one."""
    is_own = subjects.group == group
    at_visit = is_own & np.array([row.time in dict(visits[row.id]) for row in subjects.itertuples()])
    table = [
        (row.Index, week, row.arm, row.z, marker, row.weight, week == row.time and row.group == group)
        for row in subjects.itertuples()
        for week, marker in visits[row.id]
        if 0 < week < row.time or (week == row.time and ORDER.get(row.group, -1) >= ORDER[group])
    ]
    table = pd.DataFrame(table, columns=["subject", "week", "arm", "z", "marker", "weight", "left"])
    table = table[table.arm.isin(subjects.arm[at_visit])]
    X = table[["arm", "z", "marker", "week"]]
    chance = 1 - Logistic().fit(np.ones(len(X)), table.left, X, table.weight).predict_survival(X, [1])[:, 0]
    return reference.curves_at_moments(len(subjects), table.subject, table.week, chance, TIMES), at_visit


def group_curves(subjects, visits, group, late, has_moments=False):
    """One row for each subject and week at risk of the group, and so one episode a week."""
    if has_moments:
        at_visits, left_at_one = visit_curves(subjects, visits, group)
        between = subjects.assign(group=subjects.group.mask(left_at_one, "ahead of the group"))
        return at_visits * group_curves(between, visits, group, late)
    weeks = [(row, week) for row in subjects.itertuples() for week in TIMES]
    X = np.array([[row.arm, row.z, marker_at(visits, row.id, week, not late)] for row, week in weeks])
    arms = subjects.arm[subjects.group == group].unique() if group != "administrative" else [0, 1]
    exposed = np.array([row.arm in arms for row, _ in weeks])
    stays = [week < row.time or (week == row.time and ORDER.get(row.group, -1) >= ORDER[group]) for row, week in weeks]
    week = np.tile(TIMES, len(subjects))
    used = exposed & stays & (week > 0)
    event = np.array([week == row.time and row.group == group for row, week in weeks])
    if not event.any():
        return np.ones((len(subjects), len(TIMES)))
    learner = KaplanMeier(by_arm=False) if group == "administrative" else Cox()
    weights = np.repeat(subjects.weight.to_numpy(), len(TIMES))
    # The row of week w is at risk on (w - 1, w].
    model = learner.fit(week[used], event[used], X[used], weights[used], start=week[used] - 1)
    curves = np.where(exposed[:, None], model.predict_survival(X, TIMES), 1.0)
    weekly = reference.Episodes(np.repeat(np.arange(len(subjects)), len(TIMES)), week, np.zeros(len(week), bool))
    return reference.chained_curves(weekly, TIMES, curves)


def landmark_curves(subjects, visits, episodes, late):
    own = subjects.iloc[episodes.subject]
    markers = [marker_at(visits, subject, start, True) for subject, start in zip(own.id, episodes.start, strict=True)]
    X = np.column_stack([own.arm, own.z, markers, episodes.start])
    model = Cox().fit(own.time - episodes.start, own.event, X, own.weight)
    # S steps at the failure times alone.
    knots = np.unique(subjects.time[subjects.event == 1])
    last_knot = np.concatenate([[-1], knots])[knots.searchsorted(TIMES, "right")]

    def curves(X, start):
        lags = (last_knot - start[:, None]).clip(0).astype(int)
        has_begun = last_knot > np.where(start > 0, start, -1)[:, None]
        return np.where(has_begun, np.take_along_axis(model.predict_survival(X, TIMES), lags, axis=1), 1.0)

    first = episodes.start == 0
    by_arm = [
        curves(np.column_stack([np.full(first.sum(), arm), X[first, 1:]]), episodes.start[first]) for arm in (0, 1)
    ]
    return curves(X, episodes.start), by_arm


@pytest.mark.usefixtures("plain_sandwich")
@pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")
@given(
    seed=st.integers(0, 10**6),
    late=st.booleans(),
    augmented=st.booleans(),
    floor=st.sampled_from([0.01, 0.6]),
    ties=st.sampled_from(["efron", "breslow"]),
    strata=st.booleans(),
    randomized=st.booleans(),
    at_visits=st.booleans(),
    deltas=st.tuples(*[st.sampled_from([0.8, 1.0, 3.0, 10.0])] * 2),
    reasons=st.sets(st.sampled_from(list(ORDER)), min_size=1),
)
def test_a_fit_equals_the_direct_form(
    seed, late, augmented, floor, ties, strata, randomized, at_visits, deltas, reasons
):
    subjects, visits = trial(120, seed, weeks=8)
    at_visits = at_visits and not late
    if at_visits:
        subjects = leaving_at_visits(subjects, visits, seed)
    if not late:
        subjects.loc[:2, ["time", "event"]] = 0, 1
    roles = {"censor_at": {"switch": "switch"}, "reason": "why", "administrative": "cut-off", "weights": "weight"}
    roles |= {"cluster": "family", "strata": "site" if strata else None}
    data = with_start(start_stop_rows(subjects, visits), **roles) if late else with_visits(subjects, visits, **roles)
    settings = {"folds": 1, "grid": "exact", "censoring_floor": floor, "ties": ties}
    propensity = "randomized" if randomized and augmented and not strata else None
    estimator = drcox.AIPCW("cox", "cox", propensity=propensity, **settings) if augmented else drcox.IPCW(**settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("drcox.working.design.stratum_columns", lambda rows, native: (np.empty((0, len(rows))), []))
        result = estimator.fit(data)

    subjects = cut_at_switch(subjects).iloc[rows_of(data).position].reset_index(drop=True)
    assume(subjects.group.value_counts().min() >= 6)
    visits = {subject: list(zip(own.week, own.marker, strict=True)) for subject, own in visits.groupby("id")}
    moments = result.diagnostics.moments.query("own_model").group.tolist()
    assume(("other" in moments or not at_visits) and "termination_visits" not in result.to_dict())
    # Now and then the arms' cut-offs differ enough, by chance, to get a curve each.
    assume(not fit_of(result).splits[0].censoring.by_arm)
    switch, other, pooled = (group_curves(subjects, visits, group, late, group in moments) for group in ORDER)
    G = np.maximum(switch * other, floor) * pooled
    time, event, weights = (subjects[name].to_numpy() for name in ("time", "event", "weight"))
    options = {"ties": ties, "weights": weights, "cluster": subjects.family, "strata": subjects.site * strata}
    options["time_weights"] = reference.stabilizing_weights(time, event, TIMES, weights)
    S = None
    if augmented:
        own = fit_of(result).splits[0].tasks["failure"].training.episodes
        options["episodes"] = reference.Episodes(own.subject, own.start, own.late)
        S, by_arm = landmark_curves(subjects, visits, own, late)
        if propensity:
            shares = np.bincount(subjects.arm, weights) / weights.sum()
            options["propensity"] = (shares[subjects.arm], by_arm)
    expected = reference.fit(time, event, subjects.arm.to_numpy(), TIMES, S, G, **options)
    close(result.coef, expected.coef)
    close(result.cov, expected.cov)
    if not augmented:
        return

    # The reference has no cap on what a survivor may count for.
    assume(min(deltas) * S.min() ** (min(deltas) - 1) < 4)
    by_group = {"switch": switch, "other": other, "administrative": pooled}
    dropout = np.prod([by_group[name] for name in reasons], axis=0)
    transfer = subjects.group.isin(reasons) / not_censored_otherwise(subjects, by_group, reasons, floor)
    arm, episodes = subjects.arm.to_numpy(), options.pop("episodes")
    processes = reference.shifted_episode_processes(
        time, event, transfer.to_numpy(), TIMES, S, G, dropout, episodes, delta=np.array(deltas)[arm]
    )
    expected = reference.fit(time, event, arm, TIMES, given=processes, **options)
    shifted = result.shifted(dict(enumerate(deltas)), reasons)
    close(shifted.coef, expected.coef)
    close(shifted.cov, expected.cov)


def not_censored_otherwise(subjects, by_group, reasons, floor):
    """G_a at each exit. A group that acts before the subject's own has had its turn at that time too."""
    factors = dict.fromkeys(ORDER, 1.0)
    for name in set(ORDER) - reasons:
        steps = subjects.time.astype(int) + (subjects.group.map(ORDER) > ORDER[name])
        factors[name] = np.insert(by_group[name], 0, 1.0, axis=1)[subjects.index, steps]
    return np.maximum(factors["switch"] * factors["other"], floor) * factors["administrative"]


# An enumerated population. A marker is drawn at weeks 0 and 2; it sets the chances of failure and then of
# censoring in each week up to the next visit. Follow-up ends at week 4.
def chance_of_marker(arm, previous):
    return 0.3 + 0.1 * arm + 0.3 * previous


def chance_of_failure(arm, marker):
    return 0.1 + 0.25 * marker - 0.05 * arm


def chance_of_censoring(arm, marker):
    return 0.05 + (0.4 if arm else 0.1) * marker


def population(censoring=chance_of_censoring):
    """Every course, with its probability as its weight. The visit at week 2 comes between failure and censoring."""
    courses = []
    for arm, first, second in itertools.product((0, 1), repeat=3):
        chances = [chance_of_marker(arm, 0), chance_of_marker(arm, first)]
        left = np.prod([p if value else 1 - p for p, value in zip(chances, (first, second), strict=True)])
        for week in (1, 2, 3, 4):
            fails = chance_of_failure(arm, first if week <= 2 else second)
            leaves = censoring(arm, first if week < 2 else second) if week < 4 else 1
            for event, chance in ((1, fails), (0, (1 - fails) * leaves)):
                courses.append((arm, first, second, week, event, left * chance))
            left *= (1 - fails) * (1 - leaves)
    return pd.DataFrame(courses, columns=["arm", "first", "second", "time", "event", "weight"]).query("weight > 0")


def true_survival(arm, marker, start, until):
    """P(T > until | alive at start, with this marker)."""
    if start >= 2 or until <= 2:
        return (1 - chance_of_failure(arm, marker)) ** (until - start)
    p = chance_of_marker(arm, marker)
    later = p * true_survival(arm, 1, 2, until) + (1 - p) * true_survival(arm, 0, 2, until)
    return true_survival(arm, marker, start, 2) * later


class Known:
    """A learner whose curve is a given function of a row and a time."""

    def __init__(self, curve):
        self.curve = curve

    def fit(self, time, event, X, weights=None, seed=0, start=None):
        return self

    def predict_survival(self, X, times):
        return np.array([[self.curve(*row, time) for time in times] for row in X])


# The marker is recorded as 10 × the visit + its value, so that the second visit is always news.
RIGHT_S = Known(lambda arm, marker, start, lag: true_survival(arm, marker % 10, start, start + lag))
WRONG_S = Known(lambda arm, marker, start, lag: (0.9 - 0.1 * arm) ** lag)
RIGHT_G = Known(lambda arm, marker, time: (1 - chance_of_censoring(arm, marker % 10)) ** time)
WRONG_G = Known(lambda arm, marker, time: (0.9 - 0.05 * (marker % 10)) ** time)


def population_data(frame):
    frame = frame.assign(id=range(len(frame)))
    visits = pd.concat([frame.assign(week=0, marker=frame["first"]), frame.assign(week=2, marker=10 + frame.second)])
    return with_visits(frame, visits[["id", "week", "marker"]], covariates=None, weights="weight")


@pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")
@pytest.mark.parametrize(
    ("failure", "censoring", "is_exact"),
    [(RIGHT_S, RIGHT_G, True), (RIGHT_S, WRONG_G, True), (WRONG_S, RIGHT_G, True), (WRONG_S, WRONG_G, False)],
    ids=["both", "S alone", "G alone", "neither"],
)
def test_one_right_model_gives_the_uncensored_answer_exactly(failure, censoring, is_exact):
    complete = drcox.MPLE("breslow").fit(population_data(population(lambda arm, marker: 0)))
    estimator = drcox.AIPCW(failure, censoring, folds=1, stabilize=False, censoring_floor=0, ties="breslow")
    result = estimator.fit(population_data(population()))
    errors = [result.coef - complete.coef, result.survival().estimate - complete.survival().estimate]
    for error in errors:
        assert error.abs().max() < 1e-10 if is_exact else error.abs().max() > 1e-3


def subjects_h(data, until):
    """Each subject's H at a time, from fixed models."""
    failure = Known(lambda arm, z, marker, start, lag: np.exp(-0.05 * lag * np.exp(marker - 0.3 * z + 0.02 * start)))
    censoring = Known(lambda arm, z, marker, time: np.exp(-0.04 * time * np.exp(marker * arm)))
    solution = fit_of(drcox.AIPCW(failure, censoring, folds=1, grid="exact").fit(data)).solutions[0]
    lost = np.zeros((len(data), 1))
    for arm in (0, 1):
        is_by_then = (solution.process.timeline.time <= until)[:, None] * 1.0
        solution.process.project(solution.equation.sums, arm, is_by_then, None, lost)
    return 1 - lost[np.argsort(rows_of(data).position), 0]


@pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")
def test_a_grid_moves_no_discrete_censoring():
    """All censoring is at visits, on days of each subject's own, so IPCW has nothing that could be thinned."""
    subjects, visits = trial(400)
    visits = visits.assign(week=visits.week * np.random.default_rng(0).uniform(0.93, 1, len(visits)))
    data = with_visits(leaving_at_visits(subjects.assign(event=1), visits, 0), visits, strata="site")
    exact, thinned = (drcox.IPCW(grid=grid).fit(data) for grid in ("exact", 2))
    assert thinned.settings["grid"] == 2 and exact.weights().weight.max() > 1.5
    close(numbers(thinned), numbers(exact), 1e-12)
    close(thinned.survival(5).estimate, exact.survival(5).estimate, 1e-12)


@pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")
def test_a_later_record_changes_nobodys_h_before_it():
    subjects, visits = trial(100)
    changed = visits.assign(marker=visits.marker + (visits.week >= 7)).drop(visits.query("week == 9").index[::2])
    first, second = with_visits(subjects, visits), with_visits(subjects, changed)
    close(subjects_h(first, 7), subjects_h(second, 7), 1e-12)
    assert np.abs(subjects_h(first, 8) - subjects_h(second, 8)).max() > 1e-3


@pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")
def test_the_calibration_sums_its_residuals_over_the_landmark_rows():
    data = with_visits(*trial())
    estimator = drcox.AIPCW(Known(lambda *row: np.exp(-0.1 * row[-1])), "cox", folds=1, variance="calibrated")
    split = fit_of(estimator.fit(data)).splits[0]
    solution = split.solution
    rows, episodes = solution.rows, split.tasks["failure"].training.episodes
    landmarks = pd.DataFrame(
        {"observed": rows.failed[episodes.subject], "left": rows.time[episodes.subject] - episodes.start}
    )
    by_subject = landmarks.groupby(episodes.subject).sum()
    shares = by_subject / by_subject.groupby(rows.arm).transform("sum")
    influence, _ = solution.equation.sums.calibrations[0]
    close(influence, shares.observed - shares.left)
