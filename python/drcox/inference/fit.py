"""Everything that one call of `fit` found."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from drcox._core import CrossFit, Process, Solution, df_of_each, joint_df, joint_median_of
from drcox._errors import DataError, Note
from drcox._runtime import cached_property
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, censoring_groups
from drcox.data.analysed.clones import groups_with_moved
from drcox.data.analysed.rows import Rows
from drcox.inference.switching import Switching
from drcox.working.folds import Split
from drcox.working.problem import Grid
from drcox.working.requests import CensoringRequest
from drcox.working.solving import Checks, Propensities
from drcox.working.tasks import Task

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class SplitFit:
    """The solution for one split into folds, and the models behind it."""

    solution: Solution
    checks: Checks
    propensities: Propensities | None
    split: Split
    grid: Grid = field(default_factory=Grid)
    tasks: dict[str, Task] = field(default_factory=dict)
    """By title. There are none for MPLE or for given curves."""
    censoring: CensoringRequest | None = None

    def cross_fit(self, title: str) -> CrossFit:
        """A task's fitted models."""
        return self.solution.process.models[list(self.tasks).index(title)]

    @property
    def groups(self) -> CensoringGroups:
        return groups_with_moved(self.solution.rows, self.unmoved_groups)

    @property
    def unmoved_groups(self) -> CensoringGroups:
        """Those of `rows.unmoved`."""
        return censoring_groups(self.solution.rows) if self.censoring is None else self.censoring.groups


@dataclass(frozen=True, eq=False)
class Fit:
    splits: list[SplitFit]
    settings: dict[str, Any]
    messages: list[Note]
    """The warnings given while fitting."""
    estimator: Any = None
    """What was asked to fit, unless this fit only stands beside another."""
    assumption: str | None = None
    """For a shifted fit, in words."""
    known: dict[str, Any] = field(default_factory=dict)
    """What `once` has found."""
    known_shifts: dict[tuple[str, ...], tuple[list[Process], list[Note]]] = field(default_factory=dict)
    """By the groups that δ applies to: the processes and messages of a `Shifter`."""
    switching: Switching | None = None
    """If the rows are of times that were adjusted for switching."""

    def require_observed_times(self, output: str) -> None:
        if self.switching is not None:
            raise DataError(
                f"{output} would ignore the error in psi, so {self.settings['estimator']} has none; "
                "for a description that takes psi as known, fit MPLE to result.counterfactual()"
            )

    def once(self, key: str, find: Callable[[], T]) -> T:
        if key not in self.known:
            self.known[key] = find()
        found: T = self.known[key]
        return found

    @property
    def solutions(self) -> list[Solution]:
        return [split.solution for split in self.splits]

    @property
    def rows(self) -> Rows:
        """With any moved clones; likewise `groups`."""
        return self.splits[0].solution.rows

    @cached_property
    def groups(self) -> CensoringGroups:
        return self.splits[0].groups

    @property
    def observed(self) -> tuple[Rows, CensoringGroups]:
        """The data as they were given to the fit."""
        return self.rows.unmoved, self.splits[0].unmoved_groups

    @property
    def warnings(self) -> list[Note]:
        return [*self.rows.layout.notes, *self.messages]

    @cached_property
    def _combined(self) -> tuple[Array, Array]:
        return joint_median_of([(solution.coef, solution.cov) for solution in self.solutions])

    @property
    def coef(self) -> Array:
        return self._combined[0]

    @property
    def cov(self) -> Array:
        return self._combined[1] if self.switching is None else self.switching.cov

    @property
    def se(self) -> Array:
        return np.asarray(np.sqrt(self.cov.diagonal()))

    def joint_df(self, terms: int) -> float | None:
        """Among few clusters, the degrees of freedom of the covariance of so many leading terms."""
        return joint_df([solution.leverage for solution in self.solutions], np.eye(terms, len(self.coef)))

    def df(self, contrasts: Array | None = None) -> Array | None:
        """Likewise of each coefficient's variance, or that of each row of `contrasts`."""
        contrasts = np.eye(len(self.coef)) if contrasts is None else contrasts
        return df_of_each([solution.leverage for solution in self.solutions], contrasts)
