"""Each subject's chance of each arm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._options import check_choice, describe, shown
from drcox._types import Array
from drcox.data.rows import Rows
from drcox.learners import logistic
from drcox.learners.adapter import shuffled
from drcox.learners.sample import Scaling
from drcox.learners.scikit_learn import InputRange, fit_with_weights, gives_probabilities, seeded_clone, weighted_rows
from drcox.working.design import baseline_columns, chosen_covariates, stratum_columns
from drcox.working.folds import Split
from drcox.working.working_model import blamed_on


@dataclass(frozen=True)
class Propensities:
    chances: Array
    """Subjects × arms, before any clipping."""
    received: Array
    """π: the chance of the arm that each subject received, as the estimator uses it."""
    clip: float | None
    """`None` for the known allocation of a randomized trial."""


def check_propensity(propensity: Any, choices: tuple[str, ...]) -> None:
    if isinstance(propensity, str):
        check_choice("propensity", propensity, choices)
    elif propensity is not None and not gives_probabilities(propensity):
        raise DataError(
            f"propensity={shown(propensity)} must be None, {' or '.join(choices)}, or a classifier with predict_proba"
        )


def estimate_propensities(rows: Rows, propensity: Any, clip: float, split: Split) -> Propensities:
    if rows.linear_terms is not None:
        raise DataError(
            "propensity needs a categorical treatment, but the treatment terms are linear; "
            "give the treatment as one column name, or leave propensity out if the treatment was randomized"
        )
    own_arm = (np.arange(len(rows)), rows.arm)
    if isinstance(propensity, str) and propensity == "randomized":
        chances = _allocation(rows)
        return Propensities(chances, chances[own_arm], None)
    chances = _among_open_arms(rows, _cross_fitted(rows, propensity, split))
    return Propensities(chances, chances[own_arm].clip(clip, 1 - clip), clip)


def _normalized(table: Array) -> Array:
    return np.asarray(table / table.sum(axis=1, keepdims=True).clip(1e-300))


def _allocation(rows: Rows) -> Array:
    """The arms' observed shares within each row's stratum."""
    cell = rows.stratum * rows.arm_count + rows.arm
    totals = np.bincount(cell, rows.weights, rows.stratum_count * rows.arm_count).reshape(-1, rows.arm_count)
    return np.asarray(_normalized(totals)[rows.stratum])


def _among_open_arms(rows: Rows, chances: Array) -> Array:
    """The chances given that the arm is one of those open in the row's stratum."""
    is_open = rows.open_arms[rows.stratum]
    return np.where(is_open.all(axis=1, keepdims=True), chances, _normalized(chances * is_open))


def _cross_fitted(rows: Rows, propensity: Any, split: Split) -> Array:
    """Out-of-fold probabilities as subjects × arms."""
    name = f"the propensity model {describe(propensity)}"
    is_wrapped = not isinstance(propensity, str)
    covariates = baseline_columns(rows, chosen_covariates(rows, None, "covariates", native=not is_wrapped))
    entry = np.empty((0, len(rows))) if rows.entry is None else rows.entry[None]
    columns = np.concatenate([covariates, stratum_columns(rows)[0], entry])
    if len(columns) == 0:
        raise DataError(f"{name} needs covariates; give the confounders to SurvivalData, or leave propensity out")
    X = np.ascontiguousarray(Scaling.of(columns)[1].T)
    # The classes are numbered in an order that the arms' labels cannot change.
    label = rows.arm_rank[rows.arm]

    by_label = np.zeros((len(rows), rows.arm_count))
    for fold, seed in enumerate(split.seeds_for("propensity")):
        training = np.flatnonzero(split.training(fold))
        held_out = split.members[fold]
        if is_wrapped:
            training = training[shuffled(training if rows.unit is None else rows.unit[training], seed)]
        elif rows.arm_count == 2 and np.ptp(label[training]) > 0:
            beta = logistic.coefficients(X[training], label[training] == 1, rows.weights[training])
            second = logistic.chances(X[held_out], beta)
            by_label[held_out] = np.column_stack([1 - second, second])
            continue
        with blamed_on(name, split.names[fold]):
            model = seeded_clone(propensity if is_wrapped else logistic.for_several_arms(), seed)
            weights = rows.weights[training] if rows.layout.weighted else None
            chosen, weights = weighted_rows(model, weights, len(training), seed)
            training = training[chosen]
            input_range = InputRange.of(model, X[training])
            fit_with_weights(model, input_range.apply(X[training]), label[training], weights)
            predicted = np.asarray(model.predict_proba(input_range.apply(X[held_out])), float)
            if not np.all((predicted >= 0) & (predicted <= 1 + 1e-6)):
                raise DataError("it gave probabilities outside [0, 1]")
            by_label[np.ix_(held_out, model.classes_)] = predicted
    return by_label[:, rows.arm_rank]
