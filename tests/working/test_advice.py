"""Following the messages about folds, designs, propensities and given curves gives the right estimate."""

from functools import partial

import drcox
import numpy as np
import pytest
from advice import Advice, follow
from drcox import AIPCW, IPCW, reference
from drcox.learners import ByArm, Cox, KaplanMeier, SurvivalForest
from helpers import Exponential, data_of, warned
from right_values import (
    FRAME,
    KNOWN_CENSORING,
    KNOWN_FAILURE,
    TRUTH,
    aipcw,
    by_hand,
    confounded,
    curves_of,
    estimate,
    followed_until,
    from_curves,
    in_halves,
    ipcw,
    lives,
    three_ses,
    working_curves,
)
from sklearn.linear_model import LogisticRegression

DATA = data_of(FRAME)
FAMILIES = data_of(FRAME, cluster="family")
LINEAR = data_of(FRAME, treatment=["arm"])
TIMES, S, G = working_curves(FRAME)
HALVES = in_halves(FRAME)
IS_SECOND = HALVES.index % 2
START_STOP = data_of(HALVES, id="id", start="start")
CROWD = followed_until(lives(10_500)[1], np.random.default_rng(1).exponential(4, 10_500))


def with_folds(folds, data=DATA):
    return estimate(aipcw(folds=folds).fit(data))


def known_with_folds(folds, data):
    return estimate(aipcw(KNOWN_FAILURE, KNOWN_CENSORING, folds=folds).fit(data))


def known_by_hand(**options):
    return by_hand(FRAME, KNOWN_FAILURE, KNOWN_CENSORING, **options)


FOLDS = {
    "the column itself": Advice(
        "pass the column itself",
        lambda: with_folds("fold"),
        lambda: with_folds(FRAME.fold),
        lambda: by_hand(FRAME, fold=FRAME.fold),
    ),
    "no missing label": Advice(
        "one label per row, with none missing",
        lambda: with_folds(FRAME.fold.mask(FRAME.index == 3)),
        lambda: with_folds(FRAME.fold),
        lambda: by_hand(FRAME, fold=FRAME.fold),
    ),
    "one label a subject": Advice(
        "give each subject one label",
        lambda: with_folds(IS_SECOND, START_STOP),
        lambda: with_folds(HALVES.fold, START_STOP),
        lambda: by_hand(FRAME, fold=FRAME.fold),
    ),
    "a count for subjects": Advice(
        "each subject one label, or a count",
        lambda: known_with_folds(IS_SECOND, START_STOP),
        lambda: known_with_folds(2, START_STOP),
        known_by_hand,
    ),
    "one label a cluster": Advice(
        "give each cluster one label",
        lambda: with_folds(FRAME.fold, FAMILIES),
        lambda: with_folds(FRAME.family % 5, FAMILIES),
        lambda: by_hand(FRAME, fold=FRAME.family % 5, cluster=FRAME.family),
    ),
    "a count for clusters": Advice(
        "each cluster one label, or a count",
        lambda: known_with_folds(FRAME.fold, FAMILIES),
        lambda: known_with_folds(5, FAMILIES),
        lambda: known_by_hand(cluster=FRAME.family),
    ),
    "fewer folds": Advice(
        "more than the 40 clusters; use fewer folds",
        lambda: with_folds(41, FAMILIES),
        lambda: with_folds(40, FAMILIES),
        lambda: by_hand(FRAME, fold=FRAME.family, cluster=FRAME.family),
    ),
    "about five labels": Advice(
        "use about five",
        lambda: aipcw(folds=CROWD.index).fit(data_of(CROWD)),
        lambda: aipcw(folds=CROWD.index % 5).fit(data_of(CROWD)).coef,
        lambda: TRUTH,
        three_ses(6000),
    ),
}


