"""The score test of each exposure, from a fit that has none. The cumulant functions are exact, and not tabulated."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drcox._types import Array
from drcox.reference.equation import Fit
from drcox.reference.subjects import ratio


class ScoreTests(NamedTuple):
    """The score tests of a screen.

    Attributes
    ----------
    coef, se, p_value : numpy.ndarray
        By exposure.
    """

    coef: Array
    se: Array
    p_value: Array


def _residuals(fit: Fit, terms: Array, strata: Array, steps: Array, time_weights: Any) -> tuple[Array, Array]:
    """r and e. `steps` are strata × times: the number of Efron steps."""
    risk = np.exp(terms @ fit.coef)
    expected = np.zeros(len(risk))
    for stratum, own_steps in zip(np.unique(strata), steps, strict=True):
        own = strata == stratum
        for j in range(own_steps.max()):
            members = risk[own, None] * (fit.at_risk[own] - j / own_steps * fit.events[own])
            hazard = (j < own_steps) / own_steps * ratio(fit.events[own].sum(axis=0), members.sum(axis=0))
            expected[own] += members @ (time_weights * hazard)
    positive = expected.clip(0)
    return (fit.events * time_weights).sum(axis=1) - expected, positive * expected.sum() / positive.sum()


def _variances(squares: Array, offset: Array, predictors: Array) -> Array:
    """A quasi-Poisson fit with a log link, and a ridge penalty of 10 on each orthonormal predictor."""
    basis, lengths, _ = np.linalg.svd(predictors - predictors.mean(axis=0), full_matrices=False)
    design = np.column_stack([np.ones(len(basis)), np.sqrt(len(basis)) * basis[:, lengths > 1e-8]])
    penalty = 10.0 * np.diag(np.arange(design.shape[1]) > 0)
    y, offset, theta = squares / squares.mean(), offset / offset.mean(), np.zeros(design.shape[1])
    for _ in range(200):
        mean = offset * np.exp(design @ theta)
        step = np.linalg.solve(design.T * mean @ design + penalty, design.T @ (y - mean) - penalty @ theta)
        theta += step / max(1.0, np.abs(step).max())
    return np.asarray(offset * np.exp(design @ theta))


def _classes(spread: Array) -> list[Array]:
    """Up to five by descending spread, of 200 or more each. Equal spreads stay together."""
    left, classes = np.argsort(-spread, kind="stable")[: np.count_nonzero(spread)], []
    least = max(200, len(left) // 5)
    while cuts := [
        k for k in range(least, len(left) - least + 1) if spread[left[k]] < (1 - 1e-9) * spread[left[k - 1]]
    ]:
        classes.append(left[: cuts[0]])
        left = left[cuts[0] :]
    return [*classes, left]


def _upper_tail(u: float, parts: list[Array]) -> float:
    """P(U ≥ u), by the saddlepoint. U takes one value at random from each row of each part."""
    from scipy.optimize import brentq
    from scipy.special import logsumexp, ndtr, softmax

    def moment(t: float, power: int) -> Array:
        return np.concatenate([(softmax(t * part, axis=1) * part**power).sum(axis=1) for part in parts])

    t = brentq(lambda t: moment(t, 1).sum() - u, 0, 1e6, xtol=1e-12)
    cumulant = sum((logsumexp(t * part, axis=1) - np.log(part.shape[1])).sum() for part in parts)
    w, v = np.sqrt(2 * (t * u - cumulant)), t * np.sqrt(np.sum(moment(t, 2) - moment(t, 1) ** 2))
    return float(min(ndtr(-w - np.log(v / w) / w), np.exp(-w * w / 2)))


def _p_value(z: float, a: Array, classes: list[Array], draws: Array) -> float:
    """P(|Σ a R| ≥ |z|), where Σ a² = 1 and each R is a standardized draw of its class."""
    from scipy.special import ndtr

    if abs(z) < 1.5:
        return float(2 * ndtr(-abs(z)))
    parts = [np.sign(z) * np.outer(a[own], (draws[own] - draws[own].mean()) / draws[own].std()) for own in classes]
    most, least = (0.999 * sum(end(part, axis=1).sum() for part in parts) for end in (np.max, np.min))
    beyond = _upper_tail(abs(z), [-part for part in parts]) if abs(z) < -least else 0.0
    return min(1.0, _upper_tail(min(abs(z), most), parts) + beyond)


def _correction(a: Array, draws: Array, classes: list[Array], is_counted: Array) -> float:
    """The ratio of the sandwich to the modelled variance, shrunk towards 1 as far as it may be noise."""
    squares, count = draws**2, is_counted.sum()
    for own in (own[is_counted[own]] for own in classes):
        centred = draws[own] - draws[own].mean()
        squares[own] -= centred * ratio(squares[own] @ centred, centred @ centred)
    squares /= squares.sum() / count
    shares = np.minimum(a**2, 8 / count) / np.minimum(a**2, 8 / count).sum()
    excess, unevenness = shares @ squares - 1, max(shares @ shares - 1 / count, 0)
    noise = max(squares @ squares / count - 1, 0) * unevenness
    prior = max(0.25**2, max(excess, 0) ** 2 - noise)
    return float(max(0.25, 1 + excess * prior / (prior + noise) / (1 + (6 * unevenness) ** 4)))


def _known_weights(weights: Array, residual: Array) -> Array:
    """Weights that clearly follow the outcome are not known at baseline."""
    logs, unweighted = np.log(weights / weights[0]), residual / weights
    products = (logs - logs.mean()) * (unweighted - unweighted.mean())
    return np.ones(len(weights)) if abs(products.sum()) > 3 * np.linalg.norm(products) else weights


def screen(
    fit: Fit,
    terms: Array,
    exposures: Array,
    *,
    steps: ArrayLike = 1,
    time_weights: ArrayLike = 1.0,
    weights: ArrayLike = 1.0,
    strata: ArrayLike = 0,
    cluster: Array | None = None,
    predictors: Sequence[Array] = (),
) -> ScoreTests:
    """The score test of each exposure. The strata must not be small, and nobody may enter late.

    Parameters
    ----------
    fit : Fit
        That of the `terms`.
    terms : numpy.ndarray
        Rows × terms.
    exposures : numpy.ndarray
        Rows × exposures, with NaN for missing.
    steps : array or int, default 1
        The numbers of Efron steps, as strata × times.
    time_weights : array or float, default 1.0
        The weight of each time.
    weights : array or float, default 1.0
        Case weights.
    strata : array or int, default 0
        Each row's stratum.
    cluster : numpy.ndarray, optional
        Each row's cluster.
    predictors : list of arrays, default ()
        Further columns that a residual's variance may follow.

    Returns
    -------
    ScoreTests
        By exposure.
    """
    count = len(terms)
    weights, strata = np.broadcast_to(weights, count), np.broadcast_to(strata, count)
    in_stratum = (strata[:, None] == np.unique(strata)).astype(float)
    steps = np.broadcast_to(steps, fit.baseline_hazard.shape)
    residual, expected = _residuals(fit, terms, strata, steps, time_weights)
    weights = _known_weights(weights, residual)

    totals = np.maximum(expected @ in_stratum, residual**2 / weights @ in_stratum)
    rates = in_stratum @ (totals / (weights @ in_stratum))
    known = np.column_stack([terms, (terms @ fit.coef) ** 2, np.log(weights), *predictors])
    relative = np.sqrt(_variances((residual / weights) ** 2, rates, known))
    classes, spread = _classes(relative), relative * weights
    for own in classes:
        spread[own] *= np.sqrt(np.mean((residual[own] / spread[own]) ** 2))

    def test(x: Array) -> tuple[float, float, float]:
        has_value = ~np.isnan(x)
        design, e = has_value[:, None] * np.column_stack([in_stratum, terms]), has_value * expected
        hat = design @ np.linalg.pinv(design.T * e @ design, 1e-12) @ (design.T * e)
        x = np.nan_to_num(x) - hat @ np.nan_to_num(x)
        r = has_value * (residual - hat.T @ residual)
        is_counted = has_value & (spread > 0)
        draws = ratio(r, spread)
        scale = np.sqrt(np.mean(draws[is_counted] ** 2))
        a = x * spread * scale
        variance = a @ a * _correction(a / np.sqrt(a @ a), draws / scale, classes, is_counted)
        if cluster is not None:
            by_cluster = np.bincount(np.unique(cluster, return_inverse=True)[1], x * r)
            variance *= by_cluster @ by_cluster / np.sum((x * r) ** 2)
        p_value = _p_value(x @ r / np.sqrt(variance), a / np.sqrt(a @ a), classes, ratio(residual, spread))
        slope = e @ x**2 * (1 + has_value @ residual / e.sum())
        return x @ r / slope, np.sqrt(variance) / slope, p_value

    return ScoreTests(*np.transpose([test(x) for x in np.asarray(exposures, float).T]))
