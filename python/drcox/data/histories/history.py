"""From the tracks of single variables to the one table of episodes."""

from collections.abc import Sequence

import numpy as np

from drcox import _limits as limits
from drcox._types import Array
from drcox.data.histories.episodes import Episodes, carried_forward, ranked, sorted_set
from drcox.data.histories.schedule import Schedule, visit_name, with_terminations_late
from drcox.data.histories.tracks import FollowUp, Track
from drcox.data.meanings.encoding import GAP, LEVEL, Covariates


def _merged(tracks: list[Track], encoded: list[dict[int, Array]], entry: Array) -> Episodes:
    """An episode from each entry, and from each time at which any track has a record; the rest is carried forward.

    `encoded` has each track's values by column.
    """
    whole = Episodes.whole(entry)
    # The variables of one table mostly have their records at the same times.
    unlike: list[Track] = []
    for track in tracks:
        unlike += [] if any(map(track.has_times_of, unlike)) else [track]
    records = [(whole.subject, whole.start, whole.late), *((each.subject, each.time, each.late) for each in unlike)]
    by_time = [ranked(time) for _, time, _ in records]
    times = sorted_set([own for own, _ in by_time])
    # One number stands for a subject, a time and whether it is late, and sorts as those do.
    by_source = [
        (subject.astype(np.int64) * len(times) + times.searchsorted(own).take(ranks)) * 2 + late
        for (subject, _, late), (own, ranks) in zip(records, by_time, strict=True)
    ]
    del by_time
    keys = sorted_set(by_source)
    first, *of_unlike = (keys.searchsorted(own) for own in by_source)
    episodes_by_track = [of_unlike[list(map(track.has_times_of, unlike)).index(True)] for track in tracks]

    columns = sorted(column for own in encoded for column in own)
    limits.check_episodes(len(keys), len(columns))
    values, seen = np.empty((len(columns), len(keys))), np.zeros((len(columns), len(keys)), bool)
    for track, own_columns, own_episodes in zip(tracks, encoded, episodes_by_track, strict=True):
        cell = np.full(len(keys), -1)
        cell[first], cell[own_episodes] = track.baseline, track.cell
        cell = cell[carried_forward(cell >= 0)]
        for column, own_values in own_columns.items():
            values[columns.index(column)] = own_values[cell]
            seen[columns.index(column), own_episodes] = track.is_dated
    record = np.arange(len(keys), dtype=np.int32)
    subject, place = np.divmod(keys // 2, len(times))
    return Episodes(subject, times[place], keys % 2 == 1, record, values, seen, tuple(columns))


def _varying_columns(track: Track, covariates: Covariates) -> dict[int, Array]:
    own = {j: covariates.values[j] for j, source in enumerate(covariates.sources) if source == track.name}
    at_baseline = track.baseline[track.subject]
    return {j: values for j, values in own.items() if np.any(values[track.cell] != values[at_baseline])}


def history_of(
    tracks: list[Track], covariates: Covariates, follow_up: FollowUp
) -> tuple[Episodes | None, tuple[Schedule, ...]]:
    """From tracks that are cut to the follow-up. The columns for attendance are numbered after the covariates."""
    attendances = [track for track in tracks if track.is_attendance]
    placed = [track for track in tracks if track.table is None]
    schedules: list[Schedule] = []
    encoded = [_varying_columns(track, covariates) for track in placed]
    for attendance in attendances:
        variables = [track for track in tracks if track.table == attendance.table and not track.is_attendance]
        if len(attendance.time) == 0:
            continue
        (attendance, *variables), usual_gap = with_terminations_late([attendance, *variables], follow_up)
        column, sources = len(covariates.values) + len(schedules), tuple(track.name for track in variables)
        name = visit_name(attendance, len(attendances))
        schedules.append(Schedule(name, sources, column, usual_gap, int(attendance.late.sum())))
        placed += [attendance, *(track for track in variables if track.name in covariates.changing)]
        encoded.append({column: attendance.values.values})
        encoded += [_varying_columns(track, covariates) for track in variables if track.name in covariates.changing]
    return (_merged(placed, encoded, follow_up.entry) if any(encoded) else None), tuple(schedules)


def onsets_among(columns: Sequence[int], history: Episodes, covariates: Covariates) -> tuple[int, ...]:
    """Those that take two values, and only ever go from one of them to the other."""

    def is_onset(column: int) -> bool:
        # A first measurement is no event in the course of the disease, unless the record says nothing else.
        if covariates.kinds[column] == GAP and not _has_one_level(covariates, covariates.sources[column]):
            return False
        values = history.column(column)
        reached = values[history.changes([column])]
        others = values[values != reached[0]]
        return bool(np.all(reached == reached[0]) and np.all(others == others[0]))

    return tuple(column for column in columns if column in history.columns and is_onset(column))


def _has_one_level(covariates: Covariates, source: str) -> bool:
    return [covariates.kinds[j] for j in covariates.of(source)].count(LEVEL) == 1
