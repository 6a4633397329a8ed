"""Hazard ratios that are conditional on the variables of `adjust`."""

import html
import json

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE
from helpers import COX, Recorder, close, data_of, design_frame, numbers, oracle

FRAME = design_frame().assign(
    stage=lambda own: own.fold.map("s{}".format), size=lambda own: own["count"].map("c{}".format)
)
ADJUSTED = data_of(FRAME, covariates=["z1"], adjust=["z2", "stage"])


def codes_of(make):
    with pytest.warns(drcox.DrcoxWarning) as caught:
        found = make()
    return found, [each.message.code for each in caught]


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_ordinary_estimate_is_that_of_r(ties):
    roles = {"time": "visit", "treatment": "three", "covariates": None}
    plain = data_of(FRAME, **roles, adjust=["z2", "stage"])
    close(numbers(MPLE(ties).fit(plain)), oracle(f"adjusted {ties}"), 1e-7)
    design = {"start": "entry", "strata": "site", "weights": "weight", "cluster": "family"}
    everything = data_of(FRAME, **roles, **design, adjust=["z2", "size"])
    close(numbers(MPLE(ties).fit(everything)), oracle(f"adjusted everything {ties}"), 1e-7)


def test_the_tests_are_of_the_treatment_alone():
    result = MPLE().fit(data_of(FRAME, time="visit", treatment="three", adjust="z2"))
    close(result.logrank().statistic, oracle("adjusted logrank"), 1e-7)
    close(result.proportional_hazards_test().statistic, oracle("adjusted zph"), 1e-7)
    coef, cov = result.coef.to_numpy()[:2], result.cov.to_numpy()[:2, :2]
    close(result.joint_test().statistic, coef @ np.linalg.solve(cov, coef))
    assert result.logrank().df == result.joint_test().df == 2
    close(result.contrasts().coef, [*coef, coef[1] - coef[0]])


@pytest.mark.parametrize("estimator", [AIPCW("cox", "cox", folds=1), IPCW(), MPLE()], ids=repr)
def test_it_is_the_fit_with_those_terms_coded_by_hand(estimator):
    coded = pd.get_dummies(FRAME, columns=["size"], drop_first=True, dtype=float)
    by_hand = data_of(coded, treatment=["arm", "z2", "size_c2", "size_c3"], covariates=["z1"], tau=0.6)
    result = estimator.fit(data_of(FRAME, covariates=["z1"], adjust=["z2", "size"], tau=0.6))
    assert list(result.coef.index) == ["arm[1]", "z2", "size[c2]", "size[c3]"]
    close(numbers(result), numbers(estimator.fit(by_hand)), 1e-7)


def test_an_inert_gene_that_rises_with_age_is_inert_given_age():
    random, n = np.random.default_rng(0), 2000
    age = random.normal(size=n)
    failure, censoring = random.exponential(np.exp(-0.8 * age)), random.exponential(3, n).clip(max=2)
    table = {"time": np.minimum(failure, censoring), "event": failure <= censoring, "age": age}
    table = pd.DataFrame(table).assign(gene=0.7 * age + 0.7 * random.normal(size=n))
    marginal = COX.fit(data_of(table, treatment=["gene"], covariates=["age"]))
    conditional = COX.fit(data_of(table, treatment=["gene"], covariates=None, adjust=["age"]))
    assert marginal.hazard_ratio["gene"] > 1.5 and "name it in adjust" in " ".join(str(marginal).split())
    assert abs(conditional.coef["gene"]) < 2 * conditional.se["gene"] < 0.1


def test_the_working_models_always_see_the_adjusters():
    failure, censoring = Recorder(), Recorder()
    AIPCW(failure, censoring, failure_covariates=[], folds=1).fit(data_of(FRAME, covariates=["z1"], adjust=["z2"]))
    assert (failure.calls[0].X.shape[1], censoring.calls[0].X.shape[1]) == (2, 3)
    close(np.sort(failure.calls[0].X[:, 1]), np.sort(FRAME.z2))


def test_an_adjuster_may_be_among_the_covariates_too():
    both = data_of(FRAME, covariates=["z1", "z2"], adjust=["z2", "stage"])
    close(numbers(COX.fit(both)), numbers(COX.fit(ADJUSTED)))


def test_missing_values_meet_the_usual_rule():
    gappy = FRAME.assign(z2=FRAME.z2.where(FRAME.index % 9 > 0))
    with pytest.raises(drcox.DataError, match=r"missing values.*'z2'"):
        data_of(gappy, covariates=None, adjust="z2")
    dropped, complete = (data_of(own, covariates=None, adjust="z2", missing="drop") for own in (gappy, gappy.dropna()))
    close(numbers(MPLE().fit(dropped)), numbers(MPLE().fit(complete)))
    by_hand = gappy.assign(z2=gappy.z2.fillna(gappy.z2.median()), blank=1.0 * gappy.z2.isna())
    imputed = data_of(gappy, covariates=None, adjust="z2", missing="impute")
    close(numbers(MPLE().fit(imputed)), numbers(MPLE().fit(data_of(by_hand, adjust=["z2", "blank"]))))


