"""A fitted stack: a weighted mean of its members' curves or, for rows with a start, of their hazards."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox import _core
from drcox._curve_tiles import ProportionalTile
from drcox._types import Array
from drcox.learners.base import Fitted, ProportionalHazards
from drcox.learners.inputs.hazard_table import HazardTable
from drcox.learners.inputs.sample import Sample


class UsualRange(NamedTuple):
    """The 1st and 99th percentile of each column; for the arm, indicators and rare counts, the whole range.

    One wild member can swamp a mean of hazards, as a Cox model does at a far outlier of a laboratory
    value. So the members of such a mean see each column cut to this range.
    """

    lowest: Array
    highest: Array

    @classmethod
    def of(cls, sample: Sample) -> "UsualRange":
        least, most = sample.columns.min(axis=1), sample.columns.max(axis=1)
        is_whole = np.all((sample.columns == least[:, None]) | (sample.columns == most[:, None]), axis=1)
        is_whole[: sample.arm_columns] = True
        low, high = np.quantile(sample.columns, [0.01, 0.99], axis=1, method="nearest")
        is_whole |= low == high
        return cls(np.where(is_whole, least, low), np.where(is_whole, most, high))


def tamed(X: Array, usual: UsualRange | None) -> Array:
    return X if usual is None else X.clip(*usual)


class StackModel(Fitted):
    """A fitted stack."""

    def __init__(self, models: dict[int, Fitted], weights: Array, names: list[str]) -> None:
        """`models` has, by its place, at least each learner with a weight."""
        self._members = [(float(weights[place]), models[place]) for place in np.flatnonzero(weights > 0).tolist()]
        self._weights = weights
        self._names = names
        steps = [model.step_times for _, model in self._members if model.step_times is not None]
        if len(steps) == len(self._members):
            is_shared = all(np.array_equal(each, steps[0]) for each in steps[1:])
            self.step_times = steps[0] if is_shared else np.unique(np.concatenate(steps))

    @property
    def weights(self) -> pd.Series:
        """Each learner's weight."""
        return pd.Series(self._weights, pd.Index(self._names, name="learner"), name="weight", copy=True)

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        # The sum is kept as `scale` × `mixed`. A proportional member is added in the same pass that scales it.
        (scale, first), *others = sorted(self._members, key=lambda member: isinstance(member[1], ProportionalHazards))
        mixed = np.ascontiguousarray(first.curves(X, times, units))
        for weight, model in others:
            if isinstance(model, ProportionalHazards):
                tile = ProportionalTile(model.cumulative_hazard(times), model.risk(X))
                _core.blend_curves(mixed, scale, tile, weight)
            else:
                mixed *= scale
                mixed += weight * model.curves(X, times, units)
                np.minimum(mixed, 1.0, out=mixed)
            scale = 1.0
        return mixed


class ProportionalStackModel(ProportionalHazards, StackModel):
    """All of the weight went to one proportional model, so the sweep can compute the curves as it goes."""

    @property
    def _sole(self) -> ProportionalHazards:
        model = self._members[0][1]
        assert isinstance(model, ProportionalHazards)
        return model

    def risk(self, X: Array) -> Array:
        return self._sole.risk(X)

    def cumulative_hazard(self, times: Array) -> Array:
        return self._sole.cumulative_hazard(times)


class HazardStackModel(StackModel):
    """A stack fitted to rows with a start. A mean of curves would not be the mean over a later span too."""

    def __init__(self, models: dict[int, Fitted], weights: Array, names: list[str], usual: UsualRange) -> None:
        super().__init__(models, weights, names)
        self._usual = usual

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        mixed = np.ones((len(X), len(times)))
        for weight, model in self._members:
            mixed *= model.curves(tamed(X, self._usual), times, units) ** weight
        return mixed

    def add_hazards(self, X: Array, table: HazardTable, units: Array | None = None) -> None:
        for weight, model in self._members:
            model.add_hazards(tamed(X, self._usual), table.weighted(weight), units)


def stack_model(models: dict[int, Fitted], weights: Array, names: list[str], usual: UsualRange | None) -> StackModel:
    if usual is not None:
        return HazardStackModel(models, weights, names, usual)
    is_proportional = weights.max() == 1 and isinstance(models[int(weights.argmax())], ProportionalHazards)
    return (ProportionalStackModel if is_proportional else StackModel)(models, weights, names)
