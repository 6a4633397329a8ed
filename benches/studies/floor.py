"""How often the default's floor binds, and how often it is warned to set the result."""

from collections.abc import Iterator
from functools import partial

import drcox
import numpy as np

from benches import cause_designs, clinic_designs, cohort_designs, follow_up_designs, trial_designs
from benches.studies.replicates import replicate
from benches.tables import show

DESIGNS = {
    **{name: generate for name, (generate, _) in trial_designs.DESIGNS.items()},
    **{f"causes: {name}": design.generate for name, design in cause_designs.DESIGNS.items()},
    **{f"follow-up: {name}": design.generate for name, design in follow_up_designs.DESIGNS.items()},
    **{
        f"clinic: {name}": partial(design.generate, n=600, effect=clinic_designs.EFFECT)
        for name, design in clinic_designs.SOUND.items()
    },
    **{
        f"cohort: {name}": partial(cohort_designs.generate, design, n=1000)
        for name, design in cohort_designs.SOUND.items()
    },
}


def binds_and_warns(seed: int, design: str) -> tuple[bool, bool]:
    diagnostics = drcox.AIPCW().fit(DESIGNS[design](seed), n_jobs=1).diagnostics
    return diagnostics.floored_share > 0, "binding-floor" in diagnostics.warning_codes


def rows(replicates: int) -> Iterator[list[object]]:
    for design in DESIGNS:
        yield [design, replicates, *np.sum(replicate(binds_and_warns, replicates, design), axis=0).tolist()]


def main(replicates: int = 30) -> None:
    show("The floor of AIPCW()", ["design", "replicates", "binds", "warned"], rows(replicates))
