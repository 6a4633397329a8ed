"""The coverage of every kind of interval, and the size of every test, among few clusters of unequal size."""

from collections.abc import Iterator

import drcox
import numpy as np
import pandas as pd

from benches.small_sample_designs import Trial, subjects, trial
from benches.studies.replicates import replicate
from benches.tables import show

# The working models are thinned to spare time.
ESTIMATOR = drcox.AIPCW("cox", "cox", grid=32)
CLUSTERS = (12, 24, 50, 99, 100)
TREATMENTS = ("arms by cluster", "arms within clusters", "dose by cluster", "dose within clusters")
EFFECT, TIME = -0.4, 0.7
OUTPUT_DESIGNS = [
    Trial(12, "arms by cluster"),
    Trial(12, "arms within clusters"),
    Trial(12, "three arms by cluster"),
    Trial(24, "arms by cluster, 1:2"),
]


def _covers(table: pd.DataFrame, truth: float) -> bool:
    return bool(table["lower"].iloc[-1] <= truth <= table["upper"].iloc[-1])


def covered(seed: int, design: Trial) -> list[bool]:
    """By the fit's interval, and by Wald's with the plain sandwich."""
    frame = subjects(seed, design)
    result = ESTIMATOR.fit(trial(frame, design), n_jobs=1)
    by_cluster = result.influence.groupby(frame["site"]).sum()
    plain_se = np.sqrt((by_cluster**2).sum().item())
    return [_covers(result.conf_int(), design.effect), abs(result.coef.item() - design.effect) <= 1.96 * plain_se]


def outputs_covered(seed: int, design: Trial) -> dict[str, bool]:
    """With no effect, every arm's survival is exp(-t). A test covers if it does not reject."""
    result = ESTIMATOR.fit(trial(subjects(seed, design), design), n_jobs=1)
    times, subgroups = np.linspace(0.2, 1.2, 6), result.subgroups("sex")
    band = result.survival(times, band=True).tail(len(times))
    return {
        "contrast": _covers(result.contrasts(), 0),
        "joint test": result.joint_test().p_value >= 0.05,
        "log-rank": result.logrank().p_value >= 0.05,
        "proportional hazards": result.proportional_hazards_test().p_value >= 0.05,
        "survival": _covers(result.survival(TIME), np.exp(-TIME)),
        "survival, Cox": _covers(result.survival(TIME, model="cox"), np.exp(-TIME)),
        "its band": bool(((band["lower"] <= np.exp(-times)) & (np.exp(-times) <= band["upper"])).all()),
        "its difference": _covers(result.survival_difference(TIME), 0),
        "difference in restricted mean": _covers(result.rmst_difference(TIME), 0),
        "subgroup": _covers(subgroups, 0),
        "interaction": subgroups["p_value"].iloc[0] >= 0.05,
    }


def ratio_rows(replicates: int) -> Iterator[list[object]]:
    for treatment in TREATMENTS:
        designs = [Trial(clusters, treatment, EFFECT) for clusters in CLUSTERS]
        found = [np.mean(replicate(covered, replicates, design), axis=0) for design in designs]
        yield [treatment, *(f"{own:.3f} ({plain:.3f})" for own, plain in found)]


def output_rows(replicates: int) -> Iterator[list[object]]:
    found = [pd.DataFrame(replicate(outputs_covered, replicates, design)).mean() for design in OUTPUT_DESIGNS]
    for output in found[0].index:
        yield [output, *(float(own[output]) for own in found)]


def main(replicates: int = 1000) -> None:
    header = ["treatment", *(f"{clusters} clusters" for clusters in CLUSTERS)]
    show("Coverage of the log hazard ratio (and with the plain sandwich)", header, ratio_rows(replicates))
    header = ["output", *(f"{design.clusters}, {design.treatment}" for design in OUTPUT_DESIGNS)]
    show("Coverage of the other outputs", header, output_rows(replicates // 2))
