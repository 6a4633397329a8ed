"""Every public setting changes what it should. A setting that is added without a case here fails the first test."""

import inspect
from functools import partial

import drcox
import numpy as np
import pytest
from drcox import AIPCW, IPCW, MPLE, learners
from drcox.simulation import cohort_risk, paper_trial, study, treatment_cohort
from helpers import COX, Recorder, data_of, numbers, threads_of_fits
from lifelines import CoxPHFitter, WeibullAFTFitter
from matplotlib import pyplot
from released import surface
from settings_tables import FRAME, LABS
from sklearn.linear_model import LogisticRegression
from switching import trials

DATA = data_of(FRAME, time="visit")
COMPETING = data_of(FRAME, time="visit", event="cause", competing=[2, 3])
WITH_LABS = data_of(
    FRAME, time="visit", id="id", visits=drcox.Visits(LABS, id="id", time="week", values="a", duplicates="max")
)

# By setting: two values that must give different numbers, and then any other settings that this needs.
WEIGHTING = {
    "censoring": ("cox", "km"),
    "censoring_covariates": (None, ["z1"]),
    "propensity": (None, "logistic"),
    "propensity_clip": (0.01, 0.49, {"propensity": "logistic"}),
    "population": (None, 1, {"propensity": "logistic"}),
    "folds": (2, 3),
    "repeats": (1, 2, {"folds": 2}),
    "stabilize": (True, False),
    "ties": ("efron", "breslow"),
    "censoring_floor": (0.0, 0.5),
    "floor_rule": ("clip", "rescale"),
    "grid": ("exact", 3),
    "seed": (0, 1, {"folds": 2}),
    "hazard": ("cause-specific", "subdistribution", {"data": COMPETING}),
    "memory": ("auto", True, {"data": WITH_LABS}),
}
AUGMENTING = {
    "failure": ("cox", "km"),
    "failure_covariates": (None, ["z1"]),
    "failure_floor": (0.0, 0.5),
    "variance": ("sandwich", "calibrated"),
}
RESCUED = trials.people().assign(rescue=lambda table: (table.progression + 90).where(table.unfit > 1))
RESCUE = {"switch": "switch", "rescue": "rescue"}
SWITCHING = {
    "switch": ("switch", "rescue"),
    "switch_arms": ("control", ["control", "drug"]),
    "recensor": (True, False),
    "replicates": (4, 5),
    "seed": (0, 1),
}
STAGES = {"after": ("progression", "other"), "covariates": (None, "unfit"), "distribution": ("weibull", "exponential")}
ROLES = {
    "time": ("time", "visit"),
    "event": ("event", "flipped"),
    "censored": ("event", "flipped", {"event": None}),
    "treatment": ("arm", "site"),
    "covariates": (["z1"], ["z2"]),
    "reference": (0, 1),
    "tau": (None, 0.5),
    "strata": (None, "site"),
    "weights": (None, "weight"),
    "frequency": (None, "count"),
    "cluster": (None, "family"),
    "missing": ("drop", "impute", {"covariates": ["gappy"]}),
    "id": ("id", "reversed", {"visits": drcox.Visits(LABS, id="id", time="week", values="a", duplicates="max")}),
    "visits": (None, drcox.Visits(LABS, id="id", time="week", values="a", duplicates="max"), {"id": "id"}),
    "onset": (None, {"on": "half"}, {"time": "visit"}),
    "censor_at": (None, {"off": "half"}, {"time": "visit"}),
    "adjust": (None, "z1"),
    "cutoff": (None, "half", {"time": "visit"}),
    "reason": ("site", "three", {"administrative": 1}),
    "administrative": (0, 1, {"reason": "site"}),
    "competing": (2, 3, {"event": ("cause", 1)}),
    "time_unit": ("days", "weeks", {"time": "date", "origin": "early", "censor_at": {"off": "half"}}),
    "origin": ("early", "staggered", {"time": "date"}),
}
VISITS = {
    "table": (LABS, LABS.assign(a=LABS.b)),
    "id": ("id", "other"),
    "time": ("week", "later"),
    "values": ("a", "b"),
    "parameter": ("test", "half", {"value": "a", "values": "x"}),
    "value": ("a", "b", {"parameter": "test", "values": "x"}),
    "baseline": (0, 1),
    "duplicates": ("min", "max"),
    "time_unit": ("days", "weeks"),
}


