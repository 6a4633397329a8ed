"""Fits with Cox and Kaplan–Meier working models, whose numbers no later release may move."""

from functools import partial

import drcox
import histories
import numpy as np
import pandas as pd
from drcox import AIPCW, IPCW, MPLE
from drcox.learners import Cox, Stack
from helpers import Exponential, data_of, design_frame, scenario
from switching import trials

EVERYTHING = {"time": "visit", "treatment": "three", "strata": "site", "weights": "weight", "cluster": "family"}
DESIGNS = {
    "plain": {},
    "ties and three arms": {"time": "visit", "treatment": "three"},
    "tau": {"tau": 0.6},
    "strata": {"strata": "site"},
    "counts as weights": {"weights": "count"},
    "everything": EVERYTHING,
    "linear": {"treatment": ["arm", "z1"], "covariates": ["z2"], "strata": "site", "weights": "weight"},
}
ESTIMATORS = {
    "MPLE": MPLE(),
    "IPCW cox": IPCW(),
    "IPCW km": IPCW("km-pooled", folds=3, ties="breslow"),
    "AIPCW cox": AIPCW("cox", "cox"),
    "AIPCW km": AIPCW("km-pooled", "km-pooled", stabilize=False, seed=3),
}
# These need arms, or repeat what the others show on every design.
SETTINGS = {
    "km by arm": AIPCW("km", "km"),
    "paper": AIPCW.paper("cox", "cox"),
    "paper IPCW": IPCW.paper("cox"),
    "repeats": AIPCW("cox", "km", repeats=3),
    "randomized": AIPCW("cox", "cox", propensity="randomized"),
    "calibrated": AIPCW("cox", "cox", variance="calibrated", censoring_floor=0.3),
    "thinned": AIPCW("cox", "cox", grid=8, failure_covariates=["z1"]),
    "thinned IPCW": IPCW(grid=8),
}
CASES = {
    **{f"{name}, {design}": (ESTIMATORS[name], DESIGNS[design]) for name in ESTIMATORS for design in DESIGNS},
    **{
        f"{name}, {design}": (SETTINGS[name], DESIGNS[design])
        for name in SETTINGS
        for design in ("plain", "everything")
    },
}


def _flat(table):
    return np.asarray(table.select_dtypes("number") if isinstance(table, pd.DataFrame) else table, float).ravel()


def outputs(case):
    """Every kind of number that the fit gives, by name."""
    estimator, roles = CASES[case]
    data = data_of(design_frame(), **roles)
    result = estimator.fit(data)
    diagnostics = result.diagnostics
    tests = (result.joint_test(), result.logrank(), result.proportional_hazards_test())
    found = {
        "coef": result.coef,
        "cov": result.cov,
        "tests": [test.statistic for test in tests],
        "influence": result.influence.iloc[::125],
        "baseline": result.baseline_cumulative_hazard.iloc[[3, -1]],
        "over time": result.hazard_ratio_over_time()[["estimate", "se"]].iloc[::7],
        "losses": diagnostics.losses,
        "sizes": [diagnostics.effective_sample_size, diagnostics.effective_events, diagnostics.floored_share],
        "sensitivity": diagnostics.sensitivity[["coef", "se"]].iloc[::3],
    }
    if data.arms:
        time = 0.52 * data.tau
        curves = {
            "survival": result.survival(time),
            "Cox survival": result.survival(time, model="cox"),
            "survival difference": result.survival_difference(time),
            "rmst": result.rmst(time),
            "rmst difference": result.rmst_difference(time),
        }
        found |= {name: table[["estimate", "se"]] for name, table in curves.items()}
    return {name: _flat(values).tolist() for name, values in found.items()}


def _causes_entries_and_switches():
    roles = {"time": "visit", "event": "cause", "competing": [2, 3]}
    causes, late = data_of(design_frame(), **roles), data_of(design_frame(), start="entry", **roles)
    estimator, switching = AIPCW("cox", "cox"), drcox.simulation.switching_trial(300, 1)
    by_cause = estimator.fit(causes)
    return {
        "incidence": by_cause.cumulative_incidence(10),
        "time lost": by_cause.time_lost(10),
        "quantile": by_cause.quantile(0.2),
        "subdistribution": AIPCW("cox", "cox", hazard="subdistribution").fit(causes).summary(),
        "delayed entry": estimator.fit(late).summary(),
        "switching": estimator.fit(switching).summary(),
        "switching, weighted": IPCW().fit(switching).summary(),
        "shifted": estimator.fit(data_of(scenario())).shifted({1: 2}).summary(),
    }


