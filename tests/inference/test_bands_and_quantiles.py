"""Simultaneous bands, and quantiles."""

import drcox
import numpy as np
import pytest
from drcox import MPLE, DataError, FitWarning
from drcox.inference.survival.bands import critical_value
from helpers import COX, close, data_of, design_frame, oracle
from matplotlib import pyplot
from scipy.stats import multivariate_normal, norm

FRAME = design_frame()
RESULT = COX.fit(data_of(FRAME))


def test_the_critical_value_of_independent_and_of_identical_times():
    close(critical_value(np.eye(20), 0.9), norm.isf((1 - 0.9 ** (1 / 20)) / 2), 0.01)
    close(critical_value(np.ones((5, 20)) * np.arange(20), 0.9), norm.isf(0.05), 0.01)


def test_a_band_has_the_joint_coverage_of_greenwoods_covariance():
    result = MPLE().fit(data_of(FRAME))
    band = result.survival_difference([0.3, 0.6, 0.9], band=True)
    curves = [own for _, own in result.survival([0.3, 0.6, 0.9]).groupby("arm")]
    earlier = np.minimum.outer(np.arange(3), np.arange(3))
    cov = sum(
        np.outer(own.estimate, own.estimate) * ((own.se / own.estimate).to_numpy() ** 2)[earlier] for own in curves
    )
    margin = (band.upper - band.estimate).to_numpy()
    close(multivariate_normal(cov=cov).cdf(margin, lower_limit=-margin), 0.95, 0.003)


@pytest.mark.parametrize("model", ["free", "cox"])
def test_a_band_is_wider_than_the_intervals_but_at_one_time(model):
    band = RESULT.survival(model=model, band=True)
    pointwise = RESULT.survival(band.time.unique(), model=model)
    assert (band.lower < pointwise.lower).all() and (pointwise.upper < band.upper).all()
    close(RESULT.survival(0.5, model=model, band=True).lower, RESULT.survival(0.5, model=model).lower)


def test_tiles_of_times_change_no_band(monkeypatch):
    result = drcox.AIPCW("cox", "cox", repeats=2).fit(data_of(FRAME, cluster="family"))
    whole = result.survival([0.4, 0.5, 0.6, 0.7], band=True)
    monkeypatch.setattr("drcox.inference.follow_up.INFLUENCE_CELLS", 3000)
    close(result.survival([0.4, 0.5, 0.6, 0.7], band=True).lower, whole.lower)


def test_a_band_over_the_first_failures_warns():
    with pytest.warns(FitWarning, match="under 10 failures so far.* keep to times from"):
        RESULT.survival([0.001, 0.5], band=True)
    with pytest.raises(DataError, match="times in a band"):
        RESULT.survival(np.linspace(0.4, 0.6, 2001), band=True)


def test_the_plot_draws_the_band():
    ax = RESULT.plot_survival(band=True)
    drawn = np.concatenate([path.vertices for path in ax.collections[0].get_paths()])
    pyplot.close(ax.figure)
    band = RESULT.survival(band=True).query("arm == 0")
    close([drawn[:, 0].min(), drawn[:, 1].min()], [band.time.min(), band.lower.min()])


def test_quantiles_equal_survfits():
    table = MPLE().fit(data_of(FRAME, time="visit", treatment="three")).quantile([0.1, 0.25, 0.5])
    close(table[["estimate", "lower", "upper"]].to_numpy().T.ravel(), oracle("quantiles"))


def test_a_curve_that_lies_at_a_half_gives_the_middle():
    data = drcox.SurvivalData(
        time=[1, 2, 4, 8, 3, 5, 8, 8], event=[1, 1, 1, 1, 1, 1, 0, 0], treatment=[0] * 4 + [1] * 4
    )
    with pytest.warns(FitWarning, match="only 2 event"):
        assert MPLE().fit(data).quantile().estimate.tolist() == [3, 6.5]


def test_the_search_in_large_data_finds_the_same_times(monkeypatch):
    whole = RESULT.quantile([0.2, 0.4, 0.99])
    curve = RESULT.survival().query("arm == 0")
    assert whole.estimate[0] == curve.time[curve.estimate <= 0.8].min() and whole.estimate[2::3].isna().all()
    monkeypatch.setattr("drcox.inference.survival.quantiles._CELLS_AT_ONCE", 0)
    close(RESULT.quantile([0.2, 0.4, 0.99]).estimate, whole.estimate)
    close(RESULT.quantile([0.2, 0.4, 0.99])[["lower", "upper"]], whole[["lower", "upper"]])


@pytest.mark.parametrize("p", [0, 1, 50, "half", []])
def test_p_is_a_share(p):
    with pytest.raises(DataError, match=r"^p "):
        RESULT.quantile(p)


def test_the_report_gives_the_medians(tmp_path):
    RESULT.report(tmp_path / "report.html", tipping_point=False)
    medians = (
        (tmp_path / "report.html").read_text(encoding="utf-8").split("Median survival time")[2].split("</table>")[0]
    )
    assert f"{RESULT.quantile().estimate[0]:.5g}" in medians and "not reached" in medians


def test_a_band_is_even_in_the_cube_root_of_the_cumulative_hazard():
    band = RESULT.survival(band=True)
    lower, estimate, upper = (np.cbrt(-np.log(band[name])) for name in ("lower", "estimate", "upper"))
    close(lower - estimate, estimate - upper)
