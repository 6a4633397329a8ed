"""The rank-preserving structural failure time model."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from drcox import _core
from drcox._errors import FitWarning, Note, warn
from drcox._options import check_choice, check_flag, check_number, joined
from drcox._types import Array, Labels
from drcox.estimators.switching import Adjusted, SwitchingEstimator
from drcox.inference.intervals import Test, chi_squared_tail, normal_quantile
from drcox.inference.ordinary import ordinary_fitting
from drcox.inference.switching import RankPreserving
from drcox.switching.rank_preserving import Profile, accepted_span, psi_of, rows_at, trial_of
from drcox.switching.switches import Switches
from drcox.working.problem import CAUSE_SPECIFIC
from drcox.working.solving import Fitting

# An interval is in doubt if it is under this share as wide as one that takes ψ as known.
_TOO_NARROW = 0.8
# Likewise if re-censoring leaves under this share of an arm's events.
_FEW_LEFT = 0.5


def _warn_about_psi(method: RankPreserving, psi: float) -> None:
    if len(roots := method.profile.roots) > 1 and method.is_by_log_rank:
        message = (
            f"the log-rank statistic changes its sign {len(roots)} times, for psi from {roots[0]:.2f} to "
            f"{roots[-1]:.2f}, and the one nearest 0 is taken ({psi:.3f}); see plot_psi"
        )
        warn(Note("several-roots", message), FitWarning)
    least, most = accepted_span(method.profile, psi, normal_quantile(0.95))
    if least <= method.profile.psi[0] or most >= method.profile.psi[-1]:
        message = (
            "the log-rank test accepts a psi however far out on one side, so the data say little of it; see plot_psi"
        )
        warn(Note("unbounded-psi", message), FitWarning)


def warn_of_recensoring(switches: Switches, found: Adjusted) -> None:
    before, after = (np.bincount(rows.arm, rows.failed) for rows in (switches.rows, found.fit.rows))
    if np.any(after < _FEW_LEFT * before):
        message = (
            f"re-censoring leaves {after.sum():,.0f} of the {before.sum():,.0f} events, so the hazard ratio is that of "
            "the early follow-up; report recensor=False beside it"
        )
        warn(Note("recensored-events", message), FitWarning)


@dataclass(frozen=True, repr=False)
class RPSFTM(SwitchingEstimator):
    """The rank-preserving structural failure time model, for two randomized arms.

    It assumes that treatment stretches time by one factor, exp(−ψ), whenever it is given. The hazard ratio's
    interval keeps the p-value of the intention-to-treat log-rank test.

    Parameters
    ----------
    switch : str, optional
        An entry of `censor_at`, by default the only one. The follow-up after it is used; the other entries still
        censor.
    switch_arms : label or list of labels, optional
        The arms whose switches count; by default the reference arm, which is the control.
    recensor : bool, default True
        Whether to censor everyone in those arms at the earliest time that their `cutoff` could come to. That needs the
        cut-off of those who failed too.
    effect_ratio : float, default 1.0
        What ψ is multiplied by in the controls who switch.
    method : {"logrank", "ipe"}, default "logrank"
        How ψ is found: by g-estimation with the log-rank test, or by iterative parameter estimation with a Weibull
        model.
    replicates : int, default 500
        The resamples behind the curves' intervals, which are drawn when those are first asked for.
    seed : int, default 0
        Fixes the bootstrap.

    References
    ----------
    Robins and Tsiatis (1991); for "ipe", Branson and Whitehead (2002); for the interval, White and others (1999).

    Examples
    --------
    >>> import drcox
    >>> result = drcox.RPSFTM(recensor=False).fit(drcox.simulation.switching_trial(1000))
    >>> result.acceleration[["psi", "lower", "upper"]].round(1).to_dict("records")
    [{'psi': -0.5, 'lower': -0.7, 'upper': -0.3}]
    """

    switch: str | None = None
    _: KW_ONLY
    switch_arms: Labels | None = None
    recensor: bool = True
    effect_ratio: float = 1.0
    method: str = "logrank"
    replicates: int = 500
    seed: int = 0

    _name = "RPSFTM"

    def __post_init__(self) -> None:
        self._check_settings()
        object.__setattr__(self, "recensor", check_flag("recensor", self.recensor))
        check_number("effect_ratio", self.effect_ratio, 0, 20, closed=True)
        check_choice("method", self.method, ("logrank", "ipe"))

    def _arms_with_psi(self, switches: Switches) -> list[int]:
        return [1]

    def _adjusted(self, switches: Switches, seed: int) -> Fitting[Adjusted]:
        trial = trial_of(switches, self.recensor, self.effect_ratio)
        psi = psi_of(trial, self.method)
        fit = yield from ordinary_fitting(rows_at(switches, trial, psi), "efron", CAUSE_SPECIFIC)
        return Adjusted(fit, [1], np.array([psi]), trial)

    def _checked(self, switches: Switches, found: Adjusted) -> tuple[RankPreserving, Array]:
        z = _core.z_at(found.method, 0.0)
        censoring = f" (but censored at {joined(switches.censored_at)})" if switches.censored_at else ""
        test = Test(f"intention-to-treat{censoring} log-rank", z * z, 1, chi_squared_tail(z * z, 1))
        method = RankPreserving(found.method, Profile(*_core.psi_profile(found.method)), test, self.method == "logrank")
        _warn_about_psi(method, found.psi[0])
        warn_of_recensoring(switches, found)

        coef, plain_se = found.fit.coef[0], found.fit.se[0]
        se = abs(coef / z) if coef and z else plain_se
        if se < _TOO_NARROW * plain_se or coef * z < 0:
            message = (
                "the interval that keeps the intention-to-treat p-value is unreliable here, since the two analyses "
                "disagree on the effect, or both find almost none; take it from the bootstrap"
            )
            warn(Note("interval-by-p-value", message), FitWarning)
        factors = np.append(se / plain_se, np.ones(len(found.fit.coef) - 1))
        return method, found.fit.cov * np.outer(factors, factors)
