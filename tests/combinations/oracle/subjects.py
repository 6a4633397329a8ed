"""From the tables to the subjects of the analysis: people, or their copies in an emulated trial."""

from collections import Counter
from dataclasses import dataclass, field, replace
from math import inf, isnan
from typing import NamedTuple

from ..axes import SEQUENTIAL
from ..calls import WINDOWS, strategy_names, term_names
from ..world import ARMS, EARLY_TAU

STARTED, STOPPED = "treatment started", "treatment stopped"
ONSETS = ("progressed", STARTED, STOPPED)
ADMINISTRATIVE = "administrative"
# The order in which they act at one time.
GROUPS = (
    *("started too soon", "not started in time", "stopped too soon", "started later", "stopped later"),
    *("switch", "other", ADMINISTRATIVE),
)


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
            return self.entry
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


def _choice(person, time):
    """As far as the person was followed."""
    time = _never_as_inf(time)
    return time if time < person.time or (time == person.time and person.cause == 0) else inf


def _clone(person, row, arm, window):
    copy = replace(person, arm=arm, baseline=person.baseline | {STARTED: 0}, exposures={}, records=[*person.records])
    started, stopped = _choice(person, row.started), _choice(person, row.stopped)
    opens, deadline = window or (inf, inf)
    if opens > 0:
        copy.exposures["started too soon"] = Exposure(0.0, opens)
    if started < opens:
        copy.end_at(started, "started too soon")
    if window is None:
        return copy
    is_at_stake = started >= deadline - (deadline - opens) / 3
    if is_at_stake:
        copy.exposures["not started in time"] = Exposure(moment=deadline)
    if started > deadline:
        copy.end_at(deadline, "not started in time")
    elif started >= opens:
        copy.exposures["stopped too soon"] = Exposure(started)
        copy.end_at(stopped, "stopped too soon")
        if is_at_stake:
            _hold_back(copy, started, deadline)
        elif started == 0:
            copy.baseline[STARTED] = 1
        else:
            copy.records.append(Record(started, False, {STARTED: 1}))
    return copy


def _hold_back(copy, started, deadline):
    """No model sees a late start, or the values after it, until the deadline has passed."""
    held = {STARTED: 1}
    for place, record in enumerate(copy.records):
        if started < record.time <= deadline:
            held |= record.values
            copy.records[place] = record._replace(values={})
    copy.records.append(Record(deadline, True, held))


def _copy_from(case, person, row, arm, zero):
    started, stopped = _choice(person, row.started), _choice(person, row.stopped)
    assert person.entry <= zero < person.time and (zero == started if arm else zero < started)
    at_entry = {"time of entry": zero, STARTED: 0, STOPPED: 0}
    at_entry["time since progressed, at entry"] = max(0.0, zero - _never_as_inf(row.progression))
    records = [record._replace(time=record.time - zero) for record in person.records if record.time > zero]
    baseline = person.known_at(zero) | at_entry
    copy = replace(
        person, arm=arm, entry=0.0, time=person.time - zero, baseline=baseline, records=records, exposures={}
    )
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


def subjects_of(case, tables, enrolled):
    """`enrolled` has the id, the arm's place and the time zero of each subject."""
    visits = {person: [] for person in tables.people.id}
    for person, week, marker in tables.visits.itertuples(index=False):
        visits[person].append((week, marker))
    rows = {row.id: row for row in tables.people.itertuples()}
    people = {person: _person(case, row, visits[person]) for person, row in rows.items()}
    last = max(person.time for person in people.values())

    if case.design == "strategies":
        windows = [WINDOWS[name] for name in strategy_names(case)]
        assert sorted(enrolled) == [(person, arm, 0) for person in sorted(people) for arm in range(len(windows))]
        subjects = [_clone(people[person], rows[person], arm, windows[arm]) for person, arm, _ in enrolled]
        _open_at_zero(subjects)
    elif case.design in SEQUENTIAL:
        at_the_end = [person for person in people.values() if person.time == last and person.cause == 0]
        for person in at_the_end if len(at_the_end) > 1 else []:
            person.group = ADMINISTRATIVE
        subjects = [_copy_from(case, people[person], rows[person], arm, zero) for person, arm, zero in enrolled]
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
