"""The size of the arms' comparisons at early times, while one arm has had few events. No design has an effect."""

from typing import NamedTuple

import drcox
import numpy as np
import pandas as pd

from benches.studies.replicates import replicate
from benches.tables import show
from benches.trial_designs import dropout, subjects

EXPECTED = np.array([0.3, 1, 2, 3, 5, 7, 10, 15, 25])
"""The smaller arm's events by each of the times, were nobody censored."""
_COX = drcox.learners.ByArm("cox")
ESTIMATORS = {"AIPCW": drcox.AIPCW("cox", _COX), "IPCW": drcox.IPCW(_COX), "MPLE": drcox.MPLE()}
OUTPUTS = ["difference in risk", "in restricted mean", "risk ratio", "one arm's restricted mean", "band"]
_FAMILY, _COMPETING_HAZARD = 3, 2.0


class Design(NamedTuple):
    estimator: str
    smaller: int
    larger: int
    feature: str = ""


DESIGNS = [
    Design("AIPCW", 150, 750),
    Design("MPLE", 300, 300),
    Design("IPCW", 200, 400),
    Design("MPLE", 100, 2000),
    Design("AIPCW", 150, 750, "informative dropout"),
    Design("IPCW", 150, 750, "informative dropout"),
    Design("AIPCW", 150, 750, "competing cause"),
    Design("IPCW", 150, 750, "weights"),
    Design("MPLE", 150, 750, "clusters"),
]


def trial(seed: int, design: Design) -> drcox.SurvivalData:
    """The hazard is 1. With clusters, each member of a family shares its health half of the time."""
    random = np.random.default_rng(seed)
    arm = np.repeat([0, 1], [design.smaller, design.larger])
    place, frame = np.arange(len(arm)), subjects(random, len(arm))
    roles: dict[str, object] = {}
    if design.feature == "clusters":
        frame = frame.iloc[np.where(random.uniform(size=len(arm)) < 0.5, place - place % _FAMILY, place)]
        frame, roles = frame.reset_index(drop=True).assign(family=place // _FAMILY), {"cluster": "family"}
    if design.feature == "weights":
        frame, roles = frame.assign(weight=random.lognormal(0, 0.7, len(arm))), {"weights": "weight"}
    censoring, other = random.exponential(0.5, len(arm)), np.full(len(arm), np.inf)
    if design.feature == "informative dropout":
        censoring = dropout(random, frame, arm, rate=2.0)
    if design.feature == "competing cause":
        other, roles = random.exponential(1 / _COMPETING_HAZARD, len(arm)), {"competing": 2}
    times = np.array([censoring, frame["clock"], other])
    frame = frame.assign(arm=arm, time=times.min(axis=0), status=times.argmin(axis=0))
    return drcox.SurvivalData(
        frame, time="time", event=("status", 1), treatment="arm", covariates=["z1", "z2"], tau=0.4, **roles
    )


def _first_curve(table: pd.DataFrame) -> pd.DataFrame:
    """That of the event of interest and, in a table by arm, of the smaller arm."""
    return table.iloc[: len(EXPECTED)]


def _time_lost(design: Design, times: np.ndarray) -> np.ndarray:
    """The true one."""
    hazard = 1 + _COMPETING_HAZARD * (design.feature == "competing cause")
    return (times + np.expm1(-hazard * times) / hazard) / hazard


def rejections(seed: int, design: Design) -> np.ndarray:
    """Outputs × times. A band rejects if it leaves out 0 at any of the times; a missing ratio rejects nothing."""
    times = -np.log1p(-EXPECTED / design.smaller)
    result = ESTIMATORS[design.estimator].fit(trial(seed, design), n_jobs=1)
    band, own = _first_curve(result.incidence_difference(times, band=True)), _first_curve(result.time_lost(times))
    tests = [band, _first_curve(result.time_lost_difference(times)), _first_curve(result.risk_ratio(times))]
    own_misses = (own["lower"] > _time_lost(design, times)) | (own["upper"] < _time_lost(design, times))
    band_rejects = ((band["lower"] > 0) | (band["upper"] < 0)).any()
    return np.array([*(table["p_value"] < 0.05 for table in tests), own_misses, [band_rejects] * len(times)])


def row(design: Design, found: list[np.ndarray]) -> list[object]:
    *by_time, band = np.mean(found, axis=0)
    name = ", ".join(filter(None, [f"{design.smaller} and {design.larger:,}", design.feature]))
    return [name, design.estimator, *(f"{own.min():.3f} to {own.max():.3f}" for own in by_time), band[0]]


def main(replicates: int = 1000) -> None:
    title = f"Size at 5%, over times with {EXPECTED[0]:g} to {EXPECTED[-1]:g} events; {replicates:,} replicates"
    rows = (row(design, replicate(rejections, replicates, design)) for design in DESIGNS)
    show(title, ["arms", "estimator", *OUTPUTS], rows)
