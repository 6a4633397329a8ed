"""The default estimator on follow-up as clinics record it, beside IPCW and ordinary Cox; and the positivity warning."""

from collections.abc import Iterator

import drcox
import numpy as np
import pandas as pd
from drcox.learners import ByArm

from benches import trial_designs
from benches.clinic_designs import EFFECT, SOUND, UNSOUND
from benches.studies.replicates import replicate
from benches.tables import show

DESIGNS = SOUND | UNSOUND
N = 1000
# The defaults and the warning were tuned on the seeds under 1,000.
FIRST_SEED = 20_000
_KNOTS, _GRIDS_COMPARED = 128, 20


def _is_warned(result: drcox.Result) -> bool:
    return any("positivity: the mean censoring weight" in message for message in result.diagnostics.warnings)


def _covers(result: drcox.Result) -> bool:
    lower, upper = result.conf_int().iloc[0]
    return bool(lower < EFFECT < upper)


def with_effect(seed: int, name: str) -> dict[str, float]:
    design = DESIGNS[name]
    data = design.generate(seed, N, EFFECT)
    result = drcox.AIPCW(propensity=design.propensity).fit(data, n_jobs=1)
    weighted = drcox.IPCW(ByArm("cox"), propensity=design.propensity).fit(data, n_jobs=1)
    ordinary = drcox.MPLE().fit(data, n_jobs=1)
    curves = result.survival(design.late_time)
    truth = np.exp(-design.cumulative_hazard * np.exp([0, EFFECT]))
    control, treated = (curves["lower"] < truth) & (truth < curves["upper"])
    found = {"se": result.se.item(), "control": control, "treated": treated, "warned": _is_warned(result)}
    for label, each in {"default": result, "IPCW": weighted, "MPLE": ordinary}.items():
        found |= {f"{label} error": each.coef.item() - EFFECT, f"{label} covers": _covers(each)}
    return found | {"represented": result.diagnostics.represented["share"].min()}


def without_effect(seed: int, name: str) -> dict[str, float]:
    design = DESIGNS[name]
    result = drcox.AIPCW(propensity=design.propensity).fit(design.generate(seed, N, 0.0), n_jobs=1)
    return {"Wald": result.p_value.item() < 0.05, "log-rank": result.logrank().p_value < 0.05}


def thinning(seed: int, name: str) -> float:
    """How far the thinned grid moves the estimate, in standard errors."""
    design = DESIGNS[name]
    data = design.generate(seed, N, EFFECT)
    estimators = (drcox.AIPCW(propensity=design.propensity, grid=grid) for grid in ("exact", _KNOTS))
    exact, thinned = (estimator.fit(data, n_jobs=1) for estimator in estimators)
    assert thinned.settings["grid"] == _KNOTS
    return abs(thinned.coef.item() - exact.coef.item()) / exact.se.item()


def at_baseline(seed: int, name: str) -> dict[str, float]:
    result = drcox.AIPCW().fit(trial_designs.DESIGNS[name][0](seed), n_jobs=1)
    return {"represented": result.diagnostics.represented["share"].min(), "warned": _is_warned(result)}


def _estimates(replicates: int) -> Iterator[list[object]]:
    for name in DESIGNS:
        table = pd.DataFrame(replicate(with_effect, replicates, name, first_seed=FIRST_SEED))
        mean = table.mean()
        default = [mean["default error"], table["default error"].std(), mean["se"], mean["default covers"]]
        others = [f"{mean[f'{label} error']:.3f}, {mean[f'{label} covers']:.3f}" for label in ("IPCW", "MPLE")]
        curves = f"{mean['control']:.3f}, {mean['treated']:.3f}"
        yield [name, *default, curves, *others, mean["represented"], mean["warned"]]


def _tests_and_grids(replicates: int) -> Iterator[list[object]]:
    for name in SOUND:
        rejected = pd.DataFrame(replicate(without_effect, replicates, name, first_seed=2 * FIRST_SEED)).mean()
        moved = replicate(thinning, _GRIDS_COMPARED, name, first_seed=FIRST_SEED)
        yield [name, *rejected, float(np.median(moved)), max(moved)]


def _warnings(replicates: int) -> Iterator[list[object]]:
    for name in trial_designs.DESIGNS:
        yield [name, *pd.DataFrame(replicate(at_baseline, replicates, name, first_seed=FIRST_SEED)).mean()]


def main(replicates: int = 500) -> None:
    default = ["bias", "SD", "SE", "coverage", "coverage of late survival, by arm"]
    others = ["IPCW: bias, coverage", "MPLE: bias, coverage", "mean weight", "warned"]
    show("Clinic designs", ["design", *default, *others], _estimates(replicates))
    header = ["design", "Wald", "log-rank", "SEs moved: median", "most"]
    show("No effect, and a thinned grid", header, _tests_and_grids(replicates))
    show("The mean weight, with baseline data", ["design", "mean weight", "warned"], _warnings(replicates))
