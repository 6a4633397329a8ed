"""Competing risks and delayed entry as a user meets them: R's numbers, what must add up, and what is refused."""

import json
import pickle
import warnings

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, DataError, FitWarning
from drcox.cli import main
from drcox.learners import KaplanMeier
from helpers import COX, Exponential, close, data_of, design_frame, identical, numbers, oracle, warned
from histories import EVERYTHING, trial, with_visits
from matplotlib import pyplot

FRAME = design_frame()
FINE_GRAY = {"hazard": "subdistribution"}
TIES = pytest.mark.parametrize("ties", ["efron", "breslow"])


def competing(frame=FRAME, **roles):
    return data_of(frame, **{"time": "visit", "event": "cause", "competing": [2, 3], "treatment": "three", **roles})


def late(frame=FRAME, **roles):
    return data_of(frame, **{"time": "visit", "start": "entry", "treatment": "three", **roles})


@TIES
def test_hazard_ratios_equal_those_of_r(ties):
    linear = {"covariates": None, "strata": "site", "cluster": "family"}
    cases = {
        "cause-specific": MPLE(ties).fit(competing(strata="site")),
        "entry": MPLE(ties).fit(late(strata="site")),
        "entry and everything": MPLE(ties).fit(
            competing(start="entry", treatment=["z1", "z2"], weights="weight", **linear)
        ),
        "fine-gray": MPLE(ties, **FINE_GRAY).fit(competing()),
        "linear fine-gray": MPLE(ties, **FINE_GRAY).fit(competing(treatment=["z1"], **linear)),
    }
    for name, result in cases.items():
        close(numbers(result), oracle(f"{name} {ties}"), 1e-8)


def test_curves_equal_those_of_r():
    def figures(table):
        return [*table.estimate, *table.se]

    result = MPLE().fit(competing(weights="weight"))
    close(figures(result.cumulative_incidence([5, 15])), oracle("aalen-johansen"))
    close([*result.rmst(15.5).estimate, *result.time_lost(15.5).estimate], oracle("time lost"))
    close(figures(MPLE().fit(competing(start="entry")).cumulative_incidence([5, 15])), oracle("entry aalen-johansen"))
    result = MPLE().fit(late())
    close(figures(result.survival([5, 15])), oracle("entry km"))
    close(result.quantile([0.1, 0.25, 0.5]).estimate, oracle("entry quantiles"))
    close(result.rmst(15.5).estimate, oracle("entry rmst"))
    close(result.proportional_hazards_test().statistic, oracle("entry zph"))


@pytest.mark.parametrize("start", [None, 0.93 * FRAME.entry], ids=["from 0", "late"])
@pytest.mark.parametrize("estimator", [MPLE(), IPCW("km"), AIPCW("km", "km", folds=1)])
def test_strata_change_no_curve(estimator, start):
    pooled, stratified = (estimator.fit(competing(start=start, strata=strata)) for strata in (None, "fold"))
    pd.testing.assert_frame_equal(pooled.cumulative_incidence(), stratified.cumulative_incidence())


def test_fine_and_grays_estimate_is_ipcw_with_a_pooled_curve():
    data = competing(weights="weight", strata="site", reason="fold")
    expected = numbers(MPLE(**FINE_GRAY).fit(data))
    close(numbers(IPCW("km-pooled", censoring_floor=0, **FINE_GRAY).fit(data)), expected)
    # A group with no weight thins out those who linger all the same.
    close(numbers(IPCW({"other": None}, **FINE_GRAY).fit(data)), expected)
    close(numbers(IPCW({1: "km-pooled", "other": None}, censoring_floor=0, **FINE_GRAY).fit(data)), expected)


@pytest.mark.parametrize(
    ("estimator", "roles"),
    [
        (IPCW(), {}),
        (IPCW(**FINE_GRAY), {}),
        (MPLE(**FINE_GRAY), {}),
        (IPCW({1: "cox", "other": None}, **FINE_GRAY), {"reason": "fold"}),
        (IPCW(), {"start": "entry"}),
        (MPLE(), {"start": "entry", "cluster": np.arange(500)}),
    ],
)
def test_a_weighted_cox_fit_to_the_weights_gives_the_same_estimate(estimator, roles):
    result = estimator.fit(competing(**roles))
    roles = {"start": "start", "time": "stop", "weights": "weight", "cluster": "id", "covariates": None}
    close(numbers(MPLE().fit(data_of(result.weights(), **roles))), numbers(result))


