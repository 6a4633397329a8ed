"""The hazard ratios, and what follows directly from the equation's root."""

import functools
from itertools import combinations

import numpy as np
import pandas as pd

from drcox import _limits as limits
from drcox._core import Solution
from drcox._errors import DataError
from drcox._options import joined, listing, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.inference import intervals
from drcox.inference.fit import Fit
from drcox.inference.intervals import SADDLEPOINT, WALD, WALD_T, Test, chi_squared, exp, ratio_table
from drcox.inference.saddlepoint_tests import saddlepoint_terms, saddlepoint_tests, treatment_is_concentrated
from drcox.inference.tables import Estimand


def why_not_marginal(rows: Rows, output: str) -> str | None:
    """For an output that compares the arms as they are. With the call that gives it."""
    if not rows.layout.adjusted:
        return None
    return (
        f"{output} compares the arms as a whole, but this fit is conditional on adjust; for that, fit "
        f"SurvivalData(..., covariates=[{listing(rows.layout.adjusted, limits.TERMS)}, ...]) without adjust"
    )


def require_arms(rows: Rows, output: str) -> None:
    if not rows.layout.arms:
        raise DataError(
            f"{output} needs arms, but the treatment terms are linear; give the treatment as one column name"
        )


def require_marginal_arms(rows: Rows, output: str) -> None:
    require_arms(rows, output)
    if cause := why_not_marginal(rows, output):
        raise DataError(cause)


def conditioned_on(rows: Rows, of_an_exposure: bool = False) -> tuple[str, ...]:
    """What a hazard ratio is conditional on, in words; nothing if it is marginal."""
    layout = rows.layout
    others = ["the other terms"] if len(rows.numeric_treatment) > 1 else []
    if of_an_exposure:
        others = [shown(layout.treatment)] if layout.arms else [shown(name) for name, _ in rows.numeric_treatment]
    strata = [f"the strata of {joined(map(shown, layout.strata_columns))}"] if layout.strata_columns else []
    return (*map(shown, layout.adjusted), *others, *strata)


def _condition(fit: Fit) -> str | None:
    if fit.rows.layout.emulation is not None:
        return None
    if fit.switching is not None:
        return f"had there been no {fit.switching.switches.name}"
    censored_at = () if fit.rows.reasons is None else fit.rows.reasons.imposed
    if fit.settings["estimator"] == "MPLE":
        return f"with follow-up censored at {joined(censored_at)}" if censored_at else None
    return f"had there been {joined(f'no {name}' for name in [*censored_at, 'dropout'])}"


def estimand_of(fit: Fit) -> Estimand:
    hazard, population = fit.settings.get("hazard"), fit.settings.get("population")
    return Estimand(conditioned_on(fit.rows), hazard, fit.rows.layout.causes[0], population, _condition(fit))


@functools.lru_cache(maxsize=64)
def _index_of(terms: tuple[str, ...]) -> pd.Index:
    return pd.Index(terms, name="term")


def term_index(rows: Rows) -> pd.Index:
    """A view, since its name can be changed."""
    return _index_of(rows.layout.terms).view()


def arm_pairs(rows: Rows) -> list[tuple[int, int]]:
    """Each (reference, arm), with the earlier arm as the reference."""
    return list(combinations(range(rows.arm_count), 2))


def p_values(fit: Fit) -> Array:
    found = intervals.p_values(fit.coef, fit.se, fit.df())
    for term in saddlepoint_terms(fit):
        found[term] = saddlepoint_tests(fit).p_value(term)
    return found


def _test_columns(fit: Fit, count: int, df: Array | None, by_saddlepoint: list[int]) -> dict[str, Array]:
    """Which test each row shows, and the degrees of freedom of a t. There are none if all are Wald's."""
    if fit.rows.why_no_ratio or (df is None and not by_saddlepoint):
        return {}
    is_saddlepoint = np.isin(np.arange(count), by_saddlepoint)
    names = {"test": np.where(is_saddlepoint, SADDLEPOINT, WALD if df is None else WALD_T)}
    return names if df is None else names | {"df": np.where(is_saddlepoint, np.nan, df)}


