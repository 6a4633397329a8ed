"""Following the estimators' refusals, and the engine's, gives the right estimate."""

from functools import partial

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow
from drcox import AIPCW, IPCW, MPLE, _core, reference
from drcox.learners import KaplanMeier
from helpers import data_of
from lifelines import CoxPHFitter
from right_values import (
    FRAME,
    KNOWN_CENSORING,
    KNOWN_FAILURE,
    TRUTH,
    aipcw,
    by_hand,
    cut_at,
    estimate,
    followed_until,
    from_curves,
    lives,
    ordinary,
    three_ses,
    working_curves,
)

DATA = data_of(FRAME)
LINEAR = data_of(FRAME, treatment=["arm"])
TIMES, S, G = working_curves(FRAME)
RANDOMIZED = data_of(followed_until(lives(2000)[1], np.random.default_rng(1).exponential(4, 2000)))


def fine_gray():
    time, cause, times = FRAME.time.to_numpy(), FRAME.cause.clip(upper=2).to_numpy(), np.unique(FRAME.time)
    followed = reference.stabilizing_weights(time, cause > 0, times)
    lingering = (cause == 2)[:, None] * followed / followed[times.searchsorted(time), None]
    at_risk = np.where(time[:, None] >= times, 1.0, lingering)
    events = (time[:, None] == times) * (cause == 1)[:, None] * 1.0
    return reference.fit(time, cause == 1, FRAME.arm, times, given=(at_risk, events)).coef


def late_and_competing(hazard):
    data = data_of(FRAME, time="visit", start="entry", event=("cause", 1), competing=[2, 3])
    return MPLE(hazard=hazard).fit(data).coef


def cause_specific_by_lifelines():
    frame = FRAME[["visit", "entry", "arm"]].assign(failed=FRAME.cause == 1)
    return CoxPHFitter().fit(frame, "visit", "failed", entry_col="entry", fit_options={"precision": 1e-12}).params_


def with_curves(**settings):
    return estimate(aipcw(**settings).fit_curves(DATA, TIMES, S, G))


def known(**settings):
    return aipcw(KNOWN_FAILURE, KNOWN_CENSORING, **settings)


def known_by_hand():
    return by_hand(FRAME, KNOWN_FAILURE, KNOWN_CENSORING)


SETTINGS = {
    "name the competing event": Advice(
        "name its value in competing",
        lambda: MPLE(hazard="subdistribution").fit(data_of(FRAME, event=("cause", 1))),
        lambda: MPLE(hazard="subdistribution").fit(data_of(FRAME, event=("cause", 1), competing=[2, 3])).coef,
        fine_gray,
    ),
    "cause-specific under delayed entry": Advice(
        "use hazard='cause-specific'",
        lambda: late_and_competing("subdistribution"),
        lambda: late_and_competing("cause-specific"),
        cause_specific_by_lifelines,
        1e-4,
    ),
    "repeats with a count of folds": Advice(
        "needs folds as a count of at least 2",
        lambda: known(repeats=3),
        lambda: estimate(known(repeats=3, folds=2).fit(DATA)),
        known_by_hand,
    ),
    "Kaplan-Meier for a group without a model": Advice(
        "use 'km' if that censoring is unrelated to prognosis",
        lambda: aipcw("cox", {"other": None}),
        lambda: estimate(aipcw("cox", {"other": "km"}).fit(DATA)),
        lambda: by_hand(FRAME, "cox", KaplanMeier()),
    ),
    "AIPCW for a known allocation": Advice(
        "which IPCW lacks; use AIPCW",
        lambda: IPCW("cox", propensity="randomized"),
        lambda: AIPCW("cox", "cox", propensity="randomized").fit(RANDOMIZED).coef,
        lambda: TRUTH,
        three_ses(1200),
    ),
    # The SD of 100 draws has a relative SE of 7%, and the SE is about 0.3.
    "the bootstrap for linear terms": Advice(
        "leave variance out, and take the interval from the bootstrap",
        lambda: aipcw(variance="calibrated", censoring_floor=0.1).fit(LINEAR),
        lambda: drcox.bootstrap(aipcw(censoring_floor=0.1), LINEAR, 100, n_jobs=1).se,
        lambda: by_hand(FRAME)[1:],
        0.06,
    ),
    **{
        f"given curves without {name}": Advice(
            f"leave {name} out", partial(with_curves, folds=2, **{name: value}), with_curves, lambda: by_hand(FRAME)
        )
        for name, value in {"repeats": 2, "grid": 16, "propensity": "randomized"}.items()
    },
    "fit for repeats": Advice(
        "does not support repeats.*use fit",
        lambda: with_curves(folds=2, repeats=2),
        lambda: estimate(known(folds=2, repeats=2).fit(DATA)),
        known_by_hand,
    ),
    "fit for a grid": Advice(
        "does not support grid.*use fit",
        lambda: with_curves(grid=40),
        lambda: estimate(aipcw(grid=40).fit(DATA)),
        lambda: by_hand(FRAME),
        0.02,
    ),
    **{
        f"a valid {name}": Advice(
            says,
            partial(aipcw, **{name: wrong}),
            lambda name=name, valid=valid: estimate(aipcw(**{name: valid}).fit(DATA)),
            lambda: by_hand(FRAME),
        )
        for name, wrong, says, valid in [
            ("memory", "yes", "must be True, False or 'auto'", True),
            ("failure_covariates", 2, "must be a list of covariate names", ["z1", "z2"]),
            ("propensity", 0.5, "must be None, randomized or logistic", None),
            ("failure", "Cox", "did you mean 'cox'", "cox"),
        ]
    },
    "a number of threads": Advice(
        "give a number of threads, or None for every core",
        lambda: aipcw().fit(DATA, n_jobs=0),
        lambda: [estimate(aipcw().fit(DATA, n_jobs=n_jobs)) for n_jobs in (2, None)],
        lambda: [by_hand(FRAME)] * 2,
    ),
}

