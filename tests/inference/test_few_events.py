"""Intervals and tests of the arms' curves while an arm has had few events."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.inference.survival.few_events import ArmEstimates, Differences
from helpers import COX, close, data_of, scenario
from scipy import stats

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

Z = stats.norm.ppf(0.975)
DIFFERENCES = ["survival_difference", "rmst_difference", "incidence_difference", "time_lost_difference", "risk_ratio"]


def counted(events, sizes=(150, 750)):
    """Each arm has that many events at time 1 and 25 more at time 3. Nobody is censored before time 4."""
    times = [np.repeat([1.0, 3, 4], [early, 25, size - early - 25]) for early, size in zip(events, sizes, strict=True)]
    frame = pd.DataFrame({"time": np.concatenate(times), "arm": np.repeat([0, 1], sizes)})
    z1, z2 = np.random.default_rng(0).normal(size=(2, len(frame)))
    return frame.assign(event=frame.time < 4, z1=z1, z2=z2)


def fitted(frame, estimator=drcox.MPLE(), **roles):  # noqa: B008
    return estimator.fit(data_of(frame, **roles))


def binomial_limits(events, size):
    lower = stats.beta.ppf(0.025, events + 1 / 3, size - events + 2 / 3) if events else 0.0
    return lower, stats.beta.ppf(0.975, events + 2 / 3, size - events + 1 / 3)


def limits(table):
    return table[["lower", "upper"]].to_numpy()


@pytest.mark.parametrize("estimator", [drcox.MPLE(), drcox.IPCW(), COX], ids=repr)
@pytest.mark.parametrize("events", [(0, 0), (0, 6), (1, 0), (3, 30), (10, 40)])
def test_a_difference_combines_each_arms_binomial_limits(events, estimator):
    p0, p1 = events[0] / 150, events[1] / 750
    (l0, u0), (l1, u1) = binomial_limits(events[0], 150), binomial_limits(events[1], 750)
    lower, upper = p1 - p0 - np.hypot(p1 - l1, u0 - p0), p1 - p0 + np.hypot(u1 - p1, p0 - l0)
    result = fitted(counted(events), estimator)
    close(limits(result.incidence_difference(1)), [[lower, upper]])
    close(limits(result.survival_difference(1)), [[-upper, -lower]])


def test_a_ratio_combines_them_on_the_log_scale():
    p0, p1 = 2 / 150, 12 / 750
    (l0, u0), (l1, u1) = binomial_limits(2, 150), binomial_limits(12, 750)
    margins = [-np.hypot(np.log(p1 / l1), np.log(u0 / p0)), np.hypot(np.log(u1 / p1), np.log(p0 / l0))]
    close(limits(fitted(counted((2, 12))).risk_ratio(1)), [p1 / p0 * np.exp(margins)])


@pytest.mark.parametrize("output", DIFFERENCES)
def test_many_events_keep_walds_interval(output):
    row = getattr(fitted(counted((20, 60))), output)(2).iloc[0]
    scale, se = (np.log, row.se / row.estimate) if output == "risk_ratio" else (float, row.se)
    close([scale(row.lower), scale(row.upper)], scale(row.estimate) + Z * se * np.array([-1, 1]))
    close(row.p_value, 2 * stats.norm.sf(abs(scale(row.estimate)) / se))


def test_the_exact_size_is_under_7_percent():
    """Summed over the binomial counts of arms of 50 and 250."""
    counts = [(few, many) for few in range(9) for many in range(25)]
    rejects = [fitted(counted(each, (50, 250))).survival_difference(1).p_value.item() < 0.05 for each in counts]
    for risk in (0.002, 0.01, 0.02, 0.03, 0.04):
        chances = stats.binom.pmf(counts, (50, 250), risk).prod(axis=1)
        assert chances.sum() > 0.999 and chances[rejects].sum() < 0.07
    assert rejects[counts.index((0, 24))] and rejects[counts.index((4, 2))]


@pytest.mark.parametrize("roles", [{}, {"weights": "weight", "cluster": "family"}], ids=["plain", "survey"])
@pytest.mark.parametrize("output", DIFFERENCES)
def test_the_interval_at_one_less_p_just_reaches_no_effect(output, roles):
    frame = scenario().assign(weight=1 + np.arange(500) % 3, family=np.arange(500) // 4)
    find = getattr(fitted(frame, drcox.AIPCW("cox", "cox", repeats=2), **roles), output)
    table = find([0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3]).query("1e-7 < p_value < 1")
    assert len(table) >= 4
    for time, p_value in zip(table.get("time", table.get("horizon")), table.p_value, strict=True):
        distances = limits(find(time, level=1 - p_value)) - (output == "risk_ratio")
        assert np.abs(distances).min() < 1e-7 * np.abs(distances).max()


def test_a_strong_effect_still_gets_a_small_p_value():
    found = fitted(counted((0, 600), (750, 750))).survival_difference(1).iloc[0]
    assert 0 < found.p_value < 1e-100 and found.lower < -0.8 < found.upper < -0.75


def test_an_arm_without_an_event_so_far_has_an_interval():
    result, most = fitted(counted((0, 6))), binomial_limits(0, 150)[1]
    close(limits(result.survival([0, 1]))[:2], [[1, 1], [1 - most, 1]])
    close(limits(result.cumulative_incidence(1))[0], [0, most])
    close(limits(result.survival(0.5, model="cox"))[0], [1 - most, 1])
    close(limits(result.rmst([0, 0.5]))[:2], [[0, 0], [0.5 * (1 - most), 0.5]])
    assert result.survival_difference(0).p_value.item() == result.rmst_difference(0).p_value.item() == 1


def test_time_lost_to_a_few_events_has_no_negative_limit():
    row = fitted(counted((2, 6))).time_lost(2).iloc[0]
    assert row.estimate - Z * row.se < 0 < row.lower < row.estimate < row.estimate + Z * row.se < row.upper


def test_a_band_holds_the_pointwise_interval():
    find, times = fitted(scenario(), COX).survival_difference, [0.005, 0.02, 0.05, 0.3]
    band, pointwise = find(times, band=True), find(times)
    assert (band.lower < pointwise.lower).all() and (band.upper > pointwise.upper).all()


def test_the_scale_of_the_weights_does_not_matter():
    frame = counted((1, 9)).assign(weight=0.5 + np.arange(900) % 4)
    small, large = (fitted(frame.assign(weight=frame.weight * by), weights="weight") for by in (1e-3, 1.1e3))
    close(limits(small.survival_difference(1)), limits(large.survival_difference(1)))


def test_unequal_weights_count_as_fewer_subjects():
    frame = counted((0, 6)).assign(weight=np.where(np.arange(900) % 2, 0.5, 4.5))
    effective_size = 150 * 2.5**2 / np.mean([0.5**2, 4.5**2])
    close(fitted(frame, weights="weight").cumulative_incidence(1).upper[0], binomial_limits(0, effective_size)[1])


def test_copies_in_a_cluster_add_next_to_nothing():
    frame = counted((0, 30))
    copied = fitted(frame.loc[frame.index.repeat(4)].reset_index(names="family"), cluster="family")
    # The design effect of 4 is averaged over 120 events, and one more at 1.
    found, expected = (limits(each.survival_difference(1)) for each in (copied, fitted(frame)))
    np.testing.assert_allclose(found, expected, rtol=0.02)


def test_the_tipping_point_on_a_restricted_mean_uses_the_same_interval():
    result, horizon = fitted(scenario(), COX), 0.2
    found, columns = result.tipping_point(horizon=horizon), ["estimate", "lower", "upper", "p_value"]
    close(found.table.query("delta == 1")[columns], result.rmst_difference(horizon)[columns])
    assert (found.table.lower < found.table.estimate - 1.01 * Z * found.table.se).all()
    at_the_point = result.shifted({1: found.delta}).rmst_difference(horizon)
    close(at_the_point.p_value, 0.05, 1e-4)


def test_a_variance_that_overflows_gives_an_interval_with_no_ends():
    one = np.ones(1)
    arm = ArmEstimates(0.5 * one, np.inf * one, events=one, jump=0.1 * one, span=one, falls=True, is_log=False)
    difference = Differences(0.1 * one, np.inf * one, arm, arm, None)
    assert np.isinf([*arm.margins(2 * one), *difference.margins(2 * one)]).all() and difference.p_values() == 1
