"""Emulated trials: the default beside IPCW and the unweighted copies, and with each working model wrong."""

from collections.abc import Iterator
from typing import Any

import drcox
import joblib
import numpy as np
import pandas as pd
from drcox.working.sharing import sharing_models

from benches import cohort_designs, registry_designs
from benches.studies.replicates import replicate
from benches.tables import RUNS, show

DESIGNS = cohort_designs.SOUND | cohort_designs.UNSOUND | registry_designs.SOUND | registry_designs.UNSOUND
N = 2000
# The defaults were chosen on the seeds under 1,000. Each design has seeds of its own, so that no two share their luck.
FIRST_SEED = 20_000
USUAL = {"default": drcox.AIPCW(), "IPCW": drcox.IPCW(), "unweighted": drcox.MPLE()}
# A wrong model does not see the marker.
_AT_THE_DEADLINE = {"not started in time": ["z"]}
WRONG = {
    "AIPCW, failure model wrong": drcox.AIPCW("cox", "cox", failure_covariates=["z"]),
    "AIPCW, odds at the deadline wrong": drcox.AIPCW("cox", "cox", censoring_covariates=_AT_THE_DEADLINE),
    "AIPCW, those and all censoring models wrong": drcox.AIPCW("cox", "cox", censoring_covariates=["z"]),
    "AIPCW, all wrong": drcox.AIPCW("cox", "cox", failure_covariates=["z"], censoring_covariates=["z"]),
    "IPCW, odds at the deadline wrong": drcox.IPCW(censoring_covariates=_AT_THE_DEADLINE),
}


def _differences(seed: int, name: str, estimators: dict[str, Any]) -> list[dict[str, Any]]:
    design, found = DESIGNS[name], []
    if isinstance(design, registry_designs.Design):
        data, is_shifted = registry_designs.generate(design, seed, design.people), design.is_shifted
        tau = design.tau / design.recorded_in
    else:
        data, is_shifted, tau = cohort_designs.generate(design, seed, N), False, design.tau
    with sharing_models():
        for label, estimator in estimators.items():
            try:
                result = estimator.fit(data, n_jobs=1)
            except drcox.ConvergenceError:
                found.append({"estimator": label, "warned": True})
                continue
            if is_shifted and label == "default":
                result = result.shifted({data.arms[1]: registry_designs.SHIFTED_BY})
            row = result.incidence_difference(tau).iloc[0][["estimate", "se", "lower", "upper"]]
            found.append({"estimator": label, **row, "warned": bool(result.diagnostics.warnings)})
    return found


def usual(seed: int, name: str) -> list[dict[str, Any]]:
    return _differences(seed, name, USUAL)


def wrong(seed: int, name: str) -> list[dict[str, Any]]:
    return _differences(seed, name, WRONG)


def _summary(function: Any, name: str, replicates: int) -> tuple[float, pd.DataFrame]:
    module = registry_designs if isinstance(DESIGNS[name], registry_designs.Design) else cohort_designs
    truth = float(np.diff(joblib.Memory(RUNS, verbose=0).cache(module.true_risks)(DESIGNS[name])).item())
    found = replicate(function, replicates, name, first_seed=FIRST_SEED + 1000 * list(DESIGNS).index(name))
    table = pd.DataFrame([row for each in found for row in each])
    table = table.assign(error=table["estimate"] - truth, covers=(table["lower"] < truth) & (truth < table["upper"]))
    # A fit that fails counts as an interval that misses.
    table["failed"] = table["estimate"].isna()
    columns = {"bias": ("error", "mean"), "SD": ("error", "std"), "SE": ("se", "mean"), "coverage": ("covers", "mean")}
    columns |= {"warned": ("warned", "mean"), "failed": ("failed", "mean")}
    return truth, table.groupby("estimator", sort=False).agg(**columns)


def _usual_rows(replicates: int) -> Iterator[list[object]]:
    for name in DESIGNS:
        truth, table = _summary(usual, name, replicates)
        others = [f"{row.bias:.3f}, {row.coverage:.3f}" for row in table.iloc[1:].itertuples()]
        yield [name, truth, *table.iloc[0], *others]


def main(replicates: int = 500) -> None:
    table = _summary(wrong, "early deaths after surgery", replicates)[1].drop(columns=["warned", "failed"])
    show("Early deaths after surgery, with a wrong model", ["estimator", *table], table.itertuples())
    default = ["bias", "SD", "SE", "coverage", "warned", "failed"]
    header = ["design", "truth", *default, "IPCW: bias, coverage", "unweighted: bias, coverage"]
    show("The difference in risk", header, _usual_rows(replicates))
