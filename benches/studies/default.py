"""The default estimator beside the ordinary Cox one, on every design."""

from collections.abc import Iterator

import drcox

from benches.tables import RUNS, show
from benches.trial_designs import DESIGNS

# The default was chosen on seeds 1 and 2.
SEED = 2026


def rows(replicates: int) -> Iterator[list[object]]:
    for name, (generate, truth) in DESIGNS.items():
        table = drcox.simulation.study(
            [drcox.AIPCW(), drcox.MPLE()], generate, truth, replicates, SEED, checkpoint=RUNS / "default"
        )
        ours, plain = table.itertuples()
        yield [
            name,
            ours.bias,
            ours.sd,
            ours.se,
            ours.rmse,
            ours.coverage,
            ours.failed,
            ours.warned,
            plain.bias,
            plain.sd,
            plain.coverage,
        ]


def main(replicates: int = 1000) -> None:
    header = [
        "design",
        "bias",
        "SD",
        "SE",
        "RMSE",
        "coverage",
        "failed",
        "warned",
        "MPLE bias",
        "MPLE SD",
        "MPLE coverage",
    ]
    show(f"AIPCW() over {replicates:,} replicates", header, rows(replicates))
