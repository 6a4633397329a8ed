"""Hazard ratios by subgroup, from one fit."""

import json

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, DataError, reference
from drcox.cli import main
from helpers import COX, Recorder, close, data_of, design_frame
from histories import EVERYTHING, trial, with_visits
from matplotlib import pyplot
from scipy.stats import chi2

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

FRAME = design_frame().assign(
    sex=lambda frame: np.where(frame.index % 5 < 2, "f", "m"), grade=lambda frame: frame.index % 7 // 3
)
SEEN = {"covariates": ["z1", "z2", "sex", "grade"]}
RESULT = COX.fit(data_of(FRAME, **SEEN))
FIGURES = ["coef", "se"]


@pytest.mark.parametrize("estimator", [AIPCW(), IPCW(), MPLE(), MPLE("breslow")], ids=repr)
@pytest.mark.parametrize(
    "roles", [{}, {"treatment": "three", "strata": "site"}, {"weights": "weight", "cluster": "family"}]
)
def test_with_no_censoring_each_row_is_an_ordinary_cox_fit(estimator, roles):
    frame = FRAME.assign(time=np.minimum(np.ceil(FRAME.time * 20), 19), event=FRAME.time <= 0.9, own=FRAME.index)
    table = estimator.fit(data_of(frame, **SEEN, **roles)).subgroups(["sex", "grade"])
    # Only the ordinary estimate has the model's own variance.
    sandwich = {} if isinstance(estimator, MPLE) else {"cluster": "own"}
    for (variable, level), rows in table.groupby(["variable", "level"], sort=False):
        own = frame[frame[variable] == level]
        close(rows[FIGURES], MPLE(estimator.ties).fit(data_of(own, **(sandwich | roles))).summary()[FIGURES], 1e-7)
        assert rows[["rows", "events"]].iloc[0].tolist() == [len(own), own.event.sum()]


@pytest.mark.parametrize("delta", [1, 3])
def test_each_level_and_the_interaction_against_the_reference(delta):
    frame, times = FRAME.assign(time=np.ceil(FRAME.time * 10)), np.arange(1.0, 11)
    S, G = (np.exp(-np.outer(np.exp(slope * frame.z1), times / 12)) for slope in (-0.5, 0.3))
    result = AIPCW(censoring_floor=0).fit_curves(data_of(frame, **SEEN), times, S, G)
    table = result.shifted({1: delta}).subgroups("grade", level=0.9)

    time, event, arm = (frame[name].to_numpy() for name in ("time", "event", "arm"))
    processes = reference.shifted_processes(time, event, 1 - event, times, S, G, delta=np.where(arm, delta, 1))
    weights = reference.stabilizing_weights(time, event, times)
    fits = [
        reference.fit(
            time[own], event[own], arm[own], times, given=[each[own] for each in processes], time_weights=weights
        )
        for own in (frame.grade.to_numpy() == level for level in range(3))
    ]
    coef, variance = np.array([(each.coef.item(), each.cov.item()) for each in fits]).T
    close(table[FIGURES].T, [coef, np.sqrt(variance)])
    close(table.hazard_ratio_upper, np.exp(coef + 1.6448536269514722 * np.sqrt(variance)))
    close(table.p_value, chi2.sf(np.sum((coef - np.average(coef, weights=1 / variance)) ** 2 / variance), 2))


LATE = FRAME.assign(entry=FRAME.time / 2 * (FRAME.index % 4 == 0), cause=FRAME.event * (1 + (FRAME.index % 3 == 0)))
CAUSES = {"event": ("cause", 1), "competing": 2}


@pytest.mark.parametrize(
    ("estimator", "roles"),
    [
        (AIPCW(folds=2, repeats=3), {}),
        (AIPCW("cox", "cox", propensity="logistic", population=1, variance="calibrated"), {"start": "entry"}),
        (AIPCW("cox", "cox", hazard="subdistribution", variance="calibrated"), CAUSES),
        (IPCW(propensity="logistic"), {"start": "entry", "treatment": "three", **CAUSES}),
        (MPLE(hazard="subdistribution"), CAUSES),
    ],
)
def test_a_level_that_holds_all_but_a_weightless_row_is_the_fit(estimator, roles):
    lost = LATE.index == LATE.query("event == 0").index[0]
    frame = LATE.assign(lost=lost * 1e-9, weight=np.where(lost, 1e-12, 1))
    result = estimator.fit(data_of(frame, covariates=["z1", "lost"], weights="weight", **roles))
    close(result.subgroups("lost").query("level == 0")[FIGURES], result.summary()[FIGURES], 1e-7)


