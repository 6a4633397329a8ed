"""From clones of people to the data of a trial."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataWarning, Note, warn
from drcox._types import Array
from drcox.cohorts.people import People
from drcox.data.analysed.emulation import Emulation, Exposure
from drcox.data.analysed.rows import Rows
from drcox.data.assembly import Origin, assemble
from drcox.data.forms.longitudinal import BySubject
from drcox.data.histories.prior import NO_PRIOR, Prior
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING, Coding, snap
from drcox.data.meanings.reasons import Outcome, Reasons, with_reasons
from drcox.data.meanings.roles import Roles
from drcox.data.survival_data import SurvivalData, from_rows
from drcox.data.tables.columns import Column

_END_OF_DATA = "the end of the data"


class Departure(NamedTuple):
    """One way to leave a strategy, by clone and on the trial's clock."""

    time: Array
    """Infinite for a clone that does not leave in this way."""
    exposure: Exposure


@dataclass(frozen=True, eq=False)
class Clones:
    people: People
    person: Array
    arm: Array
    zero: Array
    """Each clone's time zero, on the cohort's clock."""
    departures: dict[str, Departure]
    """By group of censorings, in the order in which they act at one time."""
    is_training: Array | None = None
    """See `Rows`."""

    @property
    def index(self) -> pd.Index:
        return self.people.roles.time[0].index[self.person]

    def column(self, role: str, name: str, values: Any) -> Column:
        return Column(role, name, role, values, self.index, noun="subject", alias=name)

    def outcome(self) -> tuple[Outcome, Array]:
        """With each clone's way of leaving, or -1."""
        followed = Outcome(self.people.exits.time[self.person] - self.zero, self.people.rows.failed[self.person])
        times = {name: np.where(np.isfinite(time), time, np.nan) for name, (time, _) in self.departures.items()}
        cuts = [self.column("censor_at", name, time) for name, time in times.items()]
        outcome, reasons = with_reasons(followed, cuts, None, [])
        return outcome, reasons.code

    def tracks(self, tau: float | None) -> list[Track]:
        """The people's records while each clone is followed, with those up to its time zero as its baseline."""
        until = self.zero + np.minimum(self.outcome()[0].time, tau or np.inf)
        return [track.between(self.person, self.zero, until) for track in self.people.tracks]


def check_count(count: int, way_out: str) -> None:
    limits.check(count, limits.CLONES, "clones", way_out)


def choice_track(name: str, time: Array, is_known_at_0: bool = True) -> Track:
    """An indicator that turns on at `time`. Unless it is known at time 0, it does so after the censorings there."""
    is_baseline = (time == 0) & is_known_at_0
    later = np.flatnonzero(np.isfinite(time) & ~is_baseline)
    off_and_on = Column("covariate", name, name, np.array([0.0, 1.0]), pd.RangeIndex(2))
    cell = np.ones(len(later), np.int64)
    return Track(
        off_and_on,
        baseline=is_baseline.astype(np.int64),
        subject=later,
        time=time[later],
        cell=cell,
        late=time[later] == 0,
    )


def _reasons(clones: Clones, own_code: Array) -> Reasons:
    """The strategies' censorings, and then the people's."""
    rows, offset = clones.people.rows, len(clones.departures)
    theirs = rows.reasons or Reasons(np.full(len(rows), -1), (), (), ())
    is_at_the_end = ~rows.failed & (rows.time == rows.time[-1])
    if clones.zero.any() and is_at_the_end.sum() > 1:
        # Clones enter at many times, so the one time at which the data end is many on the trial's clock.
        last = len(theirs.labels)
        code = np.where(is_at_the_end, last, theirs.code)
        theirs = Reasons(code, theirs.imposed, (*theirs.recorded, _END_OF_DATA), (*theirs.administrative, last))
    their_code = np.where(theirs.code < 0, -1, theirs.code + offset)[clones.person]
    return Reasons(
        code=np.where(own_code >= 0, own_code, their_code),
        imposed=(*clones.departures, *theirs.imposed),
        recorded=theirs.recorded,
        administrative=tuple(code + offset for code in theirs.administrative),
    )


