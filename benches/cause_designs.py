"""Trials with competing causes or delayed entry, and their true curves.

All but the last have the hidden health and the informative dropout of `trial_designs`.
"""

from collections.abc import Callable
from typing import NamedTuple

import drcox
import numpy as np
import pandas as pd
from scipy.stats import norm

from benches import follow_up_designs
from benches.trial_designs import EFFECT, dropout, subjects

COVARIATES = ["z1", "z2", "z3"]
# The cause-specific hazards in the control arm, and its chance of cause 1 in the design of Fine and Gray.
RATES, EVENTUAL_SHARE = (0.8, 0.5), 0.7


class Design(NamedTuple):
    generate: Callable[[int], drcox.SurvivalData]
    incidence: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
    """The truth, by cause (from 1), arm and time."""
    causes: int
    time: float
    """At which pointwise intervals and areas are judged."""
    hazard: str = "cause-specific"


def _subjects(random: np.random.Generator, n: int) -> pd.DataFrame:
    """`luck` is uniform and independent of `clock`, and z3 measures it."""
    frame, score = subjects(random, n), random.normal(size=n)
    frame = frame.assign(z3=0.7 * score + 0.71 * random.normal(size=n), luck=norm.cdf(score))
    frame["arm"] = random.integers(2, size=n)
    return frame.assign(leaves=dropout(random, frame, frame["arm"]) * np.exp(0.3 * frame["z3"]))


def _observed(frame: pd.DataFrame, life: np.ndarray, cause: np.ndarray | int) -> pd.DataFrame:
    return frame.assign(time=np.minimum(life, frame["leaves"]), event=np.where(life <= frame["leaves"], cause, 0))


def data_of(frame: pd.DataFrame, tau: float = 1.5, **roles: object) -> drcox.SurvivalData:
    return drcox.SurvivalData(
        frame, **{"time": "time", "event": "event", "treatment": "arm", "covariates": COVARIATES, "tau": tau, **roles}
    )


def two_causes(seed: int, n: int = 1000) -> pd.DataFrame:
    """Constant cause-specific hazards, of which the treatment lowers the first."""
    frame = _subjects(np.random.default_rng(seed), n)
    first = RATES[0] * np.exp(EFFECT * frame["arm"])
    total = first + RATES[1]
    return _observed(frame, frame["clock"] / total, np.where(frame["luck"] < first / total, 1, 2))


def _cause_specific(seed: int) -> drcox.SurvivalData:
    return data_of(two_causes(seed), competing=2)


def _cause_specific_truth(cause: np.ndarray, arm: np.ndarray, time: np.ndarray) -> np.ndarray:
    first = RATES[0] * np.exp(EFFECT * arm)
    total = first + RATES[1]
    return np.where(cause == 1, first, RATES[1]) / total * (1 - np.exp(-total * time))


def _fine_gray(seed: int) -> drcox.SurvivalData:
    """The sickest fail of cause 1, with proportional subdistribution hazards, and the rest of cause 2."""
    frame = _subjects(np.random.default_rng(seed), 1000)
    progress = (1 - np.exp(-frame["clock"] * np.exp(-EFFECT * frame["arm"]))) / EVENTUAL_SHARE
    life = -np.log1p(-np.where(progress < 1, progress, frame["luck"]))
    return data_of(_observed(frame, life, np.where(progress < 1, 1, 2)), competing=2)


def _fine_gray_truth(cause: np.ndarray, arm: np.ndarray, time: np.ndarray) -> np.ndarray:
    ratio, progress = np.exp(EFFECT * arm), 1 - np.exp(-time)
    return np.where(cause == 1, 1 - (1 - EVENTUAL_SHARE * progress) ** ratio, (1 - EVENTUAL_SHARE) ** ratio * progress)


def _one_cause(seed: int, share_late: float = 0.0) -> drcox.SurvivalData:
    """The first 1,000 who live to enter. Dropout begins at entry."""
    random = np.random.default_rng(seed)
    frame = _subjects(random, 3000)
    frame["entry"] = random.uniform(0, 1, len(frame)) * (random.uniform(size=len(frame)) < share_late)
    frame = _observed(
        frame.assign(leaves=frame["entry"] + frame["leaves"]), frame["clock"] * np.exp(-EFFECT * frame["arm"]), 1
    )
    return data_of(frame.query("time > entry")[:1000], tau=1.8, start="entry")


def _delayed_entry(seed: int) -> drcox.SurvivalData:
    return _one_cause(seed, share_late=0.75)


def _one_cause_truth(cause: np.ndarray, arm: np.ndarray, time: np.ndarray) -> np.ndarray:
    return 1 - np.exp(-np.exp(EFFECT * arm) * time)


def _with_marker(seed: int) -> drcox.SurvivalData:
    """The design with irregular visits, in which 60% of deaths are of cause 1, whatever their time."""
    frame, visits = follow_up_designs.marker_tables(seed, 1000, regular=False)
    frame["died"] = frame["died"] * np.random.default_rng([seed, 1]).choice([1, 2], len(frame), p=[0.6, 0.4])
    return follow_up_designs.marker_data(frame, visits, competing=2, reason="reason", administrative="cut-off")


def _with_marker_truth(cause: np.ndarray, arm: np.ndarray, time: np.ndarray) -> np.ndarray:
    return np.where(cause == 1, 0.6, 0.4) * _one_cause_truth(cause, arm, time / 80)


DESIGNS = {
    "one cause": Design(_one_cause, _one_cause_truth, 1, 1.0),
    "delayed entry": Design(_delayed_entry, _one_cause_truth, 1, 1.0),
    "cause-specific": Design(_cause_specific, _cause_specific_truth, 2, 1.0),
    "Fine–Gray": Design(_fine_gray, _fine_gray_truth, 2, 1.0, "subdistribution"),
    "two causes, with a marker": Design(_with_marker, _with_marker_truth, 2, 60.0),
}
