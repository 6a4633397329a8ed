"""The risks with which an emulated trial leads, since its hazards are not proportional."""

from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DrcoxError, recording
from drcox.inference import tables
from drcox.inference.fit import Fit
from drcox.inference.follow_up import horizon
from drcox.inference.survival import curves

_LATE_SHARES = (1 / 6, 1 / 3, 2 / 3, 1.0)
_OPENING = 30


def _of_the_event(table: pd.DataFrame) -> pd.DataFrame:
    if "cause" not in table:
        return table
    return table[table["cause"] == table["cause"].iloc[0]].drop(columns="cause")


def risks(fit: Fit, times: Any, level: float) -> tables.Risks:
    with fit.solutions[0].process.held():
        by_arm, differences = (curves.curve_table(fit, curves.INCIDENCE, times, level, each) for each in (False, True))
        return tables.Risks(*map(_of_the_event, (by_arm, differences, curves.risk_ratios(fit, times, level))))


def emulated(fit: Fit, level: float) -> tables.Emulated | None:
    if (emulation := fit.rows.layout.emulation) is None:
        return None
    at_horizon = fit.once(f"risks at {level}", lambda: risks(fit, horizon(fit.rows), level))
    about = (emulation.protocol, emulation.flow, emulation.outcome, emulation.population is None, emulation.late_share)
    return tables.Emulated(*about, horizon(fit.rows), at_horizon)


def _under_late_share(fit: Fit, share: float, level: float) -> pd.DataFrame:
    emulation = fit.rows.layout.emulation
    assert emulation is not None and emulation.with_late_share is not None
    with recording(quiet=True) as messages:
        try:
            result = fit.estimator.fit(emulation.with_late_share(share), progress=False)
            table = _of_the_event(result.incidence_difference(horizon(fit.rows), level=level))
        except DrcoxError as error:
            return pd.DataFrame({"late_share": [share], "note": str(error)})
    # A warning's opening words say what it is about.
    known = {message[:_OPENING] for message in fit.messages}
    return table.assign(late_share=share, note="; ".join(each for each in messages if each[:_OPENING] not in known))


def late_shares(fit: Fit, level: float) -> pd.DataFrame | None:
    """The whole analysis again, under other shares of the window."""
    found = emulated(fit, level)
    if found is None or found.late_share is None or fit.estimator is None or fit.assumption is not None:
        return None
    others = [share for share in _LATE_SHARES if not np.isclose(share, found.late_share, atol=0.01)]
    own = found.risks.differences.assign(late_share=found.late_share, note="as reported")
    table = pd.concat([own, *(_under_late_share(fit, share, level) for share in others)], ignore_index=True)
    columns = ["late_share", "arm", "reference", "estimate", "lower", "upper", "note"]
    return table.sort_values("late_share", kind="stable")[columns].fillna({"arm": "", "reference": ""})
