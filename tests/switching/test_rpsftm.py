"""RPSFTM against its formulas, written out here, and lifelines' log-rank test and Weibull model."""

from contextlib import suppress

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import RPSFTM
from helpers import close, identical
from lifelines import WeibullAFTFitter
from lifelines.statistics import logrank_test

from .trials import PSI, codes, ordinary, people, trial

BOTH = ["control", "drug"]


def times_at(table, psi, untreated, recensor=True, effect_ratio=1.0, tau=np.inf):
    """Had nobody been treated, or had nobody switched."""
    days, is_control = table.days.clip(upper=tau), table.arm == "control"
    switched = (days - table.switch).fillna(0).clip(lower=0)
    factor = np.exp(np.where(is_control, effect_ratio * psi, psi))
    on = np.where(is_control, switched, days - switched)
    time = days - on + factor * on
    has_switchers = (switched > 0).groupby(table.arm).transform("any")
    end = np.where(has_switchers & recensor, table.cutoff.clip(upper=tau) * factor.clip(max=1), np.inf)
    scale = np.where(is_control | untreated, 1.0, 1 / factor)
    event = table.died & (table.days <= tau) & (time <= end)
    return pd.DataFrame({"time": scale * np.minimum(time, end), "event": event, "arm": table.arm})


def log_rank(times):
    control, drug = (own for _, own in times.groupby("arm"))
    return logrank_test(control.time, drug.time, control.event, drug.event)


def excess_of_controls(times, strata=0):
    """Observed less expected."""
    time, is_control, strata = times.time.to_numpy(), (times.arm == "control").to_numpy(), np.asarray(strata)
    at_risk = (time >= time[:, None]) & (strata == strata[..., None])
    return np.sum((is_control - (at_risk @ (1.0 * is_control)) / at_risk.sum(axis=1))[times.event])


@pytest.mark.parametrize(
    ("leaving", "settings", "tau"),
    [
        (0, {}, None),
        (0, {"recensor": False}, None),
        (0, {"effect_ratio": 0.5}, None),
        (0, {}, 450),
        (0.3, {}, None),
        (0.3, {"effect_ratio": 1.3}, 600),
    ],
)
def test_psi_is_where_the_log_rank_statistic_changes_its_sign(leaving, settings, tau):
    table = people(delay=30, leaving=leaving)
    result = RPSFTM(switch_arms=BOTH, **settings).fit(trial(table, tau=tau))
    psi, lower, upper = result.acceleration.iloc[0][["psi", "lower", "upper"]]
    settings = settings | {"tau": tau or np.inf}

    def untreated(at):
        return times_at(table, at, True, **settings)

    assert excess_of_controls(untreated(psi - 1e-5)) * excess_of_controls(untreated(psi)) < 0
    for inside, outside in ((lower + 1e-5, lower - 1e-5), (upper - 1e-5, upper + 1e-5)):
        assert log_rank(untreated(outside)).p_value < 0.05 < log_rank(untreated(inside)).p_value
    expected = times_at(table, psi, False, **settings)
    close(result.coef, ordinary(expected, tau=tau).coef, 1e-7)
    close(result.counterfactual().sort_values("id").time, expected.time.clip(upper=tau))
    close(result.p_value, log_rank(times_at(table, 0.0, True, **settings)).p_value)


def test_strata_are_kept_apart():
    table = people()
    psi = RPSFTM().fit(trial(table, strata="site")).acceleration.psi.item()
    below, above = (excess_of_controls(times_at(table, at, True), table.site) for at in (psi - 1e-5, psi))
    assert below * above < 0


def test_iterative_estimation_finds_the_psi_that_a_weibull_model_gives_back():
    table = people()
    psi = RPSFTM(method="ipe", recensor=False).fit(trial(table)).acceleration.psi.item()
    times = times_at(table, psi, False, recensor=False)
    model = WeibullAFTFitter().fit(times.assign(arm=1 * (times.arm == "drug")), "time", "event")
    close(-model.params_["lambda_", "arm"], psi, 1e-4)


@pytest.mark.parametrize("method", ["logrank", "ipe"])
def test_a_large_trial_gives_the_true_factor(method):
    found = RPSFTM(method=method).fit(trial(people(20_000, delay=60))).acceleration.iloc[0]
    assert abs(found.psi - PSI) < 0.03 and found.upper - found.lower < 0.1


def test_switches_in_the_treated_arm_count_only_when_asked():
    table = people(leaving=0.3)
    unasked = RPSFTM().fit(trial(table))
    assert "switches-not-counted" in codes(unasked)
    identical(unasked, RPSFTM().fit(trial(table.assign(switch=table.switch.where(table.arm == "control")))))
    assert not codes(RPSFTM(switch_arms="control").fit(trial(table)))


def test_the_intervals_of_curves_include_the_error_of_psi():
    result = RPSFTM(replicates=200).fit(trial(people(log_odds=3)))
    as_if_known = ordinary(result.counterfactual())
    found, plain = result.survival(300), as_if_known.survival(300)
    close(found.estimate, plain.estimate)
    assert found.se[0] > 1.1 * plain.se[0]
    found, plain = (each.extrapolate("weibull").rmst() for each in (result, as_if_known))
    close(found.estimate, plain.estimate, 1e-7)
    assert found.se[0] > 1.1 * plain.se[0]


def test_several_roots_and_an_interval_with_no_end_are_told():
    results = []
    for seed in range(40):
        with suppress(drcox.DrcoxError):
            results.append(RPSFTM().fit(trial(people(24, seed, log_odds=3))))
    assert any("several-roots" in codes(result) for result in results)
    has_no_end = [np.isinf(result.acceleration[["lower", "upper"]]).any(axis=None) for result in results]
    assert any(has_no_end) and has_no_end == ["unbounded-psi" in codes(result) for result in results]


def test_arms_that_are_treated_alike_have_no_root():
    table = people()
    table = table.assign(switch=np.where(table.arm == "control", 1e-6, np.nan))
    with pytest.raises(drcox.ConvergenceError, match="no acceleration factor"):
        RPSFTM(recensor=False).fit(trial(table))


@pytest.mark.parametrize(
    ("settings", "roles", "says"),
    [
        ({}, {"cutoff": None}, "give that to SurvivalData as cutoff"),
        ({}, {"censor_at": None}, "the data have no switch"),
        ({}, {"censor_at": {"switch": "switch", "rescue": "cutoff"}}, "say which is the switch"),
        ({"switch": "swich"}, {}, "is not in censor_at"),
        ({"switch_arms": "placebo"}, {}, "which is not an arm"),
        ({}, {"treatment": "site", "reference": 0}, "needs two arms"),
    ],
)
def test_a_mistake_is_named(settings, roles, says):
    with pytest.raises(drcox.DataError, match=says):
        RPSFTM(**settings).fit(trial(**roles))
