"""Adjusted hazard ratios; and the screen's size, its tails and its power."""

from collections.abc import Iterator

import drcox
import numpy as np

from benches import adjusted_designs, screen_designs
from benches.screen_designs import KINDS, NULL_DESIGNS
from benches.studies.replicates import replicate
from benches.tables import show

# The method was chosen on the seeds under 1,000.
FIRST_SEED = 50_000
EXPOSURES, BANKS = 4000, 250
LEVELS = (0.05, 1e-3, 1e-4, 1e-5)
ESTIMATORS = {"AIPCW": drcox.AIPCW(), "IPCW": drcox.IPCW(), "MPLE": drcox.MPLE()}
# Each has about even odds of passing 1e-4.
EFFECTS = {"normal": 0.16, "log-normal": 0.04, "zero-inflated": 0.16}


def adjusted(seed: int, design: str) -> list[list[float]]:
    """By estimator: the treatment's error, and its SE."""
    data = adjusted_designs.DESIGNS[design](seed, 1000)
    results = [estimator.fit(data, n_jobs=1) for estimator in ESTIMATORS.values()]
    return [[result.coef.iloc[0] - adjusted_designs.LOG_RATIO, result.se.iloc[0]] for result in results]


def _adjusted_rows(first_seed: int, replicates: int) -> Iterator[list[object]]:
    for place, design in enumerate(adjusted_designs.DESIGNS):
        error, se = np.transpose(replicate(adjusted, replicates, design, first_seed=first_seed + 1000 * place))
        bias, coverage = error.mean(axis=1), np.mean(np.abs(error) < 1.959964 * se, axis=1)
        others = [f"{bias[other]:.3f}, {coverage[other]:.3f}" for other in (1, 2)]
        yield [design, bias[0], error[0].std(ddof=1), se[0].mean(), coverage[0], *others]


def rejections(seed: int, design: str, kind: str, estimator: str) -> list[int]:
    """How many null exposures were tested, and how many fell under each level."""
    bank, exposures = NULL_DESIGNS[design](np.random.default_rng(seed), KINDS[kind], EXPOSURES)
    try:
        p_values = drcox.screen(bank.data, exposures, ESTIMATORS[estimator], refit=0, n_jobs=1).table["p_value"]
    except drcox.ConvergenceError:
        return [0] * (1 + len(LEVELS))
    return [p_values.count(), *(int((p_values < level).sum()) for level in LEVELS)]


def _null_rows(first_seed: int, banks: int) -> Iterator[list[object]]:
    runs = [(design, kind, "AIPCW") for design in list(NULL_DESIGNS)[:2] for kind in KINDS]
    runs += [(design, kind, "AIPCW") for design in list(NULL_DESIGNS)[2:] for kind in ("normal", "zero-inflated")]
    runs += [("matched pairs", "normal", "MPLE")]
    for run in runs:
        tested, *counts = np.sum(replicate(rejections, banks, *run, first_seed=first_seed), axis=0)
        yield [*run, f"{tested:,}", counts[0] / tested, *(f"{count:,}" for count in counts[1:])]


def _p_values(bank: screen_designs.Bank) -> list[float]:
    """Of the screen, of a full fit, and of the ordinary screen."""
    screens = [drcox.screen(bank.data, bank.people[["x"]], ESTIMATORS[name], refit=0) for name in ("AIPCW", "MPLE")]
    try:
        full = drcox.AIPCW().fit(bank.with_roles(treatment=["x"]), n_jobs=1).p_value["x"]
    except drcox.ConvergenceError:
        full = np.nan
    return [screens[0].table["p_value"].item(), full, screens[1].table["p_value"].item()]


def one_exposure(seed: int, kind: str | None) -> list[float]:
    """Without a kind, it only drives dropout."""
    random = np.random.default_rng(seed)
    if kind is None:
        return _p_values(screen_designs.drives_dropout(random))
    return _p_values(screen_designs.with_effect(random, KINDS[kind], EFFECTS[kind]))


def _power_rows(first_seed: int, replicates: int) -> Iterator[list[object]]:
    for kind in (*EFFECTS, None):
        p_values = np.array(replicate(one_exposure, replicates, kind, first_seed=first_seed))
        shares = [", ".join(f"{np.mean(own < level):.3f}" for level in (0.05, 1e-4)) for own in p_values.T]
        failed = np.isnan(p_values[:, 1]).sum()
        yield [f"{kind}, log ratio {EFFECTS[kind]}" if kind else "only drives dropout", *shares, failed]


def adjusted_main(first_seed: int = FIRST_SEED, replicates: int = 500) -> None:
    header = ["design", "bias", "SD", "SE", "coverage", "IPCW: bias, coverage", "MPLE: bias, coverage"]
    show("Adjusted hazard ratios", header, _adjusted_rows(first_seed, replicates))


def main(first_seed: int = FIRST_SEED, banks: int = BANKS, replicates: int = 500) -> None:
    header = ["design", "exposures", "estimator", "tests", "size at 5%", *(f"under {level:g}" for level in LEVELS[1:])]
    show("Exposures with no effect", header, _null_rows(first_seed, banks))
    header = ["exposure", "screen", "full fit", "ordinary screen", "full fits that failed"]
    show("The share under 0.05, and under 1e-4", header, _power_rows(first_seed, replicates))
