"""Shifted results and tipping points."""

import itertools
import json

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, DataError, reference
from drcox.cli import main
from drcox.inference.checks.common import FailedCheck
from drcox.inference.shifts.crossing import first_crossing
from drcox.inference.shifts.shifting import Shifter
from drcox.learners import ByArm, Cox
from helpers import COX, Recorder, actg175_frame, close, data_of, design_frame, needs_actg175, numbers, scenario
from histories import EVERYTHING, ROLES, trial
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

FRAME = design_frame()
RESULT = COX.fit(data_of(scenario()))
SUBJECTS = trial(300)[0]
GROUPED = {name: EVERYTHING[name] for name in ("censor_at", "reason", "administrative")} | ROLES | {"covariates": "z"}


@pytest.mark.usefixtures("plain_sandwich")
@given(
    seed=st.integers(0, 10**6),
    deltas=st.tuples(*[st.sampled_from([0.3, 1.0, 2.0, 6.0])] * 2),
    floor=st.sampled_from([0.0, 0.6]),
    ties=st.sampled_from(["efron", "breslow"]),
    everything=st.booleans(),
)
def test_given_curves_against_the_reference(seed, deltas, floor, ties, everything):
    """Exits fall on the curves' steps and between them."""
    random, n = np.random.default_rng(seed), 70
    time, event, arm = random.integers(0, 16, n) / 2, random.uniform(size=n) < 0.6, np.arange(n) % 2
    S, G = (np.cumprod(1 - random.uniform(0, 0.25, (n, 8)) * (random.uniform(size=8) < 0.7), axis=1) for _ in "SG")
    extras = {"weights": random.uniform(0.5, 2, n), "strata": np.arange(n) // 35, "cluster": np.arange(n) // 2}
    extras = extras if everything else {}
    data = drcox.SurvivalData(time=time, event=event, treatment=arm, **extras)
    result = (
        AIPCW(censoring_floor=floor, ties=ties).fit_curves(data, np.arange(8), S, G).shifted(dict(enumerate(deltas)))
    )

    times = np.arange(16) / 2
    S, G = S.repeat(2, axis=1), G.repeat(2, axis=1)
    processes = reference.shifted_processes(
        time, event, ~event, times, S, G, delta=np.array(deltas)[arm], scale=G / np.maximum(G, floor)
    )
    weights = reference.stabilizing_weights(time, event, times, extras.get("weights", 1.0))
    expected = reference.fit(time, event, arm, times, given=processes, ties=ties, time_weights=weights, **extras)
    close(result.coef, expected.coef)
    close(result.cov, expected.cov)


@pytest.mark.parametrize("reasons", [None, ["switch"], ["switch", "other", "administrative"], "administrative"])
@pytest.mark.parametrize("propensity", [None, "randomized"])
def test_groups_and_propensities_against_the_reference(reasons, propensity):
    subjects = SUBJECTS.assign(switch=SUBJECTS.switch.where(SUBJECTS.arm == 0), z=np.sin(3 * SUBJECTS.z))
    data = drcox.SurvivalData(subjects, **GROUPED)
    fitted = AIPCW("cox", "cox", folds=1, censoring_floor=0, propensity=propensity).fit(data)
    result = fitted.shifted({0: 3, 1: 0.5}, reasons)

    frame, times = data.to_frame(), np.arange(13.0)
    time, event, arm = (frame[name].to_numpy() for name in ("time", "event", "arm"))
    switched = (subjects.switch == time).to_numpy()
    phase = np.select([event == 1, time == 12, switched, subjects.why == "cut-off"], [-1, 3, 0, 2], 1)
    names = ["switch", "other", "administrative"]
    chosen = np.isin(names, reasons or names[:2])

    def processes(as_arm, time, event):
        X, own = np.column_stack([as_arm, frame.z]), frame[["arm", "z"]].to_numpy()
        curves = []
        for k, learner in enumerate([Cox(), Cox(), drcox.learners.KaplanMeier(by_arm=False)]):
            used = (arm == 0) | (k > 0)
            model = learner.fit((frame.time - 0.5 * (phase < k))[used], (phase == k)[used], own[used])
            curves.append(np.where((as_arm[:, None] == 0) | (k > 0), model.predict_survival(X, times), 1.0))
        S = Cox().fit(frame.time, frame.event, own).predict_survival(X, times)
        dropout, others = (np.prod(np.array(curves)[each], axis=0) for each in (chosen, ~chosen))
        dropped = np.isin(phase, np.flatnonzero(chosen))
        return reference.shifted_processes(
            time, event, dropped, times, S, dropout, others, delta=np.array([3, 0.5])[as_arm]
        )

    options = {"time_weights": reference.stabilizing_weights(time, event, times)}
    if propensity:
        # A predicted curve is the process of someone who is never at risk.
        by_arm = [np.subtract(*processes(np.full(300, a), np.full(300, -1), 0 * event)) for a in (0, 1)]
        options["propensity"] = (np.full(300, 0.5), by_arm)
    expected = reference.fit(time, event, arm, times, given=processes(arm, time, event), **options)
    close(numbers(result), [*expected.coef, *expected.cov.ravel()])


@pytest.mark.parametrize(
    ("estimator", "roles"),
    [
        (AIPCW(folds=2), {}),
        (AIPCW("cox", "forest", repeats=2, grid=16, propensity="logistic"), {"strata": "site", "treatment": "three"}),
        (AIPCW.paper("cox", "cox", variance="calibrated"), {"weights": "weight", "cluster": "family"}),
        (AIPCW("km", "cox", censoring_floor=0.5), {"reason": "site", "administrative": 1, "time": "visit"}),
    ],
)
def test_a_delta_of_one_is_the_fit(estimator, roles):
    result = estimator.fit(data_of(FRAME, **roles))
    # At exactly 1 the plain sweep is used, so the second goes through the two-state one.
    for delta in (1, 1 + 1e-13):
        shifted = result.shifted({0: delta, 1: delta})
        close(numbers(shifted), numbers(result))
        close(shifted.rmst()[["estimate", "se"]], result.rmst()[["estimate", "se"]])
    assert result.shifted({1: 2}).coef.iloc[0] > result.coef.iloc[0] + 0.01


def population_curves(delta, failure_error=0.0, dropout_error=0.0):
    """Every course over 4 weeks, weighted by its chance: the mean of H by arm, and the true shifted curve."""
    weeks, courses, truth = np.arange(1.0, 5), [], np.zeros((2, 4))
    for arm, z in itertools.product((0, 1), repeat=2):
        fails, leaves = 0.1 + 0.15 * z - 0.03 * arm, 0.1 + 0.2 * z * arm
        on_study, dropped = 1.0, 0.0
        for k, week in enumerate(weeks):
            S, G = (1 - fails - failure_error) ** weeks, (1 - leaves - dropout_error) ** weeks
            courses.append((arm, week, 1, on_study * fails, S, G))
            courses.append((arm, week, 0, on_study * (1 - fails) * (leaves if week < 4 else 1), S, G))
            dropped = dropped * (1 - fails) ** delta + on_study * (1 - fails) * leaves
            on_study *= (1 - fails) * (1 - leaves)
            truth[arm, k] += (on_study + dropped) / 2
    arm, time, event, weights, S, G = map(np.array, zip(*courses, strict=True))
    data = drcox.SurvivalData(time=time, event=event, treatment=arm, weights=weights)
    result = AIPCW(censoring_floor=0).fit_curves(data, weeks, S, G).shifted({0: delta, 1: delta})
    return result.survival(weeks).estimate.to_numpy(), truth.ravel()


@pytest.mark.parametrize("delta", [0.2, 3, 10])
def test_the_mean_of_h_is_the_true_shifted_curve_and_errors_enter_at_second_order(delta):
    close(*population_curves(delta), 1e-12)
    for direction in ([1, 0], [0, 1], [1, 1]):
        large, small = (
            np.abs(np.subtract(*population_curves(delta, *size * np.array(direction)))).max() for size in (2e-3, 1e-3)
        )
        assert large < 1e-12 or 3.7 < large / small < 4.3


@needs_actg175
def test_the_restricted_means_of_actg175():
    frame = actg175_frame().query("drugs == 0 and strat == 1 and arms < 2").eval("months = days / 30.25")
    data = drcox.SurvivalData(
        frame, time="months", event="cens", treatment="arms", covariates=["age", "symptom"], tau=24
    )
    result = AIPCW(ByArm("cox"), ByArm("cox"), folds=1, censoring_floor=0).fit(data)
    table = result.tipping_point(1, deltas=[1, 2, 3, 4, 5], horizon=24).table
    np.testing.assert_allclose(table.estimate, [0.933, 0.899, 0.867, 0.837, 0.808], atol=0.005)
    np.testing.assert_allclose(table.se, [0.394, 0.398, 0.402, 0.405, 0.409], atol=0.005)


def test_the_calibrated_slope_includes_the_exit_drops():
    frame, times = scenario(), np.linspace(0.05, 1, 20)
    S, G = (np.exp(-np.outer(np.exp(slope * frame.z1), times)) for slope in (-0.5, 0.5))
    shrunk = np.cumprod(1 - (1 - 1e-6) * reference.subjects.hazard(S), axis=1)
    estimator = AIPCW(variance="calibrated")
    sums = [
        drcox.result.fit_of(estimator.fit_curves(data_of(frame), times, each, G).shifted({1: 4}))
        .solutions[0]
        .equation.sums
        for each in (S, shrunk)
    ]
    _, failure_slope = sums[0].calibrations[0]
    close(failure_slope[0], (sums[0].events - sums[1].events) / 1e-6, 1e-3)


def test_the_thinned_grid_is_close_to_the_exact_one():
    data = drcox.simulation.paper_trial(4000, 1, 0)
    exact, thinned = (AIPCW("cox", "cox", grid=grid).fit(data).shifted({1: 3}) for grid in ("exact", 256))
    assert 0 < abs(thinned.coef - exact.coef).item() < 0.02 * exact.se.item()


@pytest.mark.parametrize("delta", [0.01, 100])
@pytest.mark.parametrize("learner", ["km", "cox", "forest"])
def test_extremes_give_finite_answers(delta, learner):
    result = AIPCW(learner, "cox").fit(data_of(FRAME.assign(event=FRAME.event | (FRAME.time == 1))))
    assert np.isfinite(numbers(result.shifted({0: delta, 1: delta}))).all()


@pytest.mark.parametrize("delta", [0.01, 0.5, 100])
def test_survivors_whose_s_has_reached_zero_give_finite_answers(delta):
    times = np.linspace(0.05, 1, 20)
    G = np.tile(np.exp(-times), (500, 1))
    S = np.where((np.arange(500)[:, None] % 100 == 0) & (times > 0.5), 0.0, G)
    assert np.isfinite(numbers(AIPCW().fit_curves(data_of(FRAME), times, S, G).shifted({0: delta, 1: delta}))).all()


def test_a_shifted_result_says_what_it_assumes_and_refits_nothing(tmp_path):
    learner = Recorder()
    result = AIPCW(learner, learner).fit(data_of(scenario()))
    before = numbers(result)
    shifted = result.shifted({1: 2.5})
    result.tipping_point()
    assert len(learner.calls) == 10 and (numbers(result) == before).all()
    words = " ".join(repr(shifted).split())
    assert (
        f"of arm 1 who were censored before tau (n = {result.to_dict()['arms'][1]['censored']}) fail 2.5 times" in words
    )
    assert "administrative ones too; to spare those, give reason" in words
    assert shifted.settings["delta"] == {1: 2.5} and "2.5 times" in shifted.to_dict()["assumption"]
    assert shifted.logrank().p_value > result.logrank().p_value
    assert (shifted.survival(0.5).estimate - result.survival(0.5).estimate).round(9).tolist() < [0, -0.01]
    shifted.report(tmp_path / "report.html")
    assert "2.5 times as fast" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "administrative ones" not in repr(COX.fit(drcox.SurvivalData(SUBJECTS, **GROUPED)).shifted({1: 2}))


@pytest.mark.parametrize("level", [0.8, 0.99])
@pytest.mark.parametrize("arm", [None, 0])
def test_the_interval_reaches_no_effect_at_the_tipping_point(level, arm):
    point = RESULT.tipping_point(arm, level=level)
    if point.delta is None:
        assert "never tips" in point.sentence and point.table.delta.min() == 0.01 and (point.table.upper < 0).all()
        return
    assert (point.delta > 1) == (arm is None)
    close(RESULT.shifted({1 if arm is None else 0: point.delta}).conf_int(level).upper, 0, 1e-5)
    assert "until the" in point.sentence and f"{point.delta:.3g} times" in point.sentence


def test_the_tipping_point_of_a_restricted_mean_and_of_a_better_reference():
    point = RESULT.tipping_point(horizon=0.8)
    close(RESULT.shifted({1: point.delta}).rmst_difference(0.8).lower, 0, 1e-5)
    close(COX.fit(data_of(scenario(), reference=1)).tipping_point().delta, RESULT.tipping_point().delta, 1e-4)


def test_with_several_arms_the_best_is_compared_with_the_reference():
    result = COX.fit(data_of(FRAME, treatment="three"))
    point = result.tipping_point()
    assert (point.to_dict()["arm"], point.to_dict()["against"]) == (1, 0)
    close(result.shifted({1: point.delta}).conf_int().upper.iloc[0], 0, 1e-5)


def test_results_that_do_not_tip_say_why():
    flat = COX.fit(data_of(FRAME, treatment="site")).tipping_point()
    assert flat.delta is None and "not significant at the 5% level to begin with" in flat.sentence
    few_leave = FRAME.query("event == 1 or time == 1 or index < 10")
    for frame, why in ((few_leave, "never tips"), (FRAME.query("event == 1 or time == 1"), "nobody to shift")):
        firm = COX.fit(data_of(frame)).tipping_point()
        assert firm.delta is None and why in firm.sentence and firm.table.delta.max() == 100


def test_the_marks_for_scale():
    frame, times = scenario(), np.linspace(0.05, 1, 20)
    S = np.exp(-np.outer(np.where(frame.z1 > 0, 2, 0.5), times))
    result = AIPCW().fit_curves(data_of(frame), times, S, S**0.5)
    found = result.tipping_point().to_dict()
    close([found["jump_to_reference"], found["risk_ratio"]], [1 / result.hazard_ratio.item(), 4])
    json.dumps(found, allow_nan=False)


def test_deltas_and_reasons_reach_the_table():
    result = COX.fit(drcox.SurvivalData(SUBJECTS, **GROUPED))
    table = result.tipping_point(1, reasons="switch", deltas=[4, 0.5]).table
    close(table.estimate, [result.shifted({1: delta}, ["switch"]).coef.item() for delta in (0.5, 4)])
    assert abs(table.estimate[1] - result.shifted({1: 4}).coef.item()) > 0.01


def test_the_plots():
    point = RESULT.tipping_point()
    ax = point.plot()
    close(ax.lines[0].get_ydata(), point.table.hazard_ratio)
    assert [line.get_xdata()[0] for line in ax.lines[2:4]] == [point.delta, point.to_dict()["jump_to_reference"]]
    ax = RESULT.plot_tipping_map()
    border = ax.collections[1].get_paths()[0].vertices
    for treated, control in border[:: len(border) // 3]:
        assert abs(RESULT.shifted({1: treated, 0: control}).conf_int().upper.item()) < 0.01
    ax = RESULT.plot_tipping_map(arm=0, deltas=[1, 3], horizon=0.5)
    assert ax.texts[1].get_text() == f"{RESULT.shifted({0: 3}).rmst_difference(0.5).estimate.item():.4f}"
    pyplot.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        *(
            (lambda delta=delta: RESULT.shifted({1: delta}), "delta of arm 1 must be")
            for delta in (0, -1, np.nan, np.inf, "2", True)
        ),
        (lambda: RESULT.shifted(2), r"as in \{1: 2\}"),
        (lambda: RESULT.shifted({5: 2}), "not an arm"),
        (lambda: RESULT.shifted({1: 2, "1": 3}), "twice"),
        (lambda: RESULT.shifted({1: 2}, "switch"), "no group of censorings"),
        (lambda: RESULT.shifted({1: 2}, []), "reasons is empty"),
        (lambda: RESULT.shifted({1: 2}).tipping_point(), "shifted already"),
        (lambda: RESULT.tipping_point(deltas=[1, 0]), "each of deltas"),
        (lambda: RESULT.tipping_point(horizon=[0.2, 0.4]), "one time"),
        (lambda: RESULT.plot_tipping_map(deltas=2), "at least two"),
        (lambda: IPCW().fit(data_of(FRAME)).tipping_point(), "IPCW has no failure model.* use AIPCW"),
        (lambda: MPLE().fit(data_of(FRAME)).shifted({1: 2}), "use AIPCW"),
        (lambda: COX.fit(data_of(FRAME, treatment=["arm"])).plot_tipping_map(), "linear"),
        (lambda: RESULT.tipping_point(margin=0), "a hazard ratio such as 1.3"),
        (lambda: RESULT.tipping_point(margin=1.3, horizon=0.8), "a difference in restricted mean"),
        (lambda: RESULT.report("unwritten.html", tipping_point={"margn": 2}), "did you mean 'margin'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_the_report_has_it_unless_the_fit_is_large(tmp_path, monkeypatch):
    def page(**options):
        RESULT.report(tmp_path / "report.html", **options)
        return (tmp_path / "report.html").read_text(encoding="utf-8")

    assert "stays significant" in page() and "Tipping point" not in page(tipping_point=False)
    monkeypatch.setattr("drcox.inference.contents.analysis._TIPPING_BY_DEFAULT", 100)
    assert "only on request" in page() and "both arms" in page(tipping_point=True)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = FRAME.assign(switch=FRAME.time.where(FRAME.site == 1))
    frame.to_csv("trial.csv", index=False)
    result = COX.fit(data_of(frame, censor_at={"switch": "switch"}))

    def run(flags, status=0):
        line = "fit trial.csv --time time --event event --treatment arm --covariates z1,z2 --censor-at switch=switch"
        assert main(f"{line} {flags}".split()) == status
        return " ".join("".join(capsys.readouterr()).split())

    cox = "--failure cox --censoring cox"
    printed = run(f"{cox} --tipping-point")
    assert result.tipping_point().sentence in printed and "give --reason and --administrative" in printed
    flags = "--tipping-arm 0 --tipping-reason switch --tipping-horizon 0.7 --level 0.9"
    found = json.JSONDecoder().raw_decode(run(f"{cox} {flags} --json --report r.html"))[0]["tipping_point"]
    expected = result.tipping_point(0, reasons="switch", horizon=0.7, level=0.9)
    close(pd.DataFrame(found["table"]), expected.table)
    assert "restricted mean to 0.7 of arm 1" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "use AIPCW" in run("--estimator ipcw --tipping-point", 2)


def test_a_shift_that_leans_on_a_few_failures_warns():
    frame, times = scenario(), np.linspace(0.05, 1, 20)
    S = np.tile(np.exp(-0.001 * times), (500, 1))
    G = np.where(
        np.isin(np.arange(500), frame.query("event == 1 and arm == 1 and time > 0.2").index[:1])[:, None], 0.5, 1
    ) * np.ones(20)
    result = AIPCW().fit_curves(data_of(frame), times, S, G)
    assert [
        message for message in result.diagnostics.warnings if "positivity: the mean censoring weight" not in message
    ] == []
    assert any("a few weights dominate" in message for message in result.shifted({1: 100}).diagnostics.warnings)
    with pytest.warns(drcox.FitWarning, match=r"at delta = .* depends on row"):
        result.tipping_point()


def without_a_root(monkeypatch, lowest, highest):
    solved = Shifter.at

    def with_a_gap(self, deltas):
        if lowest < deltas[1] < highest:
            raise drcox.ConvergenceError("no root")
        return solved(self, deltas)

    monkeypatch.setattr(Shifter, "at", with_a_gap)


def test_a_gap_with_no_root_is_not_passed_off_as_a_tipping_point(monkeypatch):
    delta = RESULT.tipping_point().delta
    without_a_root(monkeypatch, delta / 1.02, delta * 1.02)
    point = RESULT.tipping_point()
    assert point.delta is None and "between those, no estimate could be found" in point.sentence


def test_a_tipping_point_is_found_short_of_where_the_roots_cease(monkeypatch):
    delta = RESULT.tipping_point().delta
    without_a_root(monkeypatch, delta * 1.02, np.inf)
    close(RESULT.tipping_point().delta, delta, 1e-4)
    without_a_root(monkeypatch, delta / 1.02, np.inf)
    assert "further out, no estimate" in RESULT.tipping_point().sentence


@pytest.mark.parametrize("shape", [lambda x: 1 - x, lambda x: (1 - x) ** 3, lambda x: np.sign(1 - x) - 0.1 * x])
def test_the_search_finds_a_crossing_that_is_smooth_flat_or_a_jump(shape):
    found = first_crossing(lambda delta: float(shape(np.log(delta))), np.array([1.0, 2, 5]))
    close(found.delta, np.e, 1e-4)


def test_the_command_searches_once_for_its_printout_and_its_report(tmp_path, monkeypatch):
    searches = []
    monkeypatch.setattr(
        "drcox.inference.shifts.tipping.first_crossing", lambda *a: searches.append(a) or first_crossing(*a)
    )
    monkeypatch.chdir(tmp_path)
    scenario().to_csv("trial.csv", index=False)
    line = "fit trial.csv --time time --event event --treatment arm --tipping-point --report r.html"
    assert main(line.split()) == 0
    assert len(searches) == 1


def test_a_doubt_of_a_later_split_is_heard(monkeypatch):
    result = AIPCW("cox", "cox", repeats=2).fit(data_of(scenario()))
    second = drcox.result.fit_of(result).splits[1].split.fold

    def doubts(fitted):
        return [FailedCheck("made up", "the second is odd")] if np.array_equal(fitted.split.fold, second) else []

    monkeypatch.setattr("drcox.inference.shifts.tipping.check_shift", doubts)
    with pytest.warns(drcox.FitWarning, match="the second is odd"):
        result.tipping_point()


@pytest.mark.parametrize("label", ["Other", "Administrative", "OTHER"])
def test_a_reason_that_is_named_like_a_group_is_that_value_alone(label):
    def fitted(own):
        frame = FRAME.assign(why=np.array([own, "lost", "cut-off"])[FRAME.index % 3])
        return COX.fit(data_of(frame, reason="why", administrative="cut-off"))

    named, plain = fitted(label), fitted("misc")
    close(named.shifted({1: 4}, reasons=label).coef, plain.shifted({1: 4}, reasons="misc").coef)
    close(named.shifted({1: 4}, reasons="other").coef, plain.shifted({1: 4}, reasons="other").coef)
    assert "whole group" not in repr(named.tipping_point(reasons="other"))
    assert "whole group 'other'" in " ".join(repr(fitted("other").tipping_point(reasons="other")).split())


def test_the_map_gives_an_arms_gain_one_colour_on_both_measures():
    maps = [RESULT.plot_tipping_map(deltas=[1, 1.2], horizon=horizon) for horizon in (None, 0.8)]
    ratio, mean = (tuple(each.get_legend().get_patches()[0].get_facecolor()) for each in maps)
    assert ratio == mean
