"""Sequential trials: each starter enters on the day of starting, beside some who had not started by then."""

from dataclasses import replace

import numpy as np

from drcox._errors import DataError
from drcox._labels import folded
from drcox._options import shown, suggest
from drcox._types import Array
from drcox.cohorts.comparators import Spells, draw
from drcox.cohorts.copies import Copies, Departure, Trial, about_ties, as_data, check_count, choice_track, flow_of
from drcox.cohorts.people import People
from drcox.cohorts.traps import about_stops_before_failures
from drcox.cohorts.treatment import require_a_starter
from drcox.cohorts.windows import forbidden
from drcox.data.analysed.emulation import STARTED, STOPPED, TIME_OF_ENTRY, Emulation
from drcox.data.histories.episodes import runs, sorted_set
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import without_rounding
from drcox.data.survival_data import SurvivalData
from drcox.data.tables.columns import Column
from drcox.data.times.time_columns import read_flag

_ARMS = ["untreated", "treated"]
# The working models learn from this many comparators a starter, or from as many as there are people. More of them
# would mostly repeat the same lives.
_TRAINED_ON = 2


def variables_of(people: People) -> list[str]:
    return [
        *(column.name for column in people.roles.covariates),
        *(track.name for track in people.tracks if track.name),
    ]


def without_variable(people: People, name: str) -> People:
    covariates = [column for column in people.roles.covariates if folded(column.name) != folded(name)]
    tracks = [track for track in people.tracks if folded(track.name) != folded(name)]
    return replace(people, roles=people.roles._replace(covariates=covariates), tracks=tracks)


def _spells_of(track: Track) -> Spells:
    """While its value is true. One that is not yet measured is false."""
    is_true = np.append(read_flag(replace(track.values, label=f"eligible={shown(track.name)}")) == 1, False)
    everyone = np.arange(len(track.baseline))
    person, start = np.append(everyone, track.subject), np.append(np.zeros(len(everyone)), track.time)
    order = np.lexsort((start, person))
    person, start, holds = person[order], start[order], is_true[np.append(track.baseline, track.cell)[order]]
    stop = np.where(np.diff(person, append=-1) == 0, np.roll(start, -1), np.inf)
    return Spells(person[holds], start[holds], stop[holds])


def eligibility(people: People, name: str | None) -> Spells:
    everyone = np.arange(len(people))
    always = Spells(everyone, np.zeros(len(people)), np.full(len(people), np.inf))
    if name is None:
        return always
    for track in people.tracks:
        if track.name and folded(track.name) == folded(name):
            return _spells_of(track)
    for column in people.roles.covariates:
        if folded(column.name) == folded(name):
            is_true = read_flag(replace(column, label=f"eligible={shown(name)}")) == 1
            return Spells(*(each[is_true] for each in always))
    raise DataError(
        f"eligible={shown(name)} is no onset or variable of the cohort; {suggest(name, variables_of(people))}"
    )


def _enrolled(people: People, eligible: Spells, comparators: int, seed: int) -> tuple[Copies, dict[str, int]]:
    """With the counts of starters who could not enter."""
    rows, started = people.rows, people.course.started
    is_starter = started < people.exits.time
    is_eligible = is_starter & eligible.hold(started)
    if not is_eligible.any():
        raise DataError(
            f"none of the {is_starter.sum():,} who start treatment is eligible at that time; "
            "eligible must be 1 on the row, or from the time, at which treatment starts"
        )
    free = eligible.within(rows.start, np.minimum(started, people.exits.time))
    starters = np.flatnonzero(is_eligible & (free.counts(started) > 0))
    if len(starters) == 0:
        raise DataError("there is no comparator: whenever someone starts, nobody else is eligible and untreated")
    times, starting = np.unique(started[starters], return_counts=True)
    counts = starting * np.minimum(comparators, free.counts(times))
    check_count(len(starters) + int(counts.sum()), "draw fewer comparators, or analyse a sample of the people")

    person = np.append(draw(free, times, counts, seed), starters)
    arm = np.repeat([0, 1], [counts.sum(), len(starters)])
    zero = np.append(np.repeat(times, counts), started[starters])
    left_out = {
        "started while not eligible": int(np.sum(is_starter & ~is_eligible)),
        "started when there was no comparator": int(is_eligible.sum() - len(starters)),
    }
    share = max(_TRAINED_ON * len(starters), len(people)) / counts.sum()
    # At each time the draws are in a random order, so the first of them are a random part.
    is_early = runs(np.zeros(len(counts), np.int64), counts) < np.repeat(np.ceil(share * counts), counts)
    is_training = None if share >= 1 else np.append(is_early, np.ones(len(starters), bool))
    return Copies(people, person, arm, zero, {}, is_training), left_out


