import json
import pickle
import re
from dataclasses import replace

import drcox
import numpy as np
import pytest
from helpers import COX, close, data_of, design_frame, identical, oracle, scenario


def three_arms(frame=None, **roles):
    return data_of(design_frame() if frame is None else frame, **{"time": "visit", "treatment": "three", **roles})


def test_mple_outputs_against_r():
    result = drcox.MPLE().fit(three_arms())
    close(result.baseline_cumulative_hazard["baseline"], oracle("baseline"))
    close(result.influence[:5].T.stack(), oracle("dfbeta"))
    close(result.proportional_hazards_test().statistic, oracle("zph")[0])
    close(drcox.MPLE().fit(three_arms(strata="site")).logrank().statistic, oracle("logrank")[0])


@pytest.mark.parametrize("strata", [None, "site", "fold"])
@pytest.mark.parametrize(
    "estimator",
    [drcox.MPLE(), drcox.IPCW("km", censoring_floor=0), drcox.AIPCW("km", "km", folds=1, censoring_floor=0)],
    ids=repr,
)
def test_with_kaplan_meier_models_the_curves_are_kaplan_meier(estimator, strata):
    result = estimator.fit(three_arms(strata=strata))
    close(result.survival([5, 15])[["estimate", "se", "lower", "upper"]].T.stack(), oracle("km"))
    close(result.rmst(15.5)[["estimate", "se"]].T.stack(), oracle("rmst"))


@pytest.mark.parametrize("estimator", [COX, replace(COX, propensity="logistic", repeats=2), drcox.IPCW()], ids=repr)
@pytest.mark.parametrize("model", ["free", "cox"])
def test_curves_fall_and_stay_in_range(estimator, model):
    result = estimator.fit(data_of(scenario(2), strata=design_frame().site))
    table = result.survival(model=model)
    assert table.groupby("arm").estimate.diff().max() <= 0
    assert (
        (table.lower >= 0) & (table.lower <= table.estimate) & (table.estimate <= table.upper) & (table.upper <= 1)
    ).all()
    close(result.survival(table.time[40], model=model).estimate[0], table.estimate[40])


def test_cox_curves_and_their_influence():
    frame = design_frame()

    def curves(weights):
        return (
            drcox.MPLE("breslow").fit(three_arms(frame[:80], strata="site", weights=weights)).survival(8, model="cox")
        )

    slopes = [(curves(1 + 1e-6 * unit).estimate - curves(np.ones(80)).estimate) / 1e-6 for unit in np.eye(80)]
    close(curves(np.ones(80)).se, np.sqrt(np.sum(np.square(slopes), axis=0)), 1e-6)
    result = COX.fit(three_arms())
    close(
        result.survival(8, model="cox").estimate,
        np.exp(-result.baseline_cumulative_hazard.baseline[8] * np.array([1, *result.hazard_ratio])),
    )


def test_contrasts_match_another_reference():
    result, other = (COX.fit(three_arms(reference=arm)) for arm in (0, 1))
    last = result.contrasts().iloc[2]
    assert (last.arm, last.reference) == (2, 1)
    close([last.coef, last.se], [other.coef["three[2]"], other.se["three[2]"]])
    for test in ("joint_test", "logrank", "proportional_hazards_test"):
        close(getattr(result, test)().statistic, getattr(other, test)().statistic)


def test_differences_of_independent_arms():
    result = COX.fit(data_of(scenario()))
    arms, difference = result.survival(0.5), result.survival_difference(0.5)
    close(difference.estimate, [arms.estimate.diff()[1]])
    close(difference.se, [np.hypot(*arms.se)])


