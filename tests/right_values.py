"""What the tests of advice compare with: estimates made without the estimators, and trials whose truth is known."""

import re

import drcox
import numpy as np
import pandas as pd
from advice import outcome_and_messages
from drcox import reference
from drcox.learners import Cox
from helpers import Exponential, data_of, design_frame

FRAME = design_frame()[:200].assign(fold=np.arange(200) % 5)
ROW = np.arange(200)
# These ignore the data, so that the folds do not matter. Their columns are arm, z1 and z2.
KNOWN_FAILURE, KNOWN_CENSORING = Exponential(1.0, [-1, -0.3, 0]), Exponential(0.37, [0, 0, 2])
TRUTH = -0.5


def quoted(pattern, slip):
    """The numbers that a message names, read from the groups of a pattern."""
    messages = "\n".join(outcome_and_messages(slip)[1])
    return [float(text) for text in re.search(pattern, messages).groups()]


def estimate(result):
    """For drcox's results and those of its reference alike."""
    return np.concatenate([result.coef, result.se])


def aipcw(failure="cox", censoring="cox", **settings):
    """The estimator that `by_hand` repeats."""
    return drcox.AIPCW(failure, censoring, **{"folds": 1, "censoring_floor": 0, **settings})


def ipcw(censoring="cox", **settings):
    return drcox.IPCW(censoring, **{"censoring_floor": 0, **settings})


def analysed(frame=FRAME, **roles):
    """Equal to `by_hand` only if the outcomes, arms and covariates are all read rightly."""
    return estimate(aipcw().fit(data_of(frame, **roles)))


def cox_coef(frame=FRAME, **roles):
    return drcox.MPLE().fit(data_of(frame, **roles)).coef


def in_halves(frame):
    """Start–stop rows, two a subject, with the same values."""
    rows = frame.loc[frame.index.repeat(2)].rename_axis("id").reset_index()
    is_second = rows.index % 2
    start, stop = rows.time * is_second / 2, rows.time * (1 + is_second) / 2
    return rows.assign(start=start, time=stop, event=rows.event * is_second)


def with_cell(frame, column, row, value):
    kind = object if isinstance(value, str) else float
    return frame.assign(**{column: frame[column].astype(kind).mask(frame.index == row, value)})


def curves_of(learner, frame, event, times, columns=("arm", "z1", "z2"), fold=None):
    """Each row's curve, from the other folds or else from all rows."""
    learner = Cox() if learner == "cox" else learner
    X, time, event = frame[list(columns)].to_numpy(float), frame.time.to_numpy(), np.asarray(event)
    if fold is None:
        return learner.fit(time, event, X).predict_survival(X, times)
    curves = np.empty((len(frame), len(times)))
    for label in np.unique(fold):
        own = np.asarray(fold == label)
        curves[own] = learner.fit(time[~own], event[~own], X[~own]).predict_survival(X[own], times)
    return curves


def working_curves(frame, failure="cox", censoring="cox", **options):
    """The observed times, and S and G at those. A failure model of `None` gives no S."""
    times = np.unique(frame.time)
    is_censored = (frame.event == 0) & (frame.time < times[-1])
    S = None if failure is None else curves_of(failure, frame, frame.event, times, **options)
    return times, S, curves_of(censoring, frame, is_censored, times, **options)


def from_curves(frame, times, S=None, G=None, terms=("arm",), **options):
    """The reference's estimate, stabilized if there is a G."""
    time, event = frame.time.to_numpy(), frame.event.to_numpy()
    if G is not None:
        options.setdefault("time_weights", reference.stabilizing_weights(time, event, times))
    return reference.fit(time, event, frame[list(terms)].to_numpy(float), times, S, G, **options)


def by_hand(frame, failure="cox", censoring="cox", columns=("arm", "z1", "z2"), fold=None, **options):
    """The estimate and its SE, from the learners and the reference. With no failure model it is IPCW."""
    curves = working_curves(frame, failure, censoring, columns=columns, fold=fold)
    return estimate(from_curves(frame, *curves, **options))


def ordinary(frame, **options):
    """The reference's ordinary Cox estimate."""
    return from_curves(frame, np.unique(frame.time), **options)


def cut_at(frame, tau):
    return frame.assign(time=frame.time.clip(upper=tau), event=frame.event * (frame.time <= tau))


def lives(n):
    """A generator, and a randomized trial whose log hazard ratio is `TRUTH`. z1 foretells failure, and z2 is noise."""
    random = np.random.default_rng(0)
    frailty, arm = random.exponential(size=n), np.arange(n) % 2
    covariates = {"z1": random.normal(-0.5 * np.log(frailty)), "z2": random.normal(size=n)}
    return random, pd.DataFrame({"arm": arm, "life": frailty * np.exp(-TRUTH * arm), **covariates})


def followed_until(frame, leaves, end=2.0):
    leaves = np.minimum(leaves, end)
    return frame.assign(time=np.minimum(frame.life, leaves), event=(frame.life <= leaves).astype(int))


def confounded(n, slope=1.0):
    """The higher z1, the likelier the treatment."""
    random, frame = lives(n)
    frailty = frame.life * np.exp(TRUTH * frame.arm)
    arm = (random.logistic(size=n) < slope * frame.z1 - 0.3).astype(int)
    return followed_until(frame.assign(arm=arm, life=frailty * np.exp(-TRUTH * arm)), random.exponential(5, n))


def three_ses(failures):
    """Those of a log hazard ratio between equal arms."""
    return 3 * 2 / np.sqrt(failures)
