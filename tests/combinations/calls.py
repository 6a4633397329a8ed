"""A case as a user would say it: the tables in their form, the data, and the estimator."""

from typing import NamedTuple

import drcox
import numpy as np
import pandas as pd
from drcox import Strategy
from drcox.learners import ByArm, Cox, Stack, SurvivalForest
from helpers import lowered
from sklearn.linear_model import LogisticRegression

from .axes import SEQUENTIAL
from .world import DEADLINE, EARLY_TAU, END

PEOPLE, KNOTS, HIGH_FLOOR, DELTA = 240, 6, 0.55, 2.0
WINDOWS = {"never": None, "soon": (0.0, DEADLINE), "later": (3.0, 9.0)}
STOP_WINDOW = (1.0, 4.0)
TIMES = ["entry", "end", "switch", "progression", "started", "stopped", "cutoff"]
_ORIGIN = pd.Timestamp("2024-02-28 21:30")


class Tables(NamedTuple):
    people: pd.DataFrame
    visits: pd.DataFrame
    unit: float = 1.0
    """The length of a week."""


def people_in(case):
    """Two comparators a starter make few copies, and small strata make few risk sets for several terms."""
    has_few_copies = case.design in SEQUENTIAL and case.comparators == "two"
    return 2 * PEOPLE if has_few_copies or (case.adjusters and case.strata == "small") else PEOPLE


def start_stop_rows(case, tables):
    """Cut at each change and, for periods, at each whole week too."""
    people, visits, unit = tables
    changes = [visits.dropna().rename(columns={"week": "start"})[["id", "start"]]]
    changes += [people[["id", name]].set_axis(["id", "start"], axis=1) for name in ("entry", "progression")]
    if case.is_emulated:
        changes += [people[["id", name]].set_axis(["id", "start"], axis=1) for name in ("started", "stopped")]
    if case.record == "periods":
        changes.append(people[["id"]].merge(pd.DataFrame({"start": unit * np.arange(END)}), how="cross"))
    rows = pd.concat(changes).drop_duplicates().merge(people).query("entry <= start < end").sort_values("start")
    rows = pd.merge_asof(rows, visits.dropna().sort_values("week"), left_on="start", right_on="week", by="id")
    next_start = rows.groupby("id").start.shift(-1)
    return rows.assign(
        end=next_start.fillna(rows.end),
        status=rows.status * next_start.isna(),
        progressed=1 * (rows.progression <= rows.start),
        treated=1 * ((rows.started <= rows.start) & ~(rows.stopped <= rows.start)),
    ).drop(columns=["week", "entry"])


def _as_timestamps(case, table, names):
    """A week of the world is then an hour."""
    if case.clock == "numbers":
        return table
    dated = {name: _ORIGIN + pd.to_timedelta(table[name], "h") for name in names if name in table}
    return table.assign(**dated)


def _fills(tables):
    """The second comes while the first lasts, and is stockpiled. Treatment stops a gap after both are used up."""
    starters = tables.people.dropna(subset="started")
    gap = tables.unit * 2.0**-13
    length = (starters.stopped - starters.started).fillna(4 * END * tables.unit) - gap
    fills = pd.DataFrame({"id": starters.id, "filled": starters.started, "supply": length / 2})
    fills = pd.concat([fills, fills.assign(filled=fills.filled + length / 4)])
    return drcox.Dispensings(fills, id="id", time="filled", supply="supply", gap=gap)


def _roles(case, tables):
    """With the table that they are about."""
    table = tables.people if case.entry == "delayed" else tables.people.drop(columns="entry")
    roles = {"id": "id", "time": "end", "event": ("status", 1), "covariates": ["z", "sex"]}
    if case.has_rows:
        table = start_stop_rows(case, tables)
        roles |= {"start": "start", "covariates": ["z", "sex", "marker", "progressed"]}
    else:
        roles["start"] = "entry" if case.entry == "delayed" else None
        visits = _as_timestamps(case, tables.visits, ["week"])
        roles["visits"] = drcox.Visits(visits, id="id", time="week") if case.has_marker else None
        roles["onset"] = {"progressed": "progression"} if case.has_onset else None
    if case.censoring not in ("none", "dropout"):
        roles |= {"reason": "reason", "administrative": "cut-off"}
    roles["censor_at"] = {"switch": "switch"} if case.censoring == "switching" else None
    roles["competing"] = None if case.causes == "one" else 2
    roles["strata"] = None if case.strata == "none" else "site"
    roles["cluster"] = None if case.clusters == "none" else "family"
    roles["weights"] = "weight" if case.weights in ("weights", "both") else None
    roles["frequency"] = "count" if case.weights in ("frequency", "both") else None
    roles["cutoff"] = "cutoff" if case.end == "a cutoff" else None
    if case.clock != "numbers":
        table = _as_timestamps(case, table, [*TIMES, "start"]).assign(origin=_ORIGIN)
        roles |= {"origin": "origin", "time_unit": "hours"}
    return table, roles


