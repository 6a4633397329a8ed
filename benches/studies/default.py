"""The default estimator beside the ordinary Cox one, on every design."""

from collections.abc import Iterator

import drcox

from benches.tables import RUNS, show
from benches.trial_designs import DESIGNS

# Not among the seeds on which the default was chosen.
SEED = 2029
# The other designs get half of the replicates.
FULL = ("Scenario 1", "Scenario 2", "no effect")


def rows(replicates: int) -> Iterator[list[object]]:
    estimators = [drcox.AIPCW(), drcox.AIPCW(variance="sandwich"), drcox.MPLE()]
    for name, (generate, truth) in DESIGNS.items():
        count = replicates if name in FULL else replicates // 2
        ours, sandwich, plain = drcox.simulation.study(
            estimators, generate, truth, count, SEED, checkpoint=RUNS / "default"
        ).itertuples()
        figures = [ours.bias, ours.sd, ours.se, ours.rmse, ours.coverage, ours.failed]
        yield [
            name,
            count,
            *figures,
            f"{sandwich.se:.3f}, {sandwich.coverage:.3f}",
            f"{plain.bias:.3f}, {plain.sd:.3f}, {plain.coverage:.3f}",
        ]


def main(replicates: int = 1000) -> None:
    header = ["design", "replicates", "bias", "SD", "SE", "RMSE", "coverage", "failed"]
    show("AIPCW()", [*header, "sandwich: SE, coverage", "MPLE: bias, SD, coverage"], rows(replicates))
