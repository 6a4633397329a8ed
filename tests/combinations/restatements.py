"""Other ways to say the same data, each of which must give the same result."""

from contextlib import nullcontext
from typing import NamedTuple

import numpy as np

from . import calls
from .world import HORIZON


class Statement(NamedTuple):
    case: tuple
    tables: calls.Tables
    threads: int = 1
    in_small_tiles: bool = False


def shuffled(statement):
    """In another order, and with other ids and families."""
    people, visits, unit = statement.tables
    random = np.random.default_rng(1)
    ids = dict(zip(people.id, random.permutation(len(people)), strict=True))
    people = people.assign(id=people.id.map(ids), family=-people.family).sample(frac=1, random_state=random)
    visits = visits.assign(id=visits.id.map(ids)).sample(frac=1, random_state=random)
    return statement._replace(tables=calls.Tables(people, visits, unit))


def in_another_unit(statement):
    """One in which differences of times are no longer exact."""
    people, visits, _ = statement.tables
    unit = 7 / 30.4375
    people = people.assign(**{name: unit * people[name] for name in calls.TIMES})
    tables = calls.Tables(people, visits.assign(week=unit * visits.week), unit)
    return statement._replace(case=statement.case._replace(clock="numbers"), tables=tables)


def with_weights_scaled(statement):
    people = statement.tables.people
    return statement._replace(tables=statement.tables._replace(people=people.assign(weight=people.weight / 32)))


def with_rows_repeated(statement):
    case, (people, visits, unit) = statement[:2]
    if case.weights not in ("frequency", "both"):
        return statement
    people = people.loc[people.index.repeat(people["count"])].reset_index(drop=True)
    visits = visits.merge(people[["id"]].reset_index()).drop(columns="id").rename(columns={"index": "id"})
    case = case._replace(weights="none" if case.weights == "frequency" else "weights")
    return statement._replace(
        case=case, tables=calls.Tables(people.assign(id=people.index), visits[["id", "week", "marker"]], unit)
    )


def in_other_rows(statement):
    other = {"start-stop": "periods", "periods": "start-stop"}
    return statement._replace(case=statement.case._replace(record=other.get(*[statement.case.record] * 2)))


def in_other_tiles(statement):
    return statement._replace(threads=2, in_small_tiles=statement.case.size == "small")


RESTATEMENTS = [shuffled, in_another_unit, with_weights_scaled, with_rows_repeated, in_other_rows, in_other_tiles]


def figures(statement):
    case, tables = statement[:2]
    with calls.lowered(calls.SAME_NUMBERS) if statement.in_small_tiles else nullcontext():
        data = calls.data_of(case, tables)
        result = calls.estimator_of(case).fit(data, n_jobs=statement.threads)
        result = result if case.shift == "none" else result.shifted(calls.deltas_of(data))
        found = [result.summary()[["coef", "se", "lower"]]]
        if case.has_curves:
            found.append(result.cumulative_incidence(HORIZON * tables.unit)[["estimate", "se", "upper"]])
    return np.concatenate(found)


def check(case, tables):
    """All at once; if that differs, the error names those that differ on their own. It returns the figures."""
    statement = restated = Statement(case, tables)
    expected = figures(statement)

    def differs(other):
        return not np.allclose(figures(other), expected, rtol=1e-6, atol=1e-7, equal_nan=not case.has_ratios)

    for restate in RESTATEMENTS:
        restated = restate(restated)
    assert not differs(restated), [restate.__name__ for restate in RESTATEMENTS if differs(restate(statement))]
    return expected