CONFOUNDED = confounded(4000)
ADJUSTED = AIPCW("cox", "cox", propensity="logistic")
DESIGNS = {
    "a covariate given to the data": Advice(
        "only the covariates given to SurvivalData can be named",
        lambda: ipcw(censoring_covariates=["z2"]).fit(data_of(FRAME, covariates=["z1"])),
        lambda: estimate(ipcw(censoring_covariates=["z2"]).fit(DATA)),
        lambda: by_hand(FRAME, None, columns=["arm", "z2"]),
    ),
    "pooled Kaplan-Meier for linear terms": Advice(
        "use 'km-pooled'",
        lambda: ipcw("km").fit(LINEAR),
        lambda: estimate(ipcw("km-pooled").fit(LINEAR)),
        lambda: by_hand(FRAME, None, KaplanMeier(by_arm=False)),
    ),
    "the learner on its own for linear terms": Advice(
        "the learner on its own",
        lambda: ipcw(ByArm("cox")).fit(LINEAR),
        lambda: estimate(ipcw("cox").fit(LINEAR)),
        lambda: by_hand(FRAME, None),
    ),
    "one column name for a propensity": Advice(
        "propensity needs.*give the treatment as one column name",
        lambda: ADJUSTED.fit(data_of(CONFOUNDED, treatment=["arm"])),
        lambda: ADJUSTED.fit(data_of(CONFOUNDED, treatment="arm")).coef,
        lambda: TRUTH,
        three_ses(2000),
    ),
    "no propensity for a randomized treatment": Advice(
        "leave propensity out if the treatment was randomized",
        lambda: aipcw(propensity="logistic").fit(LINEAR),
        lambda: estimate(aipcw().fit(LINEAR)),
        lambda: by_hand(FRAME),
    ),
    "the confounders": Advice(
        "give the confounders to SurvivalData",
        lambda: ADJUSTED.fit(data_of(CONFOUNDED, covariates=None)),
        lambda: ADJUSTED.fit(data_of(CONFOUNDED, covariates=["z1"])).coef,
        lambda: TRUTH,
        three_ses(2000),
    ),
    "no propensity without covariates": Advice(
        "needs covariates.*leave propensity out",
        lambda: aipcw(propensity="logistic").fit(data_of(FRAME, covariates=None)),
        lambda: estimate(aipcw().fit(data_of(FRAME, covariates=None))),
        lambda: by_hand(FRAME, columns=["arm"]),
    ),
    "fit for a confounded treatment": Advice(
        "use fit, or leave propensity out if the arms were randomized",
        lambda: ADJUSTED.fit_curves(data_of(CONFOUNDED), [1], np.ones((4000, 1)), np.ones((4000, 1))),
        lambda: ADJUSTED.fit(data_of(CONFOUNDED)).coef,
        lambda: TRUTH,
        three_ses(2000),
    ),
}


class WithStart:
    def fit(self, time, event, X, weights=None, seed=0, start=None):
        return Cox().fit(time, event, X, weights, start=start)


def switching(learner, make=IPCW):
    """With baseline covariates alone, the estimate is about -0.2."""
    return make({"switch": learner, "other": "km"}).fit(drcox.simulation.switching_trial(3000)).coef


def entering_late(learner):
    random, frame = lives(3000)
    frame["entry"] = random.uniform(0, 0.5, 3000) * random.integers(2, size=3000)
    frame = followed_until(frame, frame.entry + random.exponential(4, 3000)).query("time > entry")
    return AIPCW(learner, "km", folds=2, grid=32).fit(data_of(frame, start="entry")).coef


def with_unrelated_onset(**settings):
    data = data_of(FRAME, onset={"moved": FRAME.time * FRAME.index.to_series().mod(7) / 4 + 0.01})
    return estimate(ipcw(KNOWN_CENSORING, **settings).fit(data))


WITHOUT_START = Exponential(0.01, [0, 0, 0])
WITH_START = {
    "'cox'": "cox",
    "'spline'": "spline",
    "'forest'": "forest",
    "a classifier": LogisticRegression(),
    "a learner whose fit takes start": WithStart(),
}
STARTS = {
    **{
        f"{words} {rows}": Advice(
            f"{rows}.*{words}", partial(fit, WITHOUT_START), partial(fit, learner), lambda: TRUTH, three_ses(1400)
        )
        for rows, fit in {"which covariates that change need": switching, "that enter late": entering_late}.items()
        for words, learner in WITH_START.items()
    },
    "the other rule for the paper's forest": Advice(
        r"use 'cox', 'spline', or SurvivalForest\(split='logrank'\)",
        lambda: IPCW.paper("forest").fit(drcox.simulation.switching_trial(3000)),
        lambda: IPCW.paper(SurvivalForest(split="logrank")).fit(drcox.simulation.switching_trial(3000)).coef,
        lambda: TRUTH,
        three_ses(1400),
    ),
    "baseline covariates": Advice(
        "If censoring does not depend on the later values.* name only baseline covariates",
        with_unrelated_onset,
        lambda: with_unrelated_onset(censoring_covariates=["z1", "z2"]),
        lambda: by_hand(FRAME, None, KNOWN_CENSORING),
    ),
}


def given(times=TIMES, failure=S, censoring=G):
    return estimate(aipcw().fit_curves(DATA, times, failure, censoring))


def given_at(times):
    return given(times, *(curves[:, TIMES.searchsorted(times)] for curves in (S, G)))


BY_CAUSE = {cause: curves_of("cox", FRAME, FRAME.cause == cause, TIMES) for cause in (1, 2, 3)}


