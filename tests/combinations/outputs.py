"""Asking a result for all that it offers."""

import json
import pickle
from contextlib import contextmanager

import drcox
import numpy as np
import pandas as pd
import pytest
from helpers import warned
from matplotlib import pyplot

from . import calls
from .world import HORIZON

NEEDS_ARMS, ONE_CAUSE, NO_RATIO = "needs arms", "imply no curve", "zero or infinite"
CONDITIONAL = "conditional on adjust"


@contextmanager
def _refused(words):
    with pytest.raises(drcox.DataError, match=words):
        yield


def _has_intervals(table, low=-np.inf, high=np.inf):
    figures = table[["lower", "estimate", "upper"]].to_numpy(float)
    assert len(table) and np.isfinite(figures).all() and (table.upper > table.lower).all(), table
    assert (np.diff(figures) >= 0).all() and low <= figures.min() and figures.max() <= high, table


def _ratios(result):
    summary = result.summary()
    # The interval of the saddlepoint test may have no end.
    may_be_open = summary.get("test", pd.Series("", summary.index)) == "saddlepoint score"
    limits = summary[["lower", "upper"]].mask(may_be_open, summary[["lower", "upper"]].clip(-1e9, 1e9), axis=0)
    _has_intervals(limits.assign(estimate=summary.coef))
    assert ((summary.p_value < 0.05) == (summary.lower * summary.upper > 0)).all(), summary
    for test in (result.joint_test(), result.logrank(), result.proportional_hazards_test()):
        assert 0 <= test.p_value <= 1
    assert np.isfinite(result.influence.to_numpy()).all()
    assert np.isfinite(result.baseline_cumulative_hazard.to_numpy()).all()
    assert result.hazard_ratio_over_time().notna().all(axis=1).any()


def _no_ratios(result):
    assert result.conf_int().isna().all(axis=None) and any(NO_RATIO in each for each in result.diagnostics.warnings)
    assert 0 <= result.logrank().p_value <= 1
    for output in (result.joint_test, result.proportional_hazards_test, result.hazard_ratio_over_time):
        with _refused(NO_RATIO):
            output()


def _curves(case, result):
    times = [0.8 * HORIZON, HORIZON]
    survival, incidence = result.survival(times), result.cumulative_incidence(times)
    for table in (survival, incidence, result.survival(times, band=True)):
        # Where the risk set has run out, with a warning, no later event can move a curve.
        _has_intervals(table[table.se > 0] if warned(result, "risk set is negative") else table, 0, 1)
    failed = incidence.groupby(["arm", "time"], sort=False).estimate.sum().to_numpy()
    lost = result.time_lost(HORIZON).groupby("arm", sort=False).estimate.sum().to_numpy()
    # Three medians over the repeats may each come from another split.
    if case.repeats == "one" or case.causes == "one":
        np.testing.assert_allclose(failed + survival.estimate, 1, atol=1e-9)
        np.testing.assert_allclose(lost + result.rmst(HORIZON).estimate, HORIZON, atol=1e-9)
    for difference in (result.survival_difference, result.rmst_difference):
        _has_intervals(difference(HORIZON).head(1))
    ratio = result.risk_ratio(HORIZON).head(1)
    # In a fit that warns, an augmented risk may be 0.
    if ratio.estimate.notna().all() or not result.diagnostics.warnings:
        _has_intervals(ratio)
    assert len(result.incidence_difference(HORIZON)) == len(result.time_lost_difference(HORIZON))
    assert len(result.quantile(0.2)) and len(result.contrasts()) and result.curves().estimate.between(0, 1).all()
    if case.causes == "one" and case.has_ratios:
        _has_intervals(result.survival(times, model="cox"), 0, 1)
    else:
        with _refused(f"{ONE_CAUSE}|{NO_RATIO}"):
            result.survival(times, model="cox")


