"""The data of one analysis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._options import listing
from drcox._types import ColumnLike, ColumnsLike, Duration, Frame, Label, Labels, TimeColumn
from drcox.data.analysed.adjusting import without_events
from drcox.data.analysed.clones import people_with_events
from drcox.data.analysed.rows import Rows
from drcox.data.assembly import Origin, assemble
from drcox.data.follow_through import FollowThrough
from drcox.data.forms.longitudinal import BySubject, Rules
from drcox.data.forms.redcap import with_a_row_a_record
from drcox.data.forms.visits import Visits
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
    """Right-censored data, validated and encoded once.

    The caller's data are copied, never changed. All forms of one history give one result, apart from the order of
    things at one time, and from what only visits tell: when a subject came, or did not.

    Parameters
    ----------
    frame : pandas, Polars or Arrow table, optional
        The table whose columns the roles name. A name may differ in letter case and spaces. With no table, each role is
        an array.
    time : column or list of columns
        Follow-up, at least 0, and not 0 for all. Of a list, such as `["DTHDT", "LSTALVDT"]`, the first that is not
        blank counts. Times within a relative 1e-10 are tied.
    event : column or (column, value), optional
        1, True or Yes is a failure. Any other coding needs the value named, as in `("status", 2)`, and the printout
        then lists the values taken as censoring. In a flag of Y or blank, a blank is censoring, with a warning.
    censored : column, optional
        Instead of `event`, CDISC's CNSR: 0 is a failure and any positive code is censoring.
    treatment : column or list of columns, optional
        One column is categorical. A list of numeric columns, or a matrix, enters linearly. Only a screen may have none.
    covariates : columns, optional
        Variables for the working (nuisance) models: baseline values, unless there is a `start`. Text and categoricals
        become indicators, but text that reads as numbers is numbers.
    reference : label, optional
        The arm that the others are compared with; by default the first in sorted or category order.
    tau : float or timedelta, optional
        The end of follow-up; by default the last observed time.
    strata : columns, optional
        Each combination has its own baseline hazard. An arm may be closed in some strata, and strata may be as small as
        pairs.
    weights : column, optional
        Positive sampling weights, whose scale does not matter. `MPLE` on its own reads whole numbers as counts, as R
        does, and warns.
    frequency : column, optional
        Whole counts, 0 or more. The result is that of the rows repeated, and `len()` counts the repeats.
    cluster : column, optional
        Rows with one label share a fold, and count as one in the variance and the bootstrap. Under 100 clusters get a
        small-sample correction, except from `MPLE`.
    missing : {"raise", "drop", "impute"}, default "raise"
        "drop" warns, and counts the rows. "impute" fills covariates with the median or first level, and adds an
        indicator. Of a covariate that changes, only the baseline value meets this rule.
    id : column, optional
        The subject; without `start`, each appears once. Counts, errors, `influence` and `missing="drop"` then go by
        subject.
    start : column, optional
        With `id`, start–stop (counting process) rows as in R, in any order: `time` is the stop, and covariates may
        change. The other roles may not, and `reason` is the last row's. A covariate is carried over a later gap, with a
        warning. Periods may include both their ends, as 1 to 31 March and 1 to 30 April do. Rows that end by time 0, or
        have no length, add no time at risk. A first start above 0, with or without `id`, is delayed entry (left
        truncation).
    visits : Visits or list of Visits, optional
        Their variables are time-varying covariates, carried forward.
    onset : mapping from names to columns, optional
        The times at which each indicator, such as progression, turns on. Blank is never. With `(time, flag)`, the time
        counts only where the flag is 1, True or Y.
    censor_at : mapping from names to columns, optional
        The times at which to censor, such as a switch of treatment. Blanks and flags are as for `onset`.
    reason : column, optional
        Why a subject was censored; it may be the CNSR column. It is ignored for failures, and blank is "other".
    administrative : label or list of labels, optional
        The values of `reason` that have nothing to do with prognosis.
    origin : column of dates, optional
        Times given as dates become date − origin + 1, as in ADaM; a `start` at the origin is 0.
    competing : label or list of labels, optional
        Up to 9 values of the event column that are competing events. Each is a cause of its own; several values of
        `event` are one cause. A value that never occurs gets a warning, unless it looks misspelt.
    time_unit : str or mapping from columns to str, optional
        "minutes", "hours", "days", "weeks", "months" or "years"; see the notes of `SurvivalData`.
    cutoff : column, date or time, optional
        The data cut-off: when each subject's follow-up would have ended at the latest. A censoring at it is
        administrative. An event after it is censored there, with a warning. It never lengthens follow-up. In hours, a
        date counts to the end of its day.
    adjust : columns, optional
        Baseline variables that enter the Cox model itself, encoded as covariates are. The hazard ratio is then
        conditional on them; without them it is marginal, whatever the `covariates`. The working models always see them.

    Notes
    -----
    **Units.** The unit of the analysis is that of `time`: as given in `time_unit`, or else as in a column `AVALU`, or
    else days if there are dates or timedeltas. `AVALU` is about `AVAL` or, in a table without one, about a `time` of
    numbers. It may also say seconds; a unit that is not known gets a warning, and a column that mixes units is refused.
    Dates and timedeltas are converted to it, with a month of 365.25 / 12 days. `tau`, horizons and all outputs are in
    it. Other columns of numbers are taken to be in it too, unless a mapping says otherwise: `{"AVAL": "months", "XODY":
    "days"}`. For dates that arrive as numbers, the mapping gives their epoch, such as "days since 1899-12-30" for
    Excel, or "seconds since 1960-01-01".

    **Dates** may be date types, or text such as 2020-04-28, 28APR2020 and 28-Apr-20; beside an `origin`, also 20200428.
    Two-digit years run from 1950 to 2049, and 9999-12-31 is never. Text such as 03/04/2020 is read only if another date
    in its column shows whether the day comes first. A partial date is refused. In hours or less, timestamps keep their
    clock times, the origin is time 0, and dates without a clock time are refused. In days or more they count by the
    calendar of their own time zone, with a warning where the clock times would matter.

    **Refused by name** are a stray word in a numeric column, an identifier or another role given as a covariate, data
    with no events, and a `PARAMCD` column that mixes endpoints. A column of labels that mostly look like numbers needs
    a categorical type. Every estimator refuses a treatment that is nested in the strata, and arms that no chain of
    strata connects.

    **Refused by subject** are a gap or overlap between rows, a stop before its start, an arm that changes, and a
    `censor_at` not after the entry. Recurrent events are not supported, so an event before a subject's last row is
    refused too.

    Examples
    --------
    >>> import drcox, pandas as pd
    >>> frame = pd.DataFrame({"days": [5, 8, 3, 9], "died": [1, 0, 1, 1], "arm": list("abab")})
    >>> frame["age"] = [61, 70, 55, 48]
    >>> trial = drcox.SurvivalData(frame, time="days", event="died", treatment="arm", covariates=["age"])
    >>> len(trial), trial.arms, trial.tau
    (4, ('a', 'b'), 9.0)
    """

    _rows: Rows

    def __init__(
        self,
        frame: Frame | None = None,
        *,
        time: ColumnLike | Sequence[ColumnLike],
        event: ColumnLike | tuple[ColumnLike, Labels] | None = None,
        censored: ColumnLike | None = None,
        treatment: ColumnsLike | None = None,
        covariates: ColumnsLike | None = None,
        reference: Label | None = None,
        tau: Duration | None = None,
        strata: ColumnsLike | None = None,
        weights: ColumnLike | None = None,
        frequency: ColumnLike | None = None,
        cluster: ColumnLike | None = None,
        missing: str = "raise",
        id: ColumnLike | None = None,
        start: ColumnLike | None = None,
        visits: Visits | Sequence[Visits] | None = None,
        onset: Mapping[str, TimeColumn] | None = None,
        censor_at: Mapping[str, TimeColumn] | None = None,
        reason: ColumnLike | None = None,
        administrative: Labels | None = None,
        origin: ColumnLike | None = None,
        competing: Labels | None = None,
        time_unit: str | Mapping[str, str] | None = None,
        cutoff: ColumnLike | date | Duration | None = None,
        adjust: ColumnsLike | None = None,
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
        """The end of follow-up."""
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
        """The rows as analysed, in the input's order.

        Returns
        -------
        pandas.DataFrame
            The time cut at `tau`, the event, the treatment and the encoded covariates. If covariates change, a subject
            has a row for each episode, and a visit on the day of a censoring is an episode of length 0. Then, or with
            delayed entry, `start` comes first. The event is 1, and competing causes are 2, 3 and so on, in the order in
            which they were named.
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
            counts = f"{layout.emulation.people:,} people in {len(rows):,} clones, {rows.has_event.sum():,} events"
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
