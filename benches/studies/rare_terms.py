"""The size and coverage of the tests of a linear term that is skewed or rare."""

import drcox
import numpy as np
from scipy.special import ndtr

from benches.small_sample_designs import Cohort, cohort
from benches.studies.replicates import replicate
from benches.tables import show

ESTIMATORS = {
    "Cox–Cox": drcox.AIPCW("cox", "cox"),
    "IPCW": drcox.IPCW(),
    "3 repeats": drcox.AIPCW("cox", "cox", repeats=3),
    "unstabilized": drcox.AIPCW("cox", "cox", stabilize=False),
}
SKEWED, RARE, HALF, FEW = "log-normal", "5 carriers", 0.5, 0.1
# Each has its estimator and its number of replicates.
MAIN = [(Cohort(exposure, rate), "Cox–Cox", 2000) for exposure in (SKEWED, RARE) for rate in (HALF, FEW)]
OTHERS = [
    (Cohort(RARE, setting="three terms"), "Cox–Cox", 500),
    (Cohort(SKEWED, setting="matched sets", n=500), "IPCW", 500),
    (Cohort(SKEWED, setting="strata"), "IPCW", 500),
    (Cohort(RARE, setting="weights", n=500), "IPCW", 1000),
    (Cohort(RARE, setting="families", n=500), "IPCW", 1000),
    (Cohort(RARE, setting="exposure drives dropout"), "Cox–Cox", 500),
    (Cohort(SKEWED, n=500), "3 repeats", 500),
    (Cohort("20 carriers", n=500), "unstabilized", 1000),
    (Cohort("50 carriers", n=500), "Cox–Cox", 1000),
    (Cohort("150 carriers"), "Cox–Cox", 500),
    (Cohort("normal", FEW, n=500), "Cox–Cox", 1000),
]
EFFECTS = [
    (Cohort(RARE, HALF, np.log(10), n=500), "Cox–Cox", 500),
    (Cohort(RARE, FEW, np.log(10), n=500), "Cox–Cox", 500),
    (Cohort(SKEWED, HALF, 0.03, n=500), "Cox–Cox", 500),
]


def tested(seed: int, design: Cohort, estimator: str) -> list[float] | None:
    """The p-value and Wald's, and for a real effect whether each interval covers it. `None` if there is no root."""
    try:
        result = ESTIMATORS[estimator].fit(cohort(seed, design), n_jobs=1)
    except drcox.ConvergenceError:
        return None
    coef, se = result.coef.iloc[0], result.se.iloc[0]
    found = [result.p_value.iloc[0], 2 * ndtr(-abs(coef / se))]
    if design.effect:
        lower, upper = result.conf_int().iloc[0]
        found += [lower <= design.effect <= upper, abs(coef - design.effect) <= 1.96 * se]
    return found


def row(design: Cohort, estimator: str, replicates: int) -> list[object]:
    found = [each for each in replicate(tested, replicates, design, estimator) if each is not None]
    p_values, wald, *covered = np.transpose(found)
    name = ", ".join([design.exposure, *([] if design.setting == "plain" else [design.setting])])
    labels = [name, f"{design.n:,}", design.rate, estimator, replicates, replicates - len(found)]
    if design.effect:
        return [*labels, f"{np.exp(design.effect):.3g}", *np.mean(covered, axis=1), f"{np.median(p_values):.1g}"]
    return [*labels, *(figure for own in (p_values, wald) for figure in (np.mean(own < 0.05), f"{own.min():.1g}"))]


def main() -> None:
    labels = ["exposure", "n", "hazard", "estimator", "replicates", "no root"]
    header = [*labels, "size", "least p", "Wald: size", "least p"]
    show("No effect", header, (row(*case) for case in [*MAIN, *OTHERS]))
    header = [*labels, "hazard ratio", "coverage", "Wald: coverage", "median p"]
    show("A real effect", header, (row(*case) for case in EFFECTS))
