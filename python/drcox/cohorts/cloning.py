"""Strategies: clone each person into every one, and censor a clone when the person leaves it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from drcox._errors import DataError, DataWarning, Note, warn
from drcox._options import check_number, shown
from drcox._types import Array
from drcox.cohorts.clones import Clones, Departure, Trial, about_ties, as_data, check_count, choice_track, flow_of
from drcox.cohorts.grace_periods import GracePeriod, forbidden
from drcox.cohorts.people import People, onset_named
from drcox.cohorts.strategy import ANY, NEVER, Strategy, Window, in_words
from drcox.cohorts.ties import Exits
from drcox.cohorts.traps import about_stops_before_failures
from drcox.cohorts.treatment import Course, require_a_starter
from drcox.data.analysed.emulation import STARTED, STOPPED, Emulation
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING
from drcox.data.meanings.reasons import Outcome
from drcox.data.survival_data import SurvivalData
from drcox.data.times.clock_times import IN_HOURS

# With fewer late choosers than this, or more for each to represent, the weights at a deadline are in doubt.
_FEW_LATE, _MOST_STOOD_FOR = 10, 30
# The clock times matter to a window if they would move so many people, and this share of those in it.
_FEWEST_MISPLACED, _MISPLACED = 5, 0.05
_WORDS = {NEVER: (math.inf, math.inf), ANY: (0.0, math.inf)}


def _checked(strategies: Any, people: People, tau: float) -> dict[Any, Strategy]:
    are_named = isinstance(strategies, Mapping) and all(isinstance(each, Strategy) for each in strategies.values())
    if not are_named or len(strategies) < 2:
        raise DataError(
            "strategies must map two or more names to strategies, as in "
            "{'never': drcox.Strategy('never'), 'soon': drcox.Strategy((0, 90))}"
        )
    for name, strategy in strategies.items():
        windows = [window for window in (strategy.start, strategy.stop) if isinstance(window, tuple)]
        if past := [end for window in windows for end in window if tau <= end < math.inf]:
            raise DataError(
                f"strategy {shown(name)} has a window that reaches {past[0]:g}, but follow-up ends at tau={tau:g}; "
                "end the window before tau, in the same unit, or make its end infinite"
            )
    if people.rows.entry is not None:
        raise DataError(
            f"{np.count_nonzero(people.rows.entry):,} people enter after time 0, at which the strategies begin; "
            "count each person's times from the entry, or use sequential_trials"
        )
    return dict(strategies)


def _grace_periods(
    choice: Array, counted_from: Array, windows: list[str | Window], arm: Array, share: float
) -> GracePeriod:
    earliest, latest = np.transpose([_WORDS[each] if isinstance(each, str) else each for each in windows])
    return GracePeriod(arm, choice, counted_from, earliest[arm], latest[arm], share)


def _departures(start: GracePeriod, stop: GracePeriod, course: Course) -> dict[str, Departure]:
    is_stopped_for_good = np.isfinite(stop.latest) | (stop.earliest > 0)
    since_stop = np.where(is_stopped_for_good, stop.in_time, np.inf)
    restarted = np.where(np.isfinite(since_stop), course.restarted, np.inf)
    return {
        "started too soon": forbidden(start.choice, np.zeros(len(restarted)), start.opens),
        "not started in time": start.too_late(),
        "stopped too soon": forbidden(stop.choice, stop.counted_from, stop.opens),
        "not stopped in time": stop.too_late(),
        "started again": forbidden(restarted, since_stop, np.full(len(restarted), np.inf)),
    }


def _tracks(clones: Clones, start: GracePeriod, stop: GracePeriod, tau: float) -> list[Track]:
    stopped = [choice_track(STOPPED, stop.as_assigned)] if np.isfinite(stop.as_assigned).any() else []
    return [*clones.tracks(tau), *stopped, choice_track(STARTED, start.as_assigned)]


def _as_recorded(clones: Clones, tracks: list[Track]) -> tuple[Clones, list[Track]]:
    """Where ties are split, the risk by a recorded time must have the failures of its whole day in it."""
    exits = clones.people.exits
    people = replace(clones.people, exits=Exits(exits.as_recorded(exits.time)))
    departures = {
        group: Departure(exits.as_recorded(time), exposure.mapped(exits.as_recorded))
        for group, (time, exposure) in clones.departures.items()
    }
    tracks = [replace(track, time=exits.as_recorded(track.time)) for track in tracks]
    return replace(clones, people=people, departures=departures), tracks


def _about_a_deadline(name: Any, verb: str, window: GracePeriod, is_reached: Array) -> list[Note]:
    """`is_reached` marks the strategy's clones that are followed up to the deadline."""
    late, missing = np.sum(is_reached & window.is_late), np.sum(is_reached & window.misses)
    way_out = "widen the window" + ("" if window.late_share == 1 else ", or raise late_share")
    found = f"in strategy {shown(name)}, {missing:,} people have yet to {verb} at the deadline"
    if missing and not late:
        raise DataError(f"{found}, and nobody who did so late in the window can represent them; {way_out}")
    if missing > late and (late < _FEW_LATE or missing > _MOST_STOOD_FOR * late):
        return [
            Note(
                "few-late-starters",
                f"{found}, and only {late:,} who did so late in the window represent them; {way_out}",
            )
        ]
    return []


