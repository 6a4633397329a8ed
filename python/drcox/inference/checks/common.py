"""What the checks share: a failed one and its warning, and summaries of the weights."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from drcox._core import Solution
from drcox._errors import DrcoxWarning, FitWarning, Note, warn
from drcox._types import Array


class FailedCheck(NamedTuple):
    code: str
    message: str
    category: type[DrcoxWarning] = FitWarning
    about: object = None
    """Which model, cause or arm, if there may be one of this kind about each."""


def warn_of(*by_split: Iterable[FailedCheck]) -> None:
    """Warn once of each failed check, in the words of the first split that raised it."""
    seen = set()
    for split, failed_checks in enumerate(by_split, 1):
        for code, message, category, about in failed_checks:
            if (code, about) not in seen:
                seen.add((code, about))
                warn(Note(code, message + (f" (found in split {split})" if split > 1 else "")), category)


def effective_size(weights: Array) -> float:
    """Kish's (Σ w)² / Σ w²."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if len(weights) else 0.0


def time_weights_at(solution: Solution, failure_times: Array) -> Array:
    rows = solution.rows
    # The first row with such a time is a failure, and so has a slot at it.
    return np.asarray(solution.time_weights[solution.process.timeline.exit_slot[rows.time.searchsorted(failure_times)]])
