"""An emulated trial's estimates, against the truth and against plain sums."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import Strategy
from drcox.result import fit_of
from drcox.simulation import cohort_risk, treatment_cohort
from helpers import close, warned
from lifelines import CoxTimeVaryingFitter
from registry import COX, NEVER, PEOPLE, ROWS, STRATEGIES, VISITS, by_period, by_person, figures, periods


@pytest.fixture(scope="module")
def large():
    return treatment_cohort(12_000, seed=3).emulate({"never": NEVER, "soon": Strategy((0, 24))}, tau=72)


@pytest.mark.parametrize("estimator", [drcox.IPCW(), COX], ids=repr)
def test_weights_find_the_truth_that_plain_copies_miss(large, estimator):
    truth = cohort_risk(24, 72) - cohort_risk(None, 72)
    weighted, plain = (each.fit(large).incidence_difference(72).iloc[0] for each in (estimator, drcox.MPLE()))
    assert abs(weighted.estimate - truth) < 3 * weighted.se
    assert abs(plain.estimate - truth) > 5 * plain.se


def test_weights_restore_the_balance(large):
    balance = drcox.IPCW().fit(large).diagnostics.balance.set_index(["covariate", "time"])
    close(balance.xs(0, level="time")[["before", "after"]], 0)
    assert balance.before["frailty", 72] > 0.25 and balance.after.abs().max() < 0.08


@pytest.mark.parametrize("estimator", [drcox.IPCW(), COX, drcox.AIPCW(folds=3)], ids=repr)
def test_sequential_trials_find_no_effect_where_there_is_none(estimator):
    """The sick start, and nothing that they start changes their lives."""
    rows = periods(4000, 1)
    starts = np.random.default_rng(0).uniform(size=len(rows)) < 0.03 * np.exp(0.8 * rows.marker)
    rows["placebo"] = starts.groupby(rows.id).cummax()
    trial = by_period(rows, treated="placebo", covariates=["z", "marker", "treated"]).sequential_trials(tau=8)
    weighted, plain = (each.fit(trial).incidence_difference(8).iloc[0] for each in (estimator, drcox.MPLE()))
    assert abs(weighted.estimate) < 3 * weighted.se and plain.estimate > 5 * plain.se


def coefficients(trial, group):
    table = drcox.IPCW().fit(trial).diagnostics.censoring_coefficients
    return table[table.group == group].set_index("term").coef[["z", "marker"]]


def in_lifelines(rows, event):
    spans = rows[["id", "z", "marker"]].assign(start=rows.period, stop=rows.period + 1, event=event)
    return CoxTimeVaryingFitter().fit(spans, "event", "start", "stop", id_col="id").params_


def test_a_start_is_modelled_on_the_record_of_its_own_row_and_only_where_it_is_too_soon():
    rows = ROWS[ROWS.groupby("id").treated.transform("first") == 0]
    trial = by_period(rows).emulate({"any": Strategy((0, np.inf), "any"), "later": Strategy((9, np.inf), "any")})
    untreated = rows[(rows.groupby("id").treated.cumsum() == rows.treated) & rows.period.between(1, 8)]
    # Those who left at a period's start have no row there, and count with their last values.
    last = rows.groupby("id").tail(1)
    left = last[(last.died == 0) & (last.period < 8) & ~last.id.isin(rows.id[rows.treated == 1])]
    at_risk = pd.concat([untreated, left.assign(period=left.period + 1)])
    close(coefficients(trial, "started too soon"), in_lifelines(at_risk, at_risk.treated), 1e-5)


def test_a_dropout_is_modelled_on_the_record_before_it():
    rows = ROWS.assign(treated=((ROWS.id == 0) & (ROWS.period >= 0)) * 1)
    trial = by_period(rows).emulate({"never": NEVER, "any": Strategy((0, np.inf))})
    is_last = ~rows.duplicated("id", keep="last")
    at_risk = rows[(rows.died == 0) & (rows.period < 15)]
    table = drcox.IPCW(drcox.learners.ByArm("cox")).fit(trial).diagnostics.censoring_coefficients
    found = table.query("group == 'other' and arm == 'never'").set_index("term").coef[["z", "marker"]]
    close(found, in_lifelines(at_risk[at_risk.id > 0], is_last), 1e-5)


@pytest.mark.parametrize("design", [lambda c: c.emulate(STRATEGIES), lambda c: c.sequential_trials(comparators=3)])
def test_the_clones_of_a_person_share_a_fold_and_a_term_of_the_variance(design):
    result = COX.fit(design(by_period()))
    fit = fit_of(result)
    assert pd.Series(fit.splits[0].split.fold).groupby(fit.rows.layout.index[fit.rows.position]).nunique().max() == 1
    close(np.sqrt((result.influence.groupby(level=0).sum() ** 2).sum()), result.se)


def test_a_weighted_cox_fit_to_the_weights_gives_ipcw():
    result = drcox.IPCW(ties="breslow").fit(by_period().sequential_trials(comparators=2, tau=10))
    rows = result.weights()
    x = (rows.arm == "treated").to_numpy(float)
    score = 0.0
    for time in rows.stop[rows.event == 1].unique():
        risk = (rows.start < time) * (rows.stop >= time) * rows.weight * np.exp(result.coef.item() * x)
        score += np.sum((rows.stop == time) * rows.event * rows.weight * (x - np.average(x, weights=risk)))
    close(score, 0, 1e-7)


def test_competing_causes_add_up():
    people = PEOPLE.assign(died=PEOPLE.died * (1 + PEOPLE.id % 2))
    by_cause = drcox.IPCW("km").fit(by_person(people, event=("died", 1), competing=2).emulate(STRATEGIES))
    together = drcox.IPCW("km").fit(by_person().emulate(STRATEGIES))
    close(by_cause.cumulative_incidence(10).groupby("arm").estimate.sum(), together.cumulative_incidence(10).estimate)
    assert by_cause.risk_ratio(10).cause.tolist() == [1, 2]


def test_the_bootstrap_resamples_people():
    trial = by_period().emulate(STRATEGIES)
    resampled = drcox.bootstrap(drcox.IPCW(), trial, 60, n_jobs=1)
    assert resampled.failures.empty and 0.7 < resampled.se.item() / drcox.IPCW().fit(trial).se.item() < 1.3


def test_compare_needs_no_setting():
    table = drcox.compare(by_period().sequential_trials(comparators=2))
    assert table.estimator.tolist() == ["MPLE", "IPCW", "AIPCW"] and table.coef[2] < table.coef[0]


def test_the_data_choose_the_propensity_model():
    trial = by_period().sequential_trials(comparators=2)
    found = [each.fit(trial).settings for each in (drcox.AIPCW(), COX, drcox.IPCW())]
    assert [(each["propensity"], each["population"]) for each in found] == [
        (name, "treated") for name in ("auto", "logistic", "logistic")
    ]


def test_few_late_starters_get_a_warning():
    assert warned(drcox.MPLE().fit(by_period().emulate(STRATEGIES, late_share=0.01)), "only \\d who did so late")
    assert not warned(drcox.MPLE().fit(by_period().emulate(STRATEGIES)), "late in the window")


SITES = PEOPLE.assign(
    site=PEOPLE.id % 3, family=PEOPLE.id // 3, weight=1.5 + PEOPLE.id % 2, gappy=PEOPLE.z.mask(PEOPLE.id % 9 == 0) ** 2
)
COHORT_SETTINGS = {
    "stopped": {"stopped": None},
    "covariates": {"covariates": None},
    "tau": {"tau": 12},
    "strata": {"strata": "site"},
    "weights": {"weights": "weight"},
    "cluster": {"cluster": "family"},
    "missing": {"covariates": ["z", "gappy"], "missing": "impute"},
    "onset": {"onset": {"high": "high"}},
    "censor_at": {"censor_at": {"moved": (SITES.end / 2).where(SITES.site == 0)}},
    "administrative": {"reason": "site", "administrative": 1},
    "censored": {"event": None, "censored": "died"},
}


@pytest.mark.parametrize("name", COHORT_SETTINGS)
@pytest.mark.parametrize("design", [lambda c: c.emulate(STRATEGIES), lambda c: c.sequential_trials(comparators=2)])
def test_a_role_of_the_cohort_moves_the_numbers(design, name):
    first, second = (figures(design(by_person(SITES, **roles)), time=8) for roles in ({}, COHORT_SETTINGS[name]))
    assert np.abs(first - second).max() > 1e-6


@pytest.mark.parametrize("setting", [{"reference": "soon"}, {"tau": 12}, {"late_share": 0.5}], ids=str)
def test_a_setting_of_emulate_moves_the_numbers(setting):
    first, second = (figures(by_period().emulate(STRATEGIES, **each)) for each in ({}, setting))
    assert np.abs(first - second).max() > 1e-6


@pytest.mark.parametrize("setting", [{"tau": 12}, {"comparators": 2}, {"per_protocol": False}, {"seed": 1}], ids=str)
def test_a_setting_of_sequential_trials_moves_the_numbers(setting):
    first, second = (figures(by_period().sequential_trials(**{"comparators": 3} | each)) for each in ({}, setting))
    assert np.abs(first - second).max() > 1e-6


class TooFast:
    def fit(self, time, event, X, weights=None, seed=0):
        return self

    def predict_survival(self, X, times):
        return np.tile(np.exp(-0.2 * (times + 1)), (len(X), 1))


@pytest.mark.parametrize(
    "strategy", [Strategy((0, 0)), Strategy((0, 0), after="high"), Strategy((0, 0), (2, 4)), Strategy((2, 4))], ids=repr
)
def test_a_failure_model_that_is_wrong_does_no_harm(strategy):
    """Three in ten start at time 0, where some also die. Starting is at random, and changes nothing."""
    random, n = np.random.default_rng(0), 8000
    end = np.minimum(np.floor(random.exponential(20, n)), 12)
    started = np.where(random.uniform(size=n) < 0.3, 0, random.geometric(0.15, n))
    started = np.where(started < end, started, np.nan)
    columns = {"end": end, "died": end < 12, "started": started, "stopped": started + random.geometric(0.15, n)}
    people = pd.DataFrame(
        {"id": np.arange(n), "z": random.normal(size=n), "high": random.integers(-2, 5, n), **columns}
    )
    trial = by_person(people, None, onset={"high": "high"}).emulate({"never": NEVER, "it": strategy})
    risks = drcox.AIPCW(TooFast(), "km", folds=1, censoring_floor=0).fit(trial).cumulative_incidence([0, 8])
    assert (np.abs(risks.estimate - (1 - np.exp(-(risks.time + 1) / 20))) < 3 * risks.se).all()
    close(risks.query("time == 0").estimate, np.mean(end == 0))


SUPPLY_ENDS = PEOPLE.assign(stopped=(PEOPLE.end - 1).where((PEOPLE.died == 1) & (PEOPLE.started < PEOPLE.end - 1)))
ROUTINE = VISITS[VISITS.period % 5 == 0]
AT_THE_START = VISITS[(VISITS.period % 5 == 0) | (VISITS.period == PEOPLE.started[VISITS.id].to_numpy())]
EVER = ROWS.assign(treated=ROWS.groupby("id").treated.transform("max"))
DOUBTS = {
    "come just after a stop": (
        lambda: drcox.IPCW().fit(by_person(SUPPLY_ENDS).emulate(STRATEGIES)),
        lambda: drcox.IPCW().fit(by_person(SUPPLY_ENDS.assign(stopped=SUPPLY_ENDS.stopped + 1)).emulate(STRATEGIES)),
        lambda: drcox.IPCW().fit(by_person(stopped=None).emulate(STRATEGIES)),
    ),
    "out of turn on the day of starting": (
        lambda: drcox.IPCW().fit(by_person(visits=AT_THE_START).emulate(STRATEGIES)),
        lambda: drcox.IPCW().fit(by_person(visits=ROUTINE).emulate(STRATEGIES)),
        None,
    ),
    "never changes": (
        lambda: drcox.IPCW().fit(by_period(EVER).sequential_trials(tau=8)),
        lambda: drcox.IPCW().fit(by_period().sequential_trials(tau=8)),
        None,
    ),
    "of the starters meet the end of the data": (
        lambda: drcox.IPCW().fit(by_period().sequential_trials(tau=12)),
        lambda: COX.fit(by_period().sequential_trials(tau=12)),
        None,
    ),
}


@pytest.mark.parametrize("says", DOUBTS)
def test_a_trap_of_real_records_gets_a_warning(says):
    slip, mended, right = DOUBTS[says]
    result = mended()
    assert warned(slip(), says) and not warned(result, says)
    assert not warned(COX.fit(by_person().emulate(STRATEGIES)), says)
    if right is not None:
        close(result.cumulative_incidence(10).estimate, right().cumulative_incidence(10).estimate)
