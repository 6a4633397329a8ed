"""Tests and intervals for a linear term whose information lies in a few events."""

import pickle
from dataclasses import replace

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import outcome_and_messages
from drcox import IPCW, MPLE
from drcox.inference.saddlepoint import PoissonScore
from helpers import COX, close, warned
from scipy.stats import chi2

N = 400
ROW = np.arange(N)


def cohort(seed, effect=0.0, rate=0.5):
    """The first five are carriers. No other column has an effect, but for z and age."""
    random = np.random.default_rng(seed)
    z, age = random.normal(size=(2, N))
    carrier = (ROW < 5) * 1.0
    failure = random.exponential(np.exp(-0.5 * z - 0.3 * age - effect * carrier) / rate)
    censoring = np.minimum(random.exponential(3 * np.exp(-0.3 * z)), 2)
    time = np.minimum(failure, censoring)
    columns = {"z": z, "age": age, "carrier": carrier, "skewed": random.lognormal(0, 1.5, N)}
    roles = {"site": ROW % 3, "weight": 0.5 + ROW % 4 / 2, "family": ROW // 2, "ward": ROW % 20}
    status = (failure <= censoring) * np.where(ROW % 7 == 6, 2, 1)
    extra = {"status": status, "entry": time * (ROW % 2) / 3, "month": np.ceil(time * 12)}
    return pd.DataFrame({"time": time, "event": failure <= censoring, **columns, **roles, **extra})


def data_of(frame, terms=("carrier",), **roles):
    roles = {"time": "time", "event": "event", "treatment": list(terms), "covariates": ["z"], **roles}
    return drcox.SurvivalData(frame, **roles)


def fit(frame, terms=("carrier",), estimator=COX, **roles):
    return estimator.fit(data_of(frame, terms, **roles), n_jobs=1)


def poisson_deviance(observed, expected):
    return 2 * (observed * np.log(observed / expected) - (observed - expected))


@pytest.mark.parametrize("observed", [0.01, 1, 5, 300])
def test_one_count_has_the_poisson_deviance(observed):
    null = PoissonScore(np.full((4, 1), -3.0), np.full(4, 0.5), np.zeros((1, 1)))
    close(null.deviance(np.array([-3.0 * (observed - 2)])), poisson_deviance(observed, 2), 1e-8)


def test_no_event_at_all_has_a_finite_deviance():
    close(PoissonScore(np.ones((1, 1)), np.array([2.0]), np.zeros((1, 1))).deviance(np.array([-2.0])), 4, 1e-8)


def test_the_deviances_of_independent_parts_add_up_in_any_coordinates():
    mix = np.array([[1.0, 2.0], [-0.5, 3.0]])
    null = PoissonScore(np.array([[1.0, 0.0]]) @ mix.T, np.array([0.3]), mix @ np.diag([0.0, 4.0]) @ mix.T)
    close(null.deviance(mix @ [4 - 0.3, 3.0]), poisson_deviance(4, 0.3) + 3.0**2 / 4, 1e-8)


def test_with_no_censoring_it_is_about_the_likelihood_ratio_test():
    frame = cohort(0, effect=1.5).assign(event=True).sort_values("time")
    result = fit(frame)
    x = frame.carrier.to_numpy()

    def log_likelihood(beta):
        return (beta * x - np.log(np.cumsum(np.exp(beta * x)[::-1])[::-1])).sum()

    def statistic(beta):
        return 2 * (log_likelihood(result.coef.item()) - log_likelihood(beta))

    np.testing.assert_allclose(result.logrank().statistic, statistic(0), rtol=0.03)
    np.testing.assert_allclose([statistic(end) for end in result.conf_int().iloc[0]], chi2.ppf(0.95, 1), rtol=0.03)


@pytest.mark.parametrize(("term", "rate"), [("carrier", 0.5), ("skewed", 0.1)])
def test_a_true_null_is_seldom_rejected(term, rate):
    results = [outcome_and_messages(lambda seed=seed: fit(cohort(seed, rate=rate), [term]))[0] for seed in range(150)]
    p_values = np.array([result.p_value.item() for result in results if result is not None])
    # Of 150 tests at 5%, from 2 to 14 reject in 99% of runs.
    assert 2 <= np.sum(p_values < 0.05) <= 14 and p_values.min() > 1e-4


@pytest.mark.parametrize("estimator", [COX, IPCW()], ids=["AIPCW", "IPCW"])
def test_a_strong_effect_in_five_carriers_gets_a_small_p(estimator):
    result = fit(cohort(0, effect=4), estimator=estimator)
    lower, upper = result.conf_int().iloc[0]
    assert result.p_value.item() < 1e-5 and result.logrank().p_value < 1e-5 and 1 < lower < 4 < upper


SETTINGS = {
    "plain": (COX, {}),
    "IPCW": (IPCW(), {}),
    "repeats": (replace(COX, repeats=2), {}),
    "unstabilized": (replace(COX, stabilize=False), {}),
    "strata and ties": (COX, {"strata": "site", "time": "month"}),
    "weights and clusters": (COX, {"weights": "weight", "cluster": "family"}),
    "few clusters": (COX, {"cluster": "ward"}),
    "delayed entry": (COX, {"start": "entry"}),
    "Fine and Gray": (replace(COX, hazard="subdistribution"), {"event": ("status", 1), "competing": 2}),
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("terms", [["carrier"], ["skewed", "age"]], ids="+".join)
def test_the_interval_reaches_zero_at_the_level_of_the_p_value(setting, terms):
    estimator, roles = SETTINGS[setting]
    result = fit(cohort(1, effect=1), terms, estimator, **roles)
    p_value = result.p_value.iloc[0]
    row = result.summary(1 - p_value).iloc[0]
    assert row.test == "saddlepoint score" and row.p_value == p_value and row.lower < row.coef < row.upper
    assert min(abs(row.lower), abs(row.upper)) < 1e-5 * row.se


def test_other_terms_keep_walds_test_and_every_output_names_its_own(tmp_path):
    result = fit(cohort(1, effect=1), ["carrier", "age"])
    summary = result.summary()
    assert summary.test.tolist() == ["saddlepoint score", "Wald"]
    close(summary.upper["age"], summary.coef["age"] + 1.959963984540054 * summary.se["age"])
    assert (result.joint_test().name, result.logrank().name) == ("joint saddlepoint score", "saddlepoint log-rank")
    assert result.to_dict()["test"] == summary.test.to_dict()
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "saddlepoint score" in repr(result) and "saddlepoint score" in page and "saddlepoint approximation" in page
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).summary(), summary)


