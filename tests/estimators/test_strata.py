"""Strata that close arms, that leave nothing to compare, or that are small."""

from dataclasses import replace

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE
from helpers import COX, Recorder, close, identical, numbers, warned

EVERY_ESTIMATOR = pytest.mark.parametrize(
    "estimator", [MPLE(), IPCW(), COX, replace(COX, propensity="randomized")], ids=repr
)


def trial(stratum, arm, log_hazard=0.0, seed=0):
    random = np.random.default_rng(seed)
    failure = random.exponential(np.exp(-log_hazard), len(arm))
    censoring = random.exponential(4, len(arm))
    outcome = {"time": np.minimum(failure, censoring), "event": failure <= censoring}
    return pd.DataFrame({**outcome, "arm": arm, "site": stratum, "z": random.normal(size=len(arm))})


def stratified(frame, **roles):
    roles = {"treatment": "arm", "strata": "site", "covariates": "z", "tau": 1.5, **roles}
    return drcox.SurvivalData(frame, time="time", event="event", **roles)


def platform_trial(n):
    """Arm 2 opens in the second period, when every arm's hazard is higher. No arm has an effect."""
    random = np.random.default_rng(1)
    period = random.integers(2, size=n)
    return trial(period, random.integers(2 + period), log_hazard=1.0 * period)


@pytest.mark.parametrize("propensity", ["randomized", "logistic"])
def test_a_closed_arm_gets_no_share_of_a_stratum(propensity):
    frame = platform_trial(4000)
    result = AIPCW("km", "km", propensity=propensity).fit(stratified(frame))
    assert (result.coef.abs() < 3 * result.se).all() and result.se.max() < 0.07
    assert not warned(result, "overlap") and result.diagnostics.overlap["min"].min() > 0.25
    with pytest.warns(drcox.FitWarning, match=r"arm\(s\) 2 are closed in some strata"):
        curve = result.survival(0.3).iloc[2]
    assert curve.estimate == pytest.approx(np.exp(-0.3 * np.e), abs=3 * curve.se)


def test_the_report_says_when_curves_are_not_comparable(tmp_path):
    MPLE().fit(stratified(platform_trial(400))).report(tmp_path / "report.html")
    assert "closed in some strata" in (tmp_path / "report.html").read_text(encoding="utf-8")


@EVERY_ESTIMATOR
def test_arms_nested_in_strata_are_refused(estimator):
    site = np.arange(200) % 10
    with pytest.raises(drcox.DataError, match=r"does not vary within strata.*nested"):
        estimator.fit(stratified(trial(site, site % 2)))


