"""Following the warnings of a fit lifts them, and gives the right estimate."""

from functools import partial

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow
from drcox import AIPCW, IPCW, MPLE
from drcox.learners import Cox
from helpers import COX, data_of, warned
from right_values import (
    FRAME,
    ROW,
    TRUTH,
    aipcw,
    by_hand,
    confounded,
    estimate,
    followed_until,
    ipcw,
    lives,
    ordinary,
    quoted,
    three_ses,
)
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier


def trial(leaves, n=2000):
    """`leaves` makes the censoring times from the generator and the subjects."""
    random, frame = lives(n)
    return followed_until(frame, leaves(random, frame))


def coef(estimator, frame, **roles):
    return estimator.fit(data_of(frame, **roles)).coef


def near_truth(says, slip, followed, failures):
    return Advice(says, slip, followed, lambda: TRUTH, three_ses(failures))


FRAIL_LEAVE = trial(lambda random, frame: random.exponential(2 * np.exp(-1.5 * frame.z1)))
SOME_LEAVE_EARLY = trial(lambda random, frame: np.where(frame.z2 > 0.5, random.uniform(0, 0.1, len(frame)), 9))
SOME_LEAVE_LATE = trial(lambda random, frame: np.where(frame.z2 > 0.5, random.uniform(0.6, 1, len(frame)), 9))


def with_named_tau(estimator):
    (tau,) = quoted(r"earlier with tau=([\d.]+)", lambda: coef(estimator, FRAIL_LEAVE))
    return coef(estimator, FRAIL_LEAVE, tau=tau)


def marked(frame):
    return frame.assign(z2=frame.z2 > 0.5)


class Doubled:
    """A Cox model with twice the hazard."""

    def fit(self, time, event, X, weights=None, seed=0):
        self.model = Cox().fit(time, event, X)
        return self

    def predict_survival(self, X, times):
        return self.model.predict_survival(X, times) ** 2


MILD = trial(lambda random, frame: random.exponential(4 * np.exp(-0.3 * frame.z1)))
POSITIVITY = {
    **{
        f"the named tau for {name}": near_truth(
            "End follow-up earlier", partial(coef, estimator, FRAIL_LEAVE), partial(with_named_tau, estimator), 350
        )
        for name, estimator in {"AIPCW": COX, "IPCW": IPCW()}.items()
    },
    "those who can be followed, when no tau would do": near_truth(
        "too few events; restrict the analysis to subjects who can be followed",
        lambda: coef(COX, marked(SOME_LEAVE_EARLY)),
        lambda: coef(COX, marked(SOME_LEAVE_EARLY).query("not z2"), covariates=["z1"]),
        1000,
    ),
    "a smaller tau for a lacking share": near_truth(
        "positivity: the mean censoring weight.*try a smaller tau",
        lambda: coef(COX, SOME_LEAVE_LATE),
        lambda: coef(COX, SOME_LEAVE_LATE, tau=0.7),
        800,
    ),
    "those who can be followed, for a share that lacks early": near_truth(
        "positivity: the mean censoring weight.*if they leave early, restrict the analysis",
        lambda: coef(COX, SOME_LEAVE_EARLY, tau=0.5),
        lambda: coef(COX, SOME_LEAVE_EARLY.query("z2 <= 0.5"), tau=0.5),
        450,
    ),
    "AIPCW for a wrong censoring model": near_truth(
        "may be biased; use AIPCW",
        lambda: coef(IPCW(Doubled()), MILD),
        lambda: coef(AIPCW("cox", Doubled()), MILD),
        1200,
    ),
    "a censoring model that is right": near_truth(
        "the censoring model is wrong.*Check that the model",
        lambda: coef(AIPCW("cox", Doubled()), MILD),
        lambda: coef(COX, MILD),
        1200,
    ),
}

# Censoring is heavy, and has nothing to do with prognosis.
HEAVY = trial(lambda random, frame: random.exponential(0.3, len(frame)), 4000)
STEEP = confounded(4000, slope=3)


def unstabilized(**settings):
    return IPCW("km", **{"stabilize": False, "censoring_floor": 0, **settings})


def adjusted(propensity="logistic", **settings):
    return AIPCW("cox", "cox", propensity=propensity, **settings)


