"""The rank-preserving structural failure time model. The core searches for ψ."""

from typing import NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import ConvergenceError, DataError
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.switching.switches import Switches, with_outcomes, without_records

# A ψ is clearly rejected if |Z| is this far over the critical value.
_CLEARLY_PAST = 1.0


class SwitchingTrial(NamedTuple):
    """As the core's `Trial`."""

    time: Array
    failed: Array
    arm: Array
    stratum: Array
    weights: Array
    groups: Array | None
    switch: Array
    cutoff: Array
    effect_ratio: float


class Profile(NamedTuple):
    """The log-rank statistic of the untreated times, at every ψ of the search."""

    psi: Array
    z: Array

    @property
    def roots(self) -> Array:
        """Roughly."""
        psi, sign = self.psi[self.z != 0], np.sign(self.z[self.z != 0])
        return np.asarray(((psi[1:] + psi[:-1]) / 2)[sign[1:] != sign[:-1]])


def trial_of(switches: Switches, recensor: bool, effect_ratio: float) -> SwitchingTrial:
    rows = switches.rows
    if rows.arm_count != 2:
        raise DataError(f"RPSFTM needs two arms, but there are {rows.arm_count}; keep the control and one other")
    rows.require_ratio()
    is_robust = rows.cluster is not None or rows.layout.weighted
    groups = rows.independent_group if is_robust else None
    cutoff = switches.cutoffs("RPSFTM") if recensor else np.full(len(rows), np.inf)
    observed = (rows.time, rows.failed, rows.arm, rows.stratum, rows.weights)
    return SwitchingTrial(*observed, groups, switches.time, cutoff, effect_ratio)


def psi_of(trial: SwitchingTrial, method: str) -> float:
    if (psi := _core.psi_of(trial, method == "ipe")) is None:
        raise ConvergenceError(
            "no acceleration factor from 1/400 to 400 makes the arms alike, as when both spend about as long on "
            "treatment; check switch_arms and the times of switching, or use TwoStage or AIPCW"
        )
    return psi


def rows_at(switches: Switches, trial: SwitchingTrial, psi: float, untreated: bool = False) -> Rows:
    """Had nobody switched or, if `untreated`, had nobody been treated."""
    time, failed = _core.outcomes_at(trial, psi, untreated)
    return with_outcomes(without_records(switches.rows), time, failed, np.inf if untreated else switches.tau)


def accepted_span(profile: Profile, psi: float, critical: float) -> tuple[float, float]:
    """The outermost ψ of the profile at which |Z| is under the critical value.

    It does not reach past a ψ that is clearly rejected. Far out, re-censoring may leave no events, and so a Z of 0.
    """
    rejected = profile.psi[np.abs(profile.z) > critical + _CLEARLY_PAST]
    below, above = np.max(rejected[rejected < psi], initial=-np.inf), np.min(rejected[rejected > psi], initial=np.inf)
    is_inside = (np.abs(profile.z) < critical) & (below < profile.psi) & (profile.psi < above)
    inside = np.append(profile.psi[is_inside], psi)
    return float(inside.min()), float(inside.max())


def limits_of(trial: SwitchingTrial, profile: Profile, psi: float, critical: float) -> tuple[float, float]:
    """The ends of that span, refined; infinite where the search ends ahead of them."""

    def limit(last: float, beyond: Array, side: int) -> float:
        return side * np.inf if len(beyond) == 0 else _core.psi_limit(trial, critical, last, float(beyond[0]))

    least, most = accepted_span(profile, psi, critical)
    return limit(least, profile.psi[profile.psi < least][::-1], -1), limit(most, profile.psi[profile.psi > most], 1)