@EVERY_ESTIMATOR
def test_arms_that_no_stratum_connects_are_refused(estimator):
    arm = np.arange(200) % 4
    with pytest.raises(drcox.DataError, match=r"connects arm\(s\) 2, 3 to arm\(s\) 0, 1"):
        estimator.fit(stratified(trial(arm // 2, arm)))


def test_a_stratum_without_failures_connects_nothing():
    row = np.arange(240)
    frame = trial(row % 3, np.where(row % 3 == 2, row // 3 % 2, row % 3))
    data = stratified(frame.assign(event=frame.event & (frame.site < 2)))
    with pytest.raises(drcox.DataError, match="no stratum with a failure connects"):
        AIPCW().fit_curves(data, [1.0], np.full((240, 1), 0.5), np.full((240, 1), 0.5))


def test_a_chain_of_strata_connects_arms():
    site, second = np.arange(400) % 2, np.arange(400) // 2 % 2
    frame = trial(site, site + second)
    halves = [MPLE().fit(stratified(half)).coef.item() for _, half in frame.groupby("site")]
    close(MPLE().fit(stratified(frame)).coef, np.cumsum(halves))


def test_linear_terms_must_vary_within_strata():
    site = np.arange(200) % 4
    frame = trial(site, np.arange(200) // 4 % 2).assign(dose=0.1 * site, shifted=lambda f: f.z + f.dose)
    with pytest.raises(drcox.DataError, match="'dose' do not vary within any stratum"):
        MPLE().fit(stratified(frame, treatment=["arm", "dose"]))
    with pytest.raises(drcox.DataError, match="collinear within strata"):
        MPLE().fit(stratified(frame, treatment=["z", "shifted"], covariates=None))


def test_singular_information_is_our_error():
    data = drcox.SurvivalData(
        time=[2.325039153837605, 2.0, 1.0, 0.99999, 1e-12],
        event=[1, 0, 1, 1, 1],
        treatment=[np.array([0.0, 1.0, 2.0, 0.0, 1.0])],
        strata=[2, 0, 1, 2, 2],
        weights=[1e-08, 1.0, 1.0, 0.5, 1e8],
        cluster=[7, 5, 0, 2, 4],
    )
    with pytest.raises(drcox.ConvergenceError, match="singular"):
        MPLE().fit(data)


def small_strata(size, n=240, seed=0):
    arm = np.arange(n) % 2
    return trial(np.arange(n) // size, arm, log_hazard=-1.0 * arm, seed=seed)


def test_matched_pairs_worked_by_hand():
    # The control fails first in 30 pairs and the treated subject in 10, so e^β = 1/3 and the information is
    # 40 × 3/16. The pairs' scores are -1/4 and 3/4, whose squares add up to the same. Each pair holds 1/40 of
    # the failures, so the SE is √(1/30 + 1/10) × 40/39.
    treated_first = np.repeat(np.arange(40) < 10, 2)
    arm = np.arange(80) % 2
    first = arm == treated_first
    data = drcox.SurvivalData(time=2 - first, event=first, treatment=arm, strata=np.arange(80) // 2)
    for estimator in (IPCW(), AIPCW()):
        result = estimator.fit(data)
        close([result.coef.item(), result.se.item()], [-np.log(3), np.sqrt(1 / 30 + 1 / 10) * 40 / 39])
        close(result.logrank().statistic, (30 - 10) ** 2 / 40 * (39 / 40) ** 2)


@pytest.mark.parametrize("size", [2, 3, 4, 10])
@pytest.mark.parametrize("treatment", ["arm", ["arm"]], ids=["arms", "linear"])
def test_a_small_stratum_counts_as_one_cluster(size, treatment):
    frame = small_strata(size)
    result = AIPCW("km-pooled", "km-pooled").fit(stratified(frame, treatment=treatment))
    failures = (frame.event & (frame.time <= 1.5)).groupby(frame.site).sum()
    summed = result.influence.iloc[:, 0].groupby(frame.site).sum() / (1 - failures / failures.sum())
    close(result.se, [np.sqrt(np.sum(summed**2))])


def test_outputs_of_the_equation_share_the_correction():
    frame, estimator = small_strata(2, n=600), IPCW("km")
    merged, clustered = (estimator.fit(stratified(frame, cluster=cluster)) for cluster in (None, "site"))
    for output in (
        lambda result: result.hazard_ratio_over_time().se,
        lambda result: result.proportional_hazards_test().statistic,
        lambda result: result.survival(0.5, model="cox").se,
    ):
        np.testing.assert_allclose(output(merged), output(clustered), rtol=0.012)
    close(merged.survival(0.5).se, estimator.fit(stratified(frame, strata=None)).survival(0.5).se)
    with pytest.warns(drcox.FitWarning, match="strata this small cannot estimate"):
        merged.survival(0.5, model="cox")


@pytest.mark.usefixtures("plain_sandwich")
def test_pairs_of_clusters_are_small_strata_too():
    frame = small_strata(80, n=2400).assign(clinic=lambda f: 2 * f.site + f.arm)
    by_clinic, by_site = (IPCW("km").fit(stratified(frame, cluster=name)) for name in ("clinic", "site"))
    assert by_clinic.se.item() / by_site.se.item() == pytest.approx(30 / 29, abs=0.005)


def test_clusters_that_cut_across_small_strata_get_a_warning():
    frame = small_strata(2).assign(rater=lambda f: f.index % 41)
    assert warned(IPCW("km").fit(stratified(frame, cluster="rater")), "clusters cut across")


def test_few_small_strata_get_a_warning():
    assert warned(IPCW("km").fit(stratified(small_strata(6, n=48))), "only 8 small strata")


@pytest.mark.parametrize("site", [np.arange(240) // 30, np.arange(240) // 20, np.arange(240).clip(0, 12) // 2])
def test_large_strata_keep_the_row_wise_sandwich(site):
    result = IPCW("km").fit(stratified(trial(site, np.arange(240) % 2)))
    close(result.se**2, (result.influence**2).sum())


@pytest.mark.parametrize(("size", "columns"), [(2, 2), (4, 2), (10, 25)])
def test_tiny_strata_are_left_out_of_the_working_models(size, columns):
    learner = Recorder()
    result = IPCW(learner).fit(stratified(small_strata(size, n=240 if size > 2 else 160)))
    assert learner.calls[0].X.shape[1] == columns and bool(warned(result, "too small to learn from")) == (size < 5)


def test_a_large_correction_in_small_strata_gets_a_warning():
    frame, random = small_strata(2, n=3000), np.random.default_rng(0)
    assert not warned(IPCW().fit(stratified(frame)), "itself biased")
    frame["z"] = -np.log(frame.time) + random.normal(size=3000)
    leaves = random.exponential(np.exp(-frame.z * frame.arm))
    frame = frame.assign(time=np.minimum(frame.time, leaves), event=frame.event & (frame.time < leaves))
    assert warned(IPCW("forest").fit(stratified(frame)), "itself biased.*strata as cluster")


def test_the_bootstrap_keeps_pairs_whole():
    data = stratified(small_strata(2, n=600))
    boot = drcox.bootstrap(MPLE(), data, replicates=300, n_jobs=1)
    assert boot.se.item() == pytest.approx(MPLE().fit(data).se.item(), rel=0.12)
    assert boot.draws.mean().item() == pytest.approx(boot.coef.item(), abs=0.03)


def test_row_order_and_names_of_small_strata_change_nothing():
    frame = small_strata(3)
    shuffled = frame.sample(frac=1, random_state=0)
    identical(COX.fit(stratified(frame)), COX.fit(stratified(shuffled)))
    close(numbers(COX.fit(stratified(frame.assign(site=-frame.site)))), numbers(COX.fit(stratified(frame))))