@pytest.mark.parametrize("start", [None, "entry"])
@pytest.mark.parametrize("estimator", [MPLE(), IPCW(), COX, AIPCW(), AIPCW("km", "cox", grid=4, censoring_floor=0)])
def test_incidences_and_survival_add_up_to_one(estimator, start):
    result = estimator.fit(competing(time="time", start=start and FRAME.time * FRAME.entry / 25))
    incidence = result.cumulative_incidence()
    close(incidence.groupby(["arm", "time"]).estimate.sum() + result.survival().estimate.to_numpy(), 1)
    assert incidence.groupby(["cause", "arm"]).estimate.diff().min() >= 0
    assert (incidence.lower <= incidence.estimate + 1e-12).all() and (
        incidence.estimate <= incidence.upper + 1e-12
    ).all()
    close(result.time_lost(0.8).groupby("arm").estimate.sum() + result.rmst(0.8).estimate, 0.8)


def test_incidences_that_would_pass_one_are_kept_to_it():
    frame = pd.DataFrame({"time": [1, 2, 2, 3, 3] * 2, "event": [0, 1, 2, 1, 2] * 2, "arm": [0] * 5 + [1] * 5})
    data, S = data_of(frame, covariates=None, competing=2), np.ones((10, 3))
    result = AIPCW().fit_curves(data, [1, 2, 3], {1: S, 2: S}, np.full((10, 3), 0.5))
    close(result.cumulative_incidence([2, 3]).query("arm == 0").estimate, [0.4, 0.5, 0.4, 0.5])
    close(result.survival(3).estimate, 0)


def test_differences_are_those_of_the_arms():
    result = COX.fit(competing(treatment="arm"))
    for by_arm, difference in [
        (result.cumulative_incidence, result.incidence_difference),
        (result.time_lost, result.time_lost_difference),
    ]:
        arms, found = by_arm(10), difference(10, level=0.9)
        assert list(found.cause) == [1, 2, 3]
        close(found.estimate, arms.estimate.diff()[1::2])
        close(found.se**2, (arms.se**2).groupby(arms.cause).sum())
        # Only by then, and for the first cause, have both arms had the events that Wald's interval needs.
        late = difference(19, level=0.9).iloc[0]
        close(late.upper - late.estimate, 1.6448536269514722 * late.se)


def test_with_one_cause_the_incidence_is_what_survival_leaves():
    result = COX.fit(data_of(FRAME))
    incidence, survival = result.cumulative_incidence(band=True), result.survival(band=True)
    close(incidence[["estimate", "lower", "upper"]], 1 - survival[["estimate", "upper", "lower"]])
    assert set(incidence.cause) == {1} and "free_of" not in survival


def test_a_band_starts_at_each_causes_own_tenth_failure():
    frame = FRAME.assign(cause=FRAME.cause.replace(3, 2).mask((FRAME.cause == 1) & (FRAME.z1 > 0), 3))
    result = COX.fit(competing(frame, treatment="arm", time="time", event=("cause", [1, 3]), competing=2))
    band = result.cumulative_incidence(band=True)
    assert list(band.cause.unique()) == ["1 or 3", 2]
    close(band.time[band.cause == 2].min(), frame.query("cause == 2").groupby("arm").time.nsmallest(10).max())
    with pytest.warns(FitWarning, match="under 10 failures of cause 2"):
        wide = result.incidence_difference(band.time[:20], band=True)
    assert (wide.upper > result.incidence_difference(band.time[:20]).upper).all()


@pytest.mark.parametrize("hazard", ["cause-specific", "subdistribution"])
def test_everything_at_once_ignores_the_order_of_rows_and_the_threads(hazard):
    subjects, visits = trial(400)
    subjects["event"] *= 1 + (subjects.family % 3 == 0)
    roles = {"competing": 2, "strata": "site", "weights": "weight", "cluster": "family", **EVERYTHING}
    estimator = AIPCW(propensity="logistic", hazard=hazard)
    result = estimator.fit(with_visits(subjects, visits, **roles), n_jobs=1)
    identical(result, estimator.fit(with_visits(subjects[::-1], visits[::-1], **roles), n_jobs=2))
    assert list(result.diagnostics.losses.model[:2]) == ["failure (1)", "failure (2)"]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).time_lost(), result.time_lost())
    assert result.diagnostics.sensitivity.coef.notna().all()


def test_rows_that_differ_only_in_cause_or_entry_have_a_fixed_order():
    estimator, roles = AIPCW("km", "km"), {"covariates": None, "start": "entry"}
    identical(estimator.fit(competing(**roles)), estimator.fit(competing(FRAME[::-1], **roles)))


def test_the_bootstrap_and_frequency_keep_causes_and_entries():
    data = competing(start="entry", treatment="arm")
    assert 0.6 < drcox.bootstrap(MPLE(), data, 40, n_jobs=1).se.item() / MPLE().fit(data).se.item() < 1.4
    repeated = competing(FRAME.loc[FRAME.index.repeat(FRAME["count"])], start="entry")
    identical(COX.fit(competing(start="entry", frequency="count")), COX.fit(repeated))


