"""From the tables to the subjects of the analysis: people, or their copies in an emulated trial."""

from collections import Counter
from dataclasses import dataclass, field, replace
from itertools import pairwise
from math import inf, isnan
from statistics import median
from typing import NamedTuple

from ..axes import SEQUENTIAL
from ..calls import STOP_WINDOW, WINDOWS, strategy_names, term_names
from ..world import ARMS, EARLY_TAU

STARTED, STOPPED = "treatment started", "treatment stopped"
ONSETS = ("progressed", STARTED, STOPPED)
ADMINISTRATIVE = "administrative"
# The order in which they act at one time.
GROUPS = (
    *("started too soon", "not started in time", "stopped too soon", "not stopped in time"),
    *("started later", "stopped later", "switch", "other", ADMINISTRATIVE),
)
DEADLINES = ("not started in time", "not stopped in time")


class Record(NamedTuple):
    time: float
    late: bool
    """Whether it comes after the censorings at its time."""
    values: dict
    is_visit: bool = False


class Exposure(NamedTuple):
    """When a copy can leave its strategy in one way."""

    opens: float = inf
    closes: float = inf
    includes_opening: bool = False
    moment: float = inf

    def is_open(self, time):
        return (self.opens < time or (self.opens == time and self.includes_opening)) and time < self.closes


class Deadline(NamedTuple):
    """Of a copy that had yet to act when the last third of its window began."""

    due: float
    choice: float
    """Infinite unless it is in time."""


class Move(NamedTuple):
    """How a copy of one who acted late came about."""

    parent: int
    """The place of the clone that it repeats."""
    source: int
    """That of the copy whose late choice it repeats, which may have been moved itself."""
    shift: float
    joins: float
    deadline: str


@dataclass
class Subject:
    person: str
    arm: int
    terms: list
    entry: float
    time: float
    cause: int
    group: str | None
    """Of its censoring."""
    baseline: dict
    records: list
    stratum: str
    weight: float
    cluster: object
    exposures: dict = field(default_factory=dict)
    deadlines: dict = field(default_factory=dict)
    move: Move | None = None
    onsets_before: dict = field(default_factory=dict)
    """Their times, which are 0 or negative."""
    recency: int = 0
    is_training: bool = True
    fold: int = 0

    def known_at(self, time, late=True):
        """The values in force at that time: after its censorings if `late`, and otherwise ahead of them."""
        values = dict(self.baseline)
        for record in self.records:
            if (record.time, record.late) <= (time, late):
                values |= record.values
        return values

    def onset(self, name):
        if self.baseline[name]:
            return self.onsets_before.get(name, self.entry)
        return next((record.time for record in self.records if record.values.get(name)), inf)

    def stays_for(self, group):
        """Whether it is still at risk of that group at the time of its own exit."""
        return self.cause == 0 and (self.group is None or GROUPS.index(self.group) >= GROUPS.index(group))

    def end_at(self, time, group):
        """A failure comes ahead of a censoring at its time."""
        if time < self.time or (time == self.time and self.stays_for(group)):
            self.time, self.cause, self.group = time, 0, group


def _never_as_inf(time):
    return inf if isnan(time) else time


def _person(case, row, visits):
    records = []
    for week, marker in visits if case.has_marker else []:
        records.append(Record(week, False, {} if isnan(marker) else {"marker": marker}, is_visit=True))
    if case.has_onset and not isnan(row.progression):
        records.append(Record(row.progression, False, {"progressed": 1}))
    records.sort(key=lambda record: record.time)
    has_reason = case.censoring not in ("none", "dropout")
    person = Subject(
        person=row.id,
        arm=0 if case.is_linear else ARMS.index(row.arm),
        terms=[getattr(row, name) for name in term_names(case)] if case.is_linear else [],
        entry=row.entry,
        time=row.end,
        cause=row.status,
        group=None if row.status else ADMINISTRATIVE if has_reason and row.reason == "cut-off" else "other",
        baseline={"z": row.z, "sex[male]": float(row.sex == "male"), "progressed": 0},
        records=records,
        stratum="all" if case.strata == "none" else row.site,
        weight=row.weight if case.weights == "weights" else 1.0,
        cluster=row.id if case.clusters == "none" else row.family,
    )
    if case.end == "a cutoff" and (row.cutoff < row.end or (row.cutoff == row.end and not row.status)):
        person.time, person.cause, person.group = row.cutoff, 0, ADMINISTRATIVE
    person.end_at(_never_as_inf(row.switch), "switch")
    person.baseline = person.known_at(person.entry)
    person.records = [record for record in records if record.time > person.entry]
    if case.has_rows:
        # Rows show a record only where it changes a value. In a cohort it is known ahead of the row's treatment.
        changes = [each for each in person.records if each.time < row.end and _is_new(person, each)]
        person.records = [each._replace(late=not case.is_emulated, is_visit=case.is_emulated) for each in changes]
    return person


