"""What RPSFTM and the two-stage method share: from the switches to a fit, and the resamples of all of that."""

from abc import abstractmethod
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from drcox._errors import ConvergenceError, DrcoxError, FitWarning, Note, recording, warn
from drcox._options import one_or_several, settings_repr, settle_count
from drcox._runtime import progress_bar, wanted_progress
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.estimators.base import Estimator
from drcox.inference.fit import Fit
from drcox.inference.life_tables import life_table
from drcox.inference.survival import free_curves
from drcox.inference.switching import Draw, RankPreserving, Resamples, Switching, TwoStages, about_few_resamples
from drcox.switching.switches import Switches, switches_of
from drcox.working.solving import Fitting
from drcox.working.together import carry_out_together

# Past this share of failed resamples, those that are left say too little.
_MOST_FAILED = 0.5


class Adjusted(NamedTuple):
    fit: Fit
    """To the adjusted times, as if those were known."""
    arms: list[int]
    psi: Array
    method: Any


class SwitchingEstimator(Estimator):
    """Base of the frozen dataclasses `RPSFTM` and `TwoStage`."""

    _name: ClassVar[str]
    _is_one_draw = False
    """Within `bootstrap`, it needs no resamples of its own."""
    switch: Any
    switch_arms: Any
    replicates: int
    seed: int

    def _check_settings(self) -> None:
        settle_count(self, "replicates", 2, 10**6)
        settle_count(self, "seed", 0, 2**63 - 1)
        if self.switch_arms is not None:
            object.__setattr__(self, "switch_arms", tuple(one_or_several(self.switch_arms)))

    def __repr__(self) -> str:
        return settings_repr(self)

    def _as_replicate(self) -> Estimator:
        own = copy(self)
        object.__setattr__(own, "_is_one_draw", True)
        return own

    def _has_built_in_learners(self) -> bool:
        return True

    @abstractmethod
    def _adjusted(self, switches: Switches, seed: int) -> Fitting[Adjusted]: ...

    @abstractmethod
    def _checked(self, switches: Switches, found: Adjusted) -> tuple[RankPreserving | TwoStages, Array | None]:
        """It warns of what is in doubt. With the covariance, unless that is the bootstrap's."""

    def _fitting(self, rows: Rows) -> Fitting[Fit]:
        with recording() as messages:
            switches = switches_of(rows, self._name, self.switch, self.switch_arms)
            found = yield from self._adjusted(switches, self.seed)
            found.fit.rows.require_ratio()
            if self._is_one_draw:
                return found.fit
            method, cov = self._checked(switches, found)
            resample = partial(self._resamples, switches, found.fit.solutions[0].process.timeline.times)
            switching = Switching(switches, found.arms, found.psi, method, resample, cov)
            for message in switching.resamples.warnings if cov is None else ():
                warn(message, FitWarning)
        own = self.get_params() | {"switch": switches.name}
        own["switch_arms"] = [rows.layout.arms[arm] for arm in switches.arms]
        own = {name: list(value) if isinstance(value, tuple) else value for name, value in own.items()}
        variance = "bootstrap" if cov is None else "intention to treat"
        settings = found.fit.settings | own | {"estimator": self._name, "variance": variance}
        return replace(found.fit, settings=settings, messages=messages, estimator=self, switching=switching, known={})

    def _draw(self, switches: Switches, times: Array, number: int) -> Fitting[Draw | str]:
        """Of one resample, or the cause of its failure."""
        random = np.random.default_rng([self.seed, number])
        copies = switches.rows.drawn_copies(random)
        with recording(quiet=True):
            try:
                found = yield from self._adjusted(switches.resample(copies), int(random.integers(2**31)))
                found.fit.rows.require_ratio()
            except DrcoxError as error:
                return str(error)
        if found.arms != self._arms_with_psi(switches):
            return "nobody in some arm switched"
        solution = found.fit.solutions[0]
        if solution.rows.linear_terms is not None:
            return Draw(found.fit.coef, found.psi, np.empty(0), [])
        by_arm = [own.raw[0, own.times.searchsorted(times, "right") - 1] for own in free_curves.by_arm(solution)]
        tables = [life_table(solution, arm) for arm in range(len(by_arm))]
        return Draw(found.fit.coef, found.psi, np.array(by_arm), tables)

    @abstractmethod
    def _arms_with_psi(self, switches: Switches) -> list[int]: ...

    def _resamples(self, switches: Switches, times: Array) -> Resamples:
        found: dict[int, Draw | str] = {}
        with progress_bar(self.replicates, "bootstrap", wanted_progress()) as show:
            carry_out_together(
                (self._draw(switches, times, each) for each in range(self.replicates)), found.__setitem__, show
            )
        draws = [own for _, own in sorted(found.items()) if isinstance(own, Draw)]
        if len(draws) == len(found):
            return Resamples(draws, about_few_resamples(len(draws)))
        cause = next(own for _, own in sorted(found.items()) if isinstance(own, str))
        message = f"{len(found) - len(draws):,} of {len(found):,} resamples failed, the first since {cause}"
        if len(draws) < max(2, (1 - _MOST_FAILED) * len(found)):
            raise ConvergenceError(f"there is no interval: {message}")
        failures = Note("failed-fits", f"the intervals may be too narrow: {message}")
        return Resamples(draws, [failures, *about_few_resamples(len(draws))])