def _ratios(
    fit: Fit, coef: Array, se: Array, level: float, df: Array | None, by_saddlepoint: list[int]
) -> dict[str, Array]:
    """The rows `by_saddlepoint` are the terms of those numbers."""
    table = ratio_table(coef, se, level, df)
    if by_saddlepoint:
        lower, upper, p_value = table["lower"], table["upper"], table["p_value"]
        for term in by_saddlepoint:
            lower[term], upper[term] = saddlepoint_tests(fit).interval(term, level)
            p_value[term] = saddlepoint_tests(fit).p_value(term)
        table = intervals.ratio_columns(coef, se, lower, upper, p_value)
    return table | _test_columns(fit, len(coef), df, by_saddlepoint)


def summary_columns(fit: Fit, level: float) -> dict[str, Array]:
    return _ratios(fit, fit.coef, fit.se, level, fit.df(), saddlepoint_terms(fit))


def summary(fit: Fit, level: float) -> pd.DataFrame:
    return pd.DataFrame(summary_columns(fit, level), term_index(fit.rows), copy=True)


def covariance_table(fit: Fit) -> pd.DataFrame:
    return pd.DataFrame(fit.cov, term_index(fit.rows), term_index(fit.rows), copy=True)


def pair_contrasts(fit: Fit) -> tuple[Array, Array, Array | None]:
    """The log hazard ratio, its SE and any degrees of freedom, for each of `arm_pairs`."""
    x_of_arm = np.eye(fit.rows.arm_count, 1 + len(fit.coef))[:, 1:]
    contrast = np.array([x_of_arm[arm] - x_of_arm[reference] for reference, arm in arm_pairs(fit.rows)])
    return contrast @ fit.coef, np.sqrt((contrast @ fit.cov @ contrast.T).diagonal()), fit.df(contrast)


def contrasts(fit: Fit, level: float) -> pd.DataFrame:
    require_arms(fit.rows, "contrasts")
    arms = fit.rows.layout.arms
    pairs = arm_pairs(fit.rows)
    labels = {"arm": [arms[arm] for _, arm in pairs], "reference": [arms[reference] for reference, _ in pairs]}
    coef, se, df = pair_contrasts(fit)
    # The first pairs are those against the reference, which are the terms themselves.
    by_saddlepoint = [term for term in saddlepoint_terms(fit) if term < len(arms) - 1]
    return pd.DataFrame(labels | _ratios(fit, coef, se, level, df, by_saddlepoint))


def joint_test(fit: Fit) -> Test:
    fit.rows.require_ratio()
    if treatment_is_concentrated(fit):
        return saddlepoint_tests(fit).joint(f"joint {SADDLEPOINT}")
    own = slice(fit.rows.layout.treatment_terms)
    return chi_squared("joint Wald", fit.coef[own], fit.cov[own, own], fit.joint_df(fit.rows.layout.treatment_terms))


def influence(fit: Fit) -> pd.DataFrame:
    fit.require_observed_times("influence")
    rows, moved = fit.rows.unmoved, fit.rows.moved
    in_input_order = np.argsort(rows.position, kind="stable")
    values = np.mean([solution.influence / solution.equation.scale for solution in fit.solutions], axis=0)
    if moved is not None:
        values = np.column_stack([np.bincount(moved.parent, column) for column in values.T])
    return pd.DataFrame(values[in_input_order], rows.layout.index[rows.position[in_input_order]], term_index(rows))


def monotone_hazard(solution: Solution, cumulative: Array) -> Array:
    """A cumulative hazard by slot, held level where augmented events would make it fall."""
    by_stratum = np.split(cumulative, solution.process.timeline.first_slots[1:])
    return np.concatenate([np.maximum.accumulate(part) for part in by_stratum])


def _baseline(solution: Solution, times: Array) -> Array:
    """Λ₀ as times × strata."""
    timeline = solution.process.timeline
    hazard = solution.equation.residual_tables(solution.beta).hazard[:, :1]
    cumulative = monotone_hazard(solution, timeline.sum_to(hazard)[:, 0])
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
