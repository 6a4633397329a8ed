"""Intervals and tests that hold while an arm has had few events, and pass into Wald's as it has more.

With few events the estimate is skewed, and its variance is smallest just when the estimate is too low. So each arm
gets the limits of a beta distribution, and those of two arms are combined as in Newcombe's method (MOVER).
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drcox._types import Array
from drcox.inference import intervals

# Up to the first number of effective events the limits are the beta's, and from the second they are Wald's.
_FEW, _MANY = 10, 20
# The upper limit adds this share of an event, and the lower limit the rest. Clopper–Pearson adds 1, and Jeffreys 1/2.
_ADDED = 2 / 3
# The normal tail beyond this is too small for a float.
_LARGEST_Z = 37.0
_HALVINGS = 44


class Margins(NamedTuple):
    """From an estimate to its limits."""

    below: Array
    above: Array


def _blended(beta: Margins, wald: Array, events: Array) -> Margins:
    share = ((_MANY - events) / (_MANY - _FEW)).clip(0, 1)
    return Margins(*(share * margin + (1 - share) * wald for margin in beta))


@dataclass(frozen=True)
class ArmEstimates:
    """An output in some arms at some times, with an element for each."""

    value: Array
    variance: Array
    events: Array
    jump: Array
    """This and the last are those of `EventCounts`."""
    span: Array
    """The most that the output can be: 1, or the horizon of an area."""
    falls: bool
    """Whether events lower it, as they do survival."""
    is_log: bool
    """Whether it is the logarithm of a risk."""

    def take(self, places: Array) -> "ArmEstimates":
        arrays = {name: getattr(self, name)[places] for name in ("value", "variance", "events", "jump", "span")}
        return replace(self, **arrays)

    @property
    def has_few_events(self) -> Array:
        """At the very start there can have been none, and nothing is uncertain."""
        return np.asarray((self.events < _MANY) & (self.jump > 0) & ~np.isinf(self.variance))

    @property
    def _slope(self) -> Array:
        """How fast the output changes with the risk."""
        return np.exp(-self.value) if self.is_log else self.span

    @property
    def _risk(self) -> Array:
        """For an area, the share of the horizon that is lost."""
        share = np.exp(self.value) if self.is_log else self.value / self.span
        return np.asarray((1 - share if self.falls else share).clip(0, 1))

    @property
    def added_variance(self) -> Array:
        """That of the added share of an event."""
        return np.asarray(_ADDED * (self.jump * self._slope) ** 2)

    def beta_margins(self, z: Array) -> Margins:
        """For x events among n, the limits are quantiles of Beta(x + 1/3, n - x + 2/3) and Beta(x + 2/3, n - x + 1/3).

        In general n is the size at which a binomial risk would have this variance, and one event is `jump` of it.
        """
        from scipy.special import betainccinv, betaincinv, ndtr

        risk, tail = self._risk, ndtr(-z)
        more, less = _ADDED * self.jump, (1 - _ADDED) * self.jump
        variance_of_risk = self.variance / self._slope / self._slope
        size = (risk * (1 - risk) + more) / (variance_of_risk + more * self.jump)
        lower = betaincinv(size * (risk + less), size * (1 - risk + more), tail)
        upper = betainccinv(size * (risk + more), size * (1 - risk + less), tail)
        # Far out in a tail the inverses can fail, where the limits are 0 and 1 but for rounding.
        lower = np.minimum(np.fmax(lower, np.finfo(float).tiny), risk)
        # Augmentation can leave a risk above 0 in an arm that has had no event.
        lower = np.where((self.events > 0) | self.is_log, lower, 0.0)
        upper = np.maximum(np.fmin(upper, 1.0), risk)
        if self.is_log:
            return Margins(np.log(risk / lower), np.log(upper / risk))
        less_risk, more_risk = self.span * (risk - lower), self.span * (upper - risk)
        return Margins(more_risk, less_risk) if self.falls else Margins(less_risk, more_risk)

    def margins(self, z: Array) -> Margins:
        """`z` is the normal quantile of the level, or the critical value of a band."""
        wald = z * np.sqrt(self.variance)
        below, above, few = wald.copy(), wald.copy(), self.has_few_events
        below[few], above[few] = _blended(self.take(few).beta_margins(z[few]), wald[few], self.events[few])
        return Margins(below, above)


@dataclass(frozen=True)
class Differences:
    """An output in some arms less that in their references, with an element for each pair and time."""

    estimate: Array
    se: Array
    arm: ArmEstimates
    reference: ArmEstimates
    df: Array | None
    """Among few clusters, whose margins are those at a quantile of t."""

    def take(self, places: Array) -> "Differences":
        arm, reference = self.arm.take(places), self.reference.take(places)
        df = None if self.df is None else self.df[places]
        return Differences(self.estimate[places], self.se[places], arm, reference, df)

    @property
    def _has_few_events(self) -> Array:
        can_jump = (self.arm.jump > 0) & (self.reference.jump > 0)
        return np.asarray((self.arm.has_few_events | self.reference.has_few_events) & can_jump & np.isfinite(self.se))

    def combined_margins(self, z: Array) -> Margins:
        arm, reference = self.arm, self.reference
        # Arms that share clusters, people or a propensity are correlated, so their variances do not just add up.
        added = arm.added_variance + reference.added_variance
        if_independent = arm.variance + reference.variance + added
        for_correlation = np.sqrt(
            np.divide(self.se**2 + added, if_independent, out=np.ones(len(z)), where=if_independent > 0)
        )
        own, other = arm.beta_margins(z), reference.beta_margins(z)
        below = for_correlation * np.hypot(own.below, other.above)
        above = for_correlation * np.hypot(own.above, other.below)
        return _blended(Margins(below, above), z * self.se, np.minimum(arm.events, reference.events))

    def margins(self, z: Array) -> Margins:
        """`z` is the normal quantile of the level, or the critical value of a band."""
        below, above, few = z * self.se, z * self.se, self._has_few_events
        below[few], above[few] = self.take(few).combined_margins(z[few])
        return Margins(below, above)

    def z_that_reaches(self, null: float) -> Array:
        """Margins grow with z, so halving finds it. It is z / (1 + z) that is halved, since most are small."""
        distance = self.estimate - null
        short, enough = np.zeros(len(distance)), np.full(len(distance), _LARGEST_Z / (1 + _LARGEST_Z))
        for _ in range(_HALVINGS):
            middle = (short + enough) / 2
            below, above = self.combined_margins(middle / (1 - middle))
            reaches = np.where(distance > 0, below, above) >= np.abs(distance)
            short, enough = np.where(reaches, short, middle), np.where(reaches, middle, enough)
        return short / (1 - short)

    def p_values(self, null: float = 0.0) -> Array:
        """One less the level at which the interval reaches `null`."""
        found, few = intervals.p_values(self.estimate - null, self.se, self.df), self._has_few_events
        if few.any():
            own = self.take(few)
            found[few] = intervals.p_values(own.z_that_reaches(null), np.ones(few.sum()), own.df)
        return found
