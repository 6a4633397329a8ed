"""Groups of censorings, the episodes that the models see, and every output where covariates change."""

import json
import pickle

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, DataError, SurvivalData
from drcox.data.survival_data import from_rows, rows_of
from drcox.learners import ByArm, Cox
from drcox.result import fit_of
from drcox.simulation import switching_trial
from helpers import COX, FIXTURES, close, identical, lowered, numbers, oracle
from histories import EVERYTHING, ROLES, trial, with_start, with_visits
from lifelines import CoxTimeVaryingFitter
from matplotlib import pyplot

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

ROWS = pd.read_csv(FIXTURES / "start_stop.csv")
SUBJECTS, VISITS = trial(300)
DATA = with_visits(SUBJECTS, VISITS, **EVERYTHING)
SWITCH_ONLY = IPCW({"switch": ByArm("cox"), "other": None}, stabilize=False, censoring_floor=0)


def test_the_switching_analyses_equal_rs():
    data = with_start(ROWS, censor_at={"switch": "switch"})
    table = drcox.compare(data).set_index("estimator")
    assert list(table.index) == ["MPLE, switch ignored", "MPLE, censored at switch", "IPCW", "AIPCW"]
    close(table.iloc[:2][["coef", "se"]].to_numpy().ravel(), oracle("switch mple"), 1e-7)
    result = SWITCH_ONLY.fit(data)
    close(numbers(result), oracle("switch ipcw"), 1e-6)
    close(result.diagnostics.censoring_coefficients.coef, oracle("switch coefficients"), 1e-6)
    close(result.diagnostics.censoring_coefficients.se, oracle("switch errors"), 1e-6)
    summary = result.diagnostics.weights.query("group == 'all'")
    close(summary[["min", "mean", "max", "cv"]].to_numpy().ravel(), oracle("switch weights"), 1e-6)


@pytest.mark.parametrize(
    ("estimator", "roles"),
    [
        (SWITCH_ONLY, {}),
        (IPCW(censoring_floor=0.5), {"weights": "weight"}),
        (IPCW("forest", folds=3, grid=2, propensity="logistic"), {"strata": "site"}),
        (MPLE(), {}),
    ],
)
def test_a_cox_fit_to_the_weights_gives_the_estimate(estimator, roles):
    # Someone fails at time 0.
    subjects = SUBJECTS.assign(time=SUBJECTS.time.mask(SUBJECTS.index == SUBJECTS.event.argmax(), 0))
    result = estimator.fit(with_visits(subjects, VISITS, **EVERYTHING, **roles))
    rows = result.weights()
    assert list(rows)[:6] == ["id", "start", "stop", "event", "arm", "weight"]
    assert (rows.start < rows.stop).all() and rows.id.unique().tolist() == subjects.id.tolist()
    rows = rows.assign(start=rows.start + 1, stop=rows.stop + 1).drop(columns="id")
    with drcox.learners.adapting.lifelines_warnings.captured_warnings():
        peer = CoxTimeVaryingFitter().fit(
            rows, event_col="event", weights_col="weight", strata=["stratum"] if "strata" in roles else None
        )
    close(peer.params_, result.coef, 1e-5)


def test_too_many_rows_of_weights_are_refused(monkeypatch):
    monkeypatch.setattr("drcox._limits.WEIGHT_ROWS", 400)
    with pytest.raises(DataError, match="rows of weights are over the limit"):
        IPCW().fit(DATA).weights()


def test_a_group_that_never_occurs_in_an_arm_has_no_weight_there():
    estimator = IPCW({"switch": "forest", "other": None}, stabilize=False, folds=2)
    weights = estimator.fit(switching_trial(400)).weights()
    assert (weights.query("arm == 'treated'").weight == 1).all() and weights.weight.max() > 1.5


def test_administrative_censoring_is_pooled_unfloored_and_cancels_the_stabilizer():
    data = with_visits(SUBJECTS.assign(why="cut-off"), VISITS, reason="why", administrative="cut-off")
    result = IPCW(folds=3, censoring_floor=0.99).fit(data)
    close(result.weights().weight, 1)
    close(result.coef, MPLE().fit(data).coef)
    assert result.settings["censoring"] == {"administrative": "pooled Kaplan-Meier"}


