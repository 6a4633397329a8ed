"""The settings that AIPCW and IPCW share: their checks, and what they come to for one data set."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from drcox._errors import DataError, FitWarning, Note, warn
from drcox._labels import find_label
from drcox._options import check_choice, check_count, check_flag, check_number, describe, settings_repr, shown, suggest
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.reasons import OTHER
from drcox.learners.stack import as_learner
from drcox.working.folds import check_folds
from drcox.working.problem import HAZARDS, SUBDISTRIBUTION
from drcox.working.propensity import require_arms_for_propensity
from drcox.working.requests import CensoringRequest, Request, censoring_request, is_default

NOT_NEEDED = "not needed (no censoring before tau)"


def check_hazard(rows: Rows, hazard: str) -> None:
    if hazard != SUBDISTRIBUTION:
        return
    if rows.cause is None:
        warn(
            Note(
                "no-competing-event",
                "hazard='subdistribution' is the ordinary hazard here, since no event competes; "
                "if one does, name its value in competing",
            ),
            FitWarning,
        )
    elif rows.entry is not None:
        raise DataError(
            "hazard='subdistribution' does not support delayed entry: its risk set keeps those who had a competing "
            "event, and those who had one before they could enter are unseen; use hazard='cause-specific', "
            "whose result has the cumulative incidences too"
        )


def automatic_floor(subjects: int) -> float:
    """A floor that vanishes faster than the standard error does."""
    return min(0.1, 16 / (math.sqrt(subjects) * math.log(max(subjects, 2))))


def _checked_grid(grid: Any) -> str | int:
    if isinstance(grid, str):
        return check_choice("grid", grid, ("auto", "exact"))
    return check_count("grid", grid, 2, 1_000_000)


def _checked_memory(memory: Any) -> bool | str:
    if isinstance(memory, bool | np.bool_):
        return bool(memory)
    if not (isinstance(memory, str) and memory == "auto"):
        raise DataError(f"memory must be True, False or 'auto', not {shown(memory)}")
    return memory


def _checked_floor(role: str, floor: Any) -> str | float:
    if role == "censoring" and isinstance(floor, str):
        return check_choice("censoring_floor", floor, ("auto",))
    return check_number(f"{role}_floor", floor, 0, 1, closed=True)


def _checked_names(setting: str, names: Any) -> Any:
    if names is None:
        return None
    if isinstance(names, Mapping) and setting == "censoring_covariates":
        return {group: _checked_names(f"{setting}[{shown(group)}]", each) for group, each in names.items()}
    if not hasattr(names, "__iter__") or getattr(names, "ndim", 1) != 1:
        raise DataError(f"{setting}={shown(names)} must be a list of covariate names")
    return (names,) if isinstance(names, str) else tuple(names)


def _names_used(rows: Rows, names: tuple[Any, ...] | None) -> list[str]:
    used = [str(name) for name in (rows.layout.covariates if names is None else names)]
    return used + [name for name in rows.layout.adjusted if name not in used]


def censoring_as_used(rows: Rows, wanted: CensoringRequest) -> dict[str, Any]:
    """The settings `censoring` and `censoring_covariates`: by group, unless "other" is the only one that occurs."""
    learners = {request.group or OTHER: request.learner_name for request in wanted.modelled}
    covariates = {request.group or OTHER: _names_used(rows, request.covariates) for request in wanted.modelled}
    learners |= dict.fromkeys(wanted.unweighted, "no weight")
    learners |= dict.fromkeys(wanted.pooled, "by-arm Kaplan-Meier" if wanted.by_arm else "pooled Kaplan-Meier")
    if not learners:
        return {"censoring": NOT_NEEDED}
    if list(learners) == list(covariates) == [OTHER]:
        return {"censoring": learners[OTHER], "censoring_covariates": covariates[OTHER]}
    return {"censoring": learners, "censoring_covariates": covariates}


class WeightingSettings:
    """Base of frozen dataclasses that have, for each of their roles, a learner, its covariates and a floor."""

    _roles: tuple[str, ...]

    if TYPE_CHECKING:
        __dataclass_fields__: ClassVar[dict[str, Any]]
        censoring: Any
        censoring_covariates: Any
        propensity: Any
        propensity_clip: float
        population: Any
        folds: Any
        repeats: int
        stabilize: bool
        ties: str
        floor_rule: str
        grid: str | int
        seed: int
        hazard: str
        memory: bool | str

    def _check_settings(self) -> None:
        checked: dict[str, Any] = {
            "folds": check_folds(self.folds),
            "repeats": check_count("repeats", self.repeats, 1, 1000),
            "stabilize": check_flag("stabilize", self.stabilize),
            "seed": check_count("seed", self.seed, 0),
            "propensity_clip": check_number("propensity_clip", self.propensity_clip, 0, 0.5),
            "ties": check_choice("ties", self.ties, ("efron", "breslow")),
            "floor_rule": check_choice("floor_rule", self.floor_rule, ("clip", "rescale")),
            "hazard": check_choice("hazard", self.hazard, HAZARDS),
            "grid": _checked_grid(self.grid),
            "memory": _checked_memory(self.memory),
        }
        for role in self._roles:
            checked[role] = self._checked_learner(role, getattr(self, role))
            checked[f"{role}_floor"] = _checked_floor(role, getattr(self, f"{role}_floor"))
            checked[f"{role}_covariates"] = _checked_names(f"{role}_covariates", getattr(self, f"{role}_covariates"))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.repeats > 1 and not self._draws_folds:
            raise DataError("repeats draws new folds each time, so it needs folds as a count of at least 2")

    def _checked_learner(self, role: str, given: Any) -> Any:
        if role != "censoring" or not isinstance(given, Mapping):
            as_learner(role, given)
            return given
        for group, learner in given.items():
            if learner is not None:
                as_learner(role, learner)
            elif "failure" in self._roles:
                raise DataError(
                    f"censoring has None for {shown(group)}, but AIPCW needs a model for every group; "
                    "use 'km' if that censoring is unrelated to prognosis"
                )
        return dict(given)

    def __repr__(self) -> str:
        return settings_repr(self, folds="<labels>") if isinstance(self.folds, tuple) else settings_repr(self)

    @property
    def _fold_count(self) -> int:
        return len(set(self.folds)) if isinstance(self.folds, tuple) else int(self.folds)

    @property
    def _draws_folds(self) -> bool:
        return not isinstance(self.folds, tuple) and self.folds > 1

    def _failure_request(self) -> Request | None:
        return None

    def _censoring_request(self, rows: Rows) -> CensoringRequest:
        default = type(self).censoring
        return censoring_request(rows, self.censoring, self.censoring_covariates, default, self.memory, self.stabilize)

    def _propensity(self, rows: Rows) -> Any:
        """Where people chose their arms, the data call for a model: flexible beside default learners, or logistic."""
        emulation = rows.layout.emulation
        if emulation is None:
            return self.propensity
        if emulation.population is None:
            if self.propensity is not None:
                raise DataError(
                    "every strategy has a clone of each person, so the arms are alike; leave propensity out"
                )
            return None
        if isinstance(self.propensity, str) and self.propensity == "randomized":
            raise DataError(
                "in sequential trials people chose their arms, which were not randomized; leave propensity out"
            )
        if self.propensity is not None:
            return self.propensity
        return "auto" if any(is_default(getattr(self, role)) for role in self._roles) else "logistic"

    def _population(self, rows: Rows) -> int | None:
        """The arm whose like the effect is about, or `None` for everyone."""
        own = None if rows.layout.emulation is None else rows.layout.emulation.population
        if self.population is None:
            return own
        if self._propensity(rows) is None:
            raise DataError("population needs a propensity model, as in propensity='auto'; without one, leave it out")
        require_arms_for_propensity(rows)
        arms = list(rows.layout.arms)
        if len(found := find_label(arms, self.population)) != 1:
            raise DataError(f"population={shown(self.population)} is not an arm; {suggest(self.population, arms)}")
        if own not in (None, found[0]):
            raise DataError(
                "the comparators of sequential trials are a sample that is drawn where others start, and represent "
                "no population; leave population out, for the effect among the treated"
            )
        return found[0]

    def _variance(self, rows: Rows) -> str:
        return "sandwich"

    def _as_used(self, rows: Rows) -> dict[str, Any]:
        """The settings with what "auto" chose. The caller replaces the learners and the grid."""
        settings: dict[str, Any] = {"estimator": type(self).__name__}
        settings |= {name: self.__dict__[name] for name in self.__dataclass_fields__}
        settings |= {"variance": self._variance(rows), "tau": rows.layout.tau}
        if rows.cause is None:
            del settings["hazard"]
        if rows.history is None:
            del settings["memory"]
        for role in self._roles:
            names = settings[f"{role}_covariates"]
            settings[f"{role}_covariates"] = _names_used(rows, None if isinstance(names, Mapping) else names)
            if settings[f"{role}_floor"] == "auto":
                settings[f"{role}_floor"] = automatic_floor(len(rows))
        if isinstance(self.folds, tuple):
            settings["folds"] = f"{self._fold_count} given"
        propensity, population = self._propensity(rows), self._population(rows)
        settings["propensity"] = propensity if isinstance(propensity, str | None) else describe(propensity)
        if population is None:
            del settings["population"]
        else:
            settings["population"] = rows.layout.arms[population]
        return settings
