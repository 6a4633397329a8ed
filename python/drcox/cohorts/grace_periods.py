"""A choice that must fall in a window, such as the start of treatment: too soon, in time, or not by the deadline."""

from dataclasses import dataclass

import numpy as np

from drcox._runtime import cached_property
from drcox._types import Array
from drcox.cohorts.clones import Departure
from drcox.data.analysed.emulation import DEADLINE, Deadline, Exposure
from drcox.data.meanings.outcome import ROUNDING

# With this many choices at time 0, that is a discrete censoring time, with a model of its own.
_FEWEST_AT_ZERO = 10


def _is_before(first: Array, second: Array) -> Array:
    return np.asarray(first < second * (1 - ROUNDING))


def forbidden(choice: Array, since: Array, until: Array) -> Departure:
    """By clone: a choice from `since` until just before `until` ends its follow-up. Any of these may be infinite."""
    time = np.where(_is_before(choice, until), choice, np.inf)
    is_exposed = _is_before(since, until)
    opens = np.where(is_exposed, since, np.inf)
    never = np.full(len(time), np.inf)
    if not np.any(opens[is_exposed]) and np.sum(time == 0) >= _FEWEST_AT_ZERO:
        return Departure(time, Exposure(opens, until, False, opens, "time zero"))
    # In a table of periods, nobody can stop at the very time of starting.
    includes_opening = bool(np.any(np.isfinite(time) & ~_is_before(since, time)))
    return Departure(time, Exposure(opens, until, includes_opening, never))


@dataclass(frozen=True, eq=False)
class GracePeriod:
    """The arrays are by clone. A time is infinite where there is no such time."""

    arm: Array
    choice: Array
    counted_from: Array
    earliest: Array
    latest: Array
    """The window's ends, after `counted_from`."""
    late_share: float

    @cached_property
    def opens(self) -> Array:
        return np.asarray(self.counted_from + self.earliest)

    @cached_property
    def deadline(self) -> Array:
        return np.asarray(self.counted_from + self.latest)

    @cached_property
    def last_part(self) -> Array:
        """When the last part of its window begins."""
        has_deadline = np.isfinite(self.deadline)
        length = np.where(has_deadline, self.latest, 0) - np.where(has_deadline, self.earliest, 0)
        return np.asarray(self.deadline - self.late_share * length)

    @cached_property
    def is_at_stake(self) -> Array:
        """Whether it had yet to choose by then."""
        return np.asarray(np.isfinite(self.deadline) & ~_is_before(self.choice, self.last_part))

    @cached_property
    def misses(self) -> Array:
        return np.asarray(self.is_at_stake & _is_before(self.deadline, self.choice))

    @cached_property
    def is_late(self) -> Array:
        """Whether it chose in that last part, and so represents those who miss the deadline."""
        return np.asarray(self.is_at_stake & ~self.misses)

    @cached_property
    def in_time(self) -> Array:
        """The choice, where the strategy allows it."""
        return np.where(_is_before(self.choice, self.opens) | self.misses, np.inf, self.choice)

    @property
    def as_assigned(self) -> Array:
        """Likewise, or else the deadline. The failure model then predicts as if one who misses it had just acted."""
        return np.where(self.misses, self.deadline, self.in_time)

    def too_late(self) -> Departure:
        never = np.full(len(self.choice), np.inf)
        times = (self.deadline, self.last_part, np.minimum(self.in_time, np.where(self.is_late, self.deadline, np.inf)))
        deadline = Deadline(*(np.where(self.is_at_stake, each, np.inf) for each in times))
        exposure = Exposure(never, never, False, never, DEADLINE, deadline)
        return Departure(np.where(self.misses, self.deadline, np.inf), exposure)
