"""G as a product over the groups of censorings, each chained over a subject's episodes."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from drcox import _core
from drcox._curve_tiles import DenseTile, ProportionalTile, Tile
from drcox._tiles import tiles
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, group_survival
from drcox.data.analysed.rows import Rows
from drcox.data.analysed.rows import groups as members_of
from drcox.learners.inputs.hazard_table import HazardTable
from drcox.working.chances import Chances
from drcox.working.curves import KEPT_CELLS, LEAST_CURVE
from drcox.working.folds import Split
from drcox.working.grid import Steps, thinned_censoring
from drcox.working.kept_tiles import PredictingSource
from drcox.working.working_model import WorkingModel

_KEPT_IF_CHAINED = 3 * KEPT_CELLS


@dataclass(frozen=True, eq=False)
class GroupModel:
    group: str
    model: WorkingModel
    occurs: Array
    """By arm."""


def _steps_before(steps: Array, time: Array, late: Array) -> Array:
    count = steps.searchsorted(time)
    return np.asarray(count + (late & (steps[np.minimum(count, len(steps) - 1)] == time)))


@dataclass(eq=False)
class CensoringProduct(PredictingSource):
    rows: Rows
    groups: CensoringGroups
    split: Split
    modelled: list[GroupModel]
    pooled: tuple[str, ...]
    """The groups whose curve is the Kaplan–Meier of all rows or, `by_arm`, of each arm's. They make up `common`."""
    by_arm: bool
    thinned: Steps | None
    by_moment: dict[str, Chances] = field(default_factory=dict)
    """By group."""
    _kept: dict[int, DenseTile] = field(default_factory=dict, init=False)

    @property
    def ends_at_exit(self) -> bool:
        return self._is_chained or bool(self.by_moment)

    @property
    def spans_folds(self) -> bool:
        return not self.modelled or (self._sole is not None and self._sole.model.spans_folds)

    @cached_property
    def _is_chained(self) -> bool:
        return any(each.model.design.varies(self.rows) or each.group in self.rows.exposures for each in self.modelled)

    @cached_property
    def chances(self) -> Chances | None:
        return Chances.together(list(self.by_moment.values()))

    @cached_property
    def _sole(self) -> GroupModel | None:
        """One model with one episode a subject has nothing to chain, and its own curves are the product."""
        if len(self.modelled) != 1 or self._is_chained:
            return None
        return self.modelled[0] if self.modelled[0].occurs.all() else None

    def only(self, *groups: str) -> "CensoringProduct":
        modelled = [each for each in self.modelled if each.group in groups]
        pooled = tuple(name for name in self.pooled if name in groups)
        by_moment = {group: each for group, each in self.by_moment.items() if group in groups}
        return replace(self, modelled=modelled, pooled=pooled, by_moment=by_moment)

    @cached_property
    def _arms_steps(self) -> list[Steps]:
        """Thinned for each arm on its own, so that its curve is fine where it falls to 0, and not read past there."""
        assert self.thinned is not None
        return [thinned_censoring(self.rows.time[own], len(self.thinned.at)) for own in members_of(self.rows.arm)]

    @property
    def followed_until(self) -> Array | None:
        return self.rows.last_times if self.by_arm and self.pooled else None

    @cached_property
    def _steps(self) -> list[Steps]:
        if self.thinned is not None and self.by_arm and self.pooled:
            at = np.unique(np.concatenate([self.thinned.at, *(steps.at for steps in self._arms_steps)]))
            return [Steps(at, self.thinned.read_by(at))] * self.split.count
        if self.thinned is not None:
            return [self.thinned] * self.split.count
        if self._sole is not None and not self.pooled:
            return self._sole.model.grids
        pooled = [self.rows.time[self.groups.censored_by(name)] for name in self.pooled]
        steps_of = WorkingModel.steps if self.spans_folds else WorkingModel.own_steps
        by_fold = [
            np.unique(np.concatenate([[], *pooled, *(steps_of(each.model, fold) for each in self.modelled)]))
            for fold in range(self.split.count)
        ]
        return [Steps(at=times, read=times) for times in by_fold]

    @cached_property
    def _common(self) -> list[Array]:
        times = np.concatenate([steps.read for steps in self._steps])
        product = np.ones((self.rows.arm_count, len(times)))
        for name in self.pooled:
            if not self.by_arm:
                product *= group_survival(self.rows, self.groups, name, times)
                continue
            at = np.concatenate([steps.at for steps in self._steps])
            for arm, out in enumerate(product):
                read = at if self.thinned is None else self._arms_steps[arm].read_by(at)
                out *= group_survival(self.rows, self.groups, name, read, arm=arm)
        # Once everyone has left, the curve is 0 and no longer matters.
        by_fold = np.split(
            product.clip(LEAST_CURVE), np.cumsum([len(steps.read) for steps in self._steps])[:-1], axis=1
        )
        return [np.ascontiguousarray(each) for each in by_fold]

    def steps(self, fold: int) -> Array:
        return self._steps[fold].at

    def common(self, fold: int) -> Array | None:
        return self._common[fold] if self.pooled else None

    def cells_a_subject(self, fold: int) -> int:
        if self._sole is not None:
            return self._sole.model.cells_a_subject(fold)
        return len(self.steps(fold)) if self.modelled else 0

    def tile(self, fold: int, subjects: Array, arm: int | None = None) -> Tile:
        if (sole := self._sole) is not None:
            tile = sole.model.tile(fold, subjects, arm)
            own_steps = sole.model.steps(fold)
            return tile if own_steps is self.steps(fold) else tile.at(own_steps.searchsorted(self.steps(fold), "right"))
        if self.cells_a_subject(fold) == 0:
            return ProportionalTile(np.zeros(len(self.steps(fold))), np.zeros(len(subjects)))
        return self._dense_tile(fold, subjects, arm)

    def hold(self, cells: int) -> None:
        # Chaining the episodes' hazards costs far more than predicting one curve a subject.
        super().hold(max(cells, _KEPT_IF_CHAINED) if self._is_chained and cells >= KEPT_CELLS else cells)
        if self._sole is not None:
            self._sole.model.hold(cells)

    def release(self) -> None:
        super().release()
        if self._sole is not None:
            self._sole.model.release()

    def _predict_tile(self, fold: int, subjects: Array, arm: int | None) -> DenseTile:
        hazards = np.zeros((len(subjects), len(self.steps(fold))))
        # A whole fold may be asked for, and its episodes take many times the memory of the result.
        for part in tiles(*hazards.shape):
            self._add_hazards(fold, subjects[part], arm, hazards[part])
        _core.hazards_to_survival(hazards)
        return DenseTile.of(hazards)

    def _add_hazards(self, fold: int, subjects: Array, arm: int | None, hazards: Array) -> None:
        at = self.steps(fold)
        arms = self.rows.arm[subjects] if arm is None else np.full(len(subjects), arm)
        for each in self.modelled:
            episodes = each.model.training.episodes
            exposed = np.flatnonzero(each.occurs[arms])
            chosen = episodes.of(subjects[exposed])
            first = _steps_before(at, episodes.start[chosen], episodes.late[chosen])
            last = _steps_before(at, episodes.next_start[chosen], episodes.next_late[chosen])
            if self._is_chained:
                last = np.minimum(last, at.searchsorted(self.rows.time[episodes.subject[chosen]], "right"))
            if (exposure := self.rows.exposures.get(each.group)) is not None:
                own = exposure.take(episodes.subject[chosen])
                first = np.maximum(first, at.searchsorted(own.opens, "left" if own.includes_opening else "right"))
                last = np.minimum(last, at.searchsorted(own.closes))
            table = HazardTable(
                values=hazards,
                times=self._steps[fold].read,
                row=np.repeat(exposed, episodes.counts[subjects[exposed]]),
                first=first,
                last=last,
            )
            has_steps = np.flatnonzero(table.first < table.last)
            if len(has_steps):
                model_rows = each.model.training.row_of_episode[chosen[has_steps]]
                each.model.add_hazards(fold, model_rows, arm, table.take(has_steps))
