"""Splitting the rows for cross-fitting."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._options import check_count, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.tables.from_r import stands_for_na

_MOST_FOLDS = 10_000
_ROLES = ("failure", "censoring", "propensity")


@dataclass(frozen=True)
class Split:
    fold: Array
    """By row, as 16-bit numbers."""
    names: list[Any]
    seeds: dict[str, list[int]]
    """For the learners, by role and then by fold."""
    key: tuple[Any, ...]
    """Equal for equal splits of the same rows."""

    @property
    def count(self) -> int:
        return len(self.names)

    def training(self, fold: int) -> Array:
        """A mask of the subjects that a fold's models are fitted to: the others, or everyone if it is the only fold."""
        return np.asarray(self.fold != fold) if self.count > 1 else np.ones(len(self.fold), bool)


def check_folds(folds: Any) -> int | tuple[Any, ...]:
    """A count, or labels as a tuple so that the settings stay frozen."""
    if isinstance(folds, str):
        raise DataError(f"folds={shown(folds)} must be a count or a label per row; pass the column itself")
    if not hasattr(folds, "__len__") or getattr(folds, "ndim", 1) == 0:
        return check_count("folds", folds, 1, _MOST_FOLDS)
    labels = np.asarray(folds, object)
    if labels.ndim != 1 or len(labels) == 0 or pd.isna(labels).any() or stands_for_na(labels).any():
        raise DataError("folds must be a count or one label per row, with none missing")
    return tuple(labels.tolist())


@lru_cache(64)
def _seed_sequence(seed: int, repeat: int) -> np.random.SeedSequence:
    """Mixing a seed takes longer than drawing the folds of a small trial, and a pipeline keeps to one seed."""
    return np.random.SeedSequence([seed, repeat])


def make_split(rows: Rows, folds: int | tuple[Any, ...], seed: int, repeat: int) -> Split:
    if rows.moved is not None:
        split = make_split(rows.moved.unmoved, folds, seed, repeat)
        return replace(split, fold=split.fold[rows.moved.parent])
    random = np.random.Generator(np.random.PCG64(_seed_sequence(seed, repeat)))
    if isinstance(folds, tuple):
        fold, names = _from_labels(rows, folds)
    else:
        fold, names = _balanced(rows, folds, random), list(range(1, folds + 1))
    seeds = random.integers(2**31, size=(len(_ROLES), len(names))).tolist()
    return Split(fold, names, dict(zip(_ROLES, seeds, strict=True)), (folds, seed, repeat))


def no_split(rows: Rows) -> Split:
    """For a fit without learners."""
    return Split(np.zeros(len(rows), np.uint16), [1], {}, ())


def _from_labels(rows: Rows, labels: tuple[Any, ...]) -> tuple[Array, list[Any]]:
    fold, names = pd.factorize(np.array(labels, object)[rows.aligned("folds", len(labels))])
    subject = rows.layout.subject_of_row
    if (
        subject is not None
        and len(labels) == len(subject)
        and len(set(zip(subject, labels, strict=True))) > subject.max() + 1
    ):
        raise DataError("folds puts rows of one subject in different folds; give each subject one label, or a count")
    if len(names) > _MOST_FOLDS:
        raise DataError(f"folds has {len(names):,} labels, over the limit of {_MOST_FOLDS:,}; use about five")
    if rows.unit is not None:
        of_unit = np.empty(rows.unit.max() + 1, np.int64)
        of_unit[rows.unit] = fold
        if np.any(of_unit[rows.unit] != fold):
            raise DataError(
                "folds puts rows of one cluster in different folds; give each cluster one label, or a count"
            )
    return fold.astype(np.uint16), list(names)


def _balanced(rows: Rows, folds: int, random: np.random.Generator) -> Array:
    """Shuffle the units, line them up by arm and status, and deal them out in turn."""
    if folds == 1:
        return np.zeros(len(rows), np.uint16)
    outcome = rows.status + (rows.failed | rows.censored)
    cell = ((2 + rows.cause_count) * rows.arm_rank[rows.arm] + outcome).astype(np.uint8)
    if rows.unit is not None:
        cell = cell[np.unique(rows.unit, return_index=True)[1]]
    if folds > len(cell):
        what = "rows" if rows.unit is None else "clusters"
        raise DataError(f"folds={folds} is more than the {len(cell)} {what}; use fewer folds")
    shuffled = random.permutation(len(cell))
    fold = np.empty(len(cell), np.uint16)
    fold[shuffled[cell[shuffled].argsort(kind="stable")]] = np.arange(len(cell)) % folds
    return fold if rows.unit is None else np.asarray(fold[rows.unit])