def test_an_adjuster_that_adds_nothing_is_left_out_with_a_warning():
    frame = FRAME.assign(twice=2 * FRAME.z2, by_site=3.0 * FRAME.site)
    data, codes = codes_of(lambda: data_of(frame, strata="site", adjust=["z2", "twice", "by_site"]))
    assert codes == ["collinear-adjusters"]
    close(numbers(MPLE().fit(data)), numbers(MPLE().fit(data_of(frame, strata="site", adjust="z2"))))


@pytest.mark.parametrize("label", ["a first level", "z last level"])
def test_a_level_without_events_is_left_out_as_its_ratio_of_zero_implies(label):
    is_spared = (FRAME.event == 0) & (FRAME.index < 30)
    frame = FRAME.assign(stage=FRAME.stage.mask(is_spared, label))
    data, codes = codes_of(lambda: data_of(frame, adjust="stage"))
    assert codes == ["level-without-events"] and len(data) == 500 - is_spared.sum()
    close(numbers(MPLE().fit(data)), numbers(MPLE().fit(data_of(frame[~is_spared], adjust="stage"))))


@pytest.mark.parametrize(
    ("roles", "says"),
    [
        ({"adjust": "copy"}, "is a combination of the terms in adjust"),
        ({"adjust": "arm"}, "'arm'"),
        ({"adjust": "many"}, "50.*strata"),
        ({"adjust": "absent"}, "adjust column 'absent'"),
    ],
)
def test_what_cannot_be_adjusted_for_is_refused(roles, says):
    with pytest.raises(drcox.DataError, match=says):
        data_of(FRAME.assign(copy=2.0 - FRAME.arm, many=(FRAME.index % 60).map("level {}".format)), **roles)


def test_an_adjuster_must_not_change():
    rows = pd.concat([FRAME.assign(start=0, time=FRAME.time / 2, event=0), FRAME.assign(start=FRAME.time / 2, z2=9)])
    with pytest.raises(drcox.DataError, match="'z2' changes over time"):
        data_of(rows.reset_index(), id="index", start="start", covariates=None, adjust="z2")


@pytest.mark.parametrize(
    "output", ["survival", "rmst", "quantile", "cumulative_incidence", "risk_ratio", "plot_survival", "tipping_point"]
)
def test_marginal_outputs_are_refused_with_the_call_that_gives_them(output):
    with pytest.raises(drcox.DataError, match=r"covariates=\['z2', 'stage', \.\.\.\]\) without adjust"):
        getattr(COX.fit(ADJUSTED), output)()


def test_data_without_a_treatment_are_only_for_a_screen():
    data = data_of(FRAME, treatment=None, adjust="z2")
    assert "no treatment, adjusted for 'z2'" in repr(data)
    for call in (COX.fit, drcox.compare, lambda data: drcox.bootstrap(COX, data)):
        with pytest.raises(drcox.DataError, match="no treatment"):
            call(data)


@pytest.mark.parametrize(
    ("roles", "says"),
    [
        ({}, "a marginal hazard ratio"),
        ({"adjust": ["z2", "stage"]}, "a hazard ratio conditional on 'z2' and 'stage'"),
        ({"strata": "site"}, "a hazard ratio conditional on the strata of 'site'"),
        ({"treatment": ["arm", "weight"]}, "a hazard ratio conditional on the other terms"),
    ],
)
def test_every_printout_says_what_its_ratio_is_conditional_on(roles, says, tmp_path):
    result = COX.fit(data := data_of(FRAME, **roles))
    result.report(tmp_path / "report.html", tipping_point=False)
    shown = [result, result._repr_html_(), (tmp_path / "report.html").read_text("utf-8")]
    shown.append(drcox.bootstrap(COX, data, 2))
    shown += [result.tipping_point(deltas=[1])] if set(roles) <= {"strata"} else []
    assert all(says in " ".join(html.unescape(str(each)).split()) for each in shown)
    assert json.loads(json.dumps(result.to_dict())).get("adjust") == roles.get("adjust")


def test_an_outlier_who_dies_early_leaves_a_root_and_an_interval():
    """In this sample the search from 0 runs into a pole."""
    random, n = np.random.default_rng(27), 400
    z, x = random.normal(size=n), np.append(110, random.lognormal(size=n - 1))
    death, dropout = random.exponential(np.exp(-0.04 * x - 0.7 * z)), random.exponential(np.exp(-0.5 * z)).clip(max=2)
    frame = pd.DataFrame({"time": np.minimum(death, dropout), "event": death < dropout, "x": x, "z": z})
    lower, upper = COX.fit(data_of(frame, treatment=["x", "z"], covariates=None)).conf_int().loc["x"]
    assert lower < 0.04 < upper
