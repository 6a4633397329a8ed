"""The data of one analysis."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._decimals import widened
from drcox._errors import DataError, DataWarning, warn
from drcox._labels import folded, plain
from drcox._options import check_choice, check_number, listing, shown
from drcox.data import mistakes
from drcox.data.assembly import Origin, assemble
from drcox.data.clock import Clock, read_clock
from drcox.data.longitudinal import BySubject, Rules, by_subject
from drcox.data.outcome import Coding
from drcox.data.reasons import ADMINISTRATIVE, OTHER
from drcox.data.roles import Roles, read_frequency
from drcox.data.rows import Rows
from drcox.data.table import Table, column_names, is_name
from drcox.data.time_columns import named_times, time_columns


class SurvivalData:
    """Right-censored data, validated and encoded once. The caller's data are copied, never changed.

    Each role is a column name of `frame` or, with no frame, an array.

    Parameters
    ----------
    frame : pandas, Polars or Arrow table, optional
    time : follow-up time, or a list of columns, of which the first that is not blank counts
    event : 1, True or Yes for a failure; `(column, value)` names the value that means failure
    censored : instead of `event`, CDISC's CNSR: 0 for a failure, any positive code for censoring
    treatment : one categorical column, or a list of numeric columns that enter linearly
    covariates : variables for the working models; text becomes indicators
    reference : the arm that the others are compared with; by default the first in sorted or category order
    tau : the end of follow-up; by default the last observed time
    strata : one or more columns; each combination has its own baseline hazard
    weights : positive sampling weights, whose scale does not matter
    frequency : whole counts; the result is that of the rows repeated
    cluster : rows with one label stay in one fold, and count as one in the variance and the bootstrap
    missing : "raise", "drop", or "impute" (covariates only: the median, plus an indicator)
    id : the subject; without `start`, each appears once
    start : with `id`, start–stop rows as in R: `time` is the stop, and covariates may change from row to row.
        A first start above 0, with or without `id`, is delayed entry
    visits : a `Visits`, or a list of them; their variables are covariates, carried forward
    onset : name → the column of times at which that indicator turns on; blank is never.
        With `(time, flag)`, the time counts only where the flag is true
    censor_at : name → the column of times at which to censor, such as a switch of treatment; likewise
    reason : why a subject was censored; it may be the CNSR column
    administrative : the values of `reason` that have nothing to do with prognosis
    origin : a column of dates; times that are given as dates become date - origin + 1
    competing : the value, or values, of the event column that are a competing event; each is a cause of its own
    time_unit : "days", "weeks", "months" or "years"; by default that in AVALU. Dates and timedeltas are converted to
        it, or else to days. A mapping gives units by column, such as "days since 1899-12-30" for Excel's dates
    """

    _rows: Rows

    def __init__(
        self,
        frame: Any = None,
        *,
        time: Any,
        event: Any = None,
        censored: Any = None,
        treatment: Any,
        covariates: Any = None,
        reference: Any = None,
        tau: Any = None,
        strata: Any = None,
        weights: Any = None,
        frequency: Any = None,
        cluster: Any = None,
        missing: str = "raise",
        id: Any = None,
        start: Any = None,
        visits: Any = None,
        onset: Any = None,
        censor_at: Any = None,
        reason: Any = None,
        administrative: Any = None,
        origin: Any = None,
        competing: Any = None,
        time_unit: Any = None,
    ) -> None:
        check_choice("missing", missing, ("raise", "drop", "impute"))
        if (event is None) == (censored is None):
            raise DataError("give exactly one of event (1 = failure) and censored (0 = failure)")
        failure_values = None
        if isinstance(event, tuple) and len(event) == 2 and (frame is not None or np.ndim(event[0]) > 0):
            event, named = event
            failure_values = _as_list(named)
        coding = Coding(failure_values, [] if competing is None else _as_list(competing))
        if administrative is not None and reason is None:
            raise DataError("administrative lists values of the reason for censoring; name that column in reason")
        table = Table(frame)
        _refuse_mixed_endpoints(table)
        linear = _is_list_form(treatment, frame)
        if linear and reference is not None:
            raise DataError("reference applies to a categorical treatment; give the treatment as one name, not a list")
        roles = Roles(
            time=time_columns(table, time),
            status=[table.column("event", event) if censored is None else table.column("censored", censored)],
            treatment=table.columns("term", treatment) if linear else [table.column("treatment", treatment)],
            covariates=table.columns("covariate", covariates),
            strata=table.columns("strata", strata),
            weights=table.optional("weights", weights),
            frequency=table.optional("frequency", frequency),
            cluster=table.optional("cluster", cluster),
            origin=table.optional("origin", origin),
            onset=named_times(table, "onset", onset),
            censor_at=named_times(table, "censor_at", censor_at),
            reason=table.optional("reason", reason),
        ).with_distinct_names()
        _refuse_reserved_names(roles)
        mistakes.refuse_a_column_as_cause(table, roles.status[0], coding)
        status, notes = mistakes.with_blanks_as_no_event(roles.status[0], coding, missing)
        roles = replace(roles, status=[status])
        ids, starts = table.optional("id", id), table.optional("start", start)
        notes += mistakes.about_the_table(table, roles, has_id=bool(ids), has_start=bool(starts))
        notes += mistakes.labels_read_as_numbers(table, [*ids, *roles.cluster, *roles.strata])
        other_times = [*starts, *roles.origin, *roles.onset, *roles.censor_at]
        clock, about_units = read_clock(time_unit, table, roles.time, other_times, has_origin=bool(roles.origin))
        administrative = [] if administrative is None else _as_list(administrative)
        rules = Rules(coding, reference, _read_tau(tau, clock), administrative, missing, clock)
        tables = [] if visits is None else _as_list(visits)
        subjects = by_subject(roles, ids[0] if ids else None, starts[0] if starts else None, tables, rules)
        notes += [*about_units, *subjects.notes]
        if subjects.roles.entry and not ids:
            notes += mistakes.about_joined_rows(subjects.roles, clock.day)
        self._rows = _analysed_rows(replace(subjects, notes=tuple(notes), files=(*table.files, *subjects.files)), rules)
        self._rows.check_events()
        for note in self._rows.layout.notes:
            warn(note, DataWarning)

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def tau(self) -> float:
        return self._rows.layout.tau

    @property
    def arms(self) -> tuple[Any, ...]:
        """The arms, with the reference first; empty if the treatment terms are linear."""
        return self._rows.layout.arms

    @property
    def dropped(self) -> int:
        """The number of rows, or with `id` of subjects, left out for missing values or for entering after tau."""
        return self._rows.layout.dropped

    def to_frame(self) -> pd.DataFrame:
        """The rows as analysed, in the input's order: time cut at tau, event, treatment and encoded covariates.

        If covariates change, a subject has a row for each episode; then, or with delayed entry, `start` comes first.
        The event is 1, and competing causes are 2, 3 and so on, in the order in which they were named.
        """
        rows, layout = self._rows, self._rows.layout
        episodes = rows.changing_episodes()
        subject = episodes.subject
        columns = [] if not rows.changes and rows.entry is None else [("start", episodes.start)]
        columns.append(("time", episodes.stop(rows.time)))
        columns.append(("event", rows.status[subject] * episodes.is_last))
        if rows.linear_terms is None:
            columns.append((layout.treatment, pd.Index(layout.arms, tupleize_cols=False)[rows.arm[subject]]))
        else:
            columns += zip(layout.terms, rows.linear_terms[:, subject], strict=True)
        columns += [
            (name, rows.covariate(j, episodes))
            for j, name in zip(layout.as_labelled, layout.encoded_names, strict=False)
        ]
        order = np.argsort(rows.position[subject], kind="stable")
        frame = pd.DataFrame(dict(enumerate(values for _, values in columns))).iloc[order]
        return frame.set_axis([name for name, _ in columns], axis=1).set_axis(
            layout.index[rows.position[subject[order]]]
        )

    def __repr__(self) -> str:
        rows, layout = self._rows, self._rows.layout
        treatment = f"arms {listing(layout.arms)}" if layout.arms else f"terms {listing(layout.terms)}"
        counts = f"{len(rows):,} {layout.noun}s, {rows.has_event.sum():,} events"
        if rows.cause is not None:
            counts += f", {np.sum(rows.status > 1):,} competing events"
        if rows.entry is not None:
            counts += f", {np.sum(rows.entry > 0):,} late entries"
        covariates = f"{len(layout.covariates)} covariates"
        if rows.changes:
            covariates += f" with {rows.changes:,} changes after baseline"
        censoring = [f"taken as censoring: {listing(layout.censoring_values)}"] if layout.censoring_values else []
        summary = f"SurvivalData({counts}, {treatment}, {covariates}, tau={layout.tau:g})"
        return "; ".join([summary, *censoring, *map(str, layout.tallies), *layout.notes])


def _analysed_rows(subjects: BySubject, rules: Rules) -> Rows:
    subjects.roles.refuse_double_use()
    roles, kept, about_missing = subjects.roles.without_missing(rules.missing)
    roles, kept, about_entries = roles.ever_at_risk(rules.tau, kept)
    counts = read_frequency(roles.frequency[0]) if roles.frequency else None
    if counts is not None:
        roles = roles.repeated(counts)
    notes = (*subjects.notes, *about_missing, *about_entries)
    origin = Origin(kept, counts, notes, subjects.files, subjects.subject_of_row)
    return assemble(replace(subjects, roles=roles), rules, origin)


def rows_of(data: Any) -> Rows:
    if not isinstance(data, SurvivalData):
        raise DataError(
            f"expected SurvivalData, not {type(data).__name__}; wrap the table: drcox.SurvivalData(frame, ...)"
        )
    return data._rows


def from_rows(rows: Rows) -> SurvivalData:
    """The data whose rows these are, such as a resample."""
    rows.check_events()
    data = SurvivalData.__new__(SurvivalData)
    data._rows = rows
    return data


def _as_list(given: Any) -> list[Any]:
    if isinstance(given, set | frozenset):
        return sorted(given, key=str)
    return list(given) if isinstance(given, list | tuple | range | np.ndarray | pd.Series | pd.Index) else [given]


def _refuse_reserved_names(roles: Roles) -> None:
    for column in roles.censor_at:
        if folded(column.alias) in (OTHER, ADMINISTRATIVE):
            raise DataError(f"censor_at cannot use the name {shown(column.alias)}, which is a group's; choose another")


def _is_list_form(treatment: Any, frame: Any) -> bool:
    if isinstance(treatment, list | tuple):
        return (frame is not None and all(map(is_name, treatment))) or any(np.ndim(part) for part in treatment[:1])
    return getattr(treatment, "ndim", 1) == 2 or column_names(treatment) is not None


def _read_tau(tau: Any, clock: Clock) -> float | None:
    if tau is None or (isinstance(tau, float | np.floating) and tau == np.inf):
        return None
    if isinstance(tau, np.floating):
        tau = widened(np.array([tau]))[0]
    is_span = isinstance(tau, np.timedelta64) or hasattr(tau, "total_seconds")
    return check_number("tau", clock.from_span(tau) if is_span else tau, 0)


def _refuse_mixed_endpoints(table: Table) -> None:
    for name in table.names:
        if isinstance(name, str) and folded(name) == "paramcd":
            endpoints = [plain(level) for level in table.column("endpoint", name).levels()[1]]
            if len(endpoints) > 1:
                raise DataError(
                    f"column {shown(name)} mixes the endpoints {listing(endpoints)}; keep the rows of one "
                    f"(at the command line: --where {name}={endpoints[0]}, or --by {name} to fit each)"
                )
