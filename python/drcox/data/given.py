"""From the roles as the user names them to subjects with their records."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._decimals import widened
from drcox._errors import DataError
from drcox._labels import folded, folded_name, plain
from drcox._options import check_choice, check_number, listing, shown
from drcox._types import Array
from drcox.data.assembly import Origin
from drcox.data.forms.longitudinal import BySubject, Rules, by_subject
from drcox.data.meanings import mistakes
from drcox.data.meanings.outcome import Coding
from drcox.data.meanings.reasons import ADMINISTRATIVE, OTHER
from drcox.data.meanings.roles import Roles, read_frequency
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table, column_names
from drcox.data.times.clock import Clock, read_clock
from drcox.data.times.cutoff import cutoff_columns
from drcox.data.times.time_columns import named_times, time_columns


@dataclass(frozen=True, kw_only=True, eq=False)
class Given:
    """The keywords of `SurvivalData`. A cohort has no treatment, and no `adjust`."""

    time: Any
    event: Any
    censored: Any
    treatment: Any = None
    covariates: Any
    reference: Any = None
    tau: Any
    strata: Any
    weights: Any
    frequency: Any
    cluster: Any
    missing: str
    id: Any
    start: Any
    visits: Any
    onset: Any
    censor_at: Any
    reason: Any
    administrative: Any
    origin: Any
    competing: Any
    time_unit: Any
    cutoff: Any
    adjust: Any = None


def _names_a_value(event: Any, table: Table) -> bool:
    """Whether it is the pair (column, value), which comes from R as a list."""
    if not isinstance(event, tuple | list) or len(event) != 2:
        return False
    if isinstance(event, list):
        return np.ndim(event[0]) > 0 or folded(event[0]) in table.by_folded_name
    return table.frame is not None or isinstance(event[0], Column) or np.ndim(event[0]) > 0


def read_status(table: Table, given: Given) -> tuple[Column, Coding]:
    event, failure_values = given.event, None
    if (event is None) == (given.censored is None):
        raise DataError("give exactly one of event (1 = failure) and censored (0 = failure)")
    if _names_a_value(event, table):
        event, named = event
        failure_values = _as_list(named)
    coding = Coding(failure_values, _as_list(given.competing))
    return table.column("censored", given.censored) if event is None else table.column("event", event), coding


def _treatment(table: Table, given: Given) -> list[Column]:
    if not _is_list_form(given.treatment, table):
        return table.optional("treatment", given.treatment)
    if given.reference is not None:
        raise DataError("reference applies to a categorical treatment; give the treatment as one name, not a list")
    if not (terms := table.columns("term", given.treatment)):
        raise DataError("treatment is an empty list; name the column that holds the arms")
    return terms


def _covariates(table: Table, given: Given) -> list[Column]:
    """With those of `adjust`, which may be among them already."""
    covariates = table.columns("covariate", given.covariates)
    for place, column in enumerate(table.columns("adjust", given.adjust), 1):
        adjuster = replace(column, role="covariate", place_in_adjust=place)
        same = [j for j, other in enumerate(covariates) if other.name == column.name and other.has_values_of(column)]
        if same:
            covariates[same[0]] = adjuster
        else:
            covariates.append(adjuster)
    return covariates


def read_roles(table: Table, given: Given) -> tuple[Roles, Coding]:
    check_choice("missing", given.missing, ("raise", "drop", "impute"))
    if given.administrative is not None and given.reason is None:
        raise DataError("administrative lists values of the reason for censoring; name that column in reason")
    _refuse_mixed_endpoints(table)
    time = time_columns(table, given.time)
    status, coding = read_status(table, given)
    roles = Roles(
        time=time,
        status=[status],
        treatment=_treatment(table, given),
        covariates=_covariates(table, given),
        strata=table.columns("strata", given.strata),
        weights=table.optional("weights", given.weights),
        frequency=table.optional("frequency", given.frequency),
        cluster=table.optional("cluster", given.cluster),
        origin=table.optional("origin", given.origin),
        onset=named_times(table, "onset", given.onset),
        censor_at=named_times(table, "censor_at", given.censor_at),
        reason=table.optional("reason", given.reason),
        cutoff=() if given.cutoff is None else cutoff_columns(table, given.cutoff),
    ).with_distinct_names()
    _refuse_reserved_names(roles)
    mistakes.refuse_a_column_as_cause(table, roles.status[0], coding)
    return roles.with_gap_words(), coding


def read_subjects(table: Table, given: Given, roles: Roles, coding: Coding) -> tuple[BySubject, Rules]:
    status, notes = mistakes.with_blanks_as_no_event(roles.status[0], coding, given.missing)
    roles = roles if status is roles.status[0] else roles._replace(status=[status])
    ids, starts = table.optional("id", given.id), table.optional("start", given.start)
    notes += mistakes.about_the_table(table, roles, has_id=bool(ids), has_start=bool(starts))
    notes += mistakes.labels_read_as_numbers(table, [*ids, *roles.cluster, *roles.strata])
    other_times = [*starts, *roles.origin, *roles.onset, *roles.censor_at, *roles.cutoff]
    clock, about_units = read_clock(
        given.time_unit, table, roles.time, other_times, bool(roles.origin), given.tau is not None
    )
    tau, administrative = read_tau(given.tau, clock), _as_list(given.administrative)
    places = {column.name: column.place_in_adjust for column in roles.covariates if column.place_in_adjust}
    adjusted = tuple(sorted(places, key=places.__getitem__))
    rules = Rules(coding, given.reference, tau, administrative, given.missing, clock, adjusted)
    subjects = by_subject(roles, ids[0] if ids else None, starts[0] if starts else None, _as_list(given.visits), rules)
    notes += [*about_units, *subjects.notes]
    if subjects.roles.entry and not ids:
        notes += mistakes.about_joined_rows(subjects.roles, clock.day)
    return subjects._replace(notes=tuple(notes), files=(*table.files, *subjects.files)), rules


def analysed(subjects: BySubject, rules: Rules, among: Array | None = None) -> tuple[BySubject, Origin]:
    """With a row of the roles for each row of the analysis. Subjects outside the mask `among` are left out."""
    subjects.roles.refuse_double_use()
    roles = subjects.roles if among is None else subjects.roles.take(among)
    roles, kept, about_missing = roles.without_missing(rules.missing)
    if among is not None:
        kept = np.isin(np.arange(len(among)), np.flatnonzero(among)[kept])
    roles, kept, about_entries = roles.ever_at_risk(rules.tau, kept)
    counts = read_frequency(roles.frequency[0]) if roles.frequency else None
    if counts is not None:
        roles = roles.repeated(counts)
    notes = (*subjects.notes, *about_missing, *about_entries)
    return subjects._replace(roles=roles), Origin(kept, counts, notes, subjects.files, subjects.subject_of_row)


def _as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    return list(given) if isinstance(given, list | tuple | range | np.ndarray | pd.Series | pd.Index) else [given]


def _refuse_reserved_names(roles: Roles) -> None:
    for column in roles.censor_at:
        if folded(column.alias) in (OTHER, ADMINISTRATIVE):
            raise DataError(f"censor_at cannot use the name {shown(column.alias)}, which is a group's; choose another")


def _is_list_form(treatment: Any, table: Table) -> bool:
    if isinstance(treatment, str):
        return False
    if isinstance(treatment, list | tuple):
        return table.are_names(treatment) or any(np.ndim(part) for part in treatment[:1])
    return getattr(treatment, "ndim", 1) == 2 or column_names(treatment) is not None


def read_tau(tau: Any, clock: Clock) -> float | None:
    if tau is None or (isinstance(tau, float | np.floating) and tau == np.inf):
        return None
    if isinstance(tau, np.floating):
        tau = widened(np.array([tau]))[0]
    is_span = isinstance(tau, np.timedelta64) or hasattr(tau, "total_seconds")
    return check_number("tau", clock.from_span(tau) if is_span else tau, 0)


def _refuse_mixed_endpoints(table: Table) -> None:
    for name in table.names if "paramcd" in table.by_folded_name else ():
        if folded_name(name) == "paramcd":
            endpoints = [plain(level) for level in table.column("endpoint", name).levels()[1]]
            if len(endpoints) > 1:
                raise DataError(
                    f"column {shown(name)} mixes the endpoints {listing(endpoints)}; keep the rows of one "
                    f"(at the command line: --where {name}={endpoints[0]}, or --by {name} to fit each)"
                )
