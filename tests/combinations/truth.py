"""An estimate from a large sample, beside what is true of the world that it came from."""

from typing import NamedTuple

import drcox
import numpy as np

from . import calls
from .axes import SEQUENTIAL
from .world import HORIZON, LOG_RATIOS, World

# The first is past the size at which grids are thinned, and the second past those at which rows are sampled.
SIZES = {"small": 6_000, "past thresholds": 24_000}
_PEOPLE_FOR_THE_TRUTH = 250_000


class Errors(NamedTuple):
    """In standard errors."""

    estimator: float
    ordinary: float
    """Of the ordinary analysis, which shows that there was a bias to correct."""


def consistent(case):
    """The nearest case whose estimator can be right about an estimand that the world knows."""
    changed = {"floor": "auto", "shift": "none", "events": "in every arm", "adjust": "nothing"}
    changed |= {"stopping": "never", "starts": "ahead of any failure", "end": "as recorded"}
    changed |= {"grid": "auto"} if case.grid == "thinned" else {}
    changed |= {"estimator": "AIPCW"} if case.estimator == "MPLE" else {}
    changed |= {"learners": "cox"} if case.learners == "km" else {}
    # Strata this small bias a hazard ratio, and close arms by chance.
    changed |= {"strata": "sites"} if case.strata == "small" else {}
    changed |= {"causes": "competing"} if case.is_linear and case.causes == "subdistribution" else {}
    # These would only take long.
    changed |= {"grid": "auto", "repeats": "one"} if case.size == "past thresholds" or case.is_emulated else {}
    changed |= {"repeats": "one"} if case.grid == "exact" else {}
    return case._replace(**changed)


def errors(case, seed):
    """Of the difference in risk or, for linear terms, of the first log hazard ratio."""
    # With ten comparators a starter, there are about four copies a person.
    has_many_copies = case.design in SEQUENTIAL and case.comparators == "ten"
    world = World(case, SIZES[case.size] // (2 if has_many_copies else 1), seed)
    data = calls.data_of(case, calls.Tables(world.people, world.visits))
    if case.is_linear:
        truth = LOG_RATIOS[case.treatment][0]
    else:
        truth = World(case, _PEOPLE_FOR_THE_TRUTH, seed + 1).risk_difference()
    # A repeated row counts as a subject of its own, and is none.
    has_repeats = case.weights in ("frequency", "both") and case.clusters == "none"
    inflation = np.sqrt(np.sum(world.count**2) / np.sum(world.count)) if has_repeats else 1.0

    def error(estimator):
        result = estimator.fit(data, n_jobs=1)
        row = result.summary() if case.is_linear else result.incidence_difference(HORIZON)
        return float((row["coef" if case.is_linear else "estimate"].iloc[0] - truth) / (inflation * row.se.iloc[0]))

    return Errors(error(calls.estimator_of(case)), error(drcox.MPLE()))