def _extrapolation(case, result):
    if case.causes != "one":
        with _refused("cannot handle competing causes"):
            result.extrapolate()
        return
    curves, arms = result.extrapolate("weibull"), 2 if case.has_ratios else 1
    if curves.table.note.head(arms).any():
        assert "dominant-weights" in result.diagnostics.warning_codes, curves.table
        return
    found, free = (each.rmst(HORIZON).head(arms) for each in (curves, result))
    _has_intervals(found, 0, HORIZON)
    assert (np.abs(found.estimate - free.estimate) < 3 * free.se).all(), (found, free)


def _has_subgroups(case):
    return case.has_ratios and case.has_curves and case.learners != "km"


def tables(case, data, result):
    (_ratios if case.has_ratios else _no_ratios)(result)
    if case.is_linear:
        for output in (result.survival, result.rmst, result.contrasts, result.quantile, result.cumulative_incidence):
            with _refused(f"{NEEDS_ARMS}|{CONDITIONAL}"):
                output()
    elif case.adjusters:
        assert len(result.contrasts())
        for output in (result.survival, result.rmst, result.quantile, result.cumulative_incidence):
            with _refused(CONDITIONAL):
                output()
    else:
        _curves(case, result)
        _extrapolation(case, result)
    if _has_subgroups(case):
        assert len(result.subgroups(["sex"])) == 2 * len(result.coef)
    assert all(result.diagnostics[name] is not NotImplemented for name in result.diagnostics)
    weights = result.weights()
    assert np.isfinite(weights.weight).all() and weights.id.astype(str).str.split("+").str[0].nunique() <= len(data)
    assert repr(data) and repr(result) and repr(result.diagnostics) and json.dumps(result.to_dict(), allow_nan=False)
    assert pickle.loads(pickle.dumps(result)).summary().equals(result.summary())


def pictures(case, result, folder):
    plots = [result.plot_estimates, result.plot_hazard_ratio] if case.has_ratios else []
    plots += [result.plot_survival, result.plot_incidence] if case.has_curves else []
    plots += [result.plot_log_cumulative_hazard] if case.has_curves and case.causes == "one" else []
    plots += [] if case.is_linear else [result.plot_balance]
    plots += [] if case.estimator == "MPLE" or case.censoring == "none" else [result.plot_weights]
    for plot in plots:
        assert plot().figure.axes
    pyplot.close("all")
    result.report(folder / "report.html", subgroups=["sex"] if _has_subgroups(case) else None)
    assert "<svg" in (page := (folder / "report.html").read_text(encoding="utf-8")) or "<img" in page


def screen(case, data, estimator):
    """An exposure that is mere noise."""
    if case.design != "trial" or case.variance == "calibrated" or not case.has_ratios:
        return
    ids = data.to_frame().index.unique()
    exposures = pd.DataFrame({"id": ids, "gene": np.random.default_rng([1, 2]).normal(size=len(ids))})
    row = drcox.screen(data, exposures, estimator, refit=0).table.iloc[0]
    assert row.n == len(data) and 1e-4 < row.p_value <= 1 and abs(row.coef) < 4 * row.se < 2, row


def check(case, given, folder=None):
    """With a `folder`, also the plots, the report, the tipping point and the batches."""
    data, estimator = calls.data_of(case, given), calls.estimator_of(case)
    result = fitted = estimator.fit(data)
    if case.shift != "none":
        result = fitted.shifted(calls.deltas_of(data))
    tables(case, data, result)
    screen(case, data, estimator)
    if folder is not None:
        pictures(case, result, folder)
    if folder is not None and case.has_ratios:
        if case.shift != "none" and case.censoring != "none":
            assert fitted.tipping_point(deltas=[1, 2]).sentence
        assert len(drcox.bootstrap(estimator, data, replicates=3, n_jobs=1).draws)
        np.testing.assert_array_equal(drcox.fit_many(estimator, [data], n_jobs=1).coef, fitted.coef)
