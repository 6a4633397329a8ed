"""Each subject's chance of each arm."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._options import check_choice, describe, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.learners.adapting.adapter import shuffled
from drcox.learners.adapting.scikit_learn import (
    InputRange,
    fit_with_weights,
    gives_probabilities,
    seeded_clone,
    weighted_rows,
)
from drcox.learners.inputs.sample import Scaling
from drcox.learners.yes_or_no import binary, logistic
from drcox.working.cross_fitting import chances_of_no
from drcox.working.curves import Target
from drcox.working.design import Design, baseline_columns, chosen_covariates, episode_training, stratum_columns
from drcox.working.folds import Split
from drcox.working.requests import Request
from drcox.working.working_model import blamed_on

_LEAST = 1e-100


@dataclass(frozen=True)
class Propensities:
    chances: Array
    """Subjects × arms, before any clipping."""
    received: Array
    """The chance of the arm that each subject received, after any clipping."""
    clip: float | None
    """`None` for the known allocation of a randomized trial."""
    target: Target


def check_propensity(propensity: Any, choices: tuple[str, ...]) -> None:
    if isinstance(propensity, str):
        check_choice("propensity", propensity, choices)
    elif propensity is not None and not gives_probabilities(propensity):
        raise DataError(
            f"propensity={shown(propensity)} must be None, {' or '.join(choices)}, or a classifier with predict_proba"
        )


def require_arms_for_propensity(rows: Rows) -> None:
    if rows.linear_terms is not None:
        raise DataError(
            "propensity needs a categorical treatment, but the treatment terms are linear; "
            "give the treatment as one column name, or leave propensity out if the treatment was randomized"
        )


def estimate_propensities(
    rows: Rows, propensity: Any, clip: float, population: int | None, split: Split, progress: Any
) -> Propensities:
    """`population` is an arm, or `None` for everyone."""
    require_arms_for_propensity(rows)
    is_known = isinstance(propensity, str) and propensity == "randomized"
    chances = _allocation(rows) if is_known else _among_open_arms(rows, _modelled(rows, propensity, split, progress))
    received = chances[np.arange(len(rows)), rows.arm]
    received = received if is_known else received.clip(clip, 1 - clip)
    target = Target(received, np.ones(len(rows), bool))
    if population is not None:
        is_member = rows.arm == population
        target = Target(np.where(is_member, 1.0, received / chances[:, population].clip(_LEAST)), is_member)
    return Propensities(chances, received, None if is_known else clip, target)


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


def _modelled(rows: Rows, propensity: Any, split: Split, progress: Any) -> Array:
    """Out-of-fold probabilities as subjects × arms."""
    name = f"the propensity model {describe(propensity)}"
    covariates = baseline_columns(rows, chosen_covariates(rows, None, "covariates", native=isinstance(propensity, str)))
    entry = np.empty((0, len(rows))) if rows.entry is None else rows.entry[None]
    columns = np.concatenate([covariates, stratum_columns(rows)[0], entry])
    if len(columns) == 0:
        raise DataError(f"{name} needs covariates; give the confounders to SurvivalData, or leave propensity out")
    if isinstance(propensity, str) and propensity == "auto":
        return _flexible(rows, columns, split, progress)
    return _by_classifier(rows, columns, propensity, split, name)


def _flexible(rows: Rows, columns: Array, split: Split, progress: Any) -> Array:
    """Each arm against the rest. Of two, the one that is modelled owes nothing to its label."""
    design = Design(columns, tuple(f"x{j}" for j in range(len(columns))), np.empty((0, 1)))
    request = Request("propensity", binary.flexible(has_several_arms=False), None)
    everyone, one_time = Episodes.whole(rows.start), np.full(len(rows), binary.ONE_TIME)

    def chance_of(arm: int) -> Array:
        training = episode_training(replace(rows, teaches=None), design, everyone, one_time, rows.arm == arm, {})
        return 1 - chances_of_no(request, training, split, progress)[1]

    if rows.arm_count > 2:
        return _normalized(np.column_stack([chance_of(arm) for arm in range(rows.arm_count)]))
    modelled = int(rows.arm_rank.argmax())
    chance = chance_of(modelled)
    return np.column_stack([1 - chance, chance] if modelled else [chance, 1 - chance])


def _by_classifier(rows: Rows, columns: Array, propensity: Any, split: Split, name: str) -> Array:
    is_wrapped = not isinstance(propensity, str)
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
