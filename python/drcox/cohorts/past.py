"""The history features of each clone at its time zero, from the person's whole record."""

from collections.abc import Iterator

import numpy as np

from drcox._types import Array
from drcox.cohorts.people import People
from drcox.data.histories import prior
from drcox.data.histories.episodes import carried_forward
from drcox.data.histories.prior import Prior
from drcox.data.histories.schedule import visit_name
from drcox.data.histories.tracks import Track
from drcox.data.meanings.outcome import ROUNDING, without_rounding


def _at_latest(by_record: Array, latest: Array, otherwise: Array | float) -> Array:
    return np.where(latest >= 0, np.append(by_record, 0)[latest], otherwise)


def waits_since(track: Track, entry: Array, person: Array, zero: Array) -> Array:
    """By clone: the time since its person's last record, or since the entry."""
    since = zero - _at_latest(track.time, track.latest(person, zero), entry[person])
    return without_rounding(np.where(since > ROUNDING * zero, since, 0.0))


def usual_gap(attendance: Track, entry: Array) -> float:
    return float(np.median(attendance.waits(entry))) if len(attendance.time) else 0.0


def _is_onset(track: Track, numbers: Array) -> bool:
    """Whether it only ever goes from one value to one other."""
    changes = track.take(track.is_new())
    reached = numbers[changes.cell]
    return len(np.unique(numbers[~np.isnan(numbers)])) == 2 and len(np.unique(reached)) == 1


def _changes(track: Track, numbers: Array, latest: Array) -> Iterator[tuple[str, Array]]:
    """Each is 0 until there are two values."""
    values = numbers[track.cell]
    before = track.before_each(values, numbers[track.baseline])
    is_first_record = np.diff(track.subject, prepend=-1) > 0
    first = np.where(np.isnan(before), values, before)[carried_forward(is_first_record)]
    yield prior.FROM_FIRST.format(track.name), _at_latest(values - first, latest, 0.0)
    yield prior.LAST_CHANGE.format(track.name), _at_latest(np.nan_to_num(values - before), latest, 0.0)


def prior_of(people: People, person: Array, zero: Array) -> Prior:
    features, waits, entry = {}, {}, people.rows.start
    tables = sum(track.is_attendance for track in people.tracks)
    for track in people.tracks:
        if track.is_attendance:
            name = visit_name(track, tables)
            waits[name] = waits_since(track, entry, person, zero)
            is_overdue = waits[name] * (1 + ROUNDING) >= prior.GRACE * usual_gap(track, entry)
            features[prior.OVERDUE.format(name)] = is_overdue.astype(float)
            blank = track.values.values[track.cell]
            if blank.any():
                features[prior.BLANK.format(name)] = _at_latest(blank, track.latest(person, zero), 0.0)
        elif track.name in people.onsets:
            # The time since it is a covariate already.
            waits[track.name] = without_rounding((zero - people.onsets[track.name][person]).clip(min=0))
        elif track.values.numeric_share() == 1:
            numbers = np.append(track.values.numbers(), np.nan)
            if not _is_onset(track, numbers):
                features |= _changes(track, numbers, track.latest(person, zero))
                continue
            changes = track.take(track.is_new())
            latest = changes.latest(person, zero)
            is_on = (latest >= 0) | (numbers[track.baseline[person]] == numbers[changes.cell[0]])
            waits[track.name] = features[prior.SINCE.format(track.name)] = is_on * waits_since(
                changes, entry, person, zero
            )
    return Prior({name: values for name, values in features.items() if np.ptp(values) > 0}, waits)
