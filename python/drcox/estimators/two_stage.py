"""The two-stage method."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass

import numpy as np

from drcox._errors import DataError, DataWarning, FitWarning, Note, recording, warn
from drcox._options import check_choice, one_or_several, shown
from drcox._types import Labels
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.base import fitting_to
from drcox.estimators.rpsftm import warn_of_recensoring
from drcox.estimators.switching import Adjusted, SwitchingEstimator
from drcox.inference.ordinary import ordinary_fitting
from drcox.inference.switching import TwoStages
from drcox.learners.by_arm import ByArm
from drcox.learners.stack import Stack
from drcox.switching.switches import Switches
from drcox.switching.two_stage import Onsets, first_stage, onsets_of, shrunken
from drcox.working.problem import CAUSE_SPECIFIC
from drcox.working.solving import Fitting

DISTRIBUTIONS = ("weibull", "exponential", "lognormal", "loglogistic")

# Delays are long if they hold this share of the switchers' time after the onset.
_LONG_DELAYS = 0.15
# Or if this share of the events of those who stayed is expected to come from those who were waiting to switch.
_MISPLACED_EVENTS = 0.05
# The first stage needs so many events among those who did not switch.
_FEW_EVENTS = 10
# Of the second stage. Named learners get no history features, which would count the visits taken away as missed.
_CENSORING = Stack(["km", "cox", ByArm("cox")], folds="shared")


def _warn_about_onsets(switches: Switches, onsets: Onsets) -> None:
    rows, after = switches.rows, shown(onsets.name)
    if onsets.is_at_switch.any():
        message = f"{onsets.is_at_switch.sum():,} switcher(s) have no {after} by the switch, which is taken as its time"
        warn(Note("switch-without-onset", message), DataWarning)
    has_switched = np.isfinite(switches.time)
    waited, lived = (np.sum(end[has_switched] - onsets.time[has_switched]) for end in (switches.time, rows.time))
    stayed_and_failed = np.bincount(rows.arm, rows.failed & ~has_switched & (onsets.time < rows.time))
    # Those who fail while they wait to switch are counted among those who stayed.
    is_after = (onsets.time < rows.time) & np.isin(rows.arm, rows.arm[has_switched])
    rate = np.sum(rows.failed[is_after]) / np.sum(rows.time[is_after] - onsets.time[is_after])
    misplaced = waited * rate / max(np.sum(rows.failed[is_after & ~has_switched]), 1)
    if waited > _LONG_DELAYS * lived or misplaced > _MISPLACED_EVENTS:
        message = (
            f"{waited / lived:.0%} of the switchers' time after {after} passes before the switch, and those who fail "
            "in such a wait count as having stayed. So the first stage overstates the effect of switching; see "
            "diagnostics.switches, and prefer AIPCW"
        )
        warn(Note("long-delays", message), FitWarning)
    for arm in (arm for arm in np.unique(rows.arm[has_switched]) if stayed_and_failed[arm] < _FEW_EVENTS):
        message = (
            f"in arm {shown(rows.layout.arms[arm])}, only {stayed_and_failed[arm]:.0f} who did not switch after "
            f"{after} had the event, and the first stage rests on them; set RPSFTM beside it"
        )
        warn(Note("few-who-stayed", message), FitWarning)


@dataclass(frozen=True, repr=False)
class TwoStage(SwitchingEstimator):
    """The two-stage method, for switches that closely follow an onset such as progression.

    An accelerated failure time model compares the switchers' time after the onset with that of similar subjects who
    did not switch. The switchers' times are shrunk by its factor. The intervals are from a bootstrap of both stages.

    Parameters
    ----------
    switch : str, optional
        An entry of `censor_at`, by default the only one. The follow-up after it is used; the other entries still
        censor.
    after : str
        The onset, or secondary baseline. A switch that has none before it is taken as one.
    switch_arms : label or list of labels, optional
        The arms whose switches count; by default the reference arm, which is the control.
    recensor : bool or "weights", default "weights"
        Shrinking makes censoring informative. "weights" corrects for that by `AIPCW`, which is our own remedy. `True`
        censors everyone at the earliest time that their `cutoff` could come to, and `False` ignores it.
    covariates : names, optional
        Those of the first stage, as of the onset, whose own name gives its time. By default all, and up to 20 strata.
    distribution : {"weibull", "exponential", "lognormal", "loglogistic"}, default "weibull"
        That of the first stage.
    replicates : int, default 500
        The number of resamples.
    seed : int, default 0
        Fixes the bootstrap.

    References
    ----------
    Latimer and others (2014).

    Examples
    --------
    >>> import drcox
    >>> estimator = drcox.TwoStage(after="progressed", replicates=50)
    >>> estimator.fit(drcox.simulation.switching_trial(400)).diagnostics.first_stage["term"].tolist()
    ['switch', 'z', 'time of progressed']
    """

    switch: str | None = None
    _: KW_ONLY
    after: str
    switch_arms: Labels | None = None
    recensor: bool | str = "weights"
    covariates: Labels | None = None
    distribution: str = "weibull"
    replicates: int = 500
    seed: int = 0

    _name = "TwoStage"

    def __post_init__(self) -> None:
        self._check_settings()
        if isinstance(self.recensor, bool | np.bool_):
            object.__setattr__(self, "recensor", bool(self.recensor))
        elif not isinstance(self.recensor, str) or self.recensor != "weights":
            raise DataError(f"recensor must be 'weights', True or False, not {shown(self.recensor)}")
        check_choice("distribution", self.distribution, DISTRIBUTIONS)
        if self.covariates is not None:
            object.__setattr__(self, "covariates", tuple(one_or_several(self.covariates)))

    def _arms_with_psi(self, switches: Switches) -> list[int]:
        return [int(arm) for arm in np.unique(switches.rows.arm[np.isfinite(switches.time)])]

    def _adjusted(self, switches: Switches, seed: int) -> Fitting[Adjusted]:
        onsets, arms = onsets_of(switches, self.after), self._arms_with_psi(switches)
        if not arms:
            raise DataError("nobody switched in the arms whose switches count; check switch_arms and reference")
        covariates = None if self.covariates is None else tuple(one_or_several(self.covariates))
        stages = [first_stage(switches, onsets, arm, covariates, self.distribution) for arm in arms]
        rows = shrunken(switches, onsets, stages, self.recensor)
        if self.recensor == "weights":
            with recording(suffix=" (found in the second stage, whose models are fixed; set recensor=True beside it)"):
                fit = yield from fitting_to(AIPCW("cox", _CENSORING, seed=seed), rows)
        else:
            fit = yield from ordinary_fitting(rows, "efron", CAUSE_SPECIFIC)
        return Adjusted(fit, arms, np.array([stage.psi for stage in stages]), TwoStages(onsets, stages))

    def _checked(self, switches: Switches, found: Adjusted) -> tuple[TwoStages, None]:
        _warn_about_onsets(switches, found.method.onsets)
        warn_of_recensoring(switches, found)
        return found.method, None
