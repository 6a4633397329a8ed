"""Intervals and tests among under 100 clusters."""

from dataclasses import replace

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import IPCW, MPLE
from drcox._core import Leverage
from helpers import COX, close, warned
from registry import PEOPLE, STRATEGIES, by_person
from scipy import stats

WEIGHTED = IPCW("km-pooled")


def trial(seed, clusters=12, effect=0.0, arms=2, equal=False):
    """The clusters are randomized, and differ in risk."""
    random = np.random.default_rng(seed)
    sizes = np.full(clusters, 20) if equal else np.ceil(random.lognormal(2.8, 0.8, clusters)).astype(int)
    site = np.repeat(np.arange(clusters), sizes)
    z, arm = random.normal(size=len(site)), site % arms
    failure = random.exponential(np.exp(-0.5 * z - effect * arm - random.normal(0, 0.5, clusters)[site]))
    censoring = np.minimum(random.exponential(3, len(site)), 1.5)
    columns = {"z": z, "arm": arm, "site": site, "sex": random.integers(2, size=len(site))}
    return pd.DataFrame({"time": np.minimum(failure, censoring), "event": failure <= censoring, **columns})


def data_of(frame, **roles):
    usual = {"time": "time", "event": "event", "treatment": "arm", "covariates": ["z", "sex"], "cluster": "site"}
    return drcox.SurvivalData(frame, **(usual | roles))


def fit(frame, estimator=COX, **roles):
    return estimator.fit(data_of(frame, **roles), n_jobs=1)


def plain_variance(result, frame):
    return (result.influence.groupby(frame.site).sum() ** 2).sum().to_numpy()


def test_equal_clusters_give_students_t_test_of_their_means():
    cluster = np.repeat(np.arange(12), 5)
    y, arm = np.random.default_rng(0).normal(size=60), cluster % 2
    leverage = Leverage(cluster, np.ones(60), arm[:, None].astype(float), np.zeros(60, int))
    residual = y - pd.Series(y).groupby(arm).transform("mean").to_numpy()
    influence = leverage.influences(((2 * arm - 1) * residual / 30)[:, None])
    means = y.reshape(12, 5).mean(axis=1)
    t = (means[1::2].mean() - means[::2].mean()) / np.sqrt((influence**2).sum())
    close([t, leverage.df(np.eye(1))], [stats.ttest_ind(means[1::2], means[::2]).statistic, 10])


def test_unequal_clusters_give_the_scaled_jackknife_and_satterthwaites_df():
    sizes = np.array([2, 3, 5, 8, 13, 4])
    cluster, n = np.repeat(np.arange(6), sizes), sizes.sum()
    y = np.random.default_rng(0).normal(size=n)
    # Row c takes the subjects to the move in their mean when cluster c is left out.
    moves = np.array([1 / n - (cluster != c) / (n - sizes[c]) for c in range(6)])
    cov = moves @ moves.T
    leverage = Leverage(cluster, np.ones(n), np.ones((n, 1)), None)
    close(leverage.influences((y - y.mean())[:, None] / n)[:, 0], moves @ y / np.sqrt(n * cov.trace()))
    close(leverage.df(np.eye(1)), cov.trace() ** 2 / (cov**2).sum())


@pytest.mark.parametrize("treatment", ["arm", ["arm"]], ids=["arms", "linear"])
def test_equal_clusters_have_about_students_variance_and_df(treatment):
    frame = trial(0, equal=True)
    result = fit(frame, treatment=treatment)
    row = result.summary().iloc[0]
    assert row.test == "t" and 9 < row.df <= 10
    np.testing.assert_allclose(row.se**2, plain_variance(result, frame) * 12 / 10, rtol=0.04)
    close([row.upper, row.p_value], [row.coef + stats.t.isf(0.025, row.df) * row.se, result.joint_test().p_value])
    close(row.p_value, 2 * stats.t.sf(abs(row.coef / row.se), row.df))


def test_twelve_unequal_clusters_keep_the_level():
    results = [fit(trial(seed), WEIGHTED) for seed in range(250)]
    p_values = [[each.p_value.item(), each.logrank().p_value] for each in results]
    # Of 250 tests at 5%, from 5 to 22 reject in 99% of runs.
    rejections = np.sum(np.array(p_values) < 0.05, axis=0)
    assert (rejections >= 5).all() and (rejections <= 22).all()


def test_the_correction_ends_at_a_hundred_clusters():
    frame = trial(0, 100)
    many, few = fit(frame, WEIGHTED), fit(frame[frame.site < 99], WEIGHTED)
    close(many.se**2, plain_variance(many, frame))
    assert "test" not in many.summary() and few.summary().test.item() == "t"
    assert not warned(fit(frame, MPLE()), "clusters")


def test_an_emulated_trial_is_corrected_only_for_the_users_clusters():
    people = PEOPLE[:90].assign(site=PEOPLE.id % 15)
    unasked, asked = (
        COX.fit(by_person(people, None, **roles).emulate(STRATEGIES)) for roles in ({}, {"cluster": "site"})
    )
    assert "test" not in unasked.summary() and asked.summary().test.item() == "t"


def test_mple_keeps_the_plain_sandwich_and_warns():
    frame = trial(0, 24)
    result = fit(frame, MPLE())
    close(result.se**2, plain_variance(result, frame))
    close(result.p_value, 2 * stats.norm.sf(abs(result.coef / result.se)))
    assert warned(result, "only 24 clusters.*Use AIPCW or IPCW") and not warned(fit(frame), "clusters")


