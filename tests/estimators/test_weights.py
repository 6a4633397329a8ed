"""Sampling weights and counts."""

from dataclasses import replace

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.learners import SplineHazard, Stack
from helpers import COX, Exponential, close, data_of, design_frame, identical, numbers, warned


def repeated(frame):
    return frame.loc[frame.index.repeat(frame["count"])]


@pytest.mark.parametrize("estimator", [drcox.MPLE(), drcox.IPCW(), drcox.AIPCW(propensity="logistic")], ids=repr)
def test_frequency_is_the_rows_repeated(estimator):
    frame = design_frame().assign(count=lambda f: f.index % 4, z1=lambda f: f.z1.mask(f.index % 50 == 1))
    roles = {"time": "visit", "weights": "weight", "cluster": "family", "missing": "impute"}
    counted, expanded = data_of(frame, frequency="count", **roles), data_of(repeated(frame), **roles)
    assert len(counted) == 750 and counted.dropped == 0
    found, expected = estimator.fit(counted), estimator.fit(expanded)
    identical(found, expected)
    pd.testing.assert_frame_equal(found.influence, expected.influence)
    assert "750 rows" in str(found) and "500 rows of counts" in " ".join(str(found).split())


def test_labels_and_curves_may_be_given_for_the_rows_of_counts():
    frame = design_frame().assign(z1=lambda f: f.z1.mask(f.index == 3))
    counted, rows = data_of(frame, frequency="count", missing="drop"), repeated(frame.dropna())
    expected = replace(COX, folds=rows.fold).fit(data_of(rows))
    for labelled in (frame, frame.dropna(), rows):
        identical(replace(COX, folds=labelled.fold).fit(counted), expected)


@pytest.mark.parametrize(
    ("counts", "message"),
    [(1.5, "not a whole count.*weights"), (-1, "not a whole count"), (0, "0 in every row"), (10**9, "over the limit")],
)
def test_bad_counts(counts, message):
    with pytest.raises(drcox.DataError, match=message):
        data_of(design_frame().assign(count=counts), frequency="count")


@pytest.mark.parametrize("estimators", [[drcox.MPLE(), drcox.IPCW(), COX], None])
def test_compare_reads_whole_weights_as_sampling_weights(estimators):
    frame = design_frame()
    whole, scaled = (drcox.compare(data_of(frame, weights=frame.weight * k), estimators) for k in (2000, 1))
    close(whole[["coef", "se"]], scaled[["coef", "se"]], 1e-6)


def test_the_report_and_the_plot_read_whole_weights_as_sampling_weights(tmp_path):
    frame = design_frame()
    result = COX.fit(data_of(frame, weights=frame.weight * 2000))
    ordinary = drcox.MPLE().fit(data_of(frame, weights="weight")).summary().iloc[0]
    result.report(tmp_path / "report.html")
    interval = f"{ordinary.hazard_ratio_lower:.3f} to {ordinary.hazard_ratio_upper:.3f}"
    assert interval in (tmp_path / "report.html").read_text(encoding="utf-8") and result.diagnostics.warnings == []


def test_mple_alone_keeps_the_rule_of_r_and_says_so():
    frame = design_frame()
    with pytest.warns(drcox.FitWarning, match="reads them as counts.*frequency"):
        result = drcox.MPLE("breslow").fit(data_of(frame, weights="count"))
    close(numbers(result), numbers(drcox.MPLE("breslow").fit(data_of(frame, frequency="count"))))
    assert drcox.MPLE().fit(data_of(frame, weights="weight")).diagnostics.warnings == []
    assert warned(COX.fit(data_of(frame, weights="count")), "look like counts")


def test_the_propensity_model_uses_the_weights():
    # In the population the treated share is 1/2 where z is 0, and 3/4 where it is 1. The sample hides that.
    frame = design_frame().assign(z1=lambda f: f.index // 2 % 2, arm=lambda f: f.index % 2)
    data = data_of(frame, covariates="z1", weights=1 + 2 * frame.z1 * frame.arm)
    overlap = replace(COX, propensity="logistic", folds=1).fit(data).diagnostics.overlap.query("arm == 1")
    close(overlap[["min", "max"]], [[0.5, 0.75]] * 2, 1e-4)
    shares = replace(COX, propensity="randomized").fit(data).diagnostics.overlap.query("arm == 1")
    close(shares["median"], [2 / 3] * 2)


def test_the_stack_chooses_by_the_weighted_loss():
    random = np.random.default_rng(0)
    quick = np.arange(2000) % 2 == 0
    time, X = random.exponential(np.where(quick, 0.2, 5.0)), np.zeros((2000, 1))
    model = Stack([Exponential(5, [0]), Exponential(0.2, [0])]).fit(time, np.ones(2000), X, np.where(quick, 9.0, 1.0))
    assert model.weights.iloc[0] == pytest.approx(0.9, abs=0.02)


def test_the_calibrated_variance_treats_weights_as_copies():
    frame = design_frame()
    estimator = drcox.AIPCW("km", "km-pooled", folds=1, ties="breslow", variance="calibrated", censoring_floor=0.8)
    weighted = estimator.fit(data_of(frame, time="visit", weights="count"))
    rows = repeated(frame)
    close(numbers(weighted), numbers(estimator.fit(data_of(rows, time="visit", cluster=rows.index))), 1e-8)
    sandwich = replace(estimator, variance="sandwich").fit(data_of(frame, time="visit", weights="count"))
    assert abs(weighted.se / sandwich.se - 1).item() > 0.01


def test_the_splines_search_undoes_its_sampling_of_rare_events():
    # The hazard is constant. Events are oversampled, and unweighted they would make it seem to change with time.
    random = np.random.default_rng(0)
    failure, censoring = random.exponential(1, 60_000), np.where(np.arange(60_000) % 20 == 0, 5.0, 0.01)
    model = SplineHazard().fit(np.minimum(failure, censoring), failure <= censoring, np.zeros((60_000, 1)))
    assert list(model.terms.index) == ["1"]
