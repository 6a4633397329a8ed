"""Intervals and tests from estimates and variances."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
import pandas as pd

from drcox._errors import ConvergenceError
from drcox._options import check_number
from drcox._types import Array

# What the column `test` calls the tests of a coefficient.
WALD, WALD_T, SADDLEPOINT = "Wald", "t", "saddlepoint score"


@dataclass(frozen=True)
class Test:
    """A chi-squared test or, among few clusters, an F test.

    Attributes
    ----------
    name : str
        What is tested.
    statistic, p_value : float
        Its value, and the upper tail.
    df : int
        The degrees of freedom.
    denominator_df : float or None
        The second ones, if the statistic is F.
    """

    name: str
    statistic: float
    df: int
    p_value: float
    denominator_df: float | None = None

    def __str__(self) -> str:
        name = self.name[0].upper() + self.name[1:]
        statistic = f"chi-squared {self.statistic:.2f} on {self.df}"
        if self.denominator_df is not None:
            statistic = f"F {self.statistic:.2f} on {self.df} and {self.denominator_df:.1f}"
        return f"{name} test: {statistic} df, p = {self.p_value:.3g}"


def chi_squared_tail(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic))


def _hotelling(name: str, statistic: float, count: int, cov_df: float) -> Test:
    from scipy.special import fdtrc

    if (denominator_df := cov_df - count + 1) <= 0:
        raise ConvergenceError(f"the {name} test has no degrees of freedom left: too few clusters inform it")
    ratio = statistic * denominator_df / (cov_df * count)
    return Test(name, ratio, count, float(fdtrc(count, denominator_df, ratio)), denominator_df)


def chi_squared(name: str, estimate: Array, cov: Array, cov_df: float | None = None) -> Test:
    """If the covariance has only `cov_df` degrees of freedom, the test is Hotelling's."""
    spread = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    if not spread.min() > 0 or not np.linalg.eigvalsh(cov / np.outer(spread, spread))[0] > 1e-10:
        raise ConvergenceError(f"the {name} test has a singular variance: too few failure times or clusters inform it")
    statistic = float(estimate / spread @ np.linalg.solve(cov / np.outer(spread, spread), estimate / spread))
    if cov_df is not None:
        return _hotelling(name, statistic, len(estimate), cov_df)
    return Test(name, statistic, len(estimate), chi_squared_tail(statistic, len(estimate)))


def normal_quantile(level: float) -> float:
    return -NormalDist().inv_cdf((1 - check_number("level", level, 0, 1)) / 2)


def as_t(z: Array | float, df: Array | float | None) -> Array:
    """The quantile of t that has the tail of the normal quantile `z`. Without degrees of freedom, `z` itself."""
    if df is None:
        return np.asarray(z)
    from scipy.special import ndtr, stdtrit

    return np.asarray(-stdtrit(df, ndtr(-z)))


def t_quantile(level: float, df: Array | float | None) -> Array:
    return as_t(normal_quantile(level), df)


def p_values(estimate: Array, se: Array, df: Array | float | None = None) -> Array:
    """Two-sided; 1 where there is neither a difference nor a variance."""
    z = np.divide(np.abs(estimate), se, out=np.where(estimate == 0, 0.0, np.inf), where=se != 0)
    if df is None:
        return np.array([math.erfc(value / math.sqrt(2)) for value in z])
    from scipy.special import stdtr

    return np.asarray(2 * stdtr(df, -z))


def _margin(se: Array, level: float, critical: Array | None) -> Array:
    """`critical` takes the place of the normal quantile, for a band or among few clusters."""
    return (normal_quantile(level) if critical is None else critical) * se


def wald(estimate: Array, se: Array, level: float, critical: Array | None = None) -> dict[str, Array]:
    margin = _margin(se, level, critical)
    return {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}


def log_log(
    estimate: Array, se: Array, level: float, critical: Array | None = None, df: Array | None = None
) -> dict[str, Array]:
    """Intervals for probabilities on the scale log(-log p); at 0 and 1, where that fails, plain ones cut to [0, 1].

    A band reaches further into the tails, where that scale is lopsided and the cube root of -log p is not.
    """
    pointwise = t_quantile(level, df)
    table, inside = (
        wald(estimate, se, level, pointwise if critical is None else critical),
        (estimate > 0) & (estimate < 1),
    )
    p = np.where(inside, estimate, 0.5)
    relative_se = se / (-p * np.log(p))
    # The limits of -log p, as multiples of it.
    most = np.exp(np.minimum(pointwise * relative_se, 700.0))
    least = 1 / most
    if critical is not None:
        step = np.where(critical > pointwise, np.minimum(critical * relative_se / 3, 1e100), 0.0)
        most, least = np.maximum(most, (1 + step) ** 3), np.minimum(least, np.maximum(1 - step, 0) ** 3)
    table["lower"] = np.where(inside, p**most, table["lower"].clip(0, 1))
    table["upper"] = np.where(inside, p**least, table["upper"].clip(0, 1))
    return table


def exp(values: Array) -> Array:
    """A ratio too large for a float is infinite, with no warning."""
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(values))


def ratio_columns(coef: Array, se: Array, lower: Array, upper: Array, p_value: Array) -> dict[str, Array]:
    return {
        "coef": coef,
        "se": se,
        "lower": lower,
        "upper": upper,
        "hazard_ratio": exp(coef),
        "hazard_ratio_lower": exp(lower),
        "hazard_ratio_upper": exp(upper),
        "p_value": p_value,
    }


def with_every_test_named(summaries: pd.DataFrame) -> pd.DataFrame:
    """For several fits' rows in one table, of which only some may have had the column `test`."""
    if "test" not in summaries:
        return summaries
    return summaries.assign(test=summaries["test"].mask(summaries["test"].isna() & summaries["coef"].notna(), WALD))


def ratio_table(coef: Array, se: Array, level: float, df: Array | float | None = None) -> dict[str, Array]:
    """Wald's intervals and tests, on the t distribution if there are degrees of freedom."""
    interval = wald(coef, se, level, t_quantile(level, df))
    return ratio_columns(coef, se, interval["lower"], interval["upper"], p_values(coef, se, df))
