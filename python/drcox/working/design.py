"""What a learner is given: its columns, and its outcome."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._errors import DataError, FitWarning, Note, warn
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes, is_ascending, stable_order
from drcox.data.histories.schedule import Schedule
from drcox.data.meanings.outcome import snap, without_rounding
from drcox.data.tables.columns import find_column
from drcox.learners.base import Traits
from drcox.learners.sample import Sample
from drcox.working.history_features import HistoryFeature, Overdue

# With more strata than this, or fewer rows a stratum, their indicators would swamp a working model.
_MOST_STRATA_MODELLED, _LEAST_STRATUM_MODELLED = 100, 5


@dataclass(frozen=True)
class Design:
    """The treatment, then covariates, then strata, then any time of entry. One variable a row."""

    columns: Array
    names: tuple[str, ...]
    arm_coding: Array
    """The leading columns' values in each arm, as columns × arms."""
    covariates: Sequence[int] = ()
    """Which encoded covariates it has."""
    schedules: Sequence[Schedule] = ()
    """The tables of visits that they come from."""
    features: Sequence[HistoryFeature] = ()
    """The history features that a table of episodes adds."""
    followed: Sequence[HistoryFeature] = ()
    """Those at whose changes an episode starts: the same, unless they are only being screened."""

    def varies(self, rows: Rows) -> bool:
        return vary(rows, self.covariates) or bool(self.followed)

    def records(self, rows: Rows) -> Array:
        """By episode of the history: whether it starts with a record that can change one of the columns."""
        history = rows.history
        assert history is not None
        is_record = history.changes(self.covariates)
        for column in {each.column for each in self.followed}:
            is_record |= history.is_seen(column)
        return np.asarray(is_record & rows.is_on_study)

    def episodes(self, rows: Rows, is_start: Array, cuts: tuple[Array, Array]) -> Episodes:
        """They start at those records, at the subjects and times of `cuts`, and when a visit becomes overdue."""
        assert rows.history is not None
        every_cut = [cuts, *(each.cuts(rows) for each in self.followed if isinstance(each, Overdue))]
        subject, time = map(np.concatenate, zip(*every_cut, strict=True))
        # Rounding must not part a cut from anyone's exit, record or cut at the same time.
        time = snap(without_rounding(time), rows.recorded_times) if len(time) else time
        return rows.history.starting_at(is_start, subject, time)


class Training(NamedTuple):
    """The rows of a working model: one for each episode, sorted by time."""

    design: Design
    sample: Sample
    episodes: Episodes
    row_of_episode: Array

    @property
    def episodes_by_row(self) -> Episodes:
        return self.episodes.take(np.argsort(self.row_of_episode))

    def used_rows(self) -> "Training":
        """Without the rows that only get predictions. Their times are negative, so they come first."""
        unused = int(self.sample.time.searchsorted(0.0))
        if unused == 0:
            return self
        sample = self.sample.take(np.arange(unused, len(self.sample)))
        is_used = self.row_of_episode >= unused
        design = replace(self.design, columns=sample.columns)
        return Training(design, sample, self.episodes.take(is_used), self.row_of_episode[is_used] - unused)


def chosen_covariates(rows: Rows, names: tuple[Any, ...] | None, setting: str, native: bool = False) -> Sequence[int]:
    """The encoded columns of the named covariates, by default all, and always those of `adjust`.

    A `native` learner's owe nothing to labels.
    """
    layout = rows.layout
    every = layout.label_free if native else layout.as_labelled
    if names is None:
        return every
    try:
        wanted = {find_column(list(layout.covariates), name, setting) for name in names} | set(layout.adjusted)
    except DataError as error:
        raise DataError(f"{error} (only the covariates given to SurvivalData can be named)") from None
    return [j for j in every if layout.encoded_sources[j] in wanted]


def baseline_columns(rows: Rows, chosen: Sequence[int]) -> Array:
    return rows.covariates[: len(chosen)] if isinstance(chosen, range) else rows.covariates[list(chosen)]


def vary(rows: Rows, covariates: Sequence[int]) -> bool:
    return rows.history is not None and any(column in covariates for column in rows.history.columns)


def onsets_in(rows: Rows, design: Design) -> dict[str, int]:
    """The column of each onset of the design's covariates, by name."""
    layout = rows.layout
    sources = dict.fromkeys(layout.encoded_sources[j] for j in design.covariates)
    onsets = [j for source in sources for j in layout.onsets if layout.encoded_sources[j] == source]
    return {onset_name(rows, j): j for j in onsets}


def times_since_onsets(rows: Rows, design: Design, episodes: Episodes) -> dict[str, Array]:
    """A column that is constant but for rounding would be standardized into noise."""
    return {
        f"time since {name}": without_rounding(
            (episodes.start - rows.onset_times(column)[episodes.subject]).clip(min=0)
        )
        for name, column in onsets_in(rows, design).items()
    }


def onset_name(rows: Rows, column: int) -> str:
    assert rows.history is not None
    reached = rows.history.column(column)[rows.history.changes([column])]
    name = rows.layout.encoded_names[column]
    return name if np.all(reached == 1) else f"{name} = {reached[0]:g}"


