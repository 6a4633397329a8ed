"""The hazard ratios, and what follows directly from the equation's root."""

import functools
from itertools import combinations

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.engine.solution import Solution
from drcox.inference.fit import Fit
from drcox.inference.intervals import Test, chi_squared, exp, ratio_table


def require_arms(rows: Rows, output: str) -> None:
    if not rows.layout.arms:
        raise DataError(
            f"{output} needs arms, but the treatment terms are linear; give the treatment as one column name"
        )


@functools.lru_cache(maxsize=64)
def _index_of(terms: tuple[str, ...]) -> pd.Index:
    return pd.Index(terms, name="term")


def term_index(rows: Rows) -> pd.Index:
    """A view, since its name can be changed."""
    return _index_of(rows.layout.terms).view()


def arm_pairs(rows: Rows) -> list[tuple[int, int]]:
    """Each (reference, arm), with the earlier arm as the reference."""
    return list(combinations(range(rows.arm_count), 2))


def summary(fit: Fit, level: float) -> pd.DataFrame:
    return pd.DataFrame(ratio_table(fit.coef, fit.se, level), term_index(fit.rows), copy=True)


def covariance_table(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(fit.cov, term_index(fit.rows), term_index(fit.rows), copy=True)


def pair_contrasts(fit: Fit) -> tuple[Array, Array]:
    """The log hazard ratio and its SE for each of `arm_pairs`."""
    x_of_arm = np.eye(fit.rows.arm_count)[:, 1:]
    contrast = np.array([x_of_arm[arm] - x_of_arm[reference] for reference, arm in arm_pairs(fit.rows)])
    return contrast @ fit.coef, np.sqrt((contrast @ fit.cov @ contrast.T).diagonal())


def contrasts(fit: Fit, level: float) -> pd.DataFrame:
    require_arms(fit.rows, "contrasts")
    arms = fit.rows.layout.arms
    pairs = arm_pairs(fit.rows)
    labels = {"arm": [arms[arm] for _, arm in pairs], "reference": [arms[reference] for reference, _ in pairs]}
    return pd.DataFrame({**labels, **ratio_table(*pair_contrasts(fit), level)})


def joint_test(fit: Fit) -> Test:
    fit.rows.require_ratio()
    return chi_squared("joint Wald", fit.coef, fit.cov)


def influence(fit: Fit) -> pd.DataFrame:
    rows = fit.rows
    in_input_order = np.argsort(rows.position, kind="stable")
    values = np.mean([solution.influence / solution.equation.scale for solution in fit.solutions], axis=0)
    return pd.DataFrame(values[in_input_order], rows.layout.index[rows.position[in_input_order]], term_index(rows))


def monotone_hazard(solution: Solution, cumulative: Array) -> Array:
    """A cumulative hazard by slot, held level where augmented events would make it fall."""
    by_stratum = np.split(cumulative, solution.process.timeline.first_slots[1:])
    return np.concatenate([np.maximum.accumulate(part) for part in by_stratum])


def _baseline(solution: Solution, times: Array) -> Array:
    """Λ₀ as times × strata."""
    timeline = solution.process.timeline
    hazard = solution.equation.residual_tables(solution.beta).hazard[:, :1]
    cumulative = monotone_hazard(solution, timeline.sum_to(hazard.copy())[:, 0])
    # The equation's baseline is that of the terms' means, and the user's is that of 0.
    to_zero = exp(-solution.coef @ solution.equation.center)
    return np.asarray(to_zero * cumulative[timeline.last_slots(times)].T)


def baseline_cumulative_hazard(fit: Fit) -> pd.DataFrame:
    rows = fit.rows
    rows.require_ratio()
    times = np.unique(rows.time[rows.has_event])
    values = np.median([_baseline(solution, times) for solution in fit.solutions], axis=0)
    strata = pd.Index(rows.layout.strata or ["baseline"], tupleize_cols=False)
    return pd.DataFrame(values, pd.Index(times, name="time"), strata)
