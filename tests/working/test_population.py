"""The effect among those like one arm, the flexible propensity model, balance, and the ratio of risks."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import reference
from helpers import COX, close, data_of, scenario
from right_values import FRAME, KNOWN_CENSORING, KNOWN_FAILURE, curves_of, from_curves, working_curves
from sklearn.linear_model import LogisticRegression

PLAIN_LOGISTIC = LogisticRegression(C=np.inf, tol=1e-12)


def chances(frame):
    return PLAIN_LOGISTIC.fit(frame[["z1", "z2"]], frame.arm).predict_proba(frame[["z1", "z2"]])


@pytest.mark.parametrize("population", [0, 1])
def test_the_population_of_one_arm_equals_the_direct_form(population):
    settings = {"folds": 1, "censoring_floor": 0, "propensity": PLAIN_LOGISTIC, "population": population}
    result = drcox.AIPCW(KNOWN_FAILURE, KNOWN_CENSORING, **settings).fit(data_of(FRAME))
    times, S, G = working_curves(FRAME, KNOWN_FAILURE, KNOWN_CENSORING)
    by_arm = [curves_of(KNOWN_FAILURE, FRAME.assign(arm=arm), FRAME.event, times) for arm in (0, 1)]
    odds = chances(FRAME)[np.arange(len(FRAME)), FRAME.arm] / chances(FRAME)[:, population]
    direct = from_curves(FRAME, times, S, G, propensity=(odds, by_arm, population))
    close([*result.coef, *result.se], [*direct.coef, *direct.se], 1e-6)

    at_risk, events = reference.processes(FRAME.time.to_numpy(), FRAME.event.to_numpy(), times, S, G)
    at_risk, events = reference.with_propensity(at_risk, events, FRAME.arm.to_numpy(), odds, by_arm, population)
    areas = ((at_risk * np.diff(times, prepend=0)).sum(axis=1)).reshape(2, -1)
    is_member = (FRAME.arm == population).to_numpy()
    means = areas.sum(axis=1) / is_member.sum()
    spread = np.sqrt(((areas - np.outer(means, is_member)) ** 2).sum(axis=1)) / is_member.sum()
    close(result.rmst(times[-1])[["estimate", "se"]].T, [means, spread], 1e-6)


def test_ipcw_weights_the_others_by_their_odds():
    frame = FRAME.assign(event=1)
    weights = drcox.IPCW(propensity=PLAIN_LOGISTIC, population=1).fit(data_of(frame)).weights().weight
    close(weights, np.where(frame.arm, 1, chances(frame)[:, 1] / chances(frame)[:, 0]), 1e-6)


@pytest.mark.parametrize(
    ("settings", "says"),
    [({"population": 1}, "needs a propensity model"), ({"population": 2, "propensity": "logistic"}, "is not an arm")],
)
def test_a_population_that_cannot_be(settings, says):
    with pytest.raises(drcox.DataError, match=says):
        drcox.IPCW(**settings).fit(data_of(FRAME))


@pytest.mark.parametrize("arms", [2, 3])
def test_the_flexible_model_removes_confounding_that_a_logistic_one_leaves(arms):
    """Both extremes of z are more often treated, and die sooner. Treatment does nothing."""
    random, n = np.random.default_rng(0), 6000
    z = random.normal(size=n)
    is_extreme = np.abs(z) > 1
    arm = (random.uniform(size=n) < np.where(is_extreme, 0.75, 0.3)) * random.integers(1, arms, n)
    time = random.exponential(np.exp(-1.0 * is_extreme))
    data = drcox.SurvivalData(time=time, event=np.ones(n), treatment=arm, covariates=z)
    flexible, plain = (drcox.IPCW(propensity=each, folds=3).fit(data) for each in ("auto", "logistic"))
    assert (flexible.coef.abs() < 3 * flexible.se).all() and (plain.coef > 6 * plain.se).all()


def test_balance_by_hand():
    frame = scenario()
    result = drcox.IPCW(propensity="logistic", stabilize=False).fit(data_of(frame, tau=0.8))
    found = result.diagnostics.balance.set_index(["time", "covariate"]).loc[0.8, "z1"]
    weight = result.weights().groupby("id").weight.last()
    kept = frame.assign(weight=weight)[(frame.event == 1) | (frame.time >= 0.8)]
    sd = np.sqrt(frame.groupby("arm").z1.var(ddof=0).mean())
    after = [np.average(own.z1, weights=own.weight) for _, own in kept.groupby("arm")]
    close(found.before, kept.groupby("arm").z1.mean().diff()[1] / sd)
    # The exported weights are those of the last failure, a little before tau.
    close(found.after, np.diff(after).item() / sd, 0.01)


def test_the_ratio_of_risks_without_censoring_is_that_of_two_binomials():
    frame = scenario().assign(event=1)
    result = drcox.MPLE().fit(data_of(frame))
    risk, count = (frame.time <= 0.4).groupby(frame.arm).mean(), frame.groupby("arm").size()
    ratio, log_se = risk[1] / risk[0], np.sqrt(((1 - risk) / (risk * count)).sum())
    found = result.risk_ratio(0.4, level=0.9).iloc[0]
    margin = np.exp(1.6448536269514722 * log_se)
    close(found[["estimate", "se", "lower", "upper"]], [ratio, ratio * log_se, ratio / margin, ratio * margin])


def test_there_is_no_ratio_before_both_arms_have_failures():
    assert pd.isna(COX.fit(data_of(scenario())).risk_ratio(1e-9)[["estimate", "lower", "p_value"]]).all(axis=None)