def with_confounder_in_visits(**roles):
    """z1 was recorded a moment after time 0."""
    frame = confounded(3000).query("time > 0.001").reset_index()
    visits = pd.DataFrame({"index": frame["index"], "day": 0.001, "score": frame.z1.round(1)})
    visits = drcox.Visits(visits, id="index", time="day")
    estimator = adjusted(failure_covariates=roles["covariates"], censoring_covariates=[])
    return coef(estimator, frame, id="index", visits=visits, **roles)


def with_noise(columns, n=1000):
    noise = np.random.default_rng(1).normal(size=(n, columns))
    frame = confounded(n, slope=0.3)
    return data_of(frame, covariates=np.column_stack([frame.z1, noise]))


DOMINATE = "a few weights dominate.*"
WEIGHTS = {
    "stabilize": near_truth(
        DOMINATE + "stabilize=True",
        lambda: coef(unstabilized(), HEAVY),
        lambda: coef(unstabilized(stabilize=True), HEAVY),
        700,
    ),
    "a higher floor": near_truth(
        DOMINATE + "a higher censoring_floor",
        lambda: coef(unstabilized(), HEAVY),
        lambda: coef(unstabilized(censoring_floor=0.1), HEAVY),
        350,
    ),
    "a smaller tau": near_truth(
        DOMINATE + "a smaller tau",
        lambda: coef(unstabilized(), HEAVY),
        lambda: coef(unstabilized(), HEAVY, tau=0.7),
        350,
    ),
    "a higher clip": near_truth(
        DOMINATE + "a higher propensity_clip",
        lambda: coef(adjusted(propensity_clip=1e-6), STEEP),
        lambda: coef(adjusted(propensity_clip=0.05), STEEP),
        1000,
    ),
    "those who could get any arm": Advice(
        "Keep only subjects who could get any arm",
        lambda: coef(adjusted(), STEEP),
        lambda: coef(adjusted(), STEEP.query("abs(z1) < 1")),
        # The same subjects' hazard ratio, had the arms been randomized and nobody left.
        lambda: coef(MPLE(), followed_until(lives(4000)[1].query("abs(z1) < 1"), np.inf)),
        three_ses(700),
    ),
    "a confounder as a covariate": near_truth(
        "lacks the values of 'score'.*give them as covariates",
        lambda: with_confounder_in_visits(covariates=["z2"]),
        lambda: coef(adjusted(), confounded(3000)),
        1500,
    ),
    "a smoother classifier": near_truth(
        "Use a smoother classifier",
        lambda: coef(adjusted(DecisionTreeClassifier(min_samples_leaf=3)), confounded(2000)),
        lambda: coef(adjusted(LogisticRegression()), confounded(2000)),
        1000,
    ),
    "fewer covariates for the propensity": near_truth(
        "weights are mostly noise.*fewer covariates",
        lambda: AIPCW("km", "km", propensity="logistic").fit(with_noise(120)),
        lambda: AIPCW("km", "km", propensity="logistic").fit(with_noise(0)).coef,
        600,
    ),
    "counts as frequency for MPLE": Advice(
        "Give counts as frequency",
        lambda: MPLE().fit(data_of(FRAME, weights="count")),
        lambda: MPLE().fit(data_of(FRAME, frequency="count")).coef,
        lambda: ordinary(FRAME.loc[FRAME.index.repeat(FRAME["count"])]).coef,
    ),
    "compare for sampling weights": Advice(
        r"for sampling weights, use drcox.compare\(data, \[drcox.MPLE\(\)\]\)",
        lambda: MPLE().fit(data_of(FRAME, weights="count")),
        lambda: drcox.compare(data_of(FRAME, weights="count"), [MPLE()]).loc[0, ["coef", "se"]].astype(float),
        lambda: estimate(ordinary(FRAME, weights=FRAME["count"].to_numpy())),
    ),
    "counts as frequency for IPCW": Advice(
        "read as sampling weights; give counts as frequency",
        lambda: ipcw().fit(data_of(FRAME, weights="count")),
        lambda: estimate(ipcw().fit(data_of(FRAME, frequency="count"))),
        lambda: by_hand(FRAME.loc[FRAME.index.repeat(FRAME["count"])], None),
    ),
    "the row that decides": Advice(
        r"depends on row \d+.*Check that row",
        lambda: MPLE().fit(data_of(MISTYPED, weights="weight")),
        lambda: estimate(MPLE().fit(data_of(with_named_row_mended(), weights="weight"))),
        lambda: estimate(ordinary(FRAME, weights=FRAME.weight.to_numpy())),
    ),
}
MISTYPED = FRAME.assign(weight=FRAME.weight.mask(FRAME.index == FRAME.query("event == 1 and arm == 1").index[0], 50))