def of_visits(table=LABS, **settings):
    visits = drcox.Visits(table, **({"id": "id", "time": "week", "values": "a", "duplicates": "mean"} | settings))
    return numbers(COX.fit(data_of(FRAME, time="visit", id="id", visits=visits, missing="impute", time_unit="days")))


def of_estimator(kind, **base):
    return lambda data=DATA, **settings: numbers(kind(**(base | settings)).fit(data))


def of_learner(kind, **base):
    X = FRAME[["arm", "z1", "z2"]]

    def curves(**settings):
        return kind(**(base | settings)).fit(FRAME.time, FRAME.event, X).predict_survival(X, [0.3, 0.7])

    return curves


def of_switching(kind, **base):
    table = trials.people(delay=3, leaving=0.2).eval("late = progression + 90").eval("early = progression / 2")
    roles = {
        "censor_at": {"switch": "switch", "rescue": "late"},
        "onset": {"progression": "progression", "other": "early"},
    }
    data = trials.trial(table.assign(late=table.late.where(table.unfit > 1)), **roles)
    base |= {"switch": "switch", "replicates": 4}
    return lambda **settings: kind(**(base | settings)).fit(data).survival(300)[["estimate", "se"]]


def of_study(**settings):
    settings = {"estimators": [COX], "generate": partial(paper_trial, 200, 1), "truth": -1, "replicates": 2} | settings
    return study(**settings, n_jobs=1).bias


def of_bootstrap(**settings):
    return drcox.bootstrap(**({"estimator": MPLE(), "data": DATA, "replicates": 3} | settings), n_jobs=1).se


