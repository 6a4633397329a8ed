"""Trials of 96 weeks in which censoring follows what happens after baseline.

In each, death comes at a multiple of an exponential frailty, so the marginal hazards are proportional,
and the baseline covariate z says a little about that frailty.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import drcox
import numpy as np
import pandas as pd
from drcox.learners import ByArm
from drcox.simulation.switching import switching_columns

EFFECT = -0.5
WEEKS = 96
ROLES: dict[str, Any] = {"id": "subject", "time": "week", "event": "died", "treatment": "arm", "tau": WEEKS}

Generate = Callable[[int], drcox.SurvivalData]


class Design(NamedTuple):
    generate: Generate
    truth: float
    right: tuple[drcox.IPCW, Generate]
    """IPCW with the true form of the censoring model, and the data that it needs."""
    one_group: Generate
    """The same trial with no reasons for censoring."""


def _subjects(random: np.random.Generator, n: int, mean_life: float) -> pd.DataFrame:
    frailty = random.exponential(size=n)
    arm = random.integers(2, size=n)
    life = mean_life * frailty * np.exp(-EFFECT * arm)
    return pd.DataFrame({"subject": np.arange(n), "arm": arm, "z": random.normal(-0.4 * np.log(frailty)), "life": life})


def marker_tables(
    seed: int, n: int, regular: bool = True, weeks_apart: float = 12
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Subjects and visits. A marker rises as death nears, and drives dropout, mostly in the treated arm.

    With regular visits, all times are whole weeks. Otherwise time is continuous, the
    gaps between visits vary and are shorter after a high value, and entry is staggered.
    """
    random = np.random.default_rng(seed)
    frame = _subjects(random, n, 80)
    life, arm = frame["life"].to_numpy(), frame["arm"].to_numpy()
    visit, dropout, visits = np.zeros(n), np.full(n, np.inf), []
    while (attends := (visit < np.minimum(life, WEEKS)) & (dropout == np.inf)).any():
        marker = (2.5 * np.exp(-np.maximum(life - visit, 0) / 40) + random.normal(0, 0.5, n)).clip(-1, 2.5)
        visits.append(pd.DataFrame({"subject": frame["subject"], "week": visit, "marker": marker})[attends])
        gap = np.full(n, 1.0) if regular else random.gamma(3, np.where(marker > 1.5, 3, 5)) / 12
        gap *= weeks_apart
        leaves = visit + random.exponential(1 / (0.003 * np.exp(np.where(arm, 0.2 + 1.1 * marker, 0.3 * marker))))
        # In whole weeks, a subject may leave in the week of a visit, but not in week 0.
        leaves = np.floor(leaves) + (visit == 0) if regular else leaves
        dropout = np.where(attends & (leaves < visit + gap), leaves, dropout)
        visit = visit + gap
    death = np.ceil(life) if regular else life
    cutoff = np.full(n, WEEKS) if regular else random.uniform(60, 130, n)
    week = np.minimum.reduce([death, dropout, cutoff])
    frame = frame.assign(week=week, died=death == week, reason=np.where(dropout == week, "left", "cut-off"))
    return frame, pd.concat(visits, ignore_index=True)


def marker_data(frame: pd.DataFrame, visits: pd.DataFrame, **roles: Any) -> drcox.SurvivalData:
    markers = drcox.Visits(visits, id="subject", time="week")
    return drcox.SurvivalData(frame, covariates=["z"], visits=markers, **ROLES, **roles)


def marker(seed: int, n: int = 1000, regular: bool = True, reasons: bool = False) -> drcox.SurvivalData:
    roles = {"reason": "reason", "administrative": "cut-off"} if reasons else {}
    return marker_data(*marker_tables(seed, n, regular), **roles)


def _switching_data(columns: Any, reasons: bool, **roles: Any) -> drcox.SurvivalData:
    frame = pd.DataFrame(columns)
    if reasons:
        roles["censor_at"] = {"switch": "switch"}
    else:
        frame = frame.assign(week=frame["switch"].fillna(frame["week"]), died=frame["died"] & frame["switch"].isna())
    return drcox.SurvivalData(frame, covariates=["z"], onset={"progressed": "progression"}, **ROLES, **roles)


def switching(seed: int, effect: float = EFFECT, reasons: bool = True) -> drcox.SurvivalData:
    """As `drcox.simulation.switching_trial`."""
    return _switching_data(switching_columns(1000, seed, effect), reasons)


def window(seed: int, reasons: bool = True, shows_window: bool = False) -> drcox.SurvivalData:
    """In continuous time, controls may switch only in the 6 weeks after progression; about half then do."""
    random = np.random.default_rng(seed)
    frame = _subjects(random, 1000, 60)
    progression = frame["life"] * random.uniform(0.3, 1.1, len(frame))
    delay = random.exponential(1 / (0.12 * np.exp(0.3 * frame["z"])))
    week = np.minimum(frame["life"], random.exponential(1 / 0.002, len(frame)).clip(max=WEEKS))
    switches = (frame["arm"] == 0) & (delay < 6) & (progression + delay < week)
    frame = frame.assign(week=week, died=frame["life"] == week, progression=progression)
    frame["switch"] = (progression + delay).where(switches)
    if not shows_window:
        return _switching_data(frame, reasons)
    moments = [(0.0, 0), (progression, 1), (progression + 6, 0)]
    visits = pd.concat(frame[["subject"]].assign(week=week, eligible=value) for week, value in moments)
    return _switching_data(frame, reasons, visits=drcox.Visits(visits, id="subject", time="week"))


def _by_marker(generate: Generate, one_group: Generate) -> Design:
    return Design(generate, EFFECT, (drcox.IPCW(ByArm("cox"), censoring_covariates=["marker"]), generate), one_group)


def _by_progression(generate: Any, truth: float, driver: str = "progressed", **shown: bool) -> Design:
    right = drcox.IPCW({"switch": "cox", "other": "km-pooled"}, censoring_covariates={"switch": ["z", driver]})
    return Design(generate, truth, (right, partial(generate, **shown)), partial(generate, reasons=False))


DESIGNS = {
    "marker": _by_marker(marker, marker),
    "switching": _by_progression(switching, EFFECT),
    "irregular visits": _by_marker(partial(marker, regular=False, reasons=True), partial(marker, regular=False)),
    "switching in a window": _by_progression(window, EFFECT, "eligible", shows_window=True),
    "switching, no effect": _by_progression(partial(switching, effect=0.0), 0.0),
    "marker, n = 300": _by_marker(partial(marker, n=300), partial(marker, n=300)),
}
