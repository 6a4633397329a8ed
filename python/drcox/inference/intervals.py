"""Intervals and tests from estimates and variances."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from drcox._errors import ConvergenceError
from drcox._options import check_number
from drcox._types import Array


@dataclass(frozen=True)
class Test:
    """A chi-squared test."""

    name: str
    statistic: float
    df: int
    p_value: float

    def __str__(self) -> str:
        name = self.name[0].upper() + self.name[1:]
        return f"{name} test: chi-squared {self.statistic:.2f} on {self.df} df, p = {self.p_value:.3g}"


def chi_squared(name: str, estimate: Array, cov: Array) -> Test:
    from scipy.special import chdtrc

    spread = np.sqrt(np.maximum(cov.diagonal(), 0.0))
    if not spread.min() > 0 or not np.linalg.eigvalsh(cov / np.outer(spread, spread))[0] > 1e-10:
        raise ConvergenceError(f"the {name} test has a singular variance: too few failure times or clusters inform it")
    statistic = float(estimate / spread @ np.linalg.solve(cov / np.outer(spread, spread), estimate / spread))
    return Test(name, statistic, len(estimate), float(chdtrc(len(estimate), statistic)))


def normal_quantile(level: float) -> float:
    return -NormalDist().inv_cdf((1 - check_number("level", level, 0, 1)) / 2)


def p_values(estimate: Array, se: Array) -> Array:
    """Two-sided; 1 where there is neither a difference nor a variance."""
    z = np.divide(np.abs(estimate), se, out=np.where(estimate == 0, 0.0, np.inf), where=se != 0)
    return np.array([math.erfc(value / math.sqrt(2)) for value in z])


def _margin(se: Array, level: float, critical: Array | None) -> Array:
    """`critical` takes the place of the normal quantile, for a band."""
    return (normal_quantile(level) if critical is None else critical) * se


def wald(estimate: Array, se: Array, level: float, critical: Array | None = None) -> dict[str, Array]:
    margin = _margin(se, level, critical)
    return {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin}


def log_log(estimate: Array, se: Array, level: float, critical: Array | None = None) -> dict[str, Array]:
    """Intervals for probabilities on the scale log(-log p); at 0 and 1, where that fails, plain ones cut to [0, 1].

    A band reaches further into the tails, where that scale is lopsided and the cube root of -log p is not.
    """
    table, inside = wald(estimate, se, level, critical), (estimate > 0) & (estimate < 1)
    p = np.where(inside, estimate, 0.5)
    relative_se = se / (-p * np.log(p))
    # The limits of -log p, as multiples of it.
    most = np.exp(np.minimum(normal_quantile(level) * relative_se, 700.0))
    least = 1 / most
    if critical is not None:
        step = np.where(critical > normal_quantile(level), np.minimum(critical * relative_se / 3, 1e100), 0.0)
        most, least = np.maximum(most, (1 + step) ** 3), np.minimum(least, np.maximum(1 - step, 0) ** 3)
    table["lower"] = np.where(inside, p**most, table["lower"].clip(0, 1))
    table["upper"] = np.where(inside, p**least, table["upper"].clip(0, 1))
    return table


def exp(values: Array) -> Array:
    """A ratio too large for a float is infinite, with no warning."""
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(values))


def ratio_table(coef: Array, se: Array, level: float) -> dict[str, Array]:
    interval = wald(coef, se, level)
    return {
        "coef": coef,
        "se": se,
        "lower": interval["lower"],
        "upper": interval["upper"],
        "hazard_ratio": exp(coef),
        "hazard_ratio_lower": exp(interval["lower"]),
        "hazard_ratio_upper": exp(interval["upper"]),
        "p_value": p_values(coef, se),
    }
