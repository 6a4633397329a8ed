"""A cohort in which treatment follows a marker that it also lowers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._options import check_count, check_number
from drcox._types import Array
from drcox.cohorts.cohort import Cohort
from drcox.data.forms.visits import Visits

WEEKS = 104
_WEEKS_BETWEEN_VISITS = 8
_PEOPLE_FOR_THE_TRUTH = 200_000


class _Lives(NamedTuple):
    """By person; a time that never comes is infinite."""

    frailty: Array
    markers: Array
    """Visits × people."""
    started: Array
    death: Array
    lost: Array


def _live(n: int, seed: int, start_by: float) -> _Lives:
    """Anyone untreated at the week `start_by` starts then. If it is negative, nobody ever starts."""
    random = np.random.default_rng(seed)
    frailty = random.normal(size=n)
    markers = [0.5 * frailty + random.normal(size=n)]
    started, death, lost = np.full((3, n), np.inf)
    for week in range(WEEKS):
        if week and week % _WEEKS_BETWEEN_VISITS == 0:
            markers.append(0.8 * markers[-1] + 0.1 - 0.25 * (started < week) + random.normal(0, 0.6, n))
        marker, draws = markers[-1], random.uniform(size=(3, n))
        odds = 0.02 * np.exp(0.3 * frailty + 0.6 * marker.clip(-2, 2))
        starts = (draws[0] < odds / (1 + odds)) | (week == start_by)
        started[starts & np.isinf(started) & (start_by >= 0)] = week
        dies = draws[1] < 0.005 * np.exp(0.3 * frailty + 0.6 * marker - 0.5 * (started <= week))
        death[dies & np.isinf(death)] = week + 1
        lost[(draws[2] < 0.002 * np.exp(0.3 * marker.clip(-2, 2))) & np.isinf(lost)] = week + 1
    return _Lives(frailty, np.array(markers), started, death, lost)


def cohort_tables(n: int, seed: int = 0) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The two tables of `treatment_cohort`.

    Parameters
    ----------
    n : int
        The number of subjects.
    seed : int, default 0
        Fixes the draws.

    Returns
    -------
    people : pandas.DataFrame
        A row a person.
    visits : pandas.DataFrame
        A row a measurement of the marker.
    """
    n = check_count("n", n, 2, limits.ROWS // 13)
    lives = _live(n, check_count("seed", seed, 0), np.inf)
    end = np.minimum(np.minimum(lives.death, lives.lost), WEEKS)
    started = np.where(lives.started < end, lives.started, np.nan)
    columns = {"frailty": lives.frailty, "started": started, "weeks": end, "died": np.where(lives.death == end, 1, 0)}
    weeks = _WEEKS_BETWEEN_VISITS * np.arange(len(lives.markers))
    person, visit = np.nonzero(weeks < end[:, None])
    visits = {"id": person + 1, "week": weeks[visit], "marker": lives.markers[visit, person]}
    return pd.DataFrame({"id": np.arange(1, n + 1), **columns}), pd.DataFrame(visits)


def treatment_cohort(n: int, seed: int = 0) -> Cohort:
    """A simulated cohort in which treatment follows a marker.

    It runs for 104 weeks, and the marker is measured every 8. The higher it is, the sooner people start, leave and
    die. Treatment lowers the marker, and the hazard too.

    Parameters
    ----------
    n : int
        The number of subjects.
    seed : int, default 0
        Fixes the draws.

    Returns
    -------
    Cohort
        `cohort_risk` gives its truth.
    """
    people, visits = cohort_tables(n, seed)
    return Cohort(
        people,
        id="id",
        time="weeks",
        time_unit="weeks",
        event="died",
        started="started",
        covariates=["frailty"],
        visits=Visits(visits, id="id", time="week"),
    )


def cohort_risk(start_by: int | None, week: float = WEEKS) -> float:
    """The true risk of death in `treatment_cohort`, under one strategy.

    Parameters
    ----------
    start_by : int or None
        The week, for `Strategy((0, start_by))`; or `None` for never.
    week : float, default 104
        The time of the risk.

    Returns
    -------
    float
        From 200,000 lives under that rule, so with a standard error of about 0.001.
    """
    deadline = -1.0 if start_by is None else float(check_count("start_by", start_by, 0, WEEKS))
    return float(np.mean(_live(_PEOPLE_FOR_THE_TRUTH, 0, deadline).death <= check_number("week", week, 0, WEEKS + 1)))
