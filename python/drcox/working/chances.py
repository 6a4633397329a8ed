"""The factors 1 - p of G at the subjects' own moments."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from drcox._types import Array
from drcox.data.histories.episodes import runs


@dataclass(frozen=True, eq=False)
class Chances:
    """Sorted by subject and time. Each moment lies before its subject's exit, since later ones weigh nothing."""

    subjects: int
    subject: Array
    time: Array
    log_staying: Array
    """log (1 - p)."""
    log_staying_at_exit: Array
    """By subject: that of any moment at its very exit, which a censoring later in the order has passed."""

    @classmethod
    def together(cls, parts: Sequence["Chances"]) -> "Chances | None":
        if len(parts) < 2:
            return parts[0] if parts else None
        fields = ("subject", "time", "log_staying")
        subject, time, log_staying = (np.concatenate([getattr(part, name) for part in parts]) for name in fields)
        order = np.lexsort((time, subject))
        at_exit = np.sum([part.log_staying_at_exit for part in parts], axis=0)
        return cls(parts[0].subjects, subject[order], time[order], log_staying[order], at_exit)

    @cached_property
    def first(self) -> Array:
        """By subject, and once more at the end: where its moments begin."""
        return np.asarray(self.subject.searchsorted(np.arange(self.subjects + 1)))

    @cached_property
    def staying(self) -> Array:
        """By moment: Π (1 - p) over its subject's moments, up to and with this one."""
        return np.asarray(np.exp(pd.Series(self.log_staying).groupby(self.subject).cumsum().to_numpy()))

    def before(self, times: Array) -> Array:
        """Each subject's product over its moments before its own one of `times`."""
        logs = self.log_staying * (self.time < times[self.subject])
        return np.asarray(np.exp(np.bincount(self.subject, logs, self.subjects)))

    def before_each(self, subjects: Array, times: Array) -> Array:
        """The products before each of some ascending times, as times × subjects."""
        counts = np.diff(self.first)[subjects]
        own = runs(self.first[subjects], counts)
        logs = np.zeros((len(times) + 1, len(subjects)))
        cells = (times.searchsorted(self.time[own], "right"), np.repeat(np.arange(len(subjects)), counts))
        np.add.at(logs, cells, self.log_staying[own])
        return np.asarray(np.exp(np.cumsum(logs[:-1], axis=0)))
