"""Where each subject's probability of each arm is to come from."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from drcox import _core
from drcox._errors import DataError
from drcox._options import check_choice, describe, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.histories.episodes import Episodes
from drcox.data.histories.prior import FROM_FIRST, LAST_CHANGE
from drcox.learners import binary
from drcox.learners.adapting.adapter import shuffled
from drcox.learners.adapting.scikit_learn import (
    InputRange,
    fit_with_weights,
    gives_probabilities,
    seeded_clone,
    weighted_rows,
)
from drcox.learners.sample import Scaling
from drcox.working.design import (
    Design,
    Training,
    baseline_columns,
    chosen_covariates,
    episode_training,
    stratum_columns,
)
from drcox.working.folds import Split
from drcox.working.requests import Request
from drcox.working.tasks import Task, task_for


class PropensityPlan(NamedTuple):
    """One of the last three is given, unless the arms were randomized."""

    population: int | None
    """An arm, or `None` for everyone."""
    clip: float | None = None
    """`None` for the known allocation of a randomized trial."""
    columns: Array | None = None
    """For a logistic regression."""
    against_the_rest: Sequence[tuple[int, Task]] = ()
    """An arm, and a flexible model of being in it."""
    probabilities: Array | None = None
    """A classifier's, out of fold, as subjects × arms."""


def check_propensity(propensity: Any, choices: tuple[str, ...]) -> None:
    if isinstance(propensity, str):
        check_choice("propensity", propensity, choices)
    elif propensity is not None and not gives_probabilities(propensity):
        raise DataError(
            f"propensity={shown(propensity)} must be None, {' or '.join(choices)}, or a classifier with predict_proba"
        )


def require_arms_for_propensity(rows: Rows) -> None:
    if rows.layout.adjusted:
        raise DataError(
            "propensity gives a marginal hazard ratio, and adjust a conditional one; leave propensity out, "
            "or give the variables of adjust in covariates instead"
        )
    if rows.linear_terms is not None:
        raise DataError(
            "propensity needs a categorical treatment, but the treatment terms are linear; "
            "give the treatment as one column name, or leave propensity out if the treatment was randomized"
        )


def _training(rows: Rows, columns: Array, arm: int) -> Training:
    design = Design(columns, tuple(f"x{j}" for j in range(len(columns))), np.empty((0, 1)))
    everyone, one_time = Episodes.whole(rows.start), np.full(len(rows), binary.ONE_TIME)
    return episode_training(replace(rows, is_training=None), design, everyone, one_time, rows.arm == arm, {})


def history_features(rows: Rows, memory: bool | str) -> list[str]:
    """Those of the time before time zero that the propensity model gets: by default, those that predict the arm."""
    features = rows.prior.features
    if memory != "auto" or not features:
        return list(features) if memory else []
    covariates = baseline_columns(rows, chosen_covariates(rows, None, "covariates", native=True))
    sample = _training(rows, covariates, rows.arm_count - 1).sample
    tests, zeros = _core.ScoreTests(sample, np.zeros(len(rows), np.int64), 1), np.zeros(len(rows))

    def current(feature: str) -> Array:
        """The value of the variable that it is a change of."""
        names = rows.layout.encoded_names
        own = [j for j, name in enumerate(names) if feature in (FROM_FIRST.format(name), LAST_CHANGE.format(name))]
        return np.asarray(rows.covariates[own[0]]) if own else zeros

    threshold = 2 * math.log(2 * len(features))
    return [name for name, values in features.items() if tests.largest(values, current(name)) > threshold]


def plan_propensity(
    rows: Rows, propensity: Any, clip: float, population: int | None, split: Split, features: Sequence[str]
) -> PropensityPlan:
    require_arms_for_propensity(rows)
    shorthand = propensity if isinstance(propensity, str) else None
    if shorthand == "randomized":
        return PropensityPlan(population)
    name = f"the propensity model {describe(propensity)}"
    covariates = baseline_columns(rows, chosen_covariates(rows, None, "covariates", native=shorthand is not None))
    entry = np.empty((0, len(rows))) if rows.entry is None else rows.entry[None]
    recency = () if rows.prior.recency is None else np.unique(rows.prior.recency)[1:]
    earlier = [*(rows.prior.features[name] for name in features), *(rows.prior.recency == each for each in recency)]
    columns = np.vstack([covariates, stratum_columns(rows)[0], entry, *earlier])
    if len(columns) == 0:
        raise DataError(f"{name} needs covariates; give the confounders to SurvivalData, or leave propensity out")
    if shorthand == "logistic":
        return PropensityPlan(population, clip, columns=columns)
    if shorthand == "auto":
        return PropensityPlan(population, clip, against_the_rest=_against_the_rest(rows, columns))
    return PropensityPlan(population, clip, probabilities=_by_classifier(rows, columns, propensity, split, name))


def _against_the_rest(rows: Rows, columns: Array) -> list[tuple[int, Task]]:
    """Of two arms, the one that is modelled owes nothing to its label."""
    request = Request("propensity", binary.flexible(has_several_arms=False), None)
    arms = range(rows.arm_count) if rows.arm_count > 2 else [int(rows.arm_rank.argmax())]
    return [(arm, task_for(request, _training(rows, columns, arm))) for arm in arms]


def _by_classifier(rows: Rows, columns: Array, classifier: Any, split: Split, name: str) -> Array:
    X = np.ascontiguousarray(Scaling.of(columns)[1].T)
    # The classes are numbered in an order that the arms' labels cannot change.
    label = rows.arm_rank[rows.arm]
    by_label = np.zeros((len(rows), rows.arm_count))

    def fill(fold: int, seed: int) -> None:
        training, held_out = np.flatnonzero(split.training(fold)), np.flatnonzero(split.fold == fold)
        training = training[shuffled(training if rows.unit is None else rows.unit[training], seed)]
        model = seeded_clone(classifier, seed)
        weights = rows.weights[training] if rows.layout.weighted else None
        chosen, weights = weighted_rows(model, weights, len(training), seed)
        training = training[chosen]
        input_range = InputRange.of(model, X[training])
        fit_with_weights(model, input_range.apply(X[training]), label[training], weights)
        predicted = np.asarray(model.predict_proba(input_range.apply(X[held_out])), float)
        if not np.all((predicted >= 0) & (predicted <= 1 + 1e-6)):
            raise DataError("it gave probabilities outside [0, 1]")
        by_label[np.ix_(held_out, model.classes_)] = predicted

    for fold, seed in enumerate(split.seeds["propensity"]):
        try:
            fill(fold, seed)
        except MemoryError:
            raise
        except Exception as error:
            raise _core.blame(name, str(split.names[fold]), error) from error
    return by_label[:, rows.arm_rank]