@pytest.mark.parametrize("estimator", [COX, drcox.IPCW(), drcox.MPLE()], ids=repr)
@pytest.mark.parametrize("linear", [False, True])
def test_crossing_hazards_are_seen(estimator, linear):
    random = np.random.default_rng(0)
    arm = random.integers(2, size=1500)
    failure, censoring = random.weibull(np.where(arm, 1.6, 1.0)), random.exponential(3, 1500)
    data = drcox.SurvivalData(
        time=np.minimum(failure, censoring), event=failure <= censoring, treatment=[arm] if linear else arm, tau=2
    )
    result = estimator.fit(data)
    path = result.hazard_ratio_over_time()
    assert result.proportional_hazards_test().p_value < 1e-6 and path.upper.iloc[0] < 0 < path.lower.iloc[-1]
    assert path.estimate[9] == pytest.approx(np.log(1.6 * path.time[9] ** 0.6), abs=3 * path.se[9])


def test_propensity_removes_confounding():
    random = np.random.default_rng(0)
    z = random.integers(2, size=6000)
    arm = (random.uniform(size=6000) < 0.25 + 0.5 * z).astype(int)
    failure, censoring = random.exponential(np.exp(-z)), random.exponential(2, 6000)
    data = drcox.SurvivalData(
        time=np.minimum(failure, censoring), event=failure <= censoring, treatment=arm, covariates=z, tau=1
    )
    assert COX.fit(data).coef.item() > 0.3
    for estimator in (replace(COX, propensity="logistic"), drcox.IPCW(propensity="logistic")):
        result = estimator.fit(data)
        assert abs(result.coef.item()) < 3 * result.se.item() < 0.15
    close(result.diagnostics.overlap["min"], [0.25] * 4, 0.03)


def test_what_cannot_be_given_is_refused():
    result = COX.fit(data_of(scenario()))
    for output in (result.survival, result.rmst, result.survival_difference, result.rmst_difference):
        with pytest.raises(drcox.DataError, match=r"beyond the supported follow-up.*ask for 1 or less"):
            output(1.01)
        with pytest.raises(drcox.DataError, match="at least 0"):
            output(-1)
    with pytest.raises(drcox.DataError, match="level"):
        result.conf_int(95)
    linear = COX.fit(data_of(scenario(), treatment=["arm"]))
    for output in (linear.survival, linear.rmst, linear.contrasts):
        with pytest.raises(drcox.DataError, match="needs arms"):
            output()


def test_a_result_is_immutable_and_pickles():
    result = drcox.AIPCW().fit(data_of(scenario()))
    copy = pickle.loads(pickle.dumps(result))
    coef, cov = result.coef, result.cov
    coef.iloc[0] = cov.iloc[0, 0] = 9
    with pytest.raises(AttributeError):
        result.coef = coef
    identical(result, copy)
    close(copy.survival(0.5).estimate, result.survival(0.5).estimate, 0)
    close(result.influence.T @ result.influence, result.cov)


def test_text_html_and_json():
    frame = scenario().assign(arm=lambda f: np.where(f.arm, "<b>\x1b[2J", "$x$"))
    result = COX.fit(data_of(frame))
    assert all(
        part in str(result)
        for part in ("AIPCW", "a Cox model", "folds=5", "seed=0", "tau=1", f"{result.hazard_ratio.item():.3f}")
    )
    assert "\x1b" not in str(result) and "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    content = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert content["coef"] == result.coef.to_dict() and content["se"] == result.se.to_dict()
    assert (content["format_version"], content["drcox_version"], content["seed"]) == (1, drcox.__version__, 0)


def test_a_printout_leads_with_the_answer_and_names_its_models_in_words():
    result = drcox.AIPCW().fit(drcox.simulation.switching_trial(300))
    for text in (" ".join(str(result).split()), result._repr_html_()):
        parts = [f"{result.hazard_ratio.item():.3f}", "Estimand", "Data:", "inverse probability", "a Cox model"]
        places = [text.index(part) for part in parts]
        assert places == sorted(places) and not re.search(r"Stack\(|Cox\(|Forest\(", text)
    assert "Cox(" not in str(result.diagnostics)
