"""Sequential trials: each starter enters on the day of starting, beside some who had not started by then."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError, Note
from drcox._labels import folded
from drcox._options import shown, suggest
from drcox._types import Array
from drcox.cohorts.clones import Clones, Departure, Trial, about_ties, as_data, check_count, choice_track, flow_of
from drcox.cohorts.comparators import Spells, draw
from drcox.cohorts.grace_periods import forbidden
from drcox.cohorts.past import prior_of
from drcox.cohorts.people import People
from drcox.cohorts.recency import CLASSES, Recency, table_of_starts
from drcox.cohorts.traps import about_stops_before_failures
from drcox.cohorts.treatment import require_a_starter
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


class Settings(NamedTuple):
    """Those of `Cohort.sequential_trials`."""

    eligible: str | None
    tau: float | None
    comparators: int
    per_protocol: bool
    seed: int
    match_visits: bool | str


def variables_of(people: People) -> list[str]:
    return [
        *(column.name for column in people.roles.covariates),
        *(track.name for track in people.tracks if track.name),
    ]


def without_variable(people: People, name: str) -> People:
    covariates = [column for column in people.roles.covariates if folded(column.name) != folded(name)]
    tracks = [track for track in people.tracks if folded(track.name) != folded(name)]
    return replace(people, roles=people.roles._replace(covariates=covariates), tracks=tracks)


def _spells_of(track: Track, visits: list[Track]) -> Spells:
    """While its value is true. One that is not yet measured is false.

    So is a flag that holds Y or nothing, from each visit that lacks it. `visits` has the attendance of its table.
    """
    flags = read_flag(replace(track.values, label=f"eligible={shown(track.name)}")) == 1
    everyone = np.arange(len(track.baseline))
    records = [(everyone, np.zeros(len(everyone)), track.baseline)]
    if flags[~track.values.missing()].all():
        records += [(each.subject, each.time, np.full(len(each.time), -1)) for each in visits]
    # Of the records at one time, all but the last have no length.
    person, start, cell = map(np.concatenate, zip(*records, (track.subject, track.time, track.cell), strict=True))
    order = np.lexsort((start, person))
    person, start, holds = person[order], start[order], np.append(flags, False)[cell[order]]
    stop = np.where(np.diff(person, append=-1) == 0, np.roll(start, -1), np.inf)
    return Spells(person[holds], start[holds], stop[holds])


def eligibility(people: People, name: str | None) -> Spells:
    everyone = np.arange(len(people))
    always = Spells(everyone, np.zeros(len(people)), np.full(len(people), np.inf))
    if name is None:
        return always
    for track in people.tracks:
        if track.name and folded(track.name) == folded(name):
            is_of_visits = name not in people.onsets and track.table not in (None, people.table_of_rows)
            visits = [
                each for each in people.tracks if is_of_visits and each.is_attendance and each.table == track.table
            ]
            return _spells_of(track, visits)
    for column in people.roles.covariates:
        if folded(column.name) == folded(name):
            is_true = read_flag(replace(column, label=f"eligible={shown(name)}")) == 1
            return Spells(*(each[is_true] for each in always))
    raise DataError(
        f"eligible={shown(name)} is no onset or variable of the cohort; {suggest(name, variables_of(people))}"
    )


class _Drawn(NamedTuple):
    """The comparators."""

    person: Array
    zero: Array
    counts: Array
    """How many of them were drawn together, in turn."""


def _drawn(free: Spells, starts: Array, comparators: int, seed: Any) -> _Drawn:
    times, starting = np.unique(starts, return_counts=True)
    counts = starting * np.minimum(comparators, free.counts(times))
    check_count(len(starts) + int(counts.sum()), "draw fewer comparators, or analyse a sample of the people")
    return _Drawn(draw(free, times, counts, seed), np.repeat(times, counts), counts)


def _drawn_by_recency(free: Spells, recency: Recency, starters: Array, starts: Array, wanted: Settings) -> _Drawn:
    """A starter with nobody in its own class gets comparators from any."""
    classes, parts = recency.of(starters, starts), []
    for own in range(CLASSES + 1):
        if not (is_own := classes == own).any():
            continue
        pool = recency.spells(own, free, np.unique(starts[is_own])) if own < CLASSES else free
        classes[is_own & (pool.counts(starts) == 0)] = CLASSES
        if (classes == own).any():
            parts.append(_drawn(pool, starts[classes == own], wanted.comparators, [wanted.seed, own]))
    return _Drawn(*map(np.concatenate, zip(*parts, strict=True)))


def _as_clones(people: People, drawn: _Drawn, starters: Array) -> Clones:
    counts = drawn.counts
    arm = np.repeat([0, 1], [counts.sum(), len(starters)])
    share = max(_TRAINED_ON * len(starters), len(people)) / counts.sum()
    # At each time the draws are in a random order, so the first of them are a random part.
    is_early = runs(np.zeros(len(counts), np.int64), counts) < np.repeat(np.ceil(share * counts), counts)
    is_training = None if share >= 1 else np.append(is_early, np.ones(len(starters), bool))
    zero = np.append(drawn.zero, people.course.started[starters])
    return Clones(people, np.append(drawn.person, starters), arm, zero, {}, is_training)


def _enrolled(people: People, eligible: Spells, wanted: Settings) -> tuple[Clones, Recency | None, dict[str, int]]:
    """With the visits that the comparators are matched on, and the counts of starters who could not enter."""
    started = people.course.started
    is_starter = started < people.exits.time
    is_eligible = is_starter & eligible.hold(started)
    if not is_eligible.any():
        raise DataError(
            f"none of the {is_starter.sum():,} who start treatment is eligible at that time; "
            "eligible must be 1 on the row, or from the time, at which treatment starts"
        )
    free = eligible.within(people.rows.start, np.minimum(started, people.exits.time))
    starters = np.flatnonzero(is_eligible & (free.counts(started) > 0))
    if len(starters) == 0:
        raise DataError("there is no comparator: whenever someone starts, nobody else is eligible and untreated")
    left_out = {
        "started while not eligible": int(np.sum(is_starter & ~is_eligible)),
        "started when there was no comparator": int(is_eligible.sum() - len(starters)),
    }

    clones = _as_clones(people, _drawn(free, started[starters], wanted.comparators, wanted.seed), starters)
    recency = None
    if wanted.match_visits:
        recency = table_of_starts(people, clones.person, clones.zero, clones.arm == 1, wanted.match_visits is True)
    if recency is not None:
        clones = _as_clones(people, _drawn_by_recency(free, recency, starters, started[starters], wanted), starters)
    elif wanted.match_visits is True:
        raise DataError("match_visits needs visits, or rows whose covariates change; leave it out")
    return clones, recency, left_out


def _later_choices(clones: Clones) -> tuple[Array, Array]:
    """On the trial's clock: when a comparator starts, and when a starter stops."""
    course = clones.people.course.take(clones.person)
    is_treated = clones.arm == 1
    started = np.where(is_treated, np.inf, course.started - clones.zero)
    stopped = np.where(is_treated, course.stopped - clones.zero, np.inf)
    return started, stopped