def _is_new(subject, record):
    before = replace(subject, records=[each for each in subject.records if each.time < record.time]).known_at(inf)
    return any(before[name] != value for name, value in record.values.items())


def _choices(person, row, stops_wait=0.0):
    """The start and the stop, as far as the person was followed."""
    times = map(_never_as_inf, (row.started, row.stopped + stops_wait))
    return [time if time < person.time or (time == person.time and person.cause == 0) else inf for time in times]


def _keep_to(copy, choice, since, window, name, verb):
    """One choice, whose window counts from `since`. It returns whether the choice was in time."""
    opens, due = since + window[0], since + window[1]
    if opens > since:
        copy.exposures[f"{verb} too soon"] = Exposure(since, opens)
    if choice < opens:
        copy.end_at(choice, f"{verb} too soon")
        return False
    if due < inf and choice >= due - (window[1] - window[0]) / 3:
        copy.deadlines[f"not {verb} in time"] = Deadline(due, choice if choice <= due else inf)
    if choice > due:
        copy.end_at(due, f"not {verb} in time")
    # One who misses the deadline is made to act there.
    if min(choice, due) == 0:
        copy.baseline[name] = 1
    elif min(choice, due) < inf:
        copy.records.append(Record(min(choice, due), False, {name: 1}))
    return choice <= due and choice < inf


def _clone(case, person, row, arm, window, stops_wait):
    own = {"baseline": person.baseline | {STARTED: 0, STOPPED: 0}, "records": [*person.records]}
    copy = replace(person, arm=arm, exposures={}, deadlines={}, **own)
    started, stopped = _choices(person, row, stops_wait)
    if _keep_to(copy, started, 0.0, window or (inf, inf), STARTED, "started"):
        window = (inf, inf) if case.stopping == "never" else STOP_WINDOW
        _keep_to(copy, stopped, started + stops_wait, window, STOPPED, "stopped")
    return copy


def _on_the_recorded_clock(copy, half_step):
    """A day's records and choices came in its middle, and the day ends at its recorded time."""

    def earlier(time):
        return max(time - half_step, time / 2)

    copy.time = earlier(copy.time)
    copy.records = [record._replace(time=earlier(record.time)) for record in copy.records]
    copy.deadlines = {group: Deadline(*map(earlier, each)) for group, each in copy.deadlines.items()}
    for group, each in copy.exposures.items():
        copy.exposures[group] = each._replace(opens=earlier(each.opens), closes=earlier(each.closes))


def _recency(people):
    """0, 1 or 2, as the last visit was within a tenth of the usual gap, within three tenths, or longer ago."""

    def visits(own):
        return [own.entry, *(record.time for record in own.records if record.is_visit)]

    gap = median(later - earlier for own in people for earlier, later in pairwise(visits(own)))
    return lambda person, zero: sum(zero - max(t for t in visits(person) if t <= zero) > s * gap for s in (0.1, 0.3))


def _copy_from(case, person, row, arm, zero, stops_wait):
    started, stopped = _choices(person, row, stops_wait)
    assert person.entry <= zero < person.time and (zero == started if arm else zero < started)
    at_entry = {"time of entry": zero, STARTED: 0, STOPPED: 0}
    at_entry["time since progressed, at entry"] = max(0.0, zero - _never_as_inf(row.progression))
    records = [record._replace(time=record.time - zero) for record in person.records if record.time > zero]
    baseline = person.known_at(zero) | at_entry
    copy = replace(
        person, arm=arm, entry=0.0, time=person.time - zero, baseline=baseline, records=records, exposures={}
    )
    if copy.baseline["progressed"]:
        # Rows tell nothing of the time before the first of them.
        copy.onsets_before = {"progressed": max(row.progression, person.entry * case.has_rows) - zero}
    group, name, choice = ("stopped later", STOPPED, stopped) if arm else ("started later", STARTED, started)
    if case.design == "sequential":
        copy.exposures[group] = Exposure(0.0)
        copy.end_at(choice - zero, group)
    elif choice < inf:
        copy.records.append(Record(choice - zero, False, {name: 1}))
    return copy


