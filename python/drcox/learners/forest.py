"""A random survival forest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drcox import _core
from drcox._memory import check_memory
from drcox._options import check_choice, settle_count
from drcox._runtime import runtime
from drcox._types import Array
from drcox.learners.base import BuiltIn, Fitted, Traits
from drcox.learners.sample import Sample


class ForestModel(Fitted):
    """A fitted forest."""

    def __init__(self, model: _core.Model, fitter: Any, sample: Sample) -> None:
        super().__init__(model, fitter, sample)
        self.min_leaf = model.min_leaf
        self._training = sample.take(np.argsort(sample.subjects))

    def out_of_bag_survival(self, times: ArrayLike) -> Array:
        """The training rows' curves, each from the trees that did not see it.

        Parameters
        ----------
        times : array
            Those at which the curves are wanted.

        Returns
        -------
        numpy.ndarray
            P(event time > t), as rows × times: within [0, 1], and never rising.
        """
        return self._at_any_times(self._training.columns, times, self._training.units)


@dataclass(frozen=True, repr=False)
class SurvivalForest(BuiltIn):
    """A random survival forest. Its shorthand is "forest".

    Each tree grows on about 63.2% of the rows, and at most about 20,000, with each column cut into 64 to 256 bins. A
    row's curve is Kaplan–Meier on the rows that share its leaves, with time in 48 bins if there are over 512 event
    times. With `start`, those rows' events over their exposure instead scale the pooled hazard, in up to 8 spans of
    time.

    The fitted model has `min_leaf` and `out_of_bag_survival(times)`; with `folds=1` the estimators use out-of-bag
    curves.

    Parameters
    ----------
    trees : int, default 200
        The number of trees.
    min_leaf : int, optional
        The fewest rows in a leaf; by default 0.6 √(rows in a tree), and at least 5.
    split : {"logrank", "brier"}, default "logrank"
        The fast log-rank rule of Sverdrup, Yang and LeBlanc (arXiv:2510.03665), or the gradient of the Brier score, as
        in Luo and Xu (2022). The second takes no `start`.
    columns_per_split : int, optional
        How many columns a node tries; by default the square root of their number, rounded up.
    """

    trees: int = 200
    min_leaf: int | None = None
    split: str = "logrank"
    columns_per_split: int | None = None

    kind = "forest"
    model_type = ForestModel

    def __post_init__(self) -> None:
        settle_count(self, "trees", 1, 10_000)
        check_choice("split", self.split, ("logrank", "brier"))
        for name in ("min_leaf", "columns_per_split"):
            if getattr(self, name) is not None:
                settle_count(self, name, 1, 10**9)

    @property
    def traits(self) -> Traits:
        return Traits(can_be_large=True, can_overfit=False, takes_start=self.split == "logrank")

    @property
    def instead_with_start(self) -> str:
        # Under the paper's settings, "forest" has the very rule that is refused.
        return "use 'cox', 'spline', or SurvivalForest(split='logrank')"

    def check_size(self, rows: int, event_times: Array, models: int) -> None:
        forest_bytes = _core.forest_bytes(self, rows, event_times)
        # While it grows, a forest is held twice over.
        growing = min(models, runtime().threads)
        what = f"{models} forest(s) of {self.trees:,} trees"
        check_memory((models + 2 * growing) * forest_bytes, what, "use fewer trees or folds, or a larger min_leaf")