# The third arm's subjects all fail after the others have left.
SEPARATED = pd.concat([FRAME, FRAME[:5].assign(arm=2, time=np.arange(2.0, 7), event=1)], ignore_index=True)
# Within a stratum, one arm's subjects all leave before any of the other's.
STAGGERED = FRAME.assign(site=(FRAME.time > 0.3) - FRAME.arm)
# No curve is above 0 from time 0.6 on.
EMPTIED = np.where(TIMES < 0.6, G, 0.0)
# One treated failure has a chance of 1e-30 of being seen.
LAST_TREATED = FRAME.query("event == 1 and arm == 1").time.idxmax()
ONE_TINY = np.where((FRAME.index == LAST_TREATED)[:, None] & (TIMES > 0.5), 1e-30, G)


def given_censoring(curves, tau=None, **settings):
    return estimate(aipcw(**settings).fit_curves(data_of(FRAME, tau=tau), TIMES, S, curves))


def given_until(tau):
    frame = cut_at(FRAME, tau)
    times = np.unique(frame.time)
    columns = TIMES.searchsorted(times, "right") - 1
    return estimate(from_curves(frame, times, S[:, columns], G[:, columns]))


def floored_by_hand(curves, floor):
    return estimate(from_curves(FRAME, TIMES, S, curves.clip(floor)))


# The last rows are a site of controls alone, which holds no comparison.
ONE_ARMED_SITE = pd.concat([FRAME.assign(site=0), FRAME[:20].assign(site=1, arm=0)], ignore_index=True)


def with_site_weight(weight, frame=ONE_ARMED_SITE):
    return MPLE().fit(data_of(frame, strata="site", weights=np.where(frame.site == 1, weight, 0.5))).coef


EQUATIONS = {
    "fewer arms": Advice(
        "separates the failures.*try fewer arms",
        lambda: MPLE().fit(data_of(SEPARATED)),
        lambda: MPLE().fit(data_of(SEPARATED.query("arm < 2"))).coef,
        lambda: ordinary(FRAME).coef,
    ),
    "fewer strata": Advice(
        "separates the failures.*try fewer arms or strata",
        lambda: MPLE().fit(data_of(STAGGERED, strata="site")),
        lambda: MPLE().fit(data_of(STAGGERED)).coef,
        lambda: ordinary(FRAME).coef,
    ),
    "a smaller tau for no root": Advice(
        "weights dominate; try.* a smaller tau",
        lambda: given_censoring(ONE_TINY),
        lambda: given_censoring(ONE_TINY, tau=0.5),
        lambda: given_until(0.5),
    ),
    "a higher floor for no root": Advice(
        "weights dominate; try.* a higher censoring_floor",
        lambda: given_censoring(ONE_TINY),
        lambda: given_censoring(ONE_TINY, censoring_floor=0.1),
        lambda: floored_by_hand(ONE_TINY, 0.1),
    ),
    "a positive floor for a curve at 0": Advice(
        "use a positive censoring_floor",
        lambda: given_censoring(EMPTIED),
        lambda: given_censoring(EMPTIED, censoring_floor=0.1),
        lambda: floored_by_hand(EMPTIED, 0.1),
    ),
    "a smaller tau for a curve at 0": Advice(
        "its weight is infinite.*a smaller tau",
        lambda: given_censoring(EMPTIED),
        lambda: given_censoring(EMPTIED, tau=0.5),
        lambda: given_until(0.5),
    ),
    "less extreme weights": Advice(
        "singular.*less extreme weights",
        lambda: with_site_weight(1e15),
        lambda: with_site_weight(10),
        lambda: ordinary(FRAME).coef,
    ),
    "fewer strata for singular information": Advice(
        "singular.*use fewer strata",
        lambda: with_site_weight(1e15),
        lambda: with_site_weight(1e15, ONE_ARMED_SITE.query("site == 0")),
        lambda: ordinary(FRAME).coef,
    ),
}
CASES = SETTINGS | EQUATIONS


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


def test_each_kernel_that_the_message_lists_can_be_chosen(monkeypatch):
    def fit_with(kernel):
        monkeypatch.setenv("DRCOX_SIMD", kernel)
        return estimate(aipcw().fit(DATA))

    monkeypatch.delenv("DRCOX_SIMD", raising=False)
    right = by_hand(FRAME)
    for kernel in _core.simd_levels():
        says = f"this processor has.* {kernel}"
        follow(Advice(says, partial(fit_with, "fastest"), partial(fit_with, kernel), lambda: right))
