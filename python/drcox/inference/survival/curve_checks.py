"""Why the arms' curves may mislead, although the hazard ratios do not."""

from collections.abc import Iterator
from decimal import ROUND_CEILING, Context

import numpy as np

from drcox._errors import Note
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import distinct

# An arm that should have had this many of a stratum's subjects, and has none, is not absent by chance.
_ABSENT_BY_DESIGN = 10
# One failure in a smaller risk set takes over a tenth off the whole curve.
_FEWEST_AT_RISK = 10


def check_curves(rows: Rows, uses_strata: bool = False) -> list[Note]:
    return list(_small_strata(rows)) if uses_strata else [*_closed_arms(rows), *_thin_risk_sets(rows)]


def arms_alike_until(rows: Rows, failed: Array, pair: tuple[int, int]) -> float:
    """Of two strategies: the time of the first failure that counts in one and not in the other.

    Before it the shared failures cancel. What is left of a difference is the working models' own, and has no valid SE.
    """
    if rows.layout.emulation is None or rows.layout.emulation.population is not None:
        return -np.inf
    times = distinct(rows.time[failed])
    by_arm = [rows.time[failed & (rows.arm == arm)].searchsorted(times, "right") for arm in pair]
    return float(np.min(times, where=by_arm[0] != by_arm[1], initial=np.inf))


def _small_strata(rows: Rows) -> Iterator[Note]:
    if rows.small_strata is not None:
        yield (
            Note(
                "curves-in-small-strata",
                "the curves that the hazard ratios imply rest on each stratum's own baseline hazard, "
                'which strata this small cannot estimate; use model="free"',
            )
        )
    yield from _thin_risk_sets(rows)


def _closed_arms(rows: Rows) -> Iterator[Note]:
    expected = np.outer(np.bincount(rows.stratum, minlength=rows.stratum_count), np.bincount(rows.arm)) / len(rows)
    closed = np.any(~rows.open_arms & (expected >= _ABSENT_BY_DESIGN), axis=0)
    if closed.any():
        arms = listing(arm for arm, flag in zip(rows.layout.arms, closed, strict=True) if flag)
        yield (
            Note(
                "closed-arms",
                f"arm(s) {arms} are closed in some strata, so the arms' curves describe different populations and "
                "their differences are not treatment effects; analyse only the strata in which the arms to be "
                "compared are open",
            )
        )


def _rounded_up(time: float) -> str:
    """A time that was rounded down would keep the very row that fails at it."""
    return f"{float(Context(prec=9, rounding=ROUND_CEILING).create_decimal(str(time))):.9g}"


def _thin_risk_sets(rows: Rows) -> Iterator[Note]:
    """A failure among a few, or a failure elsewhere while an arm has nobody, decides the curve of many to come."""
    if rows.entry is None:
        return
    times = distinct(rows.time[rows.failed & (rows.time <= rows.supported_until)])
    worst: tuple[int, int, int] | None = None
    last_thin = -1
    for arm in range(rows.arm_count):
        in_arm = rows.arm == arm
        at_risk = rows.total_at_risk(in_arm.astype(np.int64), times)
        most_to_come = np.maximum.accumulate(at_risk[::-1])[::-1]
        decides = np.isin(times, rows.time[in_arm & rows.failed]) | (at_risk == 0)
        thin = np.flatnonzero(decides & (at_risk < _FEWEST_AT_RISK) & (2 * at_risk < most_to_come))
        if len(thin):
            place = int(thin[at_risk[thin].argmin()])
            worst = min(filter(None, [worst, (int(at_risk[place]), place, arm)]))
            last_thin = max(last_thin, int(thin[-1]))
    if worst is not None:
        count, place, arm = worst
        yield (
            Note(
                "small-risk-set",
                f"an early risk set is so small that it decides the curves: arm {shown(rows.layout.arms[arm])} has "
                f"{count or 'nobody'} at risk at the failure time {times[place]:.6g}. Condition on reaching a later "
                f"time: keep the rows that stop after {_rounded_up(times[last_thin])}, and raise their starts to at "
                "least that",
            )
        )