CASES = {
    "drcox.SurvivalData": (lambda **roles: numbers(COX.fit(data_of(FRAME, **roles)))[:2], ROLES),
    "drcox.Visits": (of_visits, VISITS),
    "drcox.learners.ByArm": (of_learner(learners.ByArm), {"learner": ("cox", "km")}),
    "drcox.simulation.switching_trial": (
        lambda n=50, **settings: drcox.simulation.switching_trial(n, **settings).to_frame().time.mean(),
        {"n": (50, 60), "seed": (0, 1)},
    ),
    "drcox.simulation.treatment_cohort": (
        lambda n=50, **settings: treatment_cohort(n, **settings).sequential_trials().to_frame().time.mean(),
        {"n": (50, 60), "seed": (0, 1)},
    ),
    "drcox.simulation.cohort_risk": (partial(cohort_risk, start_by=8), {"start_by": (None, 8), "week": (52, 104)}),
    "drcox.AIPCW": (of_estimator(AIPCW, failure="cox", censoring="cox"), WEIGHTING | AUGMENTING),
    "drcox.IPCW": (of_estimator(IPCW), WEIGHTING),
    "drcox.MPLE": (of_estimator(MPLE), {name: WEIGHTING[name] for name in ("ties", "hazard")}),
    "drcox.RPSFTM": (of_switching(drcox.RPSFTM), SWITCHING | {"effect_ratio": (1, 0.5), "method": ("logrank", "ipe")}),
    "drcox.TwoStage": (of_switching(drcox.TwoStage, after="progression"), SWITCHING | STAGES),
    "drcox.AIPCW.paper": (
        of_estimator(AIPCW.paper, failure="cox", censoring="cox"),
        {"failure": ("cox", "km"), "censoring": ("cox", "km"), "stabilize": (False, True)},
    ),
    "drcox.IPCW.paper": (of_estimator(IPCW.paper, censoring="cox"), {"censoring": ("cox", "km"), "folds": (1, 2)}),
    "drcox.learners.KaplanMeier": (of_learner(learners.KaplanMeier), {"by_arm": (True, False)}),
    "drcox.learners.SplineHazard": (
        of_learner(learners.SplineHazard),
        {
            "max_terms": (None, 2),
            "penalty": (None, 0.5),
            "patience": (None, 1, {"penalty": 2.0}),
            "clock": ("time", "events"),
        },
    ),
    "drcox.learners.SurvivalForest": (
        of_learner(learners.SurvivalForest, trees=5),
        {"trees": (5, 6), "min_leaf": (None, 40), "split": ("logrank", "brier"), "columns_per_split": (None, 1)},
    ),
    "drcox.learners.Stack": (
        of_learner(learners.Stack, learners=["cox", "km"]),
        {"learners": (["cox"], ["km"]), "folds": (2, 4)},
    ),
    "drcox.learners.DiscreteHazard": (
        of_learner(learners.DiscreteHazard, classifier=LogisticRegression()),
        {"classifier": (LogisticRegression(), LogisticRegression(C=0.01)), "bins": (3, 4)},
    ),
    "drcox.learners.Lifelines": (of_learner(learners.Lifelines), {"fitter": (CoxPHFitter(), WeibullAFTFitter())}),
    "drcox.bootstrap": (of_bootstrap, {"estimator": (MPLE(), COX), "replicates": (3, 4), "seed": (0, 1)}),
    "drcox.compare": (
        lambda estimators=COX, data=DATA, **settings: drcox.compare(data, estimators, **settings).lower.dropna(),
        {
            "estimators": ([COX], [MPLE()]),
            "level": (0.9, 0.95),
            "switch": (
                "switch",
                "rescue",
                {"estimators": "all", "data": trials.trial(RESCUED, onset=None, censor_at=RESCUE)},
            ),
            "switch_arms": (
                "control",
                "drug",
                {"estimators": "all", "data": trials.trial(trials.people(leaving=0.2), onset=None)},
            ),
        },
    ),
    "drcox.fit_many": (
        lambda estimator=COX, **settings: drcox.fit_many(estimator, [DATA], 1, **settings).lower,
        {"estimator": (COX, MPLE()), "level": (0.9, 0.95)},
    ),
    "drcox.simulation.study": (
        of_study,
        {
            "estimators": ([COX], [MPLE()]),
            "generate": (partial(paper_trial, 200, 1), partial(paper_trial, 200, 2)),
            "truth": (-1, 0),
            "replicates": (2, 3),
            "seed": (0, 1),
        },
    ),
    "drcox.simulation.paper_trial": (
        lambda n=50, **settings: paper_trial(n, **settings).to_frame().time.mean(),
        {"n": (50, 60), "scenario": (1, 2), "seed": (0, 1), "full_data": (False, True)},
    ),
}
# The input itself, and settings with tests of their own: below, or beside the feature.
ELSEWHERE = {"frame", "data", "datasets", "settings", "n_jobs", "progress", "checkpoint", "start"}


@pytest.mark.parametrize("name", CASES)
def test_no_setting_lacks_a_case(name):
    assert {parameter["name"] for parameter in surface.signatures()[name]} - ELSEWHERE <= set(CASES[name][1])


@pytest.mark.parametrize(("name", "setting"), [(name, setting) for name in CASES for setting in CASES[name][1]])
def test_a_setting_moves_the_numbers(name, setting):
    compute, settings = CASES[name]
    first, second, others = (*settings[setting], {})[:3]
    found = [np.asarray(compute(**{**others, setting: value})) for value in (first, second)]
    assert np.abs(found[0] - found[1]).max() > 1e-7


