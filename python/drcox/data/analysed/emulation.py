"""What a trial that is emulated from a cohort brings along, beside its rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from drcox._types import Array
from drcox.data.meanings.outcome import ROUNDING

STARTED, STOPPED = "treatment started", "treatment stopped"
"""The covariates that tell the working models of a clone's treatment so far."""
TIME_OF_ENTRY = "time of entry"
"""In sequential trials, the covariate that is a clone's time zero."""
DEADLINE = "the deadline"
"""What the outputs call the time at which a grace period ends."""


class Deadline(NamedTuple):
    """By subject. All are infinite unless it had yet to act when the last part of its grace period began."""

    time: Array
    last_part: Array
    """When that part began."""
    choice: Array
    """When it acted, if that was in time."""

    def take(self, subjects: Array) -> "Deadline":
        return Deadline(*(times[subjects] for times in self))


@dataclass(frozen=True, eq=False)
class Exposure:
    """By subject: when one group of censorings can happen. At any other time its probability is exactly 0."""

    opens: Array
    closes: Array
    """There is a hazard from `opens` until just before this. Either may be infinite."""
    includes_opening: bool
    discrete_time: Array
    """A time at which there is a probability of its own, such as time zero; infinite if there is none."""
    discrete_time_name: str = ""
    deadline: Deadline | None = None
    """For those who miss one. They have no censoring weight, since moved clones represent them."""

    def mapped(self, change: Callable[[Array], Array]) -> "Exposure":
        times: dict[str, Any] = {name: change(getattr(self, name)) for name in ("opens", "closes", "discrete_time")}
        return replace(self, **times, deadline=self.deadline and Deadline(*map(change, self.deadline)))

    def take(self, subjects: Array) -> "Exposure":
        return self.mapped(lambda times: times[subjects])

    def is_open(self, subjects: Array, times: Array) -> Array:
        opens = self.opens[subjects] * (1 - ROUNDING if self.includes_opening else 1 + ROUNDING)
        has_opened = times >= opens if self.includes_opening else times > opens
        return np.asarray(has_opened & (times < self.closes[subjects] * (1 - ROUNDING)))


@dataclass(frozen=True, eq=False)
class Emulation:
    person: Array
    """By clone, in the order of `Layout.index`."""
    flow: dict[str, int]
    """Counts of people, from the table to the trial, by what they count."""
    protocol: dict[str, str]
    """Eligibility, strategies and time zero, in words."""
    outcome: str
    """The column of events."""
    records_follow_dropout: bool
    """Whether a record comes after any dropout at its time, as it does if nobody who left has one on that day."""
    population: int | None = None
    """If the arms were chosen and not cloned: the one whose like the effect is about."""
    late_share: float | None = None
    """If some strategy has a deadline."""
    with_late_share: Callable[[float], Any] | None = None
    """Makes the same trial under another."""

    @property
    def people(self) -> int:
        """Those who have a clone."""
        return int(np.count_nonzero(np.bincount(self.person)))
