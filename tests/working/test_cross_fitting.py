import threading
from dataclasses import replace

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.learners import Cox, KaplanMeier, Stack
from drcox.working.folds import make_split
from helpers import COX, Recorder, close, data_of, design_frame, identical, numbers, scenario


class Spy:
    """Knows each row by its last column, and refuses to predict one that it was fitted on."""

    predicted = 0

    def fit(self, time, event, X, weights=None, seed=0):
        self.seen, self.model = X[:, -1].copy(), Cox().fit(time, event, X, weights)
        return self

    def predict_survival(self, X, times):
        assert not np.isin(X[:, -1], self.seen).any()
        Spy.predicted += len(X)
        return self.model.predict_survival(X, times)


@pytest.mark.parametrize("learner", [Spy(), Stack([Spy(), "km"])], ids=["plain", "stacked"])
def test_no_row_is_predicted_by_a_model_that_saw_it(learner):
    Spy.predicted = 0
    result = drcox.AIPCW(learner, learner, propensity="randomized").fit(data_of(scenario()))
    assert len(result.diagnostics.losses) == 2 and len(result.survival([0.5])) == 2
    assert Spy.predicted >= 1000 and not hasattr(learner, "seen")


def test_the_spy_would_notice():
    with pytest.raises(drcox.DrcoxError, match="AssertionError"):
        drcox.AIPCW(Spy(), "cox", folds=1).fit(data_of(scenario()))


def test_clusters_and_resampled_copies_stay_in_one_fold():
    frame = design_frame()
    spied = drcox.AIPCW(Stack([Spy(), "km"]), Spy())
    assert np.isfinite(spied.fit(data_of(frame.assign(z2=frame.family / 100), cluster="family")).se).all()
    assert len(drcox.bootstrap(spied, data_of(frame), replicates=3, n_jobs=1).draws) == 3
    with pytest.raises(drcox.DataError, match="one cluster in different folds"):
        replace(COX, folds=frame.index % 5).fit(data_of(frame, cluster="family"))


def test_folds_are_balanced_on_arm_and_status():
    rows = data_of(design_frame(), treatment="three")._rows
    counts = pd.crosstab([rows.arm, rows.failed], make_split(rows, 5, 0, 0).fold)
    assert (counts.max(axis=1) - counts.min(axis=1)).max() <= 1


def test_stored_curves_give_the_same_fit():
    frame = design_frame()
    X, times = frame[["arm", "z1", "z2"]].to_numpy(), np.unique(frame.visit)
    outcomes = [(frame.visit, frame.event), (frame.visit - frame.event / 2, (frame.event == 0) & (frame.visit < 20))]
    curves = np.empty((2, 500, len(times)))
    for fold in range(5):
        out = (frame.fold == fold).to_numpy()
        for stored, (time, event) in zip(curves, outcomes, strict=True):
            stored[out] = Cox().fit(time[~out], event[~out], X[~out]).predict_survival(X[out], times)
    data, estimator = data_of(frame, time="visit"), replace(COX, folds=frame.fold)
    result = estimator.fit_curves(data, times, *curves)
    close(numbers(result), numbers(estimator.fit(data)))
    curves[0, 3] *= 0.5
    with pytest.raises(drcox.DataError, match="changed since fit_curves"):
        result.survival()


def test_stored_curves_that_are_put_in_another_order_are_noticed():
    frame = design_frame()
    times = np.unique(frame.visit)
    failure, censoring = (np.exp(-np.outer(np.full(500, rate), times)) for rate in (0.05, 0.03))
    result = COX.fit_curves(data_of(frame, time="visit"), times, failure, censoring)
    censoring.sort(axis=1)
    for read in (result.survival, lambda: result.diagnostics.censoring_survival):
        with pytest.raises(drcox.DataError, match="changed since fit_curves"):
            read()


def test_a_forest_of_late_entries_keeps_its_covariates_among_few_clusters():
    """Trees subsample whole clusters, and some then have none."""
    random = np.random.default_rng(0)
    z, entry = random.integers(2, size=3000), random.uniform(0, 1, 3000)
    failure, censoring = random.exponential(np.where(z, 1, 8)), random.exponential(4, 3000)
    frame = pd.DataFrame({"z": z, "start": entry, "arm": np.arange(3000) % 2, "site": np.arange(3000) % 3})
    frame = frame.assign(time=entry + np.minimum(failure, censoring), event=failure < censoring)
    roles = {"time": "time", "start": "start", "event": "event", "treatment": "arm", "covariates": ["z"], "tau": 6}
    estimator = drcox.AIPCW("forest", "km", folds=3)
    losses = estimator.fit(drcox.SurvivalData(frame, cluster="site", **roles)).diagnostics.losses
    alone = estimator.fit(drcox.SurvivalData(frame, **roles)).diagnostics.losses
    assert losses.loss[0] == pytest.approx(alone.loss[0], rel=0.03)
    assert losses.loss[0] < 0.95 * losses.kaplan_meier_loss[0]