def _about_followers(
    name: Any, strategy: Strategy, own: Array, start: GracePeriod, stop: GracePeriod, end: Outcome
) -> list[Note]:
    """`own` marks the strategy's clones, whose follow-up ends at `end`."""
    if strategy.start == NEVER and np.isfinite(start.choice[own]).all():
        raise DataError(f"nobody follows strategy {shown(name)}, since everyone starts; compare two windows instead")
    notes = []
    for verb, given, window in (("start", strategy.start, start), ("stop", strategy.stop, stop)):
        if not isinstance(given, tuple):
            continue
        if not np.any(own & (window.in_time <= end.time)):
            raise DataError(
                f"nobody follows strategy {shown(name)}, since nobody who keeps to it is seen to {verb} in its "
                f"window of {given[0]:g} to {given[1]:g}; check the unit of time, or widen the window"
            )
        is_at_exit = np.abs(window.deadline - end.time) <= ROUNDING * end.time
        is_reached = np.where(is_at_exit, ~end.failed, window.deadline < end.time)
        notes += _about_a_deadline(name, verb, window, own & is_reached)
    return notes


def _about_clock_times(people: People, strategies: dict[Any, Strategy]) -> Iterator[Note]:
    """Whether a window that is counted in whole days holds other people than the clock would put in it."""
    in_days = {STARTED: people.course.started, STOPPED: people.course.stopped, **people.onsets}

    def is_within(times: dict[str, Array], window: Window, choice: str, since: str | None) -> Array:
        is_made = np.isfinite(in_days[choice] + (0 if since is None else in_days[since]))
        waited = times[choice][is_made] - (0 if since is None else times[since][is_made])
        return np.asarray((window[0] <= waited) & (waited <= window[1]))

    for name, strategy in strategies.items():
        for window, choice, since in ((strategy.start, STARTED, strategy.after), (strategy.stop, STOPPED, STARTED)):
            if not isinstance(window, tuple) or choice not in people.by_the_clock or since not in (None, *in_days):
                continue
            by_days = is_within(in_days, window, choice, since)
            by_clock = is_within(in_days | people.by_the_clock, window, choice, since)
            if (count := int(np.sum(by_days != by_clock))) >= max(_FEWEST_MISPLACED, _MISPLACED * by_clock.sum()):
                yield (
                    Note(
                        "clock-times",
                        f"the times count whole days, and by their clock times {count:,} people would be on the other "
                        f"side of the window of strategy {shown(name)}; {IN_HOURS}",
                    )
                )