def strategy_names(case):
    return list(WINDOWS)[: 3 if case.treatment == "three arms" else 2]


def term_names(case):
    return ["dose", "boost"][: 2 if case.treatment == "two terms" else 1]


def cohort_of(case, tables):
    table, roles = _roles(case, tables)
    if case.given == "dispensings":
        roles["dispensings"] = _fills(tables)
    else:
        roles |= {"treated": "treated"} if case.has_rows else {"started": "started", "stopped": "stopped"}
    if case.record == "periods" and case.times == "weeks" and tables.unit == 1 and case.clock == "numbers":
        roles |= {"period": "start", "start": None, "time": None}
    return drcox.Cohort(table, **roles)


def data_of(case, tables):
    tau = EARLY_TAU * tables.unit if case.tau == "early" else None
    if not case.is_emulated:
        table, roles = _roles(case, tables)
        roles["adjust"] = case.adjusters or None
        return drcox.SurvivalData(table, treatment=term_names(case) if case.is_linear else "arm", tau=tau, **roles)
    cohort = cohort_of(case, tables)
    if case.design in SEQUENTIAL:
        return cohort.sequential_trials(
            tau=tau,
            comparators=2 if case.comparators == "two" else 10,
            per_protocol=case.design == "sequential",
            match_visits=case.comparators == "matched on visits",
        )

    def in_unit(window):
        return tuple(tables.unit * np.array(window))

    stop = "never" if case.stopping == "never" else in_unit(STOP_WINDOW)
    strategies = {name: Strategy(in_unit(WINDOWS[name]), stop) for name in strategy_names(case)[1:]}
    return cohort.emulate({"never": Strategy("never"), **strategies}, tau=tau)


class OwnCox:
    """A user's learner."""

    def fit(self, time, event, X, weights=None, seed=0, start=None):
        return Cox().fit(time, event, X, weights, start=start)


_LEARNERS = {
    "default": "auto",
    "by arm": ByArm("cox"),
    "forest": SurvivalForest(20),
    "stack": Stack(["km-pooled", "cox"], folds=2),
    "own": OwnCox(),
    "classifier": drcox.learners.DiscreteHazard(LogisticRegression(solver="newton-cholesky", tol=1e-10), bins=5),
}


def settings_of(case):
    """The keywords of the case's estimator."""
    settings = {
        "ties": case.ties,
        "hazard": "subdistribution" if case.causes == "subdistribution" else "cause-specific",
    }
    if case.estimator == "MPLE":
        return settings
    learner = _LEARNERS.get(case.learners, case.learners)
    settings |= {
        "censoring": learner,
        "memory": True if case.memory == "on" else "auto",
        "folds": 3 if case.folds == "three" else 1,
        "repeats": 3 if case.repeats == "three" else 1,
        "grid": KNOTS if case.grid == "thinned" else case.grid,
        "censoring_floor": "auto" if case.floor == "auto" else HIGH_FLOOR,
        "floor_rule": "rescale" if case.floor == "rescaled" else "clip",
        "stabilize": case.stabilize == "yes",
    }
    if case.design == "randomized":
        settings["propensity"] = "randomized"
    if case.design in ("propensity", "treated"):
        models = {"default": "auto", "classifier": learner and getattr(learner, "classifier", None)}
        settings["propensity"] = models.get(case.learners, "logistic")
        settings["population"] = "b" if case.design == "treated" else None
    if case.estimator == "AIPCW":
        settings |= {"failure": learner, "variance": case.variance}
        settings["failure_floor"] = 0.05 if case.floor == "rescaled" else 0.0
    return settings


def estimator_of(case, **changed):
    return getattr(drcox, case.estimator)(**settings_of(case) | changed)


def deltas_of(data):
    return {data.arms[1]: DELTA} if data.arms else {1: DELTA}


# Sizes at which the code takes another way to the same numbers, lowered until a small case is past them.
SAME_NUMBERS = {
    "TILE_CELLS": 6_000,
    "tile_cells": 3_000,
    "large_tile_cells": 6_000,
    "block_subjects": 16,
    "kept_cells": 1,
    "_FEW_ROWS": 0,
    "cells_of_episodes": 3_000,
    "_MOST_CELLS": 20_000,
    "INFLUENCE_CELLS": 1,
}
# Likewise those past which it thins or samples.
MOST_RECORDS, AUTO_KNOTS = 2, 16
OTHER_NUMBERS = {
    "EXACT_UP_TO": 50,
    "AUTO_KNOTS": AUTO_KNOTS,
    "_MOST_RECORDS": MOST_RECORDS,
    "forest_rows_a_tree": 100,
    "forest_exact_times": 50,
    "_MOST_SUBJECTS": 150,
    "spline_rows_searched": 120,
    "stack_rows_scored": 120,
    "_SUBJECTS_SAMPLED": 100,
    "_ROWS_SCORED": 100,
    "_CELLS_READ": 3_000,
}


def at_size(case):
    return lowered(SAME_NUMBERS | OTHER_NUMBERS if case.size == "past thresholds" else {})
