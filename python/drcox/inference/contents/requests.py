"""Checks on what a report is asked to have."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, Note
from drcox._options import check_choice, check_flag, listing, shown
from drcox.data.analysed.rows import Rows
from drcox.inference.fit import Fit
from drcox.inference.shifts.tipping import TippingRequest
from drcox.inference.tables import AllMethods

_ABOUT_METHODS = [field.name for field in fields(AllMethods) if field.name != "table"]


def tipping_wanted(given: Any) -> TippingRequest | bool | None:
    if not isinstance(given, Mapping):
        return None if given is None else check_flag("tipping_point", given)
    for name in given:
        check_choice("an option of tipping_point", name, TippingRequest._fields)
    return TippingRequest(**given)


def totals_as_randomized(rows: Rows) -> list[float]:
    """The subjects, events and time at risk, with no `censor_at`."""
    time, failed = (rows.time, rows.failed) if rows.uncut is None else rows.uncut
    return [len(time), float(failed.sum()), float(time.sum())]


def _arms_censored_at(rows: Rows, name: str) -> list[Any]:
    if rows.reasons is None or name not in rows.reasons.imposed:
        return []
    is_censored = rows.censored & (rows.reasons.code == rows.reasons.imposed.index(name))
    return [rows.layout.arms[arm] for arm in np.unique(rows.arm[is_censored])] if rows.layout.arms else []


def beside(methods: AllMethods, main: Fit) -> AllMethods:
    """With a warning where the table and the main analysis do not go together."""
    rows, warnings = main.rows if main.switching is None else main.switching.switches.rows, list(methods.warnings)
    if not np.allclose(totals_as_randomized(rows), methods.totals, rtol=1e-9):
        message = "the table of methods is of other subjects, times or tau than the main analysis"
        warnings.append(Note("methods-differ", message))
    arms = _arms_censored_at(rows, methods.switch) if main.switching is None else main.settings["switch_arms"]
    if any(arm not in methods.switch_arms for arm in arms):
        message = (
            f"the main analysis is for {shown(methods.switch)} in arm(s) {listing(arms)}, and the table of methods "
            f"for that in {listing(methods.switch_arms)} alone; give switch_arms to make them agree"
        )
        warnings.append(Note("methods-differ", message))
    if (hazard := main.settings.get("hazard")) and methods.hazard not in (None, hazard):
        message = f"the main analysis is of the {hazard} hazard, and the table of methods of the {methods.hazard} one"
        warnings.append(Note("methods-differ", message))
    if main.settings.get("propensity") not in (None, "randomized"):
        message = "the main analysis adjusts for confounding, but the table of methods takes the arms as randomized"
        warnings.append(Note("methods-differ", message))
    return replace(methods, warnings=warnings)


def as_table(methods: AllMethods) -> pd.DataFrame:
    """It carries the rest along, for a report."""
    methods.table.attrs = {name: getattr(methods, name) for name in _ABOUT_METHODS}
    return methods.table


def methods_wanted(table: Any, main: Fit) -> AllMethods | None:
    if table is None:
        return None
    if not isinstance(table, pd.DataFrame) or not set(_ABOUT_METHODS) <= set(table.attrs):
        raise DataError("methods must be the table of drcox.compare(data, 'all')")
    return beside(AllMethods(table, *(table.attrs[name] for name in _ABOUT_METHODS)), main)
