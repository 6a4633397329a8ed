"""The δ at which a conclusion changes, along one arm or over two."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import ConvergenceError, DataError, Note
from drcox._options import check_number, one_or_several, shown
from drcox._types import Array
from drcox.inference import follow_up, intervals, tables
from drcox.inference.checks.common import FailedCheck
from drcox.inference.checks.every_fit import check_shift
from drcox.inference.estimates import arm_pairs, estimand_of, pair_contrasts
from drcox.inference.fit import Fit
from drcox.inference.shifts.crossing import Crossing, first_crossing
from drcox.inference.shifts.shifting import Shifter, check_delta, find_arm
from drcox.inference.survival import curves
from drcox.inference.survival.few_events import Differences

# The search goes out along these, or along their inverses.
_STEPS = np.array([1, 1.5, 2, 3, 5, 10, 30, 100])
_MAP_STEPS = np.array([0.2, 0.5, 1, 2, 4, 8, 16])
_SUBJECTS_SAMPLED = 2_000


class TippingRequest(NamedTuple):
    """The arguments of `Result.tipping_point`, unchecked."""

    arm: Any = None
    reasons: Any = None
    deltas: Any = None
    horizon: Any = None
    level: float = 0.95
    margin: Any = None


class _Effects(NamedTuple):
    """Arms × arms: each row's arm against each column's."""

    estimate: Array
    se: Array
    df: Array | None
    """Of the hazard ratios among few clusters, by pair of arms."""
    means: Differences | None
    """With a horizon: by pair of arms, with the intervals of `rmst_difference`."""


def _effects(fit: Fit, horizon: float | None) -> _Effects:
    count = fit.rows.arm_count
    estimate, se = np.zeros((2, count, count))
    reference, arm = np.transpose(arm_pairs(fit.rows))
    means = None if horizon is None else curves.restricted_mean_differences(fit, horizon)
    found = pair_contrasts(fit) if means is None else (means.estimate, means.se, None)
    estimate[arm, reference], se[arm, reference], df = found
    return _Effects(estimate - estimate.T, se + se.T, df, means)


def _checked_horizon(fit: Fit, horizon: Any) -> float | None:
    if horizon is None:
        return None
    horizons = follow_up.checked_times(fit.rows, "horizon", horizon)
    if len(horizons) != 1 or horizons[0] == 0:
        raise DataError(f"horizon must be one time above 0, not {shown(horizon)}")
    return float(horizons[0])


def _checked_margin(margin: Any, horizon: float | None) -> float | None:
    if margin is None:
        return None
    if horizon is None:
        return check_number("margin, which without a horizon is a hazard ratio such as 1.3,", margin, 0, np.inf)
    return check_number("margin, which with a horizon is a difference in restricted mean,", margin, -horizon, horizon)


def _null(margin: float | None, horizon: float | None) -> float:
    """What the interval is held against, on the scale of the estimate."""
    if margin is None:
        return 0.0
    return float(np.log(margin)) if horizon is None else margin


def _is_a_loss(margin: float | None, horizon: float | None) -> bool:
    """Whether the margin is one of non-inferiority, if the event is a bad thing."""
    return _null(margin, horizon) > 0 if horizon is None else _null(margin, horizon) < 0


@dataclass
class _Comparison:
    """One pair of arms, under any δ of each."""

    shifter: Shifter
    arm: int
    other: int
    horizon: float | None
    level: float
    margin: float | None
    _known: dict[tuple[float, float], tuple[float, float]] = field(default_factory=dict)
    _df: dict[tuple[float, float], float] = field(default_factory=dict)
    _means: dict[tuple[float, float], Differences] = field(default_factory=dict)
    failed_checks: dict[float, list[FailedCheck]] = field(default_factory=dict)
    """By each δ of `arm` that has been tried on its own."""

    @classmethod
    def of(cls, fit: Fit, request: TippingRequest) -> "_Comparison":
        """The named arm, or else the best, against the reference; or the reference against the best of the rest.

        Unless it is named, an arm with no such dropouts gives way to the other one.
        """
        label, reasons, _, horizon, level, margin = request
        shifter = Shifter.of(fit, reasons)
        intervals.normal_quantile(level)
        horizon = _checked_horizon(fit, horizon)
        if horizon is None and (cause := fit.rows.why_no_ratio):
            raise DataError(f"{cause}. For a tipping point on the restricted mean, give a horizon")
        margin = _checked_margin(margin, horizon)
        effects = _effects(fit, horizon)
        benefit = (effects.estimate[:, 0] - _null(margin, horizon)) * (-1 if horizon is None else 1)
        benefit[0] = -np.inf if _is_a_loss(margin, horizon) else 0.0
        arm = int(benefit.argmax()) if label is None else find_arm(fit.rows, label)
        other = 0 if arm > 0 else 1 + int(benefit[1:].argmax())
        if label is None and shifter.count(arm) == 0 and shifter.count(other) > 0:
            arm, other = other, arm
        comparison = cls(shifter, arm, other, horizon, level, margin)
        comparison._keep(1, 1, effects)
        return comparison

    @property
    def pair(self) -> tuple[int, int]:
        """The later arm and the reference, as in every other output."""
        return max(self.arm, self.other), min(self.arm, self.other)

    def _fit_at(self, delta: float, other_delta: float) -> Fit:
        deltas = np.ones(self.shifter.fit.rows.arm_count)
        deltas[[self.arm, self.other]] = delta, other_delta
        return self.shifter.at(deltas)

    def _keep(self, delta: float, other_delta: float, effects: _Effects) -> None:
        self._known[delta, other_delta] = (effects.estimate[self.pair], effects.se[self.pair])
        place = arm_pairs(self.shifter.fit.rows).index((min(self.pair), max(self.pair)))
        if effects.df is not None:
            self._df[delta, other_delta] = effects.df[place]
        if effects.means is not None:
            self._means[delta, other_delta] = effects.means.take(np.array([place]))

    def at(self, delta: float, other_delta: float = 1.0) -> tuple[float, float]:
        """The estimate and its SE; missing where the equation has no root."""
        if (delta, other_delta) not in self._known:
            try:
                fit = self._fit_at(delta, other_delta)
                if other_delta == 1:
                    self.failed_checks[delta] = [check for each in fit.splits for check in check_shift(each)]
                self._keep(delta, other_delta, _effects(fit, self.horizon))
            except ConvergenceError:
                self._known[delta, other_delta] = (np.nan, np.nan)
        return self._known[delta, other_delta]

    @property
    def null(self) -> float:
        return _null(self.margin, self.horizon)

    def limits(self, delta: float, other_delta: float = 1.0) -> tuple[float, float]:
        estimate, se = self.at(delta, other_delta)
        if (means := self._means.get((delta, other_delta))) is None:
            margin = float(intervals.t_quantile(self.level, self._df.get((delta, other_delta)))) * se
            return estimate - margin, estimate + margin
        below, above = means.margins(np.atleast_1d(intervals.t_quantile(self.level, means.df)))
        return estimate - below.item(), estimate + above.item()

    def p_value(self, delta: float) -> float:
        estimate, se = np.array([self.at(delta)]).T
        if (means := self._means.get((delta, 1))) is not None:
            return float(means.p_values(self.null)[0])
        return float(intervals.p_values(estimate - self.null, se, self._df.get((delta, 1)))[0])

    def clearance(self, delta: float) -> float:
        """How far the interval stays from no effect or the margin, on the side of the unshifted estimate.

        Only the good side of a margin of non-inferiority counts.
        """
        lower, upper = self.limits(delta)
        side = -np.sign(self.null) if _is_a_loss(self.margin, self.horizon) else np.sign(self.at(1)[0] - self.null)
        return float(lower - self.null if side > 0 else self.null - upper)

    @property
    def arm_did_better(self) -> bool:
        later_did_better = self.at(1)[0] < self.null if self.horizon is None else self.at(1)[0] > self.null
        return bool(later_did_better == (self.arm > self.other))

    def table(self, deltas: Iterable[float]) -> pd.DataFrame:
        deltas = list(deltas)
        estimate, se = np.transpose([self.at(delta) for delta in deltas])
        lower, upper = np.transpose([self.limits(delta) for delta in deltas])
        figures = {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
        if self.horizon is None:
            ends = {"hazard_ratio": estimate, "hazard_ratio_lower": lower, "hazard_ratio_upper": upper}
            figures |= {name: intervals.exp(values) for name, values in ends.items()}
        p_values = [self.p_value(delta) for delta in deltas]
        return pd.DataFrame({"delta": np.array(deltas, float), **figures, "p_value": p_values})

    def described(self) -> tables.Compared:
        layout = self.shifter.fit.rows.layout
        later, reference = (layout.arms[arm] for arm in self.pair)
        return tables.Compared(
            layout.arms[self.arm],
            layout.arms[self.other],
            later,
            reference,
            self.horizon,
            layout.time_unit,
            self.level,
            self.margin,
            self.null,
            _is_a_loss(self.margin, self.horizon),
            estimand_of(self.shifter.fit),
        )


def _risk_ratio(fit: Fit, arm: int) -> float:
    """In one arm, the failure model's cumulative hazard in the middle of the riskiest quarter, over the safest's."""
    solution, rows = fit.solutions[0], fit.rows
    if (failure := solution.process.failure) is None:
        return np.nan
    # The curves are read just before the times given, and are wanted at this one.
    times = np.nextafter(solution.failure_quantiles(4)[0][2:3], np.inf)
    own = np.flatnonzero((rows.arm == arm) & ~rows.is_moved)
    own = own[:: 1 + len(own) // _SUBJECTS_SAMPLED]
    low, high = np.quantile(-np.log(np.maximum(failure.before(own, times), 1e-300)), [0.125, 0.875])
    return float(high / low) if low > 0 else np.nan


def _checked_deltas(deltas: Any) -> list[float]:
    listed = one_or_several(deltas)
    if not listed:
        raise DataError("deltas is empty; give some values, or leave it out")
    return sorted({check_delta("each of deltas", delta) for delta in listed})


def tipping(fit: Fit, request: TippingRequest) -> tables.Tipping:
    comparison = _Comparison.of(fit, request)
    shifter = comparison.shifter
    steps = _STEPS if comparison.arm_did_better else 1 / _STEPS
    shown_deltas = None if request.deltas is None else _checked_deltas(request.deltas)
    was_significant = comparison.clearance(1) > 0
    with shifter.held():
        delta, holds_until, lost_by = (
            first_crossing(comparison.clearance, steps) if was_significant else Crossing(None, 1.0)
        )
        if shown_deltas is None:
            # The table goes a step past the tipping point, and at least to 10.
            passed = 0 if delta is None else np.sum(np.abs(np.log(steps)) < abs(np.log(delta)))
            never_tips = was_significant and delta is None
            shown_deltas = sorted([*steps[: None if never_tips else max(6, passed + 1)], *filter(None, [delta])])
        table = comparison.table(shown_deltas)
        risk_ratio = _risk_ratio(fit, comparison.arm)
    decisive = delta or holds_until
    first_of_kind: dict[str, FailedCheck] = {}
    for check in comparison.failed_checks.get(decisive, []):
        first_of_kind.setdefault(check.code, check)
    return tables.Tipping(
        compared=comparison.described(),
        who=shifter.who(comparison.arm),
        is_anyone_shifted=shifter.count(comparison.arm) > 0,
        caveat=shifter.caveat,
        reasons=shifter.groups,
        unshifted=comparison.table([1]).iloc[0],
        was_significant=was_significant,
        delta=delta,
        holds_until=holds_until,
        search_ended_early=was_significant and delta is None and holds_until != steps[-1],
        lost_by=lost_by,
        table=table,
        jump_to_reference=float(intervals.exp(_effects(fit, None).estimate[comparison.other, comparison.arm])),
        risk_ratio=risk_ratio,
        warnings=[
            *shifter.messages,
            *(
                Note(check.code, f"at delta = {decisive:.3g}, {check.message}")
                for check in first_of_kind.values()
                if check.message not in fit.messages
            ),
        ],
    )


def tipping_map(fit: Fit, request: TippingRequest) -> tables.TippingMap:
    comparison = _Comparison.of(fit, request)
    steps = _MAP_STEPS if request.deltas is None else np.array(_checked_deltas(request.deltas))
    if len(steps) < 2:
        raise DataError("a map needs at least two deltas; give more, or leave them out")
    with comparison.shifter.held():
        grid = np.array([[comparison.at(delta, other_delta) for delta in steps] for other_delta in steps])
    limits = np.array([[comparison.limits(delta, other_delta) for delta in steps] for other_delta in steps])
    return tables.TippingMap(comparison.described(), steps, grid[..., 0], limits[..., 0], limits[..., 1])