def _open_at_zero(copies):
    """Many starts at time 0 make that a moment, and a few belong to the hazard."""
    at_zero = sum(copy.group == "started too soon" and copy.time == 0 for copy in copies)
    for copy in copies:
        if exposure := copy.exposures.get("started too soon"):
            changed = {"moment": 0.0} if at_zero >= 10 else {"includes_opening": at_zero > 0}
            copy.exposures["started too soon"] = exposure._replace(**changed)


def _end_follow_up(subjects, tau):
    for subject in subjects:
        if subject.time > tau or (subject.time == tau and subject.cause == 0):
            subject.time, subject.cause, subject.group = tau, 0, None
        explains_exit = (subject.time, subject.group is not None)
        records = sorted(subject.records, key=lambda record: record[:2])
        subject.records = [record for record in records if record[:2] < explains_exit]
    # Where nobody is censored at its time, on either clock, a record is not late.
    censored = [subject for subject in subjects if subject.group]
    exits, lengths = {each.time for each in censored}, {each.time - each.entry for each in censored}
    for subject in subjects:
        for place, record in enumerate(subject.records):
            if record.time not in exits and record.time - subject.entry not in lengths:
                subject.records[place] = record._replace(late=False)


def _rate_of_stopping(people, rows):
    courses = [(*_choices(person, rows[key]), person.time) for key, person in people.items()]
    time_on_treatment = sum(min(stopped, end) - started for started, stopped, end in courses if started < inf)
    return sum(stopped < inf for _, stopped, _ in courses) / (time_on_treatment or inf)


def _split_days(people, rows, later):
    """It puts the `later` exits in the second half of their days, and returns the length of that half."""
    tied = {key for key, person in people.items() if person.cause and rows[key].started == person.time}
    half_steps = set(later.values())
    assert len(half_steps) == bool(tied) and tied <= set(later)
    last = max(person.time for person in people.values())
    for key, person in people.items() if tied else []:
        if not person.cause:
            assert (key in later) == (person.group == ADMINISTRATIVE or person.time == last)
        person.time += later.get(key, 0.0)
    return max(half_steps, default=0.0)


def subjects_of(case, tables, enrolled, later):
    """`enrolled` has the id, the arm's place and the time zero of each subject.

    `later` has the ids of those whose exits follow the starts of their days, each with half of a day's length.
    """
    visits = {person: [] for person in tables.people.id}
    for person, week, marker in tables.visits.itertuples(index=False):
        visits[person].append((week, marker))
    rows = {row.id: row for row in tables.people.itertuples()}
    people = {person: _person(case, row, visits[person]) for person, row in rows.items()}
    stops_a_week = _rate_of_stopping(people, rows)
    half_step = _split_days(people, rows, later)
    stops_wait = half_step if 2 * half_step * stops_a_week >= 0.01 else 0.0
    last = max(person.time for person in people.values())

    if case.design == "strategies":
        windows = [WINDOWS[name] for name in strategy_names(case)]
        assert sorted(enrolled) == [(person, arm, 0) for person in sorted(people) for arm in range(len(windows))]
        subjects = [
            _clone(case, people[person], rows[person], arm, windows[arm], stops_wait) for person, arm, _ in enrolled
        ]
        for copy in subjects:
            _on_the_recorded_clock(copy, half_step)
        _open_at_zero(subjects)
    elif case.design in SEQUENTIAL:
        at_the_end = [person for person in people.values() if person.time == last and person.cause == 0]
        for person in at_the_end if len(at_the_end) > 1 else []:
            person.group = ADMINISTRATIVE
        subjects = [
            _copy_from(case, people[person], rows[person], arm, zero, stops_wait) for person, arm, zero in enrolled
        ]
        if case.comparators == "matched on visits":
            recency = _recency(people.values())
            for copy, (person, _, zero) in zip(subjects, enrolled, strict=True):
                copy.recency = recency(people[person], zero)
        assert max(Counter(person for person, arm, _ in enrolled if arm).values()) == 1
    else:
        assert sorted(person for person, _, _ in enrolled) == sorted(people)
        subjects = [people[person] for person, _, _ in enrolled]
    _end_follow_up(subjects, min(EARLY_TAU if case.tau == "early" else inf, max(each.time for each in subjects)))
    return subjects


def records_follow_dropout(case, tables):
    """In a cohort, if nobody who left has a record on that day."""
    if not case.is_emulated:
        return False
    visits = {person: list(zip(own.week, own.marker, strict=True)) for person, own in tables.visits.groupby("id")}
    people = [_person(case, row, visits[row.id]) for row in tables.people.itertuples()]
    last = max(person.time for person in people)
    leavers = [person for person in people if person.cause == 0 and person.time < last]
    return not any(record.time == person.time for person in leavers for record in person.records)
