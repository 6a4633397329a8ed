"""What a record says of the time before time zero. A clone in a sequential trial has a history before it enters."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from drcox._types import Array

FROM_FIRST, LAST_CHANGE = "{} change from baseline", "{} last change"
SINCE, OVERDUE, BLANK = "time since {}", "{} overdue", "last {} blank"
"""The names of the history features, for a variable or a table of visits."""

GRACE = 1.25
"""A visit is overdue once the wait for it passes this many usual gaps."""


class Prior(NamedTuple):
    """By subject, at its time zero."""

    features: Mapping[str, Array]
    """By name. The propensity model may get any of these."""
    waits: Mapping[str, Array]
    """The time since each onset, and since the last visit of each table."""
    recency: Array | None = None
    """If comparators were matched on how recent the last visit is: its class."""

    def take(self, subjects: Array) -> "Prior":
        features, waits = ({name: values[subjects] for name, values in each.items()} for each in self[:2])
        return Prior(features, waits, None if self.recency is None else self.recency[subjects])


def earlier(known: Mapping[str, Array], name: str, subjects: Array) -> Array:
    """One of those for some subjects, or 0 if there is none."""
    return np.asarray(known[name][subjects]) if name in known else np.zeros(len(subjects))


NO_PRIOR = Prior({}, {})
