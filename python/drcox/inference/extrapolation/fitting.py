"""Each family fitted to each arm's processes, with the joint covariance of the arms."""

from typing import NamedTuple

import numpy as np

from drcox import _core
from drcox._core import Solution
from drcox._errors import ConvergenceError
from drcox._types import Array
from drcox.inference.fit import Fit
from drcox.inference.life_tables import LifeTable, late_exits, life_table, places_of_slots, times_of
from drcox.inference.survival.curves import SURVIVAL, by_group, leverage_of
from drcox.inference.switching import Switching, deviations

# By family: flexsurv's names of its parameters. Those in `ON_THEIR_OWN_SCALE` are not fitted as logarithms.
PARAMETERS = {
    "exponential": ("rate",),
    "weibull": ("shape", "scale"),
    "gompertz": ("shape", "rate"),
    "lognormal": ("meanlog", "sdlog"),
    "loglogistic": ("shape", "scale"),
    "gengamma": ("mu", "sigma", "Q"),
}
ON_THEIR_OWN_SCALE = {("gompertz", "shape"), ("lognormal", "meanlog"), ("gengamma", "mu"), ("gengamma", "Q")}
# A family has no intervals if it has no maximum in over this share of the resamples.
_MOST_FAILED = 0.2


class Maximum(NamedTuple):
    parameters: Array
    objective: float
    information: Array


class FamilyFit(NamedTuple):
    """Of one family. All is missing for an arm in which it has no maximum."""

    parameters: Array
    """Arms × parameters."""
    cov: Array
    """Of those, one arm after another."""
    objective: Array
    """By arm, as are the next two."""
    penalty: Array
    """The effective number of parameters."""
    df: Array | None
    failed_resamples: int = 0

    def block(self, arm: int, other: int) -> Array:
        size = self.parameters.shape[1]
        return self.cov[arm * size : (arm + 1) * size, other * size : (other + 1) * size]


def _maximum(family: str, table: LifeTable) -> Maximum | None:
    try:
        return Maximum(*_core.fit_family(family, table.times, table.failures, table.at_risk))
    except ConvergenceError:
        return None


def _scores(solution: Solution, arm: int, table: LifeTable, family: str, parameters: Array) -> Array:
    """Subjects × parameters: Σ w (dN ∇ln h - Y ∇dH)."""
    process, times, weights = solution.process, times_of(solution), table.time_weights[:, None]
    log_hazard, cumulative = (own[:, 1:] for own in _core.family_hazards(family, parameters, table.times))
    steps = np.where(weights > 0, np.diff(np.nan_to_num(cumulative), axis=0, prepend=0.0), 0.0)
    at_zero, places = np.zeros((1, len(parameters))), places_of_slots(solution, times)
    on_event = np.vstack([at_zero, np.where(weights > 0, log_hazard, 0.0) * weights])[places]
    on_event[process.timeline.time == np.inf] = 0.0
    so_far = np.vstack([at_zero, np.cumsum(weights * steps, axis=0)])
    on_risk = -np.diff(so_far[places], axis=0, prepend=0.0)
    on_risk[process.timeline.first_slots] = 0.0

    scores = np.zeros((len(solution.rows), len(parameters)))
    process.project(solution.equation.sums, arm, on_event, on_risk, scores)
    subjects, drops, of_slot, own_place = late_exits(solution, arm, times)
    scores[subjects] -= drops[:, None] * (so_far[own_place] - so_far[of_slot])
    return scores


def _sandwich(solution: Solution, family: str, tables: list[LifeTable], maxima: list[Maximum | None]) -> Array:
    leverage, size, parts = leverage_of(solution, SURVIVAL), len(PARAMETERS[family]), []
    for arm, (table, found) in enumerate(zip(tables, maxima, strict=True)):
        influence = np.zeros((len(solution.rows), size))
        if found is not None:
            scores = _scores(solution, arm, table, family, found.parameters)
            influence = _core.times_matrix(scores, np.linalg.inv(found.information))
        parts.append(by_group(solution.rows, SURVIVAL, leverage, arm, influence))
    return _core.outer_sum(np.hstack(parts))


