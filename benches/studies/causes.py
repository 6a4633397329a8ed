"""Competing risks, delayed entry, bands and quantiles, under informative censoring and the default learners."""

from collections.abc import Iterator
from typing import NamedTuple

import drcox
import numpy as np
import pandas as pd
from scipy.integrate import quad
from scipy.optimize import brentq

from benches.cause_designs import DESIGNS, Design
from benches.studies.replicates import replicate
from benches.tables import show
from benches.trial_designs import EFFECT

# The share failed at the quantile that is judged. Both arms reach it well before follow-up ends in every design.
SHARE = 0.3
# The bands' scale was chosen on lower seeds. Each design has seeds of its own, so that no two share their luck.
FIRST_SEED = 20_000


class Judged(NamedTuple):
    error: float
    covers: bool


def _judged(row: pd.Series, truth: float, estimate: str = "estimate") -> Judged:
    """A limit that is not reached lies past the end of follow-up."""
    return Judged(row[estimate] - truth, bool(row["lower"] <= truth and not truth > row["upper"]))


def _true_values(design: Design, table: pd.DataFrame, is_area: bool) -> np.ndarray:
    def curve(row: pd.Series, arm: int, time: float) -> float:
        if "cause" in row:
            return float(design.incidence(row["cause"], arm, time))
        return 1 - sum(float(design.incidence(cause + 1, arm, time)) for cause in range(design.causes))

    def value(row: pd.Series, arm: int) -> float:
        return (
            quad(lambda time: curve(row, arm, time), 0, row["horizon"])[0] if is_area else curve(row, arm, row["time"])
        )

    rows = table.to_dict("records")
    return np.array([value(row, row["arm"]) - (value(row, 0) if "reference" in row else 0) for row in rows])


def _by_curve(design: Design, name: str, table: pd.DataFrame, is_band: bool = False) -> Iterator[tuple[str, Judged]]:
    table = table.assign(truth=_true_values(design, table, "horizon" in table))
    for (*cause, arm), own in table.groupby([key for key in ("cause", "arm") if key in table]):
        label = ", ".join([name, *(f"cause {each}" for each in cause), *([] if "reference" in own else [f"arm {arm}"])])
        if is_band:
            yield label, Judged(np.nan, bool(own["truth"].between(own["lower"], own["upper"]).all()))
        else:
            yield label, _judged(own.iloc[0], own["truth"].iloc[0])


def _true_quantile(design: Design, arm: int, share: float) -> float:
    def failed(time: float) -> float:
        return sum(float(design.incidence(cause + 1, arm, time)) for cause in range(design.causes))

    return brentq(lambda time: failed(time) - share, 0, 100 * design.time)


def one(seed: int, name: str) -> dict[str, Judged]:
    design = DESIGNS[name]
    data = design.generate(seed)
    result = drcox.AIPCW(seed=seed, hazard=design.hazard).fit(data, n_jobs=1)
    ordinary = drcox.MPLE(hazard=design.hazard).fit(data, n_jobs=1)
    found = {
        "log hazard ratio": _judged(result.summary().iloc[0], EFFECT, "coef"),
        "ordinary log hazard ratio": _judged(ordinary.summary().iloc[0], EFFECT, "coef"),
    }
    if design.causes > 1:
        curves = {"incidence": result.cumulative_incidence, "incidence difference": result.incidence_difference}
        areas = {"time lost": result.time_lost, "time lost difference": result.time_lost_difference}
    else:
        curves = {"survival": result.survival, "survival difference": result.survival_difference}
        areas = {"restricted mean": result.rmst, "restricted mean difference": result.rmst_difference}
    for output, table in (curves | areas).items():
        found |= _by_curve(design, output, table(design.time))
    # The curves do not depend on the kind of hazard.
    for output, table in curves.items() if design.hazard == "cause-specific" else []:
        found |= _by_curve(design, f"band for {output}", table(band=True), is_band=True)
    for _, row in result.quantile(0.5 if design.causes == 1 else SHARE).iterrows():
        truth = _true_quantile(design, int(row["arm"]), row["p"])
        found[f"{row['p']:.0%} quantile, arm {int(row['arm'])}"] = _judged(row, truth)
    return found


def rows(replicates: int) -> Iterator[list[object]]:
    for number, name in enumerate(DESIGNS):
        found = replicate(one, replicates, name, first_seed=FIRST_SEED + 10_000 * number)
        for place, output in enumerate(found[0]):
            errors, covers = np.transpose([each[output] for each in found])
            spread = ["", ""] if np.isnan(errors).all() else [np.nanmean(errors), np.nanstd(errors, ddof=1)]
            yield ["" if place else name, output, *spread, covers.mean()]


def main(replicates: int = 500) -> None:
    show("AIPCW()", ["design", "output", "bias", "SD", "coverage"], rows(replicates))