def _cohorts_and_reviews():
    estimator, cohort = AIPCW("cox", "cox"), drcox.simulation.treatment_cohort(500, 1)
    strategies = {"never": drcox.Strategy("never"), "soon": drcox.Strategy((0, 24))}
    subjects, visits = histories.trial(200)
    with_visits = estimator.fit(histories.with_visits(subjects, visits, **histories.EVERYTHING))
    by_site = estimator.fit(data_of(design_frame(), strata="site"))
    return {
        "strategies": estimator.fit(cohort.emulate(strategies, tau=78)).risk_ratio(52),
        "sequential trials": estimator.fit(cohort.sequential_trials(tau=52)).incidence_difference(26),
        "visits": with_visits.summary(),
        "shifted, with visits": with_visits.shifted({1: 2}).summary(),
        "subgroups": by_site.subgroups("site")[["coef", "se", "p_value"]],
    }


def _screens_and_adjusted_times():
    frame, data = design_frame(), trials.trial(trials.people(200))
    adjusted = data_of(frame, adjust=["z1"], covariates=["z2"])
    screened = drcox.screen(adjusted, np.sin(np.outer(frame.index, [1, 2, 3])), AIPCW("cox", "cox"), refit=1)
    stages = drcox.TwoStage(after="progression", replicates=4).fit(data)
    return {
        "adjusted": AIPCW("cox", "cox").fit(adjusted).summary(),
        "screen": screened.table[["coef", "se", "p_value"]],
        "RPSFTM": drcox.RPSFTM().fit(data).summary(),
        "two stages": stages.summary(),
        "acceleration": stages.acceleration[["psi", "lower", "upper"]],
        "extrapolation": MPLE().fit(data).extrapolate(["weibull", "lognormal"]).parameters[["coef", "se"]],
    }


def other_outputs():
    """The learners on their own, given curves, the bootstrap, the simulated trials, and other kinds of data."""
    frame, times = scenario(2), np.array([0.1, 0.4, 0.9])
    X = frame[["arm", "z1", "z2"]]
    S, G = (np.exp(-np.outer(np.exp(frame[z] / 2), times)) for z in ("z1", "z2"))
    found = {
        "Cox": Cox().fit(frame.time, frame.event, X).predict_survival(X[:3], times),
        "KaplanMeier": drcox.learners.KaplanMeier().fit(frame.time, frame.event, X).predict_survival(X[:3], times),
        "fit_curves": AIPCW().fit_curves(data_of(frame), times, S, G).summary(),
        "bootstrap": drcox.bootstrap(AIPCW("cox", "km"), data_of(design_frame(), **EVERYTHING), 3, n_jobs=1).draws,
        "paper_trial": drcox.simulation.paper_trial(50, 2, 7).to_frame().iloc[:3],
        "thinned by default": AIPCW("cox", "cox").fit(drcox.simulation.paper_trial(6000, 1, 0)).summary(),
        **_causes_entries_and_switches(),
        **_cohorts_and_reviews(),
        **_screens_and_adjusted_times(),
    }
    return {name: _flat(values).tolist() for name, values in found.items()}


def run_study(replicates, checkpoint):
    """A study whose estimators are named in each way that a checkpoint knows: by settings, and by a hash."""
    estimators = {
        "ordinary": MPLE(),
        "full data": (MPLE(), partial(drcox.simulation.paper_trial, 150, 1, full_data=True)),
        "default": AIPCW(),
        "settings": AIPCW(Cox(), "km", folds=3, stabilize=False, failure_covariates=["z1"]),
        "fold labels": IPCW(folds=[0, 1, 2] * 50),
        "own learner": IPCW(Stack([Exponential(0.5, [0, 0, 1]), "km"])),
    }
    generate = partial(drcox.simulation.paper_trial, 150, 1)
    return drcox.simulation.study(estimators, generate, -1, replicates, seed=5, n_jobs=1, checkpoint=checkpoint)


def run_batch(checkpoint):
    datasets = {number: data_of(scenario(number)) for number in (1, 2)}
    return drcox.fit_many(MPLE(), datasets, n_jobs=1, checkpoint=checkpoint)


def run_study_with_visits(checkpoint):
    """Its data have blank visits, and ties that a label settles. Release 0.2.0 made the stored checkpoint."""
    subjects, visits = histories.trial(60)
    subjects["sex"] = np.where(subjects.index % 3, "m", "f")
    visits["state"] = np.where(visits.marker > 0.6, "PD", "SD")
    visits.loc[(visits.week > 0) & (visits.index % 4 == 0), ["marker", "state"]] = np.nan
    data = histories.with_visits(subjects, visits, covariates=["sex"], cluster="family", **histories.EVERYTHING)
    return drcox.simulation.study([MPLE()], lambda seed: data, 0, 2, n_jobs=1, checkpoint=checkpoint)