def test_the_ordinary_estimates_beside_a_fit_have_its_hazard(tmp_path, capsys):
    FRAME.assign(switch=FRAME.visit.where(FRAME.z1 > 0.5) - 0.5).to_csv(tmp_path / "trial.csv")
    line = f"fit {tmp_path}/trial.csv --time visit --event cause --competing 2 --competing 3 --treatment arm"
    assert main(f"{line} --hazard subdistribution --censor-at switch=switch --estimator ipcw".split()) == 0
    ignored = capsys.readouterr().out.split("subdistribution hazard ratio (MPLE), switch ignored")[1]
    assert f"{MPLE(**FINE_GRAY).fit(competing(treatment='arm')).coef.item():.3f}" in ignored.splitlines()[2]


@pytest.mark.parametrize(
    ("hazard", "words"), [("cause-specific", "rates of event 'relapse'"), ("subdistribution", "'death' stay at risk")]
)
def test_the_printout_and_the_report_name_the_estimand_and_count_each_cause(hazard, words, tmp_path):
    frame = FRAME.assign(cause=FRAME.cause.map({0: "alive", 1: "relapse", 2: "death", 3: "death"}))
    result = AIPCW("cox", "cox", hazard=hazard).fit(competing(frame, event=("cause", "relapse"), competing="Death"))
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text().replace("&#39;", "'")
    deaths = (frame.cause == "death").groupby(frame.three).sum()
    for shown in (" ".join(str(result).split()), page, result._repr_html_().replace("&#x27;", "'")):
        for part in (f"{hazard} hazard ratio", words, "competing: death", f"{deaths.sum()} competing"):
            assert part in shown
        assert "every cause" in shown or "Median event-free time" in shown
    assert "Cumulative incidence of cause death" in page and "Tipping point" not in page
    assert set(result.survival().free_of) == set(result.quantile().free_of) == {"every cause"}
    values = json.loads(json.dumps(result.to_dict()))
    assert values["competing_events"] == {"death": {str(arm): count for arm, count in deaths.items()}}
    assert (values["hazard"], values["events"]) == (hazard, (frame.cause == "relapse").sum())


@pytest.mark.parametrize("estimator", [MPLE(), AIPCW("cox", "cox", repeats=3)])
def test_the_printout_gives_each_arms_median(estimator):
    result = estimator.fit(data_of(FRAME, time="visit", tau=17))
    assert np.isnan(result.quantile().estimate[1])
    assert f"Median survival time, arm 0: {result.quantile().estimate[0]:g}; arm 1: not reached" in str(result)


def test_the_plots_say_what_they_show():
    result = COX.fit(competing(treatment="arm"))
    assert "no event of any cause" in result.plot_survival().get_ylabel()
    assert len(result.plot_incidence().get_lines()) == 6
    ax = result.plot_incidence(cause=2, level=0.9, band=True)
    assert "cause 2" in ax.get_ylabel() and "90% bands" in ax.get_title("left")
    ordinary, ours = (line.get_ydata()[-1] for line in ax.get_lines()[:2])
    close(ours, result.cumulative_incidence(20).estimate[2])
    close(ordinary, MPLE().fit(competing(treatment="arm")).cumulative_incidence(20).estimate[2])
    with pytest.raises(DataError, match="cause=4 is not a cause"):
        result.plot_incidence(cause=4)
    first_count = COX.fit(late(treatment="arm")).plot_survival().texts[2].get_text()
    assert int(first_count) == len(FRAME.query("arm == 0 and entry == 0"))
    pyplot.close("all")