def with_named_row_mended():
    (row,) = quoted(r"depends on row (\d+)", lambda: MPLE().fit(data_of(MISTYPED, weights="weight")))
    return MISTYPED.assign(weight=MISTYPED.weight.mask(MISTYPED.index == row, FRAME.weight))


def wide(frame, columns):
    noise = np.random.default_rng(0).normal(size=(len(frame), columns))
    names = [f"noise{j}" for j in range(columns)]
    return data_of(frame.join(pd.DataFrame(noise, frame.index, names)), covariates=["z1", "z2", *names])


NOISY = wide(FRAME, 35)
RARELY_CENSORED = followed_until(lives(150)[1], np.where(np.arange(150) % 20 == 0, np.arange(150) / 400, 9))
FEW_CENSORINGS = wide(RARELY_CENSORED, 25)
TWO = {"failure_covariates": ["z1", "z2"], "censoring_covariates": ["z1", "z2"]}


def near_uncensored(says, followed):
    """So few are censored that the estimate must be within half an SE of that from the whole lives."""
    whole = followed_until(lives(150)[1], np.inf)
    return Advice(says, lambda: COX.fit(FEW_CENSORINGS), followed, lambda: ordinary(whole).coef, three_ses(110) / 6)


MODELS = {
    "fewer covariates than events": near_uncensored(
        "mostly chance. Use fewer censoring_covariates",
        lambda: AIPCW("cox", "cox", censoring_covariates=["z1"]).fit(FEW_CENSORINGS).coef,
    ),
    "the default learner for few events": near_uncensored(
        "mostly chance.* or censoring='auto'", lambda: AIPCW("cox", "auto").fit(FEW_CENSORINGS).coef
    ),
    "fewer covariates for the seed": near_uncensored(
        "runs from.*Use fewer covariates", lambda: coef(COX, RARELY_CENSORED)
    ),
    "the default learners for the seed": near_uncensored(
        "runs from.*the default learners", lambda: AIPCW().fit(FEW_CENSORINGS).coef
    ),
    "more repeats for the seed": near_uncensored(
        "runs from.*raise repeats", lambda: AIPCW("cox", "cox", repeats=60).fit(FEW_CENSORINGS).coef
    ),
    "fewer covariates for a high loss": Advice(
        "worse than Kaplan–Meier.*Use fewer failure_covariates",
        lambda: AIPCW("cox", "cox", folds=FRAME.fold).fit(NOISY),
        lambda: estimate(aipcw(folds=FRAME.fold, **TWO).fit(NOISY)),
        lambda: by_hand(FRAME, fold=FRAME.fold),
    ),
    # Another failure model should move the estimate by well under an SE, which is about 0.3.
    "a stack for a high loss": Advice(
        "worse than Kaplan–Meier.*such as failure='stack'",
        lambda: aipcw(folds=FRAME.fold, censoring_covariates=["z1", "z2"]).fit(NOISY),
        lambda: aipcw("stack", folds=FRAME.fold, censoring_covariates=["z1", "z2"]).fit(NOISY).coef,
        lambda: by_hand(FRAME, fold=FRAME.fold)[0],
        0.15,
    ),
}