def test_visits_and_strata_serve_and_nothing_is_refitted():
    subjects, visits = trial(300)
    result = COX.fit(with_visits(subjects, visits, **EVERYTHING, strata=["site"]))
    table = result.subgroups({"site": None, "z": [1, 0]})
    assert table.level.tolist() == [0, 1, "under 0", "0 to under 1", "1 or more"] and table.coef.notna().all()
    assert table.rows.tolist()[2:] == np.bincount(np.digitize(subjects.z, [0, 1])).tolist()
    with pytest.raises(DataError, match=r"'marker' changes after baseline.*a covariate of its own"):
        result.subgroups("marker")
    learner = Recorder()
    AIPCW(learner, learner).fit(data_of(FRAME, **SEEN)).subgroups("sex")
    assert len(learner.calls) == 10


def test_a_level_with_no_events_is_blank_with_its_reason_and_gaps_are_a_level():
    stage = np.select([FRAME.index < 60, FRAME.index < 300], ["I", "II"], "III").astype(object)
    stage[400:] = None
    frame = FRAME.assign(stage=stage, event=FRAME.event * ((stage != "I") | (FRAME.arm == 0)))
    result = COX.fit(data_of(frame, covariates=["z1", "stage"], missing="impute"))
    table = result.subgroups("stage")
    assert table.level.tolist() == ["I", "II", "III", "missing"] and table.rows.tolist()[:3] == [60, 240, 100]
    assert table.note.tolist() == ["no events in arm 1", "", "", ""] and table.arm_events[0] == 0
    assert table.coef.isna().tolist() == [True, False, False, False] and table.p_value.notna().all()
    assert "no events in arm 1" in [each.get_text() for each in result.plot_subgroups("stage").texts]
    pyplot.close("all")


@pytest.mark.parametrize("lacking", ["subjects", "events"])
def test_an_arm_that_a_level_lacks_leaves_the_other_arms_their_rows_and_their_test(lacking):
    frame = FRAME.assign(time=np.minimum(np.ceil(FRAME.time * 20), 19), event=FRAME.time <= 0.9, own=FRAME.index)
    arms = sorted(set(frame.three))
    closed = (frame.sex == "f") & (frame.three == arms[1])
    frame = frame[~closed] if lacking == "subjects" else frame.mask(closed, frame.assign(event=False, time=19.0))
    table = COX.fit(data_of(frame, treatment="three", **SEEN)).subgroups("sex")
    assert table.note.tolist() == [f"no {lacking} in arm {arms[1]!r}", "", "", ""] and np.isnan(table.coef[0])
    women = frame[(frame.sex == "f") & (frame.three != arms[1])]
    close(table[FIGURES][1:2], MPLE().fit(data_of(women, treatment="three", cluster="own")).summary()[FIGURES], 1e-7)
    close(table.p_value, chi2.sf((table.coef[1] - table.coef[3]) ** 2 / (table.se[1] ** 2 + table.se[3] ** 2), 1))


def test_blanks_are_told_from_a_level_that_is_called_missing():
    frame = FRAME.assign(stage=np.array(["I", "missing", None])[FRAME.index % 3])
    table = MPLE().fit(data_of(frame, covariates=["stage"], missing="impute")).subgroups("stage")
    assert table.level.tolist() == ["I", "missing", "missing (blank)"]


def test_few_events_get_a_warning():
    with pytest.warns(drcox.FitWarning, match="in the subgroup z2 = .* or more: only . event"):
        RESULT.subgroups({"z2": FRAME.z2.nlargest(12).min()})