def _roles(clones: Clones, outcome: Outcome, reasons: Reasons, arm: Column, covariates: list[Column]) -> Roles:
    people, person = clones.people, clones.person
    rows = people.rows
    cluster = person if rows.cluster is None else rows.cluster[person]
    return Roles(
        time=[clones.column("time", "", outcome.time)],
        status=[clones.column("event", "", (rows.status[person] * outcome.failed).astype(float))],
        treatment=[arm],
        covariates=[*(column.take(person) for column in people.roles.covariates), *covariates],
        strata=[column.take(person) for column in people.roles.strata],
        weights=[column.take(person) for column in people.roles.weights],
        frequency=[],
        cluster=[replace(clones.column("cluster", "", cluster.astype(float)), label="the cohort")],
        origin=[],
        onset=[],
        censor_at=[],
        reason=[clones.column("reason", "", reasons.code.astype(float))],
    )


def _as_observed(exposure: Exposure, rows: Rows) -> Exposure:
    """In the rows' order, and at their very times where it differs from those by rounding alone."""
    own = exposure.take(rows.position).mapped(lambda times: snap(times, rows.time))
    opens, closes, discrete_time = own.opens, own.closes, own.discrete_time
    # What a clone would have been exposed to after its exit must not show.
    is_reached = opens <= rows.time * (1 + ROUNDING)
    return replace(
        own,
        opens=np.where(is_reached, opens, np.inf),
        closes=np.where(is_reached & (closes <= rows.time), closes, np.inf),
        discrete_time=np.where(discrete_time <= rows.time, discrete_time, np.inf),
    )


class Trial(NamedTuple):
    """What a design adds to its clones."""

    treatment: str
    arms: list[Any]
    reference: Any
    tau: float | None
    tracks: list[Track]
    covariates: list[Column]
    """Those that have no track, beside the people's."""
    time: str
    """What outputs call the times."""
    emulation: Emulation
    notes: list[Note]
    prior: Prior = NO_PRIOR


def as_data(clones: Clones, trial: Trial) -> SurvivalData:
    people, count = clones.people, len(clones.person)
    outcome, own_code = clones.outcome()
    reasons = _reasons(clones, own_code)
    arms = pd.Categorical.from_codes(clones.arm, pd.Index(trial.arms, dtype=object, tupleize_cols=False))
    arm = replace(clones.column("treatment", trial.treatment, arms), label="the trial", declared_categorical=True)
    baselines = [track.baseline_column(arm) for track in trial.tracks if not track.is_attendance]
    roles = _roles(clones, outcome, reasons, arm, [*trial.covariates, *baselines])
    roles._replace(time=[], status=[], treatment=[]).refuse_double_use()

    coding = Coding([1], list(range(2, people.rows.cause_count + 1)))
    rules = people.rules._replace(coding=coding, reference=trial.reference, tau=trial.tau, administrative=[])
    theirs = people.rows.layout
    origin = Origin(np.ones(count, bool), None, (), theirs.files, None)
    rows = assemble(BySubject(roles, trial.tracks), rules, origin, is_cohort=True)
    layout = replace(
        rows.layout,
        causes=theirs.causes,
        censoring_values=theirs.censoring_values,
        time=trial.time,
        tallies=theirs.tallies,
        noun="clone",
        notes=(*theirs.notes, *trial.notes),
        emulation=trial.emulation,
    )
    exposures = {group: _as_observed(exposure, rows) for group, (_, exposure) in clones.departures.items()}
    is_training = None if clones.is_training is None else clones.is_training[rows.position]
    reasons = reasons.take(rows.position)
    # A note may hold the cause of an arm's lack of events, and so comes ahead of that refusal.
    for note in trial.notes:
        warn(note, DataWarning)
    prior = trial.prior.take(rows.position)
    return from_rows(
        replace(rows, layout=layout, reasons=reasons, exposures=exposures, is_training=is_training, prior=prior)
    )


def about_ties(people: People) -> dict[str, str]:
    """A line of the protocol, if there is one."""
    if not people.exits.ties:
        return {}
    return {
        "Ties": (
            f"{people.exits.ties:,} people start treatment at the recorded time of their event, and count as treated. "
            "Half of the other events at one time are taken to come before its starts, and half after."
        )
    }


def flow_of(people: People) -> dict[str, int]:
    """The first steps from the table to a trial."""
    dropped = people.rows.layout.dropped
    steps = {
        "in the table": len(people) + dropped,
        "left out as prevalent users": people.prevalent,
        "left out for a missing value or a late entry": dropped - people.prevalent,
    }
    return {words: count for words, count in steps.items() if count}
