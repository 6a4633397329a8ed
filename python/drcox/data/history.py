"""From the tracks of single covariates to the one table of episodes."""

import numpy as np
import pandas as pd

from drcox._types import Array
from drcox.data.encoding import Covariates
from drcox.data.episodes import Episodes, carried_forward
from drcox.data.tracks import Track


def merged_history(tracks: list[Track], covariates: Covariates, entry: Array) -> Episodes:
    """An episode from each entry, and from each moment at which any track has a record; the rest is carried forward."""
    whole = Episodes.whole(entry)
    subject = np.concatenate([whole.subject, *(track.subject for track in tracks)])
    start = np.concatenate([whole.start, *(track.time for track in tracks)])
    late = np.concatenate([whole.late, *(track.late for track in tracks)])
    distinct_times, rank = np.unique(start, return_inverse=True)
    moment = (subject * len(distinct_times) + rank) * 2 + late
    _, example, episode = np.unique(moment, return_index=True, return_inverse=True)
    first, *episodes_by_track = np.split(episode, np.cumsum([len(whole), *(len(track.time) for track in tracks)])[:-1])

    varying = {}
    for track, own_episodes in zip(tracks, episodes_by_track, strict=True):
        cell = np.full(len(example), -1)
        cell[first], cell[own_episodes] = track.baseline, track.cell
        cell = cell[carried_forward(cell >= 0)]
        for column, source in enumerate(covariates.sources):
            encoded = covariates.values[column]
            if source == track.name and np.any(encoded[track.cell] != encoded[track.baseline[track.subject]]):
                varying[column] = encoded[cell]
    values = np.reshape(list(varying.values()), (len(varying), len(example)))
    return Episodes(subject[example], start[example], late[example], np.arange(len(example)), values, tuple(varying))


def onsets_of(history: Episodes) -> tuple[int, ...]:
    """The columns that only ever go from 0 to 1."""

    def is_onset(column: int) -> bool:
        values = history.column(column)
        return bool(np.all((values == 0) | (values == 1)) and np.all(values[history.changes([column])] == 1))

    return tuple(filter(is_onset, history.columns))


def digest(history: Episodes) -> Array:
    """A number for each subject that tells different histories apart, whatever the unit of time."""
    later = history.take(~history.is_first)
    mixed = pd.util.hash_array(np.unique(later.start, return_inverse=True)[1])
    for column in history.columns:
        mixed = pd.util.hash_array(mixed ^ (later.column(column) + 0.0).view(np.uint64))
    # Sums of 32-bit numbers are exact in floats.
    return np.bincount(later.subject, mixed >> np.uint64(32), len(history.counts))
