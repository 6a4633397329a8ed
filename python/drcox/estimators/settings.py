"""The settings that AIPCW and IPCW share: their checks, and what they come to for one data set."""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

from drcox._errors import DataError
from drcox._options import check_choice, check_count, check_flag, check_number, describe, settings_repr, shown
from drcox.data.rows import Rows
from drcox.learners.stack import as_learner
from drcox.working.cross_fitting import Request
from drcox.working.floors import automatic_floor
from drcox.working.folds import check_folds


def _checked_grid(grid: Any) -> str | int:
    if isinstance(grid, str):
        return check_choice("grid", grid, ("auto", "exact"))
    return check_count("grid", grid, 2, 1_000_000)


def _checked_floor(role: str, floor: Any) -> str | float:
    if role == "censoring" and isinstance(floor, str):
        return check_choice("censoring_floor", floor, ("auto",))
    return check_number(f"{role}_floor", floor, 0, 1, closed=True)


def _checked_names(setting: str, names: Any) -> tuple[Any, ...] | None:
    if names is None:
        return None
    if not hasattr(names, "__iter__") or getattr(names, "ndim", 1) != 1:
        raise DataError(f"{setting}={shown(names)} must be a list of covariate names")
    return (names,) if isinstance(names, str) else tuple(names)


class WeightingSettings:
    """Base of frozen dataclasses that have, for each of their roles, a learner, its covariates and a floor."""

    _roles: tuple[str, ...]

    if TYPE_CHECKING:
        propensity: Any
        propensity_clip: float
        folds: Any
        repeats: int
        stabilize: bool
        ties: str
        floor_rule: str
        grid: str | int
        seed: int

    def _check_settings(self) -> None:
        checked: dict[str, Any] = {
            "folds": check_folds(self.folds),
            "repeats": check_count("repeats", self.repeats, 1, 1000),
            "stabilize": check_flag("stabilize", self.stabilize),
            "seed": check_count("seed", self.seed, 0),
            "propensity_clip": check_number("propensity_clip", self.propensity_clip, 0, 0.5),
            "ties": check_choice("ties", self.ties, ("efron", "breslow")),
            "floor_rule": check_choice("floor_rule", self.floor_rule, ("clip", "rescale")),
            "grid": _checked_grid(self.grid),
        }
        for role in self._roles:
            as_learner(role, getattr(self, role))
            checked[f"{role}_floor"] = _checked_floor(role, getattr(self, f"{role}_floor"))
            checked[f"{role}_covariates"] = _checked_names(f"{role}_covariates", getattr(self, f"{role}_covariates"))
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.repeats > 1 and not self._draws_folds:
            raise DataError("repeats draws new folds each time, so it needs folds as a count of at least 2")

    def __repr__(self) -> str:
        return settings_repr(self, folds="<labels>") if isinstance(self.folds, tuple) else settings_repr(self)

    @property
    def _fold_count(self) -> int:
        return len(set(self.folds)) if isinstance(self.folds, tuple) else int(self.folds)

    @property
    def _draws_folds(self) -> bool:
        return not isinstance(self.folds, tuple) and self.folds > 1

    def _requests(self) -> list[Request]:
        return [
            Request(role, as_learner(role, getattr(self, role)), getattr(self, f"{role}_covariates"))
            for role in self._roles
        ]

    def _variance(self, rows: Rows) -> str:
        return "sandwich"

    def _as_used(self, rows: Rows) -> dict[str, Any]:
        """The settings with what "auto" chose. The caller replaces the learners and the grid."""
        settings: dict[str, Any] = {"estimator": type(self).__name__}
        settings |= {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        settings |= {"variance": self._variance(rows), "tau": rows.layout.tau}
        for role in self._roles:
            names = settings[f"{role}_covariates"]
            settings[f"{role}_covariates"] = [
                str(name) for name in (rows.layout.covariates if names is None else names)
            ]
            if settings[f"{role}_floor"] == "auto":
                settings[f"{role}_floor"] = automatic_floor(len(rows))
        if isinstance(self.folds, tuple):
            settings["folds"] = f"{self._fold_count} given"
        if not isinstance(self.propensity, str | None):
            settings["propensity"] = describe(self.propensity)
        return settings