def members_with_a_level(kind):
    functions = inspect.getmembers(kind, inspect.isfunction)
    return [name for name, member in functions if name[0] != "_" and "level" in inspect.signature(member).parameters]


def drawn(ax):
    vertices = np.concatenate([path.vertices for shape in ax.collections for path in shape.get_paths()])
    pyplot.close(ax.figure)
    return vertices


@pytest.mark.parametrize("name", members_with_a_level(drcox.Result))
def test_every_interval_of_a_result_takes_its_level(name):
    by = [{"z1": 0}] if "subgroups" in name else []
    narrow, wide = (getattr(COX.fit(DATA), name)(*by, level=level) for level in (0.5, 0.99))
    if name.startswith("plot"):
        assert (
            np.abs(
                drawn(narrow).mean(axis=0) - drawn(wide).mean(axis=0) if "map" in name else drawn(narrow) - drawn(wide)
            ).max()
            > 0.01
        )
    elif name == "risk_ratio":
        assert (wide.lower < narrow.lower)[narrow.estimate.notna()].all() and narrow.estimate.notna().any()
    elif name == "curves":
        assert (wide.lower <= narrow.lower).all() and (wide.lower < narrow.lower).mean() > 0.9
    elif name == "quantile":
        assert wide.lower[0] < narrow.lower[0]
    elif name == "tipping_point":
        assert wide.delta < narrow.delta
    else:
        assert (wide.lower < narrow.lower).all() and (narrow.upper < wide.upper).all()


@pytest.mark.parametrize("name", members_with_a_level(drcox.Bootstrap))
def test_every_interval_of_a_bootstrap_takes_its_level_and_method(name):
    interval = getattr(drcox.bootstrap(MPLE(), DATA, 20, n_jobs=1), name)
    ends = [interval(level, method).lower.item() for level in (0.5, 0.9) for method in ("percentile", "normal")]
    assert len(set(ends)) == 4


def test_plot_estimates_draws_the_others():
    ax = COX.fit(DATA).plot_estimates(others=[IPCW().fit(DATA)])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["IPCW", "AIPCW"]
    pyplot.close(ax.figure)


@pytest.mark.parametrize("learner", [learners.SurvivalForest(5), learners.Stack(["cox", "km"])], ids=repr)
def test_a_learners_seed_matters(learner):
    X = FRAME[["arm", "z1"]]
    first, second = (learner.fit(FRAME.time, FRAME.event, X, seed=seed).predict_survival(X, [0.5]) for seed in (0, 1))
    assert np.abs(first - second).max() > 1e-7


CURVES = np.full((500, 1), 0.5)
THREADED = {
    "AIPCW": partial(COX.fit, DATA),
    "MPLE": partial(MPLE().fit, DATA),
    "fit_curves": partial(COX.fit_curves, DATA, [5], CURVES, CURVES),
    "compare": partial(drcox.compare, DATA, [COX]),
    "fit_many": partial(drcox.fit_many, COX, [DATA]),
    "study": partial(study, [COX], lambda seed: DATA, -1, 1),
    "bootstrap": partial(drcox.bootstrap, COX, DATA, 2),
}


@pytest.mark.parametrize("name", THREADED)
def test_n_jobs_reaches_the_core(monkeypatch, name):
    threads = threads_of_fits(monkeypatch)
    THREADED[name](n_jobs=1)
    assert set(threads) == {1}
    threads.clear()
    THREADED[name](n_jobs=7)
    assert threads[0] == 7


@pytest.mark.parametrize(
    "run",
    [partial(AIPCW(Recorder(), "cox").fit, DATA), THREADED["study"], partial(THREADED["bootstrap"], n_jobs=1)],
    ids=["fit", "study", "bootstrap"],
)
def test_progress_is_shown_when_asked(capsys, run):
    for progress in (False, True):
        run(progress=progress)
        assert bool(capsys.readouterr().err) == progress