def test_the_stabilizer_leaves_out_the_groups_without_weights():
    close(
        IPCW({"switch": "km-pooled", "other": None, "administrative": None}, censoring_floor=0)
        .fit(DATA)
        .weights()
        .weight,
        1,
    )


def test_groups_multiply_to_the_whole():
    grouped = with_visits(SUBJECTS, VISITS, reason="why")
    learners = {"moved": "km", "toxicity": "km", "other": "km"}
    close(numbers(IPCW(learners).fit(grouped)), numbers(IPCW("km").fit(grouped)))


def test_each_group_gets_its_learner_and_covariates():
    estimator = AIPCW(
        "cox", {"switch": "cox", "Toxicity": "km"}, censoring_covariates={"switch": "progressed"}, folds=2
    )
    result = estimator.fit(DATA)
    assert result.settings["censoring"] == {
        "switch": "Cox()",
        "toxicity": "KaplanMeier()",
        "other": "Stack([Cox(), ByArm(Cox()), SurvivalForest(trees=50)], folds='shared')",
        "administrative": "pooled Kaplan-Meier",
    }
    columns = {title: task.training.design.names[1:] for title, task in fit_of(result).splits[0].tasks.items()}
    assert columns["censoring (switch)"] == ("progressed", "time since progressed")
    assert sorted(columns["failure"][:3]) == ["marker", "progressed", "z"]
    assert columns["failure"][3:] == ("time since progressed", "landmark time")
    assert "Censoring model for 'switch': a Cox model\n  covariates: progressed\n" in repr(result)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AIPCW(censoring={"switch": None}), "AIPCW needs a model for every group"),
        (lambda: IPCW({"swich": "cox"}), "did you mean 'switch'"),
        (lambda: IPCW(censoring_covariates={"moved": ["z"]}), "no group of censorings"),
        (lambda: IPCW(censoring_covariates={"switch": ["y"]}), "'y' is not in the data"),
        (lambda: IPCW({"switch": "cocks"}), "not known"),
    ],
)
def test_mistakes_about_groups(make, message):
    with pytest.raises(DataError, match=message):
        make().fit(DATA)


def test_the_default_censoring_model_finds_effects_that_differ_by_arm():
    random = np.random.default_rng(0)
    subjects, visits = trial(1500)
    baseline = visits.query("week == 0").marker.to_numpy()
    leaves = np.ceil(random.exponential(12 * np.exp(3 * (baseline - 0.5) * (2 * subjects.arm - 1))))
    subjects = subjects.assign(event=subjects.event * (subjects.time <= leaves), time=np.minimum(subjects.time, leaves))
    later = visits.assign(noise=random.normal(size=len(visits)))[["id", "week", "noise"]]
    data = with_visits(subjects.assign(z=baseline), later)

    def directions(result):
        rows = result.weights().query("start < 3 <= stop").merge(subjects.assign(z=baseline)[["id", "z"]])
        return [np.sign(own.weight.corr(own.z)) for _, own in rows.groupby("arm")]

    result = AIPCW("cox", folds=2).fit(data)
    assert directions(result) == [1, -1] != directions(COX.fit(data))
    weights = result.diagnostics.stack_weights.set_index("learner").weight
    assert weights["ByArm(Cox())"] > weights["Cox()"]


def test_the_censoring_rows_follow_the_time_since_an_onset():
    """Whoever switches does so within 2 weeks of progression; for those who have not by then, G must stay level."""
    subjects, _ = trial(1500, weeks=40)
    data = SurvivalData(subjects, onset=EVERYTHING["onset"], censor_at=EVERYTHING["censor_at"], **ROLES)
    weights = IPCW({"switch": "forest", "other": None}, stabilize=False, censoring_floor=0).fit(data).weights()
    weights = weights.merge(subjects[["id", "progression"]])
    assert weights.query("stop < progression").weight.mean() == pytest.approx(1, abs=0.03)
    assert weights.query("stop > progression + 4").weight.mean() == pytest.approx(2, abs=0.3)


