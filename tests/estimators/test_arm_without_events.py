"""An arm with no events has no hazard ratio, but it has curves, a restricted mean and a log-rank test."""

import json

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.cli import main
from helpers import COX, close, data_of, warned
from lifelines import KaplanMeierFitter
from lifelines.statistics import multivariate_logrank_test
from lifelines.utils import restricted_mean_survival_time

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

NO_RATIO = "there are survival curves, but no hazard ratio: arm 'vaccine' .* has no events"


def trial(seed=0, placebo=300, vaccine=100, protected=True):
    random, size = np.random.default_rng(seed), placebo + vaccine
    arm = np.repeat(["placebo", "vaccine"], [placebo, vaccine])
    failure = np.where(protected & (arm == "vaccine"), np.inf, random.exponential(120, size))
    censoring = np.minimum(random.exponential(60, size), 12)
    z1, z2 = random.normal(size=(2, size))
    return pd.DataFrame(
        {"time": np.minimum(failure, censoring), "event": failure <= censoring, "arm": arm, "z1": z1, "z2": z2}
    )


TWO = trial()
THREE = TWO.assign(arm=TWO.arm.mask(TWO.index < 150, "other"))


def classical(frame):
    return multivariate_logrank_test(frame.time, frame.arm, frame.event).test_statistic


@pytest.mark.parametrize(
    "estimator", [drcox.MPLE(), drcox.IPCW("km", folds=1), drcox.AIPCW("km", "km", folds=1)], ids=repr
)
@pytest.mark.parametrize(("frame", "reference"), [(TWO, "placebo"), (TWO, "vaccine"), (THREE, "placebo")])
def test_the_curves_are_those_of_lifelines(frame, reference, estimator):
    result = estimator.fit(data_of(frame, reference=reference))
    assert warned(result, NO_RATIO) and result.summary().isna().all(axis=None)
    survival, means = result.survival(12).set_index("arm"), result.rmst(12).set_index("arm")
    for arm, own in frame.groupby("arm"):
        curve = KaplanMeierFitter().fit(own.time, own.event)
        close(survival.estimate[arm], curve.predict(12))
        close(means.estimate[arm], restricted_mean_survival_time(curve, t=12))
    assert 0.96 < survival.lower["vaccine"] < 0.98 and survival.upper["vaccine"] == 1


@pytest.mark.parametrize("frame", [TWO, THREE], ids=["two arms", "three arms"])
def test_the_log_rank_test_takes_its_variance_under_no_effect(frame):
    close(drcox.MPLE().fit(data_of(frame)).logrank().statistic, classical(frame))
    alike = data_of(frame.assign(weight=0.5), weights="weight")
    close(drcox.MPLE().fit(alike).logrank().statistic, classical(frame))
    copied = data_of(frame.loc[frame.index.repeat(3)].reset_index(names="family"), cluster="family")
    close(drcox.MPLE(ties="breslow").fit(copied).logrank().statistic, classical(frame))
    for estimator in (drcox.IPCW(), COX):
        assert estimator.fit(data_of(frame)).logrank().statistic == pytest.approx(classical(frame), rel=0.1)


def test_an_augmented_risk_with_no_event_can_be_0():
    """More leave that arm than the pooled model of censoring expects, and the pooled hazard stands in for them."""
    frame = TWO.assign(time=TWO.time.mask((TWO.arm == "vaccine") & (TWO.index % 2 == 0), 1.0))
    result = drcox.AIPCW("km-pooled", "km-pooled").fit(data_of(frame))
    found = result.cumulative_incidence([3, 6, 9, 12]).query("arm == 'vaccine'")
    assert found.estimate.max() > 0 and (found.lower == 0).all()


def test_the_printout_and_the_report_say_so(tmp_path):
    result = COX.fit(data_of(TWO))
    assert "but no hazard ratio" in str(result) and "nan" not in str(result).lower()
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["hazard_ratio"] == {"arm[vaccine]": None}
    result.report(page := tmp_path / "report.html")
    words = page.read_text("utf-8")
    assert "no such ratio, but they give the survival curves" in words and "Differences in restricted mean" in words


def test_the_command_gives_the_log_rank_test(tmp_path, capsys):
    TWO.to_csv(path := tmp_path / "trial.csv")
    assert (
        main(["fit", str(path), *["--time", "time", "--event", "event", "--treatment", "arm", "--estimator", "mple"]])
        == 0
    )
    out, err = capsys.readouterr()
    assert f"Log-rank test: chi-squared {classical(TWO):.2f}" in out and "no hazard ratio" in err


def test_a_tipping_point_needs_a_horizon_and_warns_that_there_is_no_hazard_to_shift():
    result = COX.fit(data_of(TWO))
    with pytest.raises(drcox.DataError, match=r"has no events.*give a horizon"):
        result.tipping_point()
    with pytest.warns(drcox.FitWarning, match="a shift of that arm tests nothing"):
        found = result.tipping_point(horizon=12)
    close(found.table.query("delta == 1").lower, result.rmst_difference(12).lower)
    assert "nan" not in str(found)


def test_compare_has_a_missing_row_and_a_warning():
    with pytest.warns(drcox.FitWarning, match=NO_RATIO):
        assert drcox.compare(data_of(TWO), [drcox.MPLE(), COX]).coef.isna().all()


def test_batches_count_it_as_a_failure():
    def generate(seed):
        return data_of(trial(seed, protected=seed % 2 == 0))

    with pytest.warns(drcox.FitWarning, match=r"1 of 2 fits failed.*has no events"):
        table = drcox.fit_many(drcox.MPLE(), [generate(0), generate(1)], n_jobs=1)
    assert table.coef.isna().tolist() == table.error.notna().tolist() == [True, False]
    with pytest.warns(drcox.FitWarning, match=r"failed.*has no events"):
        study = drcox.simulation.study([drcox.MPLE()], generate, 0, 12, n_jobs=1)
    assert 0 < study.failed.item() < 12 and np.isfinite(study.bias.item())
    with pytest.raises(drcox.DataError, match="has no events"):
        drcox.bootstrap(drcox.MPLE(), data_of(TWO), 5, n_jobs=1)
