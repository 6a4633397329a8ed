"""The default estimator where censoring follows what happens after baseline, beside ordinary Cox and two IPCWs."""

from collections.abc import Iterator

import drcox

from benches.follow_up_designs import DESIGNS
from benches.tables import RUNS, show

# The defaults were chosen on seed 1.
SEED = 2030


def rows(replicates: int) -> Iterator[list[object]]:
    for name, design in DESIGNS.items():
        estimators = {
            "AIPCW()": drcox.AIPCW(),
            "IPCW, right model": design.right,
            "IPCW, main effects": (drcox.IPCW(), design.one_group),
            "ordinary Cox": drcox.MPLE(),
        }
        table = drcox.simulation.study(
            estimators, design.generate, design.truth, replicates, SEED, checkpoint=RUNS / "follow-up"
        )
        for row in table.itertuples():
            label = name if row.Index == 0 else ""
            yield [label, row.estimator, row.bias, row.sd, row.se, row.rmse, row.coverage, row.failed, row.warned]


def blind_rows(replicates: int) -> Iterator[list[object]]:
    blind = {"censoring": "cox", "censoring_covariates": ["z"]}
    for name in ("marker", "switching"):
        design, estimators = DESIGNS[name], [drcox.AIPCW(**blind), drcox.IPCW(**blind)]
        table = drcox.simulation.study(
            estimators, design.generate, design.truth, replicates, SEED, checkpoint=RUNS / "follow-up"
        )
        yield from ([name, row.estimator, row.bias, row.sd, row.se, row.coverage] for row in table.itertuples())


def main(replicates: int = 500) -> None:
    header = ["design", "estimator", "bias", "SD", "SE", "RMSE", "coverage", "failed", "warned"]
    show("Censoring that follows later values", header, rows(replicates))
    header = ["design", "estimator", "bias", "SD", "SE", "coverage"]
    show("With a censoring model that sees the baseline alone", header, blind_rows(replicates))
