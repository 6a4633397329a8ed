"""The methods for switching side by side, all for the switches of the same arms."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DrcoxError, recording
from drcox._options import joined
from drcox.data.analysed.rows import Rows
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.base import Estimator, fitting_to
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE, with_sampling_weights
from drcox.estimators.rpsftm import RPSFTM
from drcox.estimators.two_stage import TwoStage
from drcox.inference import estimates
from drcox.inference.contents.requests import beside, totals_as_randomized
from drcox.inference.fit import Fit
from drcox.inference.intervals import with_every_test_named
from drcox.inference.tables import AllMethods
from drcox.learners.by_arm import ByArm
from drcox.presentation.switching_text import assumption, other_censoring
from drcox.switching.switches import Switches, censored_in_arms, switches_of
from drcox.switching.two_stage import onset_columns
from drcox.working.problem import CAUSE_SPECIFIC
from drcox.working.sharing import sharing_models
from drcox.working.solving import carried_out


def _likeliest_onset(switches: Switches) -> str:
    """The one that most switches follow and, of several such, that they follow most closely."""
    if not (columns := onset_columns(switches.rows)):
        raise DataError("two stages need an onset, such as a progression; give its times to SurvivalData in onset")

    def rank(name: str) -> tuple[int, float]:
        onset = switches.rows.onset_times(columns[name])
        follows = np.isfinite(switches.time) & (onset <= switches.time)
        return -int(follows.sum()), float(np.sum(switches.time[follows] - onset[follows]))

    return min(columns, key=rank)


def _fitted(estimator: Estimator, rows: Rows) -> Fit:
    return carried_out(fitting_to(estimator, rows))


def _with_settings(estimator: Any, shared: Mapping[str, Any]) -> Any:
    return replace(estimator, **{name: value for name, value in shared.items() if hasattr(estimator, name)})


def _methods(
    rows: Rows, switches: Switches, main: Fit | None, shared: Mapping[str, Any]
) -> dict[str, tuple[str, Callable[[], Fit]]]:
    """By name: the assumption, and the fit. Where the main fit is of one of the methods, its settings hold."""
    given = None if main is None else main.estimator
    switch = switches.name
    arms = [rows.layout.arms[arm] for arm in switches.arms]
    censored, ordinary = censored_in_arms(rows, switch, arms), with_sampling_weights(_with_settings(MPLE(), shared))

    def fit_by(default: Estimator, own: Rows) -> Fit:
        default = _with_settings(default, shared)
        if type(given) is not type(default):
            return _fitted(default, own)
        assert main is not None
        is_same = own is rows and (main.switching is None or main.switching.switches.arms == switches.arms)
        return main if is_same else _fitted(default if main.switching else main.estimator, own)

    def by_two_stages() -> Fit:
        after = getattr(given, "after", None) or _likeliest_onset(switches)
        return fit_by(TwoStage(switch, after=after, switch_arms=arms), rows)

    return {
        "intention to treat": ("intention to treat", partial(_fitted, ordinary, rows.ignoring_censor_at())),
        f"censored at {joined([switches.name, *switches.censored_at])}": (
            "censored",
            partial(_fitted, ordinary, censored),
        ),
        "IPCW": ("IPCW", partial(fit_by, IPCW(ByArm("cox")), censored)),
        "AIPCW": ("AIPCW", partial(fit_by, AIPCW(), censored)),
        "RPSFTM": ("RPSFTM", partial(fit_by, RPSFTM(switch, switch_arms=arms), rows)),
        "two stages": ("TwoStage", by_two_stages),
    }


def all_methods(
    rows: Rows, level: float, switch: Any, switch_arms: Any, main: Fit | None = None, **shared: Any
) -> AllMethods:
    """`Result.summary` of each, with its `assumption`. One that fails has a blank row, with the cause in `error`.

    Each method gets those of the `shared` settings that it has.
    """
    parts = []
    with recording() as about_arms:
        switches = switches_of(rows, "a comparison of all methods", switch, switch_arms, False)
    with sharing_models():
        for name, (key, fit_of) in _methods(rows, switches, main, shared).items():
            settings, besides = {}, []
            try:
                with recording(suffix=f" (found by {name})") as messages:
                    fit = fit_of()
                    fit.rows.require_ratio()
                    table, error = estimates.summary(fit, level).reset_index(), None
                    messages, settings = [*fit.messages, *messages], fit.settings
                    besides = other_censoring(switches.censored_at, settings) if fit.switching else []
            except DrcoxError as caught:
                table, error = pd.DataFrame({"term": rows.layout.terms[:1], "coef": np.nan}), str(caught)
            table.insert(0, "estimator", name)
            warnings = "; ".join(dict.fromkeys(messages)) or None
            parts.append(
                table.assign(assumption=" ".join([assumption(key, settings), *besides]), warnings=warnings, error=error)
            )
    table, last = pd.concat(parts, ignore_index=True), ["assumption", "warnings", "error"]
    table = with_every_test_named(table[[*table.columns.drop(last), *last]])
    arms = [rows.layout.arms[arm] for arm in switches.arms]
    hazard = None if rows.cause is None else shared.get("hazard", CAUSE_SPECIFIC)
    found = AllMethods(table, level, hazard, switches.name, arms, totals_as_randomized(rows), about_arms)
    return found if main is None else beside(found, main)