def test_too_few_clusters_in_all_or_in_an_arm_are_warned_of():
    frame = trial(0, 14)
    assert warned(fit(frame[frame.site < 8]), "only 8 clusters")
    lone = fit(frame.assign(arm=frame.site == 0))
    assert warned(lone, r"only 1 cluster\(s\) in arm") and np.isfinite(lone.conf_int()).all(axis=None)
    with pytest.warns(drcox.FitWarning, match="resamples of so few clusters"):
        drcox.bootstrap(WEIGHTED, data_of(frame), 2, n_jobs=1)


def test_the_reference_arm_changes_no_contrast_or_test():
    frame = trial(0, 18, arms=3)
    first, second = (fit(frame, reference=reference) for reference in (0, 1))
    columns = ["coef", "se", "lower", "p_value", "df"]
    close(first.contrasts()[columns].iloc[2], second.summary()[columns].iloc[1], 1e-6)
    for test in ("joint_test", "logrank", "proportional_hazards_test"):
        one, other = (getattr(result, test)() for result in (first, second))
        close([one.statistic, one.denominator_df], [other.statistic, other.denominator_df], 1e-6)
        close(one.p_value, stats.f.sf(one.statistic, 2, one.denominator_df))
        assert f"F {one.statistic:.2f} on 2 and" in str(one)


def test_matched_pairs_of_clusters_have_the_df_of_the_pairs():
    frame = trial(0, 16, equal=True)
    assert 6 < fit(frame.assign(pair=frame.site // 2), strata="pair").summary().df.item() <= 7


def test_a_subgroup_has_about_the_interval_of_its_own_fit():
    frame = trial(0, 24).assign(event=True)
    frame["sex"] = frame.site // 12
    own = fit(frame[frame.sex == 1], covariates=["z"]).summary()
    columns = ["coef", "se", "lower", "upper"]
    close(fit(frame).subgroups("sex")[columns].iloc[1], own[columns].iloc[0], 0.02)


def test_the_tipping_point_is_where_the_corrected_interval_reaches_no_effect():
    result = fit(trial(0, 24, effect=-1.0), replace(COX, repeats=2))
    found = result.tipping_point(margin=float(np.exp(result.conf_int().upper.item() + 0.05)))
    columns = ["lower", "upper", "hazard_ratio_upper"]
    close(found.table.set_index("delta").loc[1, columns], result.summary()[columns].iloc[0])
    close(result.shifted({1: found.delta}).conf_int().upper, result.conf_int().upper + 0.05, 1e-4)


def test_curves_of_equal_clusters_with_no_censoring_are_students():
    frame = trial(0, equal=True).assign(event=True)
    result, horizon = fit(frame), 1.4
    means = frame.time.clip(upper=horizon).groupby(frame.site).mean()
    test = stats.ttest_ind(means[1::2], means[::2])
    row = result.rmst_difference(horizon).iloc[0]
    close(row.se, row.estimate / test.statistic)
    assert (row.upper - row.lower) / (2 * row.se) == pytest.approx(stats.t.isf(0.025, 10), rel=0.03)
    close(result.rmst(horizon).se, [stats.sem(means[::2]), stats.sem(means[1::2])])


@pytest.mark.parametrize("time", [0.05, 1.0], ids=["few events", "many"])
@pytest.mark.parametrize("output", ["survival_difference", "rmst_difference", "risk_ratio"])
def test_a_difference_reaches_no_effect_at_the_level_of_its_p_value(output, time):
    find = getattr(fit(trial(0, 18, effect=0.5, arms=3)), output)
    row = find(time, level=1 - find(time).p_value.iloc[-1]).iloc[-1]
    null = float(output == "risk_ratio")
    assert min(abs(row.lower - null), abs(row.upper - null)) < 1e-6 * row.se


def test_a_survival_interval_has_the_t_quantile_and_its_band_is_wider():
    result, times = fit(trial(0, equal=True)), [0.5, 1.0]
    curve, band = result.survival(times), result.survival(times, band=True)
    relative_se = curve.se / (-curve.estimate * np.log(curve.estimate))
    close(curve.lower, curve.estimate ** np.exp(stats.t.isf(0.025, 5) * relative_se))
    assert (band.lower <= curve.lower).all() and (band.upper > curve.upper).all()


def test_the_printout_and_the_report_name_the_test(tmp_path):
    result = fit(trial(0))
    words = f"t, {result.summary().df.item():.1f} df"
    result.report(tmp_path / "report.html", tipping_point=False, subgroups="sex")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert words in repr(result) and words in page and "Satterthwaite" in page and ">Wald<" in page
    assert result.to_dict()["df"] == result.summary().df.to_dict()


def test_batches_and_the_ratio_over_time_use_the_same_quantile():
    data = data_of(trial(0))
    result, columns = COX.fit(data), ["se", "lower", "p_value", "df"]
    own = result.summary(0.9)
    for table in (drcox.compare(data, [COX], level=0.9, n_jobs=1), drcox.fit_many(COX, [data], n_jobs=1, level=0.9)):
        close(table[columns], own[columns])
    over_time = result.hazard_ratio_over_time(0.9)
    close((over_time.upper - over_time.estimate) / over_time.se, stats.t.isf(0.05, own.df.item()))