def test_a_censoring_code_can_be_a_competing_event():
    by_code = competing(FRAME.assign(cnsr=FRAME.cause.map({0: 1, 1: 0, 2: 2, 3: 3})), event=None, censored="cnsr")
    identical(COX.fit(by_code), COX.fit(competing()))
    close(by_code.to_frame().event, FRAME.cause)


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"competing": [2, 3, "relapse"]}, "never holds the competing value 'relapse'"),
        ({"competing": [1, 2, 3]}, r"1 is both the event and a competing event .* rows \d+, .*leave it out"),
        ({"event": ("cause", [1, 2])}, r"2 is both the event and a competing event .* rows \d+, "),
        ({"competing": 2}, "holds 0, 1, 3, not just 0 and 1"),
        ({"event": (FRAME.visit.to_numpy(), 20), "competing": range(1, 12)}, "11 competing causes are over the limit"),
        ({"start": 2 * FRAME.visit * (FRAME.index < 3)}, r"row 0: .* stops before its start \(likewise rows 1, 2\)"),
        (
            {"start": "entry", "censor_at": {"switch": FRAME.entry.where(FRAME.entry > 0)}},
            "before the entry in rows 1 .*leave them out",
        ),
        ({"start": FRAME.visit - 0.5, "tau": 0.25}, "nobody enters before tau"),
    ],
)
def test_bad_input_names_its_rows_and_the_way_out(roles, message):
    with pytest.raises(DataError, match=message):
        competing(**roles)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: MPLE(**FINE_GRAY).fit(competing(start="entry")), "does not support delayed entry.*cause-specific"),
        (lambda: AIPCW(**FINE_GRAY).fit(competing(start="entry")), "does not support delayed entry.*cause-specific"),
        (lambda: AIPCW(Exponential(1, [0] * 5)).fit(late()), "cannot be fitted to rows that enter late"),
        (lambda: COX.fit(late()).tipping_point(), "delayed entry"),
        (lambda: COX.fit(competing()).shifted({1: 2}), "each competing cause"),
        (lambda: COX.fit(competing()).survival(model="cox"), "cumulative_incidence"),
        (lambda: AIPCW().fit_curves(competing(), [1], *np.ones((2, 500, 1))), "a mapping from the causes 1, 2, 3"),
        (lambda: AIPCW().fit_curves(late(), [1], *np.full((2, 500, 1), 0.9)), "fall before the entry in rows 1, 3"),
        (lambda: MPLE(hazard="fine-gray"), "subdistribution"),
    ],
)
def test_what_the_method_does_not_support_is_refused_with_the_reason(call, message):
    with pytest.raises(DataError, match=message):
        call()


@pytest.mark.parametrize("kind", [MPLE, IPCW])
def test_a_subdistribution_hazard_with_no_competing_event_says_so(kind):
    result = kind(**FINE_GRAY).fit(data_of(FRAME))
    assert warned(result, "no event competes")
    identical(result, kind().fit(data_of(FRAME)))


def test_those_who_enter_after_tau_are_left_out_with_a_warning():
    with pytest.warns(
        drcox.DataWarning, match=f"left out {(FRAME.entry >= 5).sum()} row.* at or after tau=5: rows 13 "
    ):
        data = late(tau=5, treatment="arm")
    identical(COX.fit(data), COX.fit(late(FRAME.query("entry < 5"), tau=5, treatment="arm")))


@pytest.mark.parametrize("first", [(0, 0.5, 1), (0.9, 0.95, 0)], ids=["fails alone", "nobody at risk"])
def test_a_tiny_early_risk_set_gets_a_warning_whose_advice_works(first):
    frame = FRAME.assign(entry=FRAME.entry + 1, visit=FRAME.visit + 1)[["entry", "visit", "event", "arm", "z1", "z2"]]
    frame.loc[500], frame.loc[501] = (*first, 1, 0, 0), (0, 0.5, first[2] == 0, 0, 0, 0)
    result = COX.fit(late(frame.astype(float), treatment="arm"))
    with pytest.warns(FitWarning, match="so small that it decides the curves.* stop after 0.5, and raise their starts"):
        result.rmst(10)
    assert "Warning about the medians" in str(result) and "time of entry says nothing" in str(result)
    frame = frame.astype(float).query("visit > 0.5")
    with warnings.catch_warnings():
        warnings.simplefilter("error", FitWarning)
        assert (
            COX.fit(late(frame.assign(entry=frame.entry.clip(0.5)), treatment="arm")).survival(5).estimate.min() > 0.5
        )


def test_an_emptied_risk_set_ends_no_working_models_curve():
    model = KaplanMeier(False).fit([1, 3, 4], [1, 1, 0], np.zeros(3), start=[0, 2, 2])
    close(model.predict_survival([0], [1, 3]), [[0.5, 0.25]])


def test_the_time_weights_count_from_each_subjects_entry():
    close(IPCW("km-pooled", censoring_floor=0).fit(late()).diagnostics.weights.query("group == 'all'")["mean"], 1, 0.03)


def test_administrative_censoring_counts_from_entry_too():
    named = IPCW({"administrative": "km-pooled"})
    data = late(reason="site", administrative=1)
    close(numbers(IPCW().fit(data)), numbers(named.fit(data)), 1e-14)
    first_weights = IPCW(stabilize=False).fit(data).weights().groupby("id").weight.first()
    close(first_weights, 1)


def test_strata_change_no_effective_sample_size():
    sizes = [IPCW("km").fit(competing(strata=strata)).diagnostics.effective_sample_size for strata in (None, "fold")]
    close(*sizes)


def test_the_time_of_entry_is_a_covariate_unless_they_are_named():
    assert "entry time" in set(IPCW().fit(late()).diagnostics.censoring_coefficients.term)
    assert "entry time" not in set(IPCW(censoring_covariates="z1").fit(late()).diagnostics.censoring_coefficients.term)
