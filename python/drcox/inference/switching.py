"""What a fit to times that were adjusted for switching has besides, and the resamples behind its intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import Note
from drcox._runtime import cached_property
from drcox._types import Array
from drcox.inference.intervals import Test
from drcox.inference.life_tables import LifeTable
from drcox.switching.rank_preserving import Profile, SwitchingTrial
from drcox.switching.switches import Switches
from drcox.switching.two_stage import FirstStage, Onsets

# The standard error from this many is off by about a tenth.
_FEW_RESAMPLES = 50


class Draw(NamedTuple):
    """What is kept of the whole analysis of one resample."""

    coef: Array
    psi: Array
    failed_by: Array
    """1 - S, as arms × the times of the fit to the data themselves; empty with `adjust`, as are the next."""
    life_tables: list[LifeTable]


class Resamples(NamedTuple):
    draws: list[Draw]
    warnings: list[Note]


def about_few_resamples(count: int) -> list[Note]:
    message = f"an interval from {count} resamples is too rough to rely on; raise replicates to 500 or more"
    return [Note("few-resamples", message)] if count < _FEW_RESAMPLES else []


def deviations(values: Array) -> Array:
    """By resample. They act as influences do: their sum of squares is the variance."""
    return np.asarray((values - values.mean(axis=0)) / np.sqrt(len(values) - 1))


class RankPreserving(NamedTuple):
    trial: SwitchingTrial
    profile: Profile
    intention_to_treat: Test
    is_by_log_rank: bool


class TwoStages(NamedTuple):
    onsets: Onsets
    stages: list[FirstStage]


@dataclass(frozen=True, eq=False)
class Switching:
    switches: Switches
    arms: list[int]
    """Those that have a ψ."""
    psi: Array
    method: RankPreserving | TwoStages
    resample: Callable[[], Resamples]
    known_cov: Array | None = None
    """That of the log hazard ratios, unless it is the bootstrap's."""

    @cached_property
    def resamples(self) -> Resamples:
        return self.resample()

    def deviations_of(self, figure: Callable[[Draw], Array]) -> Array:
        return deviations(np.array([figure(draw) for draw in self.resamples.draws]))

    @property
    def cov(self) -> Array:
        if self.known_cov is not None:
            return self.known_cov
        spread = self.deviations_of(lambda draw: draw.coef)
        return np.asarray(np.einsum("bj,bk->jk", spread, spread))

    def first_stage_table(self) -> pd.DataFrame:
        stages, arms = self.method.stages if isinstance(self.method, TwoStages) else [], self.switches.rows.layout.arms
        rows = [(arms[own.arm], *row) for own in stages for row in zip(own.terms, own.coef, own.se, strict=True)]
        return pd.DataFrame(rows, columns=["arm", "term", "log_time_ratio", "se"])

    def switches_table(self) -> pd.DataFrame:
        """By arm whose switches count. With two stages, also the quartiles of the delay from the onset."""
        switches, found = self.switches, []
        for arm in switches.arms:
            own = switches.rows.arm == arm
            has_switched = own & np.isfinite(switches.time)
            row = {"arm": switches.rows.layout.arms[arm], "subjects": own.sum(), "switched": has_switched.sum()}
            if isinstance(self.method, TwoStages):
                onsets = self.method.onsets
                chosen = has_switched & ~onsets.is_at_switch
                delays = switches.time[chosen] - onsets.time[chosen]
                quartiles = np.quantile(delays, [0.25, 0.5, 0.75]) if len(delays) else [np.nan] * 3
                row |= {"reached_onset": np.sum(own & (onsets.time < switches.rows.time))}
                row |= {"switched_without_onset": np.sum(own & onsets.is_at_switch)}
                row |= dict(zip(["delay_25%", "delay_median", "delay_75%"], quartiles, strict=True))
            found.append(row)
        return pd.DataFrame(found)