def test_variables_that_take_several_sweeps_give_the_same(monkeypatch):
    table = RESULT.subgroups(["sex", "grade"])
    monkeypatch.setattr("drcox.inference.subgroups._MOST_CELLS", 1)
    close(RESULT.subgroups(["sex", "grade"])[[*FIGURES, "p_value"]], table[[*FIGURES, "p_value"]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: RESULT.subgroups("site"), "must have seen it: add it to covariates"),
        (lambda: RESULT.subgroups("z1"), r"say where to cut it, as in \{'z1': "),
        (lambda: RESULT.subgroups({"z1": 100}), "all subjects fall in one level"),
        (lambda: RESULT.subgroups({"z1": "old"}), "each cut of 'z1'"),
        (lambda: RESULT.subgroups({"z1": []}), "empty list of cuts"),
        (lambda: RESULT.subgroups({"sex": 1}), "cannot be cut"),
        (lambda: RESULT.subgroups([]), "name one or more"),
        (lambda: AIPCW("km", "km").fit(data_of(FRAME, **SEEN)).subgroups("sex"), "a learner that does"),
        (
            lambda: IPCW(censoring_covariates="z1").fit(data_of(FRAME, **SEEN)).subgroups("sex"),
            "to censoring_covariates",
        ),
        (lambda: AIPCW(failure_covariates="z1").fit(data_of(FRAME, **SEEN)).subgroups("sex"), "to failure_covariates"),
        (lambda: COX.fit(data_of(FRAME, treatment=["arm"], **SEEN)).subgroups("sex"), "needs arms"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call()


def test_the_plot_draws_the_table_and_keeps_labels_as_text():
    result = COX.fit(data_of(FRAME.replace({"sex": {"f": r"$\broken{$"}}), **SEEN))
    ax, table = result.plot_subgroups("sex", level=0.8), result.subgroups("sex", level=0.8)
    ax.figure.canvas.draw()
    close(
        [line.get_segments()[0][:, 0] for line in ax.collections[1:]],
        table[["hazard_ratio_lower", "hazard_ratio_upper"]],
    )
    assert [tick.get_text() for tick in ax.get_yticklabels()][1:] == ["All", "sex", r"$\broken{$", "m"]
    pyplot.close("all")


def test_the_report_and_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("trial.csv", index=False)
    table = RESULT.subgroups({"sex": None, "z1": [-0.3, 0.3]})
    line = "fit trial.csv --time time --event event --treatment arm --covariates z1,z2,sex,grade --failure cox"
    words = f"{line} --censoring cox --subgroups sex,z1=-0.3:0.3".split()
    assert main([*words, "--json", "--report", "command.html"]) == 0
    close(pd.DataFrame(json.loads(capsys.readouterr().out)["subgroups"])[FIGURES], table[FIGURES])
    RESULT.report("python.html", tipping_point=False, subgroups={"z1": [-0.3, 0.3]})
    assert main(words) == 0
    for text in [capsys.readouterr().out, *(page.read_text(encoding="utf-8") for page in tmp_path.glob("*.html"))]:
        assert "-0.3 to under 0.3" in text and f"{table.hazard_ratio[3]:.3f}" in text
    assert main([*words[:-1], "z1"]) == 2 and "as in --subgroups z1=" in capsys.readouterr().err


def test_a_level_in_one_cluster_has_no_interval_and_no_part_in_the_test():
    frame = FRAME.assign(site=np.where(FRAME.grade == 2, -1, FRAME.index // 7))
    table = COX.fit(data_of(frame, **SEEN, cluster="site")).subgroups("grade")
    assert table.se.isna().tolist() == [False, False, True] and "one cluster" in table.note.iloc[2]
    assert table.p_value.iloc[0] > 0.01


def test_the_forest_of_a_shifted_result_says_so():
    assert "shifted" in RESULT.shifted({1: 2}).plot_subgroups("sex").get_xlabel()
    assert "shifted" not in RESULT.plot_subgroups("sex").get_xlabel()
    pyplot.close("all")


@pytest.mark.parametrize(
    ("by", "way_out"), [("z1=0,z1=1", "age=50:65"), ("z1=0,1", "age=50:65"), ("arm", "is the treatment")]
)
def test_slips_in_the_flag_are_refused(by, way_out, tmp_path, capsys):
    FRAME.to_csv(tmp_path / "trial.csv", index=False)
    roles = "--time time --event event --treatment arm --covariates z1 --estimator mple"
    assert main(["fit", str(tmp_path / "trial.csv"), *roles.split(), "--subgroups", by]) == 2
    assert way_out in capsys.readouterr().err
