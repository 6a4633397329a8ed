"""The rows that one group's censoring model is fitted to."""

from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.analysed.emulation import Exposure
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes, distinct, sorted_set
from drcox.data.meanings.outcome import ROUNDING, snap
from drcox.working.design import Design, Training, episode_training, just_before, onsets_in

# The time since an onset is cut after these shares of the censorings that follow it, if there are enough of those.
_DELAY_QUANTILES = (0.25, 0.5, 0.75, 0.9, 1.0)
_FEWEST_DELAYS = 10
_JUST_AFTER_0 = 1e-200


class _Delays(NamedTuple):
    """The time since an onset, as a step function."""

    onset: Array
    """By subject."""
    cuts: Array
    """The times at which it steps, as subjects × cuts."""
    values: Array
    """One for each piece between the cuts: its middle."""

    def at(self, episodes: Episodes) -> Array:
        onset = self.onset[episodes.subject]
        cuts_passed = np.sum(self.cuts[episodes.subject] <= episodes.start[:, None] * (1 + ROUNDING), axis=1)
        return np.where(onset <= episodes.start, self.values[cuts_passed], 0.0)


def _delays(rows: Rows, onset: Array, is_event: Array, is_exposed: Array) -> _Delays | None:
    since_onset = rows.time - onset
    follows_onset = is_exposed & (since_onset >= 0)
    delays = np.sort(since_onset[follows_onset & is_event])
    if len(delays) < _FEWEST_DELAYS:
        return None
    # Each cut lies halfway to the next longer time that anyone was followed, so rounding cannot move it past an exit.
    observed = np.unique(since_onset[follows_onset])
    chosen = delays[np.ceil(np.array(_DELAY_QUANTILES) * len(delays)).astype(int) - 1]
    longer = observed.searchsorted(chosen + 1e-8 * rows.layout.tau)
    longer = np.unique(longer[longer < len(observed)])
    if len(longer) == 0:
        return None
    cuts = (observed[longer - 1] + observed[longer]) / 2
    borders = np.concatenate([[0.0], cuts, [since_onset[since_onset > cuts[-1]].mean()]])
    # One subject's cut may still fall on the time of another's exit, or on time 0, and must do so in any unit.
    times = snap(onset[:, None] + cuts, rows.time)
    times[np.abs(times) <= ROUNDING * cuts] = 0.0
    return _Delays(onset, times, (borders[:-1] + borders[1:]) / 2)


def _cuts_after(rows: Rows, delays: list[_Delays]) -> tuple[Array, Array]:
    """Subjects and times."""
    times = np.column_stack([np.empty((len(rows), 0)), *(each.cuts for each in delays)])
    subject, cut = np.nonzero((times < rows.time[:, None]) & (times > 0))
    return subject, times[subject, cut]


def arms_with(rows: Rows, is_event: Array) -> Array:
    """By arm: whether the group occurs there. Where it does not, its G is exactly 1."""
    return np.asarray(np.bincount(rows.arm[is_event], minlength=rows.arm_count) > 0)


def _records(rows: Rows, design: Design, exposure: Exposure | None, is_exposed: Array) -> Array:
    """Those that start an episode. None is needed once a subject's exposure is over."""
    is_record, history = design.records(rows), rows.history
    if exposure is None or history is None:
        return is_record
    return np.asarray(is_record & is_exposed[history.subject] & (history.start < exposure.closes[history.subject]))


def _while_exposed(rows: Rows, exposure: Exposure, subject: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """Rows that are at risk on (start, stop], cut to their subjects' exposure."""

    def ahead_of(times: Array) -> Array:
        return np.where(np.isfinite(times), just_before(times.clip(max=2 * rows.time[-1]), rows.distinct_times), times)

    opens = ahead_of(exposure.opens) if exposure.includes_opening else exposure.opens
    return np.maximum(start, opens[subject].clip(max=rows.time[-1])), np.minimum(
        stop, ahead_of(exposure.closes)[subject]
    )


def _ahead_of_events(stop: Array, stops_ahead: Array, event_times: Array) -> Array:
    """Moves, in place, each of those stops that is at the time of an event to a moment earlier."""
    candidates = stops_ahead.nonzero()[0]
    times = distinct(event_times)
    moved = candidates[times[times[:-1].searchsorted(stop[candidates])] == stop[candidates]]
    if len(moved):
        stop[moved] = just_before(stop[moved], sorted_set([stop]))
    return stop


def group_training(
    rows: Rows, is_event: Array, leaves_ahead: Array, arms: Array, exposure: Exposure | None, design: Design
) -> Training:
    """Start–stop rows if any of the design's columns change, and otherwise a row a subject.

    Whatever comes ahead of these censorings at their own time is moved to a moment earlier: a visit, or the exit of
    a subject who `leaves_ahead`. Any learner then has the right risk sets. Rows that are not to be used, such as
    those outside the mask `arms`, get a negative time.
    """
    is_exposed = arms[rows.arm] if exposure is None else arms[rows.arm] & (exposure.opens < exposure.closes)
    episodes, since, varies = Episodes.whole(rows.start), {}, design.varies(rows)
    if not varies and exposure is None:
        stop = _ahead_of_events(rows.time.copy(), leaves_ahead, rows.time[is_event])
        return episode_training(rows, design, episodes, np.where(is_exposed, stop, -1.0), is_event, {})
    if varies:
        onsets = {name: rows.onset_times(column) for name, column in onsets_in(rows, design).items()}
        found = {name: _delays(rows, onset, is_event, is_exposed) for name, onset in onsets.items()}
        delays = {name: each for name, each in found.items() if each is not None}
        cuts = _cuts_after(rows, list(delays.values()))
        episodes = design.episodes(rows, _records(rows, design, exposure, is_exposed), cuts)
        since = {f"time since {name}": each.at(episodes) for name, each in delays.items()}

    subject, is_last = episodes.subject, episodes.is_last
    stops_ahead = np.where(is_last, leaves_ahead[subject], ~episodes.next_late)
    stop = _ahead_of_events(episodes.stop(rows.time), stops_ahead, rows.time[is_event])
    start = np.where(episodes.is_first, episodes.start, np.roll(stop, 1))
    # To a learner, a start of 0 would put a subject's second row at risk at time 0 too.
    start[(start == 0) & ~episodes.is_first] = _JUST_AFTER_0
    if exposure is not None:
        start, stop = _while_exposed(rows, exposure, subject, start, stop)

    is_used = is_exposed[subject] & ((start < stop) | (start == 0))
    stop[~is_used] = -1.0
    event = is_event[subject] & is_last
    has_starts = varies or start[is_used].any()
    return episode_training(rows, design, episodes, stop, event, since, start if has_starts else None)