def test_each_model_has_its_own_covariates():
    frame = scenario()
    separate = replace(COX, failure_covariates=["z2"], censoring_covariates="z2", folds=frame.fold)
    close(
        numbers(separate.fit(data_of(frame))),
        numbers(replace(COX, folds=frame.fold).fit(data_of(frame, covariates=["z2"]))),
    )
    assert replace(COX, failure_covariates=[]).fit(data_of(frame)).settings["censoring_covariates"] == ["z1", "z2"]


@pytest.mark.parametrize("learner", ["cox", "km", "spline", "forest", "auto", "weibull"])
def test_rare_levels_and_a_single_censoring(learner):
    frame = scenario().query("event == 1 or time == 1").reset_index(drop=True)
    frame.loc[frame.index[frame.event == 1][0], "event"] = 0
    frame["stage"] = ["rare", *(["I", "II"] * len(frame))[: len(frame) - 1]]
    data = data_of(frame, covariates=["z1", "stage"])
    # lifelines takes many seconds over each fit to a single event.
    folds = 2 if learner == "weibull" else 5
    assert drcox.AIPCW("cox", learner, folds=folds).fit(data).coef.item() == pytest.approx(
        drcox.MPLE().fit(data).coef.item(), abs=0.05
    )


def test_repeats_take_the_median_and_add_the_spread():
    data = data_of(scenario())
    result = replace(COX, repeats=5).fit(data)
    splits = result.diagnostics.splits
    assert splits.coef.nunique() == 5 and splits.coef[0] == COX.fit(data).coef.item()
    close(result.coef, [splits.coef.median()])
    close(result.se**2, [(splits.se**2 + (splits.coef - splits.coef.median()) ** 2).median()])


def test_ipcw_uses_out_of_bag_curves():
    rows = data_of(scenario())._rows
    split = drcox.IPCW("forest").fit(data_of(scenario()))._fit.splits[0]
    forest, columns = split.cross_fit("censoring").models[0], split.tasks["censoring"].training.sample.columns
    in_bag = forest.curves(columns, np.nextafter(rows.time, 0), None).diagonal()
    # A row's own censoring pulls its in-bag curve down, and its survival pushes it up.
    assert (in_bag - split.solution.equation.sums.uncensored)[~rows.censored].mean() > 0.005


class Broken:
    def __init__(self, fault):
        self.fault = fault

    def fit(self, time, event, X, weights=None, seed=0):
        if self.fault == "raises":
            raise RuntimeError("no luck")
        return None if self.fault == "no model" else self

    def predict_survival(self, X, times):
        curve = {"rises": times / 2, "leaves": 2 - times, "missing": times * np.nan, "shape": times[1:]}[self.fault]
        return np.tile(curve, (len(X), 1))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raises", "no luck"),
        ("no model", "NoneType"),
        ("rises", "rises"),
        ("leaves", "leaves"),
        ("missing", "missing"),
        ("shape", "shape"),
    ],
)
def test_a_broken_learner_is_named_with_its_fold(fault, cause):
    with pytest.raises(drcox.DrcoxError, match=f"censoring model Broken failed in fold 1.*{cause}"):
        drcox.AIPCW("cox", Broken(fault)).fit(data_of(scenario()))


def test_shorthands_are_their_classes():
    data = data_of(scenario())
    identical(drcox.AIPCW("km", "km-pooled").fit(data), drcox.AIPCW(KaplanMeier(), KaplanMeier(by_arm=False)).fit(data))


def test_every_row_outside_the_fold_is_trained_on_those_at_time_zero_too():
    frame, learner = design_frame(), Recorder()
    drcox.AIPCW(learner, "km", folds=frame.fold).fit(data_of(frame.assign(visit=frame.visit - 1), time="visit"))
    assert sum(len(call.time) for call in learner.calls) == 4 * 500 and learner.calls[0].time[0] == 0


def test_a_failure_tied_with_a_censoring_leaves_after_every_earlier_time():
    learner, time = Recorder(), [1 - 1e-8, 1, 1, 2, 3, 4, 5]
    drcox.IPCW(learner).fit(drcox.SurvivalData(time=time, event=[0, 1, 0, 1, 1, 1, 1], treatment=[0, 1] * 3 + [0]))
    (call,) = learner.calls
    assert call.time[0] < call.time[1] < call.time[2] == 1 and list(call.event[:3]) == [True, False, True]


def test_outside_code_runs_on_the_callers_thread():
    class NotThreadSafe:
        def fit(self, time, event, X, weights=None, seed=0):
            assert threading.get_ident() == caller
            return Cox().fit(time, event, X)

    caller, data = threading.get_ident(), data_of(scenario())
    close(numbers(drcox.AIPCW(NotThreadSafe(), "cox").fit(data, n_jobs=2)), numbers(COX.fit(data)))


@pytest.mark.parametrize("propensity", [None, "randomized"])
def test_without_censoring_only_a_propensity_needs_a_model(propensity):
    learner = Recorder()
    data = data_of(scenario().query("event == 1 or time == 1"))
    settings = drcox.AIPCW(learner, learner, propensity=propensity).fit(data).settings
    assert len(learner.calls) == (5 if propensity else 0) and "not needed" in settings["censoring"]
