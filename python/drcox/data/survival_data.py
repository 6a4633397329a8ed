"""The data of one analysis."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._options import listing
from drcox.data.analysed.adjusting import without_events
from drcox.data.analysed.by_person import people_with_events
from drcox.data.analysed.rows import Rows
from drcox.data.assembly import Origin, assemble
from drcox.data.follow_through import FollowThrough
from drcox.data.forms.longitudinal import BySubject, Rules
from drcox.data.forms.redcap import with_a_row_a_record
from drcox.data.given import Given, analysed, read_roles, read_subjects
from drcox.data.tables.table import Table


def _rows(subjects: BySubject, rules: Rules, origin: Origin) -> Rows:
    rows = assemble(subjects, rules, origin)
    if not subjects.roles.censor_at:
        return rows
    return replace(rows, layout=replace(rows.layout, follow_through=FollowThrough(subjects, rules, origin)))


def _assembled(subjects: BySubject, rules: Rules, index: pd.Index) -> Rows:
    chosen, origin = analysed(subjects, rules)
    rows = _rows(chosen, rules, origin._replace(input_index=index))
    rows.check_events()
    if not rules.adjusted:
        return rows
    is_left_out, notes = without_events(rows)
    if not notes:
        return rows
    among = np.ones(len(origin.kept), bool)
    among[origin.source[rows.position[is_left_out]]] = False
    chosen, origin = analysed(subjects._replace(notes=(*subjects.notes, *notes)), rules, among)
    return _rows(chosen, rules, origin._replace(input_index=index))


class SurvivalData:
    """Right-censored data, validated and encoded once. The caller's data are copied, never changed.

    Each role is a column name of `frame` or, with no frame, an array.

    Parameters
    ----------
    frame : pandas, Polars or Arrow table, optional
    time : follow-up time, or a list of columns, of which the first that is not blank counts
    event : 1, True or Yes for a failure; `(column, value)` names the value that means failure
    censored : instead of `event`, CDISC's CNSR: 0 for a failure, any positive code for censoring
    treatment : one categorical column, or a list of numeric columns that enter linearly. Only a screen needs none
    covariates : variables for the working models; text becomes indicators
    adjust : baseline variables that enter the Cox model itself, so that the hazard ratio is conditional on them.
        The working models always see them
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
        it, or else to days. A mapping gives units by column, such as "days since 1899-12-30" for Excel's dates.
        In "hours" or "minutes", timestamps keep their clock times, and the origin is time 0
    cutoff : a column, or one date or time: the end of the data. A censoring at it is administrative, and a later event
        is censored there
    """

    _rows: Rows

    def __init__(
        self,
        frame: Any = None,
        *,
        time: Any,
        event: Any = None,
        censored: Any = None,
        treatment: Any = None,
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
        cutoff: Any = None,
        adjust: Any = None,
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name not in ("self", "frame")}
        table, given = Table(frame), Given(**keywords)
        table = table if id is None or start is not None else with_a_row_a_record(table, id)
        subjects, rules = read_subjects(table, given, *read_roles(table, given))
        self._rows = _assembled(subjects, rules, table.index)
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
        if layout.arms:
            columns.append((layout.treatment, pd.Index(layout.arms, tupleize_cols=False)[rows.arm[subject]]))
        columns += [(name, values[subject]) for name, values in rows.numeric_treatment]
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
        own_terms = listing(layout.terms[: layout.treatment_terms])
        treatment = (
            f"arms {listing(layout.arms)}" if layout.arms else f"terms {own_terms}" if own_terms else "no treatment"
        )
        treatment += f", adjusted for {listing(layout.adjusted)}" if layout.adjusted else ""
        counts = f"{len(rows):,} {layout.noun}s, {rows.has_event.sum():,} events"
        if layout.emulation is not None:
            counts = f"{layout.emulation.people:,} people in {len(rows):,} copies, {rows.has_event.sum():,} events"
            counts += f" in {people_with_events(rows):,} people"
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


def rows_of(data: Any) -> Rows:
    if not isinstance(data, SurvivalData):
        raise DataError(
            f"expected SurvivalData, not {type(data).__name__}; wrap the table: drcox.SurvivalData(frame, ...)"
        )
    return data._rows


def rows_to_fit(data: Any) -> Rows:
    rows = rows_of(data)
    if not rows.layout.treatment_terms:
        raise DataError("the data have no treatment, which only drcox.screen allows; name its column in treatment")
    return rows


def from_rows(rows: Rows) -> SurvivalData:
    """The data whose rows these are, such as a resample."""
    rows.check_events()
    data = SurvivalData.__new__(SurvivalData)
    data._rows = rows
    return data