def _departures(clones: Clones) -> dict[str, Departure]:
    started, stopped = _later_choices(clones)
    never = np.full(len(started), np.inf)
    departures = {
        "started later": forbidden(started, np.where(clones.arm == 0, 0.0, np.inf), never),
        "stopped later": forbidden(stopped, np.where(clones.arm == 1, 0.0, np.inf), never),
    }
    return {group: each for group, each in departures.items() if np.isfinite(each.time).any()}


def _choice_tracks(clones: Clones) -> list[Track]:
    """Where a change of treatment does not end follow-up, it may still explain a dropout."""
    choices = zip((STARTED, STOPPED), _later_choices(clones), strict=True)
    # A stop on the day of the start is not known at time zero.
    return [choice_track(name, time, is_known_at_0=False) for name, time in choices if np.isfinite(time).any()]


def _at_time_zero(clones: Clones) -> list[Column]:
    """Where each clone stands on the cohort's clock, and on those of its onsets."""
    columns = {TIME_OF_ENTRY: clones.zero}
    for name, onset in clones.people.onsets.items():
        columns[f"time since {name}, at entry"] = without_rounding((clones.zero - onset[clones.person]).clip(min=0))
    return [clones.column("covariate", name, values) for name, values in columns.items() if np.ptp(values) > 0]


def _protocol(eligible: str | None, comparators: int, per_protocol: bool) -> dict[str, str]:
    condition = "" if eligible is None else f", with {shown(eligible)}"
    untreated, treated, censored = "then, but may later", "may stop later", ""
    if per_protocol:
        untreated, treated, censored = (
            "then or later",
            "stay on it",
            " A clone is censored when it leaves its strategy.",
        )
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


def _about_recency(recency: Recency | None, classes: Array | None, is_starter: Array) -> dict[str, str]:
    if recency is None or classes is None:
        return {}
    return {
        "Comparators": (
            f"{np.mean(classes[is_starter] < CLASSES - 1):.0%} of the starts come at a visit or soon after one, so "
            "each starter's comparators are drawn from those whose last visit is about as recent."
        )
    }


def sequential_trials(people: People, eligible: Spells, wanted: Settings) -> SurvivalData:
    require_a_starter(people.course)
    name, tau, comparators, per_protocol, *_ = wanted
    clones, recency, left_out = _enrolled(people, eligible, wanted)
    classes = None if recency is None else recency.of(clones.person, clones.zero)
    prior = prior_of(people, clones.person, clones.zero)._replace(recency=classes)
    if per_protocol:
        clones = replace(clones, departures=_departures(clones))
    tracks = clones.tracks(tau) + ([] if per_protocol else _choice_tracks(clones))

    entered = {"entered as a starter": int(clones.arm.sum())}
    entered["entered as a comparator, once or more"] = len(sorted_set([clones.person[clones.arm == 0]]))
    emulation = Emulation(
        person=clones.person,
        flow=flow_of(people) | {words: count for words, count in left_out.items() if count} | entered,
        protocol=_protocol(name, comparators, per_protocol)
        | _about_recency(recency, classes, clones.arm == 1)
        | about_ties(people),
        outcome=people.roles.status[0].name,
        records_follow_dropout=people.records_follow_dropout,
        population=1,
    )
    alone = left_out["started when there was no comparator"]
    notes = (
        [Note("no-comparator", f"left out {alone:,} starter(s) at whose time nobody else was eligible and untreated")]
        if alone
        else []
    )
    notes += about_stops_before_failures(people.rows, people.course) if "stopped later" in clones.departures else []
    unit = people.rows.layout.time_unit
    time = f"{unit or 'time'} since time zero"
    return as_data(clones, Trial("arm", _ARMS, None, tau, tracks, _at_time_zero(clones), time, emulation, notes, prior))