def _refuse_identical_strategies(names: list[Any], end: Outcome, code: Array, tau: float) -> None:
    leaves = np.where((code >= 0) & (end.time < tau), end.time, np.inf).reshape(len(names), -1)
    for first, second in combinations(range(len(names)), 2):
        if np.array_equal(leaves[first], leaves[second]):
            raise DataError(
                f"strategies {shown(names[first])} and {shown(names[second])} cannot be told apart, since each person "
                "keeps to both for equally long; make their windows differ, or leave one out"
            )


def _protocol(strategies: dict[Any, Strategy], people: People, late_share: float | None) -> dict[str, str]:
    unit = people.rows.layout.time_unit
    protocol = {"Eligibility": "Everyone in the cohort, none of whom was treated before time zero."}
    protocol |= {f"Strategy {shown(name)}": f"They {in_words(each, unit)}." for name, each in strategies.items()}
    origin = f" ({people.roles.origin[0].name})" if people.roles.origin else ""
    protocol["Time zero"] = f"The start of each person's follow-up{origin}."
    protocol["Assignment"] = (
        "Each person is cloned into every strategy, and a clone is censored when the person leaves it."
    )
    if late_share is not None:
        protocol["Assignment"] += (
            " Within a grace period people act as they did, and at its end at the latest: those who acted in its last "
            f"{late_share:.0%} are weighted to represent those who had not by then, with their later follow-up moved "
            "to begin at that end."
        )
    return protocol | about_ties(people)


def emulate(people: People, strategies: Any, reference: Any, tau: float, late_share: float) -> SurvivalData:
    strategies = _checked(strategies, people, tau)
    late_share = 1.0 if late_share == 1 else check_number("late_share", late_share, 0, 1)
    require_a_starter(people.course)
    # They may be the cause of a refusal, and so come first.
    about_the_clock = list(_about_clock_times(people, strategies))
    for note in about_the_clock:
        warn(note, DataWarning)
    check_count(len(people) * len(strategies), "compare fewer strategies, or analyse a sample of the people")
    names, rules = list(strategies), list(strategies.values())
    arm, person = np.divmod(np.arange(len(people) * len(names)), len(people))
    course = people.course.take(person)

    zero = np.zeros(len(people))
    origins = [zero if each.after is None else onset_named(people, each.after, "after") for each in rules]
    start = _grace_periods(course.started, np.concatenate(origins), [each.start for each in rules], arm, late_share)
    stopped = np.where(np.isfinite(start.in_time), course.stopped, np.inf)
    stop = _grace_periods(
        stopped, start.in_time + people.exits.stops_wait, [each.stop for each in rules], arm, late_share
    )
    until = tau + people.exits.half_step
    departures = {group: each for group, each in _departures(start, stop, course).items() if (each.time < until).any()}
    clones = Clones(people, person, arm, np.zeros(len(arm)), departures)

    end, code = clones.outcome()
    followed = Outcome(np.minimum(end.time, until), end.failed | (end.time >= until))
    notes = []
    for place, (name, strategy) in enumerate(strategies.items()):
        notes += _about_followers(name, strategy, arm == place, start, stop, followed)
    _refuse_identical_strategies(names, end, code, until)
    notes += about_stops_before_failures(people.rows, people.course) if "stopped too soon" in departures else []

    has_last_part = any(
        np.any(each.misses & (each.latest > each.earliest) & (each.deadline < until)) for each in (start, stop)
    )
    share = late_share if has_last_part else None
    emulation = Emulation(
        person=person,
        flow=flow_of(people) | {"copied into each strategy": len(people)},
        protocol=_protocol(strategies, people, share),
        outcome=people.roles.status[0].name,
        records_follow_dropout=people.records_follow_dropout,
        late_share=share,
        with_late_share=partial(emulate, people, strategies, reference, tau),
    )
    clones, tracks = _as_recorded(clones, _tracks(clones, start, stop, until))
    layout = people.rows.layout
    rows = replace(people.rows, layout=replace(layout, notes=(*layout.notes, *about_the_clock)))
    clones = replace(clones, people=replace(clones.people, rows=rows))
    return as_data(clones, Trial("strategy", names, reference, tau, tracks, [], layout.time, emulation, notes))