def failure_episodes(data):
    return fit_of(COX.fit(data)).splits[0].tasks["failure"].training.episodes


def test_no_news_starts_an_episode_at_about_eight_landmarks():
    episodes = failure_episodes(switching_trial(500))
    assert len(np.unique(episodes.start[episodes.late])) == 8


def test_dense_records_are_thinned_for_the_failure_model_alone():
    days = np.arange(0, 12, 0.05)
    visits = pd.DataFrame({"id": SUBJECTS.id.repeat(len(days)).to_numpy(), "week": np.tile(days, 300)})
    data = with_visits(SUBJECTS, visits.assign(marker=np.sin(np.arange(len(visits)))))
    assert failure_episodes(data).counts.max() <= 1 + 16 + 8
    assert len(fit_of(COX.fit(data)).splits[0].tasks["censoring (other)"].training.sample) == len(data.to_frame())


def continuous(n):
    subjects, visits = trial(n)
    jitter = np.random.default_rng(1).uniform
    return subjects.assign(time=subjects.time - jitter(size=n)), visits.assign(
        week=visits.week * jitter(0.95, 1, len(visits))
    )


@pytest.mark.parametrize("learner", ["cox", drcox.learners.SplineHazard(patience=1, clock="events")], ids=str)
def test_the_thinned_grid_is_close_to_the_exact_one(learner):
    data = with_visits(*continuous(1000), reason="why", administrative="cut-off", tau=10)
    exact, thinned = (AIPCW(learner, learner, grid=grid, folds=2).fit(data) for grid in ("exact", 128))
    assert 0 < abs(thinned.coef - exact.coef).item() < 0.02 * exact.se.item()
    close(thinned.se / exact.se, 1, 0.005)


def test_the_grid_as_reported_repeats_the_fit():
    data = with_visits(*continuous(400))
    result = COX.fit(data)
    identical(AIPCW("cox", "cox", grid=result.settings["grid"]).fit(data), result)


def test_threads_tiles_and_the_unit_of_time_change_nothing():
    estimator = AIPCW(folds=2)
    expected = estimator.fit(DATA, n_jobs=1)
    identical(estimator.fit(DATA, n_jobs=3), expected)
    times = {name: SUBJECTS[name] * 0.1 for name in ("time", "progression", "switch")}
    rescaled = with_visits(SUBJECTS.assign(**times), VISITS.assign(week=VISITS.week * 0.1), **EVERYTHING)
    close(numbers(COX.fit(rescaled)), numbers(COX.fit(DATA)), 1e-8)
    with lowered({"block_subjects": 7, "kept_cells": 1}):
        close(numbers(estimator.fit(DATA)), numbers(expected), 1e-12)


def test_a_resample_copies_whole_histories_and_keeps_them_in_one_fold():
    rows = rows_of(DATA)
    counts = np.arange(300) % 3
    resampled = from_rows(rows.resample(counts[rows.position]))
    repeated = with_visits(SUBJECTS.assign(count=counts), VISITS, frequency="count", **EVERYTHING)
    close(AIPCW("cox", "cox", folds=1).fit(resampled).coef, AIPCW("cox", "cox", folds=1).fit(repeated).coef)
    fitted = fit_of(COX.fit(resampled)).splits[0]
    training = fitted.tasks["failure"].training
    fold_of_row = fitted.split.fold[training.episodes_by_row.subject]
    assert pd.Series(fold_of_row).groupby(training.sample.subjects).nunique().max() == 1


def test_the_sandwich_agrees_with_the_bootstrap():
    data = switching_trial(500)
    close(drcox.bootstrap(COX, data, 150, n_jobs=1).se / COX.fit(data).se, 1, 0.15)


def test_the_propensity_sees_baseline_values_alone():
    estimator = AIPCW("cox", "cox", propensity="logistic", folds=SUBJECTS.site)
    baseline = SurvivalData(SUBJECTS.merge(VISITS.query("week == 0")), covariates=["z", "marker"], **ROLES)
    found, expected = (estimator.fit(data).diagnostics.overlap for data in (with_visits(SUBJECTS, VISITS), baseline))
    close(found.iloc[:, 2:], expected.iloc[:, 2:], 1e-6)