def test_one_term_has_one_p_value():
    result = fit(cohort(1, effect=1))
    close([result.joint_test().p_value, result.logrank().p_value], [result.p_value.item()] * 2)


def test_a_term_with_many_events_is_untouched():
    result = fit(cohort(1), ["age"])
    assert "test" not in result.summary() and result.joint_test().name == "joint Wald"
    close(result.p_value, chi2.sf((result.coef / result.se) ** 2, 1))
    assert not warned(fit(cohort(1), ["age"], MPLE()), "few events")


def test_units_and_the_scale_of_weights_change_nothing():
    frame = cohort(1, effect=1)
    first = fit(frame, ["carrier", "age"], weights="weight").summary()
    changed = frame.assign(carrier=7 - 10 * frame.carrier, weight=100.5 * frame.weight)[::-1]
    second = fit(changed, ["carrier", "age"], weights="weight").summary()
    close([second.p_value["carrier"], -10 * second.lower["carrier"]], first.loc["carrier", ["p_value", "upper"]], 1e-5)


def test_copies_within_a_cluster_are_not_taken_for_evidence():
    frame = cohort(1, effect=1).assign(person=ROW)
    once = fit(frame, estimator=IPCW("km-pooled")).logrank().statistic
    thrice = fit(frame.loc[ROW.repeat(3)], estimator=IPCW("km-pooled"), cluster="person").logrank().statistic
    assert 0.8 * once < thrice < 1.25 * once


def test_batches_show_the_same_test():
    data = data_of(cohort(1, effect=1))
    columns, own = ["lower", "upper", "p_value"], COX.fit(data).summary(0.9)
    compared = drcox.compare(data, [MPLE(), COX], level=0.9, n_jobs=1)
    many = drcox.fit_many(COX, [data_of(cohort(1), ["age"]), data, lambda: 1 / 0], n_jobs=1, level=0.9)
    for table in (compared, many):
        assert table.test[:2].tolist() == ["Wald", "saddlepoint score"]
        close(table[columns].iloc[1], own[columns].iloc[0])
    # A truth just inside the upper limit is covered, and one just outside it is not.
    fixed = replace(COX, folds=ROW % 5)
    upper = fixed.fit(data).conf_int().upper.item()
    for truth, coverage in ((upper - 0.001, 1), (upper + 0.001, 0)):
        assert drcox.simulation.study([fixed], lambda seed: data, truth, 1, n_jobs=1).coverage.item() == coverage


def test_what_still_rests_on_the_normal_distribution_warns():
    frame = cohort(1, effect=1)
    ordinary, result = fit(frame, estimator=MPLE()), fit(frame)
    assert warned(ordinary, "information on 'carrier' lies in a few events.*Use AIPCW or IPCW")
    close(ordinary.p_value, chi2.sf((ordinary.coef / ordinary.se) ** 2, 1))
    assert not warned(result, "lies in a few events")
    for output in (result.proportional_hazards_test, result.hazard_ratio_over_time):
        with pytest.warns(drcox.FitWarning, match="lies in a few events"):
            output()
    with pytest.warns(drcox.FitWarning, match="too few events to resample"):
        drcox.bootstrap(COX, data_of(frame), 4, n_jobs=1)


@pytest.mark.parametrize("estimator", [COX, MPLE()], ids=["AIPCW", "MPLE"])
def test_a_rare_arm_is_warned_of_though_it_has_five_events(estimator):
    frame = cohort(0, effect=4)
    assert warned(fit(frame, estimator=estimator, treatment="carrier"), "5 of the 400 subjects.*as a linear term")
    assert not warned(fit(frame, estimator=estimator, treatment="site"), "as a linear term")


@pytest.mark.parametrize("estimator", [IPCW(), MPLE()], ids=["IPCW", "MPLE"])
def test_a_term_whose_carriers_never_fail_is_named(estimator):
    frame = cohort(1)
    frame.loc[:4, "event"] = False
    with pytest.raises(drcox.ConvergenceError, match=r"none of the 5 subjects whose 'carrier' is not 0.*is zero"):
        fit(frame, ["age", "carrier"], estimator)


def test_an_effect_that_differs_by_site_does_not_pass_for_a_common_one():
    """The two groups have one marginal survival curve. Only the carriers of a site are correlated."""
    p_values, site = [], np.arange(900) // 60
    for seed in range(200):
        random = np.random.default_rng(seed)
        carrier = random.uniform(size=900) < 0.08
        failure = random.exponential(
            3 * np.exp(np.where(carrier, random.normal(size=15)[site], random.normal(size=900)))
        )
        data = drcox.SurvivalData(time=failure, event=np.ones(900), tau=2, treatment=carrier[:, None], cluster=site)
        p_values.append(IPCW().fit(data, n_jobs=1).p_value.item())
    assert 0.01 < np.mean(np.less(p_values, 0.05)) < 0.1