def in_pairs(spread, n=2000):
    """Each pair has one subject of each arm, and a log risk of its own with that SD."""
    random, frame = lives(n)
    frame["pair"] = frame.index // 2
    frame["life"] *= np.exp(random.normal(0, spread, n // 2))[frame.pair]
    return followed_until(frame, random.exponential(2.5 * np.exp(-frame.z1)), 1.5)


def in_fifty_strata(**settings):
    estimator = AIPCW("cox", "cox", stabilize=False, **settings)
    return coef(estimator, FRAIL_LEAVE, strata=FRAIL_LEAVE.index.to_numpy() // 2 % 50)


PAIRS = in_pairs(0)
BIASED = "such a correction is itself biased.*"
NEGATIVE = "risk set is negative.*"
STRATA = {
    "the strata as cluster": near_truth(
        BIASED + "Give the strata as cluster",
        lambda: coef(COX, PAIRS, strata="pair"),
        lambda: coef(COX, PAIRS, cluster="pair"),
        700,
    ),
    "coarser strata": near_truth(
        BIASED + "coarser strata",
        lambda: coef(COX, PAIRS, strata="pair"),
        lambda: coef(COX, PAIRS, strata=PAIRS.pair % 4),
        700,
    ),
    "clusters that hold whole strata": Advice(
        "use clusters that hold whole strata",
        lambda: MPLE().fit(data_of(FRAME, strata=ROW // 4, cluster="family")),
        lambda: MPLE().fit(data_of(FRAME, strata=ROW // 4, cluster=ROW // 20)).coef,
        lambda: ordinary(FRAME, strata=ROW // 4).coef,
    ),
    "coarser strata across clusters": Advice(
        "cut across them.*coarser strata",
        lambda: MPLE().fit(data_of(FRAME, strata=ROW // 4, cluster="family")),
        lambda: estimate(MPLE().fit(data_of(FRAME, strata=ROW // 48, cluster="family"))),
        lambda: estimate(ordinary(FRAME, strata=ROW // 48, cluster=FRAME.family)),
    ),
    "fewer strata for negative risk sets": near_truth(
        NEGATIVE + "fewer strata",
        lambda: coef(COX, PAIRS, strata=PAIRS.pair // 3),
        lambda: coef(COX, PAIRS, strata=PAIRS.pair % 4),
        700,
    ),
    "a smaller tau for negative risk sets": near_truth(
        NEGATIVE + "a smaller tau",
        lambda: coef(COX, PAIRS, strata=PAIRS.pair // 3),
        lambda: coef(COX, PAIRS, strata=PAIRS.pair // 3, tau=0.5),
        450,
    ),
    "a higher floor for negative risk sets": near_truth(
        NEGATIVE + "a higher censoring_floor",
        lambda: in_fifty_strata(censoring_floor=0),
        lambda: in_fifty_strata(censoring_floor=0.05),
        700,
    ),
}
CASES = POSITIVITY | WEIGHTS | MODELS | STRATA


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


def test_merging_strata_that_differ_in_risk_is_said_to_change_the_hazard_ratio():
    pairs = in_pairs(1.5)
    assert warned(COX.fit(data_of(pairs, strata="pair")), "Give the strata as cluster.*nearer 1 if they differ in risk")
    merged = coef(COX, pairs, cluster="pair").item()
    uncensored = coef(MPLE(), followed_until(pairs, np.inf, 1.5)).item()
    assert abs(merged - uncensored) < three_ses(700) / 2 < merged - TRUTH


def test_a_higher_floor_is_not_advised_for_negative_risk_sets_in_small_strata():
    high_floor = AIPCW("cox", "cox", censoring_floor=0.2)
    (message,) = warned(high_floor.fit(data_of(PAIRS, strata=PAIRS.pair // 3)), NEGATIVE)
    assert "censoring_floor" not in message


def tiny_trial(columns):
    random = np.random.default_rng(2)
    arm = random.integers(2, size=20)
    time, event = random.exponential(np.exp(0.5 * arm)), random.uniform(size=20) < 0.6
    covariates = random.normal(size=(20, 6))[:, :columns] if columns else None
    return drcox.SurvivalData(time=time, event=event, treatment=arm, covariates=covariates)


def test_repeats_are_not_advised_where_a_split_fails():
    (message,) = warned(COX.fit(tiny_trial(6)), "splits fail")
    assert "repeats" not in message
    with pytest.raises(drcox.ConvergenceError):
        AIPCW("cox", "cox", repeats=6).fit(tiny_trial(6))

    right = ordinary(tiny_trial(0).to_frame().rename(columns={"treatment": "arm"}))
    for followed in (lambda: COX.fit(tiny_trial(0)).coef, lambda: AIPCW().fit(tiny_trial(6)).coef):
        says = "splits fail. Use fewer covariates or the default learners"
        follow(Advice(says, lambda: COX.fit(tiny_trial(6)), followed, lambda: right.coef, right.se.item()))