def stratum_columns(rows: Rows, native: bool = False) -> tuple[Array, list[str]]:
    """Indicators of all strata but the first, unless a model could not use them."""
    too_many = rows.stratum_count > _MOST_STRATA_MODELLED
    too_small = rows.small_strata is not None and len(rows) < _LEAST_STRATUM_MODELLED * rows.stratum_count
    if too_many or too_small:
        cause = f"there are over {_MOST_STRATA_MODELLED}" if too_many else "they are too small to learn from"
        warn(
            Note(
                "strata-left-out",
                f"the working models leave out the strata, as {cause}; "
                "if censoring differs between strata, add covariates that describe them",
            ),
            FitWarning,
        )
        return np.empty((0, len(rows))), []
    coded = (pd.unique(rows.stratum) if native and rows.changes else np.arange(rows.stratum_count))[1:]
    return rows.stratum == coded[:, None], [f"stratum[{rows.layout.strata[code]}]" for code in coded]


def design_for(rows: Rows, role: str, covariates: tuple[Any, ...] | None, traits: Traits) -> Design:
    layout = rows.layout
    if traits.needs_arms and not layout.arms:
        lack = "the treatment terms are linear" if layout.treatment_terms else "there is no treatment"
        raise DataError(
            f"{role}='km' needs arms, as does ByArm, but {lack}; use 'km-pooled', or the learner on its own"
        )
    # Our own learners get the arms in an order fixed by the data, so the choice of reference cannot move them.
    coded_arms = (rows.arms_in_order if traits.native else range(rows.arm_count))[1:]
    arm_coding = np.equal.outer(coded_arms, range(rows.arm_count)).astype(float)
    parts = [(arm_coding.take(rows.arm, axis=1), [f"{layout.treatment}[{layout.arms[a]}]" for a in coded_arms])]
    parts += [(values[None], [name]) for name, values in rows.numeric_treatment]
    chosen = chosen_covariates(rows, covariates, f"{role}_covariates", traits.native)
    parts.append((baseline_columns(rows, chosen), [layout.encoded_names[j] for j in chosen]))
    if traits.uses_covariates and rows.stratum_count > 1:
        parts.append(stratum_columns(rows, traits.native))
    entry = rows.entry if rows.entered_at is None else rows.entered_at
    if traits.uses_covariates and entry is not None and covariates is None:
        parts.append((entry[None], ["entry time"]))
    sources = {layout.encoded_sources[j] for j in chosen}
    schedules = [each for each in layout.schedules if covariates is None or sources & set(each.sources)]
    columns = np.concatenate([part for part, _ in parts])
    return Design(columns, tuple([name for _, names in parts for name in names]), arm_coding, chosen, schedules)


def just_before(times: Array, all_times: Array) -> Array:
    """A moment before each of `times`, with none of the ascending `all_times` between."""
    previous = np.concatenate([[0.0], all_times])[all_times.searchsorted(times)]
    moment = np.minimum((times - previous) / 2, 1e-6 * times)
    return np.where(times == 0, -1.0, times - moment)


def _by_episode(rows: Rows, design: Design, in_order: Episodes, order: Array, extra: dict[str, Array]) -> Design:
    """The subjects' design, with a row for each of these episodes. `order` sorts the `extra` columns likewise."""
    if in_order.columns:
        limits.check_episodes(len(in_order), len(design.columns) + len(extra))
    columns = np.empty((len(design.columns) + len(extra), len(order)))
    np.take(design.columns, in_order.subject, axis=1, out=columns[: len(design.columns)], mode="clip")
    for place, column in enumerate(design.covariates, rows.layout.treatment_terms):
        if column in in_order.columns:
            columns[place] = in_order.column(column)
    for out, values in zip(columns[len(design.columns) :], extra.values(), strict=True):
        out[:] = values[order]
    return replace(design, columns=columns, names=(*design.names, *extra))


def _replication(rows: Rows, subjects: Array) -> float:
    """How many rows repeat each event, given those rows' subjects. The clones of one person repeat theirs."""
    if len(subjects) == 0:
        return 1.0
    owners = subjects if rows.layout.emulation is None else rows.layout.emulation.person[rows.position[subjects]]
    return len(owners) / np.count_nonzero(np.bincount(owners))


def episode_training(
    rows: Rows,
    design: Design,
    episodes: Episodes,
    time: Array,
    event: Array,
    extra_columns: dict[str, Array],
    start: Array | None = None,
) -> Training:
    """A row for each episode, from the subjects' design. The arrays are by episode, and a negative time is unused."""
    if rows.is_training is not None:
        is_used = rows.is_training[episodes.subject]
        time, event = np.where(is_used, time, -1.0), event & is_used
    subject, count, order = episodes.subject, len(time), None if is_ascending(time) else stable_order(time)
    extra_columns = {each.name: each.at(rows, episodes) for each in design.features} | extra_columns
    # A fit keeps these indices for every episode of every model, and four bytes hold the most that there may be.
    row_of_episode = np.arange(count, dtype=np.uint32)
    if order is not None:
        design = _by_episode(rows, design, episodes.take(order), order, extra_columns)
        row_of_episode[order] = row_of_episode.copy()
        subject, time, event, start = subject[order], time[order], event[order], None if start is None else start[order]
    elif extra_columns or not episodes.is_one_each(len(rows)):
        design = _by_episode(rows, design, episodes, np.arange(count), extra_columns)
    sample = Sample(
        time=time,
        event=event,
        columns=design.columns,
        weights=rows.weights[subject] if rows.layout.weighted else None,
        seed=0,
        units=(subject if rows.unit is None else rows.unit[subject]).astype(np.uint32),
        subjects=rows.position[subject].astype(np.uint32),
        arm_columns=len(design.arm_coding),
        names=design.names,
        start=start,
        replication=1.0 if rows.history is None else _replication(rows, subject[event]),
    )
    # The episodes are kept with the fit, but not the arrays that they have cached.
    return Training(design, sample, episodes if rows.history is None else replace(episodes), row_of_episode)