def _later_choices(copies: Copies) -> tuple[Array, Array]:
    """On the trial's clock: when a comparator starts, and when a starter stops."""
    course = copies.people.course.take(copies.person)
    is_treated = copies.arm == 1
    started = np.where(is_treated, np.inf, course.started - copies.zero)
    stopped = np.where(is_treated, course.stopped - copies.zero, np.inf)
    return started, stopped


def _departures(copies: Copies) -> dict[str, Departure]:
    started, stopped = _later_choices(copies)
    never = np.full(len(started), np.inf)
    departures = {
        "started later": forbidden(started, np.where(copies.arm == 0, 0.0, np.inf), never),
        "stopped later": forbidden(stopped, np.where(copies.arm == 1, 0.0, np.inf), never),
    }
    return {group: each for group, each in departures.items() if np.isfinite(each.time).any()}


def _choice_tracks(copies: Copies) -> list[Track]:
    """Where a change of treatment does not end follow-up, it may still explain a dropout."""
    choices = zip((STARTED, STOPPED), _later_choices(copies), strict=True)
    # A stop on the day of the start is not known at time zero.
    return [choice_track(name, time, is_known_at_0=False) for name, time in choices if np.isfinite(time).any()]


def _at_time_zero(copies: Copies) -> list[Column]:
    """Where each copy stands on the cohort's clock, and on those of its onsets."""
    columns = {TIME_OF_ENTRY: copies.zero}
    for name, onset in copies.people.onsets.items():
        columns[f"time since {name}, at entry"] = without_rounding((copies.zero - onset[copies.person]).clip(min=0))
    return [copies.column("covariate", name, values) for name, values in columns.items() if np.ptp(values) > 0]


def _protocol(eligible: str | None, comparators: int, per_protocol: bool) -> dict[str, str]:
    condition = "" if eligible is None else f", with {shown(eligible)}"
    untreated, treated, censored = "then, but may later", "may stop later", ""
    if per_protocol:
        untreated, treated, censored = "then or later", "stay on it", " A copy is censored when it leaves its strategy."
    return {
        "Eligibility": f"Anyone who is followed and not yet treated{condition}, at a time when someone starts.",
        "Strategy 'untreated'": f"They do not start treatment {untreated}.",
        "Strategy 'treated'": f"They start treatment then, and {treated}.",
        "Time zero": "The time at which the starter starts. A person may enter at several such times.",
        "Assignment": (
            f"For each starter, up to {comparators:,} comparators are drawn at random, "
            f"and weighted to be like the starters at time zero.{censored}"
        ),
    }


def sequential_trials(
    people: People,
    eligible: Spells,
    name: str | None,
    tau: float | None,
    comparators: int,
    per_protocol: bool,
    seed: int,
) -> SurvivalData:
    """`name` is that of the variable behind `eligible`."""
    require_a_starter(people.course)
    copies, left_out = _enrolled(people, eligible, comparators, seed)
    if per_protocol:
        copies = replace(copies, departures=_departures(copies))
    tracks = copies.tracks(tau) + ([] if per_protocol else _choice_tracks(copies))

    entered = {"entered as a starter": int(copies.arm.sum())}
    entered["entered as a comparator, once or more"] = len(sorted_set([copies.person[copies.arm == 0]]))
    emulation = Emulation(
        person=copies.person,
        flow=flow_of(people) | {words: count for words, count in left_out.items() if count} | entered,
        protocol=_protocol(name, comparators, per_protocol) | about_ties(people),
        outcome=people.roles.status[0].name,
        records_follow_dropout=people.records_follow_dropout,
        population=1,
    )
    alone = left_out["started when there was no comparator"]
    notes = [f"left out {alone:,} starter(s) at whose time nobody else was eligible and untreated"] if alone else []
    notes += about_stops_before_failures(people.rows, people.course) if "stopped later" in copies.departures else []
    unit = people.rows.layout.time_unit
    time = f"{unit or 'time'} since time zero"
    return as_data(copies, Trial("arm", _ARMS, None, tau, tracks, _at_time_zero(copies), time, emulation, notes))
