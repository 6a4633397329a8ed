"""People who start treatment during follow-up, and the trials that can be emulated from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._labels import folded
from drcox._options import check_count, check_flag, listing, shown
from drcox._types import ColumnLike, ColumnsLike, Duration, Frame, Label, Labels, TimeColumn
from drcox.cohorts import cloning, sequential
from drcox.cohorts.dispensings import Dispensings
from drcox.cohorts.people import ELIGIBLE, GivenTreatment, read_people
from drcox.cohorts.strategy import Strategy
from drcox.data.forms.visits import Visits
from drcox.data.given import Given, read_tau
from drcox.data.survival_data import SurvivalData
from drcox.data.tables.table import Table


class Cohort:
    """People who start treatment during follow-up, for target trial emulation.

    Treatment is given in one of three ways: `started`, `treated` or `dispensings`. At one time the order is:
    failure, the covariates, the choice of treatment, and other censoring. So a row's covariates must be known before
    its `treated`.

    Parameters
    ----------
    frame : pandas, Polars or Arrow table, optional
        As for `SurvivalData`.
    time : column or list of columns, optional
        As for `SurvivalData`.
    event : column or (column, value), optional
        As for `SurvivalData`.
    censored : column, optional
        As for `SurvivalData`.
    started : column or (column, flag), optional
        The time or date at which treatment starts. Blank is never.
    stopped : column or (column, flag), optional
        Likewise, when it stops. A stop after the end is passed over.
    treated : column, optional
        0 or 1, on start–stop rows or a row a period. It holds from its row's start.
    period : column, optional
        In the place of `start` and `time`: the row covers (period, period + 1], with its event at the end. A blank
        outcome in a person's last period means lost at its start.
    covariates : columns, optional
        As for `SurvivalData`.
    tau : float or timedelta, optional
        The end of all follow-up, on the cohort's own clock.
    strata : columns, optional
        As for `SurvivalData`.
    weights : column, optional
        As for `SurvivalData`.
    frequency : column, optional
        As for `SurvivalData`.
    cluster : column, optional
        As for `SurvivalData`.
    missing : {"raise", "drop", "impute"}, default "raise"
        As for `SurvivalData`.
    id : column, optional
        As for `SurvivalData`.
    start : column, optional
        As for `SurvivalData`.
    visits : Visits or list of Visits, optional
        As for `SurvivalData`.
    onset : mapping from names to columns, optional
        As for `SurvivalData`.
    censor_at : mapping from names to columns, optional
        As for `SurvivalData`.
    reason : column, optional
        As for `SurvivalData`.
    administrative : label or list of labels, optional
        As for `SurvivalData`.
    origin : column of dates, optional
        As for `SurvivalData`.
    competing : label or list of labels, optional
        As for `SurvivalData`.
    time_unit : str or mapping from columns to str, optional
        As for `SurvivalData`.
    cutoff : column, date or time, optional
        As for `SurvivalData`.
    dispensings : Dispensings, optional
        Pharmacy fills, from which the start and the stop are worked out.
    tied_events : {"split", "before"}, default "split"
        With "split", someone who starts and fails at one recorded time was treated, and half of the other failures at
        that time come after its starts. With "before", all failures and onsets come first.

    Notes
    -----
    The forms give one result, but for which of a day's failures follow its starts. Rows show a visit only where some
    value changes, and a row that includes both its dates holds from its first. A column that holds only Y and blanks is
    no where it is blank.

    With dates, the origin is day 1, and a start or an onset on that day is at time 0, as are the first day's earlier
    failures. The window `(0, 90)` ends on day 90. For windows of hours, give timestamps and `time_unit="hours"`. If
    everyone's rows begin at one time before 0, or at one period, that is time 0, with a warning.

    Refused, by person: a start before the origin or after the end, and a stop before its start. A person who enters
    late can join sequential trials, but not strategies, which begin at time 0.

    Failures are split only if someone starts and fails at one time, and the printout then says so. Periods, and rows
    that meet at one time, state their order already. An onset that comes 10 or more times after a start, and before one
    in at most 2% of its cases, is taken for a side effect: it follows a start on its own day. For any other that is an
    effect of treatment, date it a day later; a warning says when that may be so.

    Examples
    --------
    >>> import drcox
    >>> people, labs = drcox.simulation.cohort_tables(500)
    >>> visits = drcox.Visits(labs, id="id", time="week")
    >>> cohort = drcox.Cohort(people, id="id", time="weeks", event="died", started="started", visits=visits)
    >>> cohort.emulate({"never": drcox.Strategy("never"), "soon": drcox.Strategy((0, 24))}, tau=78).arms
    ('never', 'soon')
    """

    def __init__(
        self,
        frame: Frame | None = None,
        *,
        time: ColumnLike | Sequence[ColumnLike] | None = None,
        event: ColumnLike | tuple[ColumnLike, Labels] | None = None,
        censored: ColumnLike | None = None,
        started: TimeColumn | None = None,
        stopped: TimeColumn | None = None,
        treated: ColumnLike | None = None,
        period: ColumnLike | None = None,
        covariates: ColumnsLike | None = None,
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
        dispensings: Dispensings | None = None,
        tied_events: str = "split",
    ) -> None:
        keywords = {name: value for name, value in locals().items() if name not in ("self", "frame")}
        self._treatment = GivenTreatment(*(keywords.pop(name) for name in GivenTreatment._fields))
        self._given = Given(**keywords)
        # A trial's eligibility may name a column that has no role yet.
        self._table = Table(frame.copy() if isinstance(frame, pd.DataFrame) else frame)
        self._people = read_people(self._table, self._given, self._treatment)
        for note in self._people.rows.layout.notes:
            warn(note, DataWarning)

    def __len__(self) -> int:
        return len(self._people)

    def __repr__(self) -> str:
        people, layout = self._people, self._people.rows.layout
        counts = [f"{len(people):,} people", f"{people.rows.has_event.sum():,} events"]
        started, stopped = (np.isfinite(times).sum() for times in people.course[:2])
        counts += [f"{started:,} start treatment"] + ([f"{stopped:,} stop it"] if stopped else [])
        counts.append(f"covariates {listing(sequential.variables_of(people)) or 'none'}")
        return "; ".join([f"Cohort({', '.join(counts)})", *map(str, layout.tallies), *layout.notes])

    def emulate(
        self,
        strategies: Mapping[Any, Strategy],
        *,
        reference: Label | None = None,
        tau: Duration | None = None,
        late_share: float = 1 / 3,
    ) -> SurvivalData:
        """Emulate a target trial of strategies by clone–censor–weight.

        Each person is cloned into every strategy, and a clone is censored when the person leaves it.

        Parameters
        ----------
        strategies : mapping from names to Strategy
            Two or more. A window must end before `tau`.
        reference : label, optional
            The strategy that the others are compared with; by default the first.
        tau : float or timedelta, optional
            The end of follow-up; by default the cohort's.
        late_share : float, default 1 / 3
            Those who act in this last share of a grace period represent those who miss its end. A smaller share assumes
            less, and rests on fewer people; under 10 get a warning.

        Returns
        -------
        SurvivalData
            The clones, for `AIPCW` or `IPCW`, which need no setting.

        Notes
        -----
        Each way of leaving a strategy is a group of censorings, which `censoring` may name: "started too soon", "not
        started in time", "stopped too soon", "not stopped in time" and "started again". The covariates "treatment
        started" and "treatment stopped" tell the models of a clone's treatment so far.

        All clones of a person share a fold, a term of the variance, and their draws in `bootstrap`. In `Result.weights`
        their ids are 7#1, 7#2 and so on, with +1 for one that is moved, and `cluster` joins them.
        """
        until = self._people.rows.layout.tau
        tau = min(read_tau(tau, self._people.rules.clock) or until, until)
        return cloning.emulate(self._people, strategies, reference, tau, late_share)

    def sequential_trials(
        self,
        *,
        eligible: str | None = None,
        tau: Duration | None = None,
        comparators: int = 10,
        per_protocol: bool = True,
        seed: int = 0,
        match_visits: bool | str = "auto",
    ) -> SurvivalData:
        """Emulate sequential trials of "treated" against "untreated", for the effect among those who start.

        Each eligible starter enters on the day of starting, with comparators who are drawn from those followed,
        eligible and untreated just then. Only a person's first start counts.

        Parameters
        ----------
        eligible : str, optional
            An onset, or a 0/1 variable that may change; by default everyone is. A column that is not among the
            covariates stays out of the models. A blank on a row is no; at a visit it is no if the column holds only Y
            and blanks, and otherwise not measured.
        tau : float or timedelta, optional
            The length of follow-up after time zero; by default the longest. Give one that many starters reach.
        comparators : int, default 10
            The most that are drawn for each starter.
        per_protocol : bool, default True
            Whether to censor a comparator who starts and a starter who stops. `False` compares starting now with not
            starting now.
        seed : int, default 0
            Fixes the draws.
        match_visits : bool or "auto", default "auto"
            Whether comparators' last visits must be about as recent as their starter's, so that their values are as
            fresh. "auto" asks that where starts fall on visits, and the printout then says so.

        Returns
        -------
        SurvivalData
            The pooled trials. Their groups of censorings are "started later" and "stopped later".

        Notes
        -----
        The arms are balanced by a propensity model of the covariates at time zero, that time itself, the time since
        each onset, and those history features that predict a start. It is "auto" beside a default learner, and
        otherwise "logistic". Those still followed when the data end are censored administratively. For late entrants,
        only the failure model of `AIPCW` can then allow for a risk that changes over time.
        """
        if not isinstance(eligible, str | None):
            raise DataError(f"eligible={shown(eligible)} must be the name of an onset or of a column")
        settings = sequential.Settings(
            eligible,
            read_tau(tau, self._people.rules.clock),
            check_count("comparators", comparators, 1, 1000),
            check_flag("per_protocol", per_protocol),
            check_count("seed", seed, 0),
            "auto"
            if isinstance(match_visits, str) and match_visits == "auto"
            else check_flag("match_visits", match_visits),
        )
        if eligible is None or not self._is_read_as_eligibility(eligible):
            return sequential.sequential_trials(self._people, sequential.eligibility(self._people, eligible), settings)
        people = read_people(self._table, self._given, self._treatment, eligible)
        for note in (each for each in people.rows.layout.notes if each not in self._people.rows.layout.notes):
            warn(note, DataWarning)
        spells = sequential.eligibility(people, ELIGIBLE)
        return sequential.sequential_trials(sequential.without_variable(people, ELIGIBLE), spells, settings)

    def _is_read_as_eligibility(self, name: str) -> bool:
        """Whether it is a column of the table that has no role, or a covariate there that has blanks."""
        if folded(name) not in map(folded, self._table.names):
            return False
        if folded(name) not in map(folded, sequential.variables_of(self._people)):
            return True
        covariates = self._table.columns("covariate", self._given.covariates)
        return any(folded(column.name) == folded(name) and column.missing().any() for column in covariates)