def given_by_cause(failure):
    data = data_of(FRAME, event=("cause", 1), competing=[2, 3])
    return estimate(aipcw(stabilize=False).fit_curves(data, TIMES, failure, G))


def by_cause_by_hand():
    time, cause = FRAME.time.to_numpy(), FRAME.cause.to_numpy()
    at_risk, failures = reference.cause_processes(time, cause, TIMES, list(BY_CAUSE.values()), G)
    return estimate(reference.fit(time, cause == 1, FRAME.arm, TIMES, given=(at_risk, failures[0])))


ENTRY = (FRAME.time * (FRAME.index % 2) / 3).to_numpy()
G_AT_ENTRY = np.column_stack([np.ones(200), G])[np.arange(200), TIMES.searchsorted(ENTRY, "right")]
SINCE_ENTRY = np.minimum(G / G_AT_ENTRY[:, None], 1)


def given_with_entry(censoring):
    return estimate(aipcw(stabilize=False).fit_curves(data_of(FRAME, start=ENTRY), TIMES, S, censoring))


def with_entry_by_hand():
    time, event = FRAME.time.to_numpy(), FRAME.event.to_numpy()
    at_risk, failures = reference.cause_processes(time, event, TIMES, [S], SINCE_ENTRY, entry=ENTRY)
    return estimate(reference.fit(time, event, FRAME.arm, TIMES, given=(at_risk, failures[0])))


def survival_after_a_change(hand_over=lambda curves: curves, fit_again=False):
    curves = S.copy()
    result = aipcw().fit_curves(DATA, TIMES, hand_over(curves), G)
    curves **= 2
    result = aipcw().fit_curves(DATA, TIMES, curves, G) if fit_again else result
    return result.survival([TIMES[100]]).estimate


def survival_by_hand(failure):
    processes = reference.processes(FRAME.time.to_numpy(), FRAME.event.to_numpy(), TIMES, failure, G)
    return [reference.arm_curve(*processes, (FRAME.arm == arm).to_numpy(float))[0][100] for arm in (0, 1)]


CURVES = {
    **{
        says: Advice(says, slip, given, lambda: estimate(from_curves(FRAME, TIMES, S, G)))
        for says, slip in {
            "must be an array of numbers": lambda: given(failure="cox"),
            r"give rows × times, \(200, \d+\)": lambda: given(failure=S.T),
            r"give P\(· > t\)": lambda: given(failure=1 - S),
            "give one per subject": lambda: given(failure=S[:100]),
        }.items()
    },
    "unique times": Advice(
        "take numpy.unique of them, and give the curves at those times",
        lambda: given_at(FRAME.time),
        lambda: given_at(np.unique(FRAME.time)),
        lambda: by_hand(FRAME),
    ),
    "curves by cause": Advice(
        "a mapping from the causes 1, 2, 3, each to its survival curves with the other causes taken as censoring",
        lambda: given_by_cause(S),
        lambda: given_by_cause(BY_CAUSE),
        by_cause_by_hand,
    ),
    "curves since entry": Advice(
        "give the probability of remaining uncensored since entry",
        lambda: given_with_entry(G),
        lambda: given_with_entry(SINCE_ENTRY),
        with_entry_by_hand,
    ),
    "a copy of the curves": Advice(
        "pass it a copy", survival_after_a_change, lambda: survival_after_a_change(np.copy), lambda: survival_by_hand(S)
    ),
    "fit again to changed curves": Advice(
        "or fit again",
        survival_after_a_change,
        lambda: survival_after_a_change(fit_again=True),
        lambda: survival_by_hand(S**2),
    ),
}
CASES = FOLDS | DESIGNS | STARTS | CURVES


@pytest.mark.usefixtures("plain_sandwich")
@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


def test_covariates_that_describe_the_strata_remove_the_bias():
    """The warning stays, since the strata are still left out."""
    random, frame = lives(8000)
    frame["site"] = frame.index // 2 % 120
    frame["remote"] = frame.site % 2
    # The treatment works only in the remote sites, whose subjects leave far sooner.
    frame["life"] *= np.exp(frame.arm * np.where(frame.remote, 1.0, TRUTH))
    right = drcox.MPLE().fit(data_of(followed_until(frame, np.inf, 1), strata="site")).coef.item()
    frame = followed_until(frame, random.exponential(np.where(frame.remote, 0.5, 10)), 1)
    estimator = ipcw(stabilize=False)

    without = estimator.fit(data_of(frame, strata="site", covariates=None))
    assert warned(without, "leave out the strata.*add covariates that describe them")
    described = estimator.fit(data_of(frame, strata="site", covariates=["remote"]))
    assert abs(described.coef.item() - right) < three_ses(3000) < abs(without.coef.item() - right)