def test_curves_recover_the_trial_without_switching():
    result = COX.fit(switching_trial(20_000))
    truth = np.exp(-48 / 60 * np.array([1, np.exp(-0.5)]))
    for model in ("free", "cox"):
        curves = result.survival(48, model=model)
        assert (np.abs(curves.estimate - truth) < 3 * curves.se).all()
    assert abs(result.coef.item() + 0.5) < 3 * result.se.item()


@pytest.mark.parametrize(
    ("settings", "roles"),
    [
        ({"repeats": 2, "propensity": "randomized"}, {"strata": "site", "weights": "weight", "cluster": "family"}),
        ({"floor_rule": "rescale", "failure_floor": 0.2, "variance": "calibrated"}, {}),
        ({}, {"treatment": ["arm", "weight"]}),
    ],
)
def test_every_output_is_there(tmp_path, settings, roles):
    result = AIPCW("cox", "cox", **settings).fit(with_visits(SUBJECTS, VISITS, **EVERYTHING, **roles))
    result = pickle.loads(pickle.dumps(result))
    assert result.influence.index.tolist() == SUBJECTS.id.tolist()
    assert result.diagnostics.sensitivity.query("varied == 'floor'").coef.nunique() > 1
    assert 0 < result.logrank().p_value < 1 and 0 < result.proportional_hazards_test().p_value < 1
    assert result.weights().event.sum() == json.loads(json.dumps(result.to_dict(), allow_nan=False))["events"]
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("MPLE, switch ignored", "MPLE, censored at switch", "time since progressed"))


def test_censorings_are_counted_by_arm_and_group():
    frame = pd.DataFrame(
        {"id": range(8), "arm": [0, 1] * 4, "time": [1, 2, 3, 4, 5, 6, 7, 8], "event": [1, 1] + [0] * 6}
    )
    frame = frame.assign(at=[9, 9, 2, 9, 4, 9, 9, 9], why=["x", "x", "x", "done", "x", None, "done", "done"])
    result = MPLE().fit(SurvivalData(frame, censor_at={"<i>": "at"}, reason="why", administrative="done", **ROLES))
    table = result.diagnostics.censorings.query("censored > 0")[["arm", "group", "censored", "share", "first", "last"]]
    assert table.to_numpy().tolist() == [
        [0, "<i>", 2, 0.5, 2, 4],
        [0, "administrative", 1, 0.25, 7, 7],
        [1, "other", 1, 0.25, 6, 6],
        [1, "administrative", 1, 0.25, 4, 4],
    ]
    assert "8 subjects" in repr(result) and repr(result).count("censored: ") == 3
    assert "<i>" not in result._repr_html_()


def test_the_plotted_weights_are_those_of_the_rows():
    result = IPCW().fit(DATA)
    ax = result.plot_weights()
    time, largest = ax.lines[0].get_xydata()[4]
    pyplot.close(ax.figure)
    close(largest, result.weights().query("start < @time <= stop").weight.max(), 1e-9 * time)


def test_a_users_learner_gets_start_stop_rows():
    class Own:
        def fit(self, time, event, X, weights=None, seed=0, start=None):
            assert start.min() == 0 < start.max() and (start < time).all() and (np.diff(time) >= 0).all()
            return Cox().fit(time, event, X, start=start)

    close(numbers(IPCW(Own()).fit(DATA)), numbers(IPCW("cox").fit(DATA)), 1e-7)


def test_studies_with_other_histories_do_not_share_a_checkpoint(tmp_path):
    for later in (0, 1):
        data = with_visits(SUBJECTS, VISITS.assign(marker=VISITS.marker + later * (VISITS.week > 0)))
        drcox.simulation.study([COX], lambda seed, data=data: data, 0, 1, n_jobs=1, checkpoint=tmp_path)
    blank = with_visits(SUBJECTS, pd.concat([VISITS, VISITS.assign(week=VISITS.week + 0.5, marker=np.nan)]))
    drcox.simulation.study([COX], lambda seed: blank, 0, 1, n_jobs=1, checkpoint=tmp_path)
    assert len(list(tmp_path.iterdir())) == 3
