"""People who start treatment during follow-up, and the trials that can be emulated from them."""

from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._labels import folded
from drcox._options import check_count, check_flag, listing, shown
from drcox.cohorts import cloning, sequential
from drcox.cohorts.people import ELIGIBLE, GivenTreatment, read_people
from drcox.data.given import Given, read_tau
from drcox.data.survival_data import SurvivalData
from drcox.data.tables.table import Table


class Cohort:
    """A cohort in which treatment starts during follow-up. It has the roles of `SurvivalData`, but no arms.

    At one time the order is: failure, the record, the choice of treatment, and other censoring; but see `tied_events`.

    Parameters
    ----------
    started, stopped : columns of times or dates, or pairs of a column and its flag; blank is never
    treated : instead, a 0/1 column of start–stop rows or of a row a period. It holds from its row's start
    period : in the place of `start` and `time`: the row covers (period, period + 1], with its event at the end
    dispensings : instead, a `Dispensings`
    tied_events : with "split", someone who starts and fails at one recorded time was treated, and half of the other
        failures at that time come after its starts; with "before", all failures and onsets come first
    tau : the end of all follow-up, on the cohort's own clock
    """

    def __init__(
        self,
        frame: Any = None,
        *,
        time: Any = None,
        event: Any = None,
        censored: Any = None,
        started: Any = None,
        stopped: Any = None,
        treated: Any = None,
        period: Any = None,
        covariates: Any = None,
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
        dispensings: Any = None,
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
        self, strategies: Any, *, reference: Any = None, tau: Any = None, late_share: float = 1 / 3
    ) -> SurvivalData:
        """A trial of two or more strategies, each of which gets a copy of every person.

        Parameters
        ----------
        strategies : name → `Strategy`
        reference : the strategy that the others are compared with; by default the first
        tau : the end of follow-up; by default the cohort's
        late_share : those who act in this last share of a window stand for those who miss its deadline
        """
        until = self._people.rows.layout.tau
        tau = min(read_tau(tau, self._people.rules.clock) or until, until)
        return cloning.emulate(self._people, strategies, reference, tau, late_share)

    def sequential_trials(
        self,
        *,
        eligible: str | None = None,
        tau: Any = None,
        comparators: int = 10,
        per_protocol: bool = True,
        seed: int = 0,
        match_visits: bool | str = "auto",
    ) -> SurvivalData:
        """A trial of "treated" against "untreated", for the effect among those who start.

        Each starter enters on the day of starting, with comparators who are drawn from those untreated just then.

        Parameters
        ----------
        eligible : an onset, or a 0/1 variable that may change; by default everyone is
        tau : the length of each copy's follow-up; by default the longest
        comparators : the most that are drawn for each starter
        per_protocol : whether to censor a comparator who starts and a starter who stops
        seed : fixes the draws
        match_visits : whether comparators must have had a visit about as recently as their starter; "auto" asks
            that where starts fall on visits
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
