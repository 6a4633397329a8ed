"""Each subject's chance of each arm."""

from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._options import check_choice, describe, shown
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.engine.folds import Split
from drcox.engine.working_model import blamed_on
from drcox.estimators.cross_fitting import covariate_columns
from drcox.learners.adapter import shuffled
from drcox.learners.base import Scaling
from drcox.learners.scikit_learn import InputRange, fit_with_weights, gives_probabilities, seeded_clone, weighted_rows


def check_propensity(propensity: Any, choices: tuple[str, ...]) -> None:
    if isinstance(propensity, str):
        check_choice("propensity", propensity, choices)
    elif propensity is not None and not gives_probabilities(propensity):
        raise DataError(
            f"propensity={shown(propensity)} must be None, {' or '.join(choices)}, or a classifier with predict_proba"
        )


def _allocation(rows: Rows) -> Array:
    """The arms' observed shares within each row's stratum."""
    totals = np.bincount(rows.stratum * rows.arm_count + rows.arm, rows.weights, rows.stratum_count * rows.arm_count)
    totals = totals.reshape(-1, rows.arm_count)
    return np.asarray((totals / totals.sum(axis=1, keepdims=True).clip(1e-300))[rows.stratum])


def estimate_propensity(rows: Rows, propensity: Any, split: Split) -> Array:
    """Out-of-fold probabilities as rows × arms, before any clipping."""
    if rows.linear_terms is not None:
        raise DataError("propensity needs a categorical treatment, but the treatment terms are linear; leave it out")
    if isinstance(propensity, str) and propensity == "randomized":
        return _allocation(rows)
    name = f"the propensity model {describe(propensity)}"
    columns = covariate_columns(rows, None, "covariates")[0]
    if len(columns) == 0:
        raise DataError(f"{name} needs covariates; give the confounders to SurvivalData, or leave propensity out")
    wrapped = not isinstance(propensity, str)
    if not wrapped:
        from sklearn.linear_model import LogisticRegression

        # The ridge is too weak to matter, except that it keeps collinear or separating columns finite.
        propensity = LogisticRegression(C=1e4, solver="newton-cg", tol=1e-9, max_iter=500)
    X, label = np.ascontiguousarray(Scaling.of(np.ascontiguousarray(columns))[1].T), rows.arm_rank[rows.arm]
    chances = np.zeros((len(rows), rows.arm_count))
    for fold, seed in enumerate(split.seeds[2].tolist()):
        held_out = split.fold == fold
        training = np.flatnonzero(~held_out if len(split.names) > 1 else held_out)
        with blamed_on(name, split.names[fold]):
            model = seeded_clone(propensity, seed)
            if wrapped:
                training = training[shuffled(training if rows.unit is None else rows.unit[training], seed)]
            weights = rows.weights[training] if rows.layout.weighted else None
            chosen, weights = weighted_rows(model, weights, len(training), seed)
            training = training[chosen]
            input_range = InputRange.of(model, X[training])
            fit_with_weights(model, input_range.apply(X[training]), label[training], weights)
            predicted = np.asarray(model.predict_proba(input_range.apply(X[held_out])), float)
            if not np.all((predicted >= 0) & (predicted <= 1 + 1e-6)):
                raise DataError("it gave probabilities outside [0, 1]")
            chances[np.ix_(held_out, model.classes_)] = predicted
    return _among_open_arms(rows, chances[:, rows.arm_rank])


def _among_open_arms(rows: Rows, chances: Array) -> Array:
    """The chances given that the arm is one of those open in the row's stratum."""
    is_open = rows.open_arms[rows.stratum]
    limited = ~is_open.all(axis=1)
    kept = chances[limited] * is_open[limited]
    chances[limited] = kept / kept.sum(axis=1, keepdims=True).clip(1e-300)
    return chances