def _by_resamples(switching: Switching, family: str, maxima: list[Maximum | None]) -> tuple[Array, int]:
    """With the number of resamples in which the family has no maximum."""
    size, draws = len(PARAMETERS[family]), []
    for draw in switching.resamples.draws:
        found = [own and _maximum(family, table) for own, table in zip(maxima, draw.life_tables, strict=True)]
        if [own is None for own in found] == [own is None for own in maxima]:
            draws.append(np.concatenate([np.zeros(size) if own is None else own.parameters for own in found]))
    failed = len(switching.resamples.draws) - len(draws)
    if len(draws) < 2 or failed > _MOST_FAILED * len(switching.resamples.draws):
        return np.full((size * len(maxima),) * 2, np.nan), failed
    return _core.outer_sum(deviations(np.array(draws))), failed


def _in_one_split(fit: Fit, solution: Solution, family: str, tables: list[LifeTable]) -> FamilyFit:
    from scipy.linalg import block_diag

    size, maxima = len(PARAMETERS[family]), [_maximum(family, table) for table in tables]
    if solution.is_robust:
        cov = _sandwich(solution, family, tables, maxima)
    else:
        cov = block_diag(*(np.eye(size) if own is None else np.linalg.inv(own.information) for own in maxima))
    blank = Maximum(np.full(size, np.nan), np.nan, np.full((size, size), np.nan))
    parameters, objective, information = map(np.array, zip(*(own or blank for own in maxima), strict=True))
    found = FamilyFit(parameters, cov, objective, objective, None)
    # tr(J⁻¹ K) is tr(J × the sandwich). Both it and the objective grow with the scale of sampling weights.
    penalty = np.array([np.sum(own * found.block(arm, arm)) for arm, own in enumerate(information)])
    scale = solution.rows.weights.mean() if solution.is_robust else 1.0
    found = found._replace(objective=objective / scale, penalty=penalty / scale)
    if fit.switching is None:
        return found
    # The criterion takes the adjusted times as known, but the intervals do not.
    cov, failed = _by_resamples(fit.switching, family, maxima)
    return found._replace(cov=cov, failed_resamples=failed)


def _over_splits(fit: Fit, splits: list[FamilyFit]) -> FamilyFit:
    is_missing = np.any([np.isnan(split.parameters) for split in splits], axis=0).ravel()
    parameters, cov = splits[0].parameters.ravel().copy(), splits[0].cov.copy()
    if len(splits) > 1:
        parameters, cov = _core.joint_median_of([(np.nan_to_num(own.parameters.ravel()), own.cov) for own in splits])
    parameters[is_missing] = cov[is_missing] = cov[:, is_missing] = np.nan
    objective, penalty = np.median([(own.objective, own.penalty) for own in splits], axis=0)
    arms = fit.rows.arm_count
    df = _core.df_of_each([leverage_of(solution, SURVIVAL) for solution in fit.solutions], np.eye(arms))
    return FamilyFit(parameters.reshape(arms, -1), cov, objective, penalty, df, splits[0].failed_resamples)


def fit_families(fit: Fit, families: list[str]) -> tuple[dict[str, FamilyFit], list[LifeTable]]:
    """With the first split's life tables."""
    tables = [[life_table(solution, arm) for arm in range(fit.rows.arm_count)] for solution in fit.solutions]
    by_split = []
    for solution, own in zip(fit.solutions, tables, strict=True):
        with solution.process.held(for_many_sweeps=True):
            by_split.append([_in_one_split(fit, solution, family, own) for family in families])
    by_family = zip(families, zip(*by_split, strict=True), strict=True)
    return {family: _over_splits(fit, list(splits)) for family, splits in by_family}, tables[0]
