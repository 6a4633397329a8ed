"""The estimator that the options describe."""

import argparse
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from drcox._errors import DataError
from drcox._labels import folded
from drcox._options import check_choice
from drcox.cli import selection
from drcox.data.tables.columns import find_column
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE, with_sampling_weights
from drcox.estimators.rpsftm import RPSFTM
from drcox.estimators.two_stage import TwoStage
from drcox.learners.by_arm import ByArm
from drcox.learners.stack import SHORTHANDS

ESTIMATORS: dict[str, Any] = {"aipcw": AIPCW, "ipcw": IPCW, "mple": MPLE, "rpsftm": RPSFTM, "two-stage": TwoStage}
_OF_SWITCHING = ("switch", "recensor", "effect_ratio", "method", "after", "distribution", "replicates")
_OF_ALL_METHODS = ("seed", "replicates", "hazard")
_BY_ARM = "-by-arm"


def _learner(role: str, text: str) -> Any:
    return ByArm(check_choice(role, text.removesuffix(_BY_ARM), SHORTHANDS)) if text.endswith(_BY_ARM) else text


def _refuse_both(flag: str) -> None:
    raise DataError(f"{flag} is given both for all groups and for one; give it as GROUP=... for each group")


def _censoring(given: list[str]) -> Any:
    pairs = [text.rpartition("=") for text in given]
    if not any(sign for _, sign, _ in pairs):
        return _learner("censoring", given[-1])
    if not all(sign for _, sign, _ in pairs):
        _refuse_both("--censoring")
    return {group.strip(): None if name == "none" else _learner("censoring", name) for group, _, name in pairs}


def _censoring_covariates(frame: pd.DataFrame, given: list[str]) -> Any:
    # A column's own name may hold an equals sign.
    columns = {folded(name) for name in frame.columns}
    firsts = [text.split(",")[0] for text in given]
    is_by_group = [
        "=" in first and folded(first) not in columns and folded(text) not in columns
        for first, text in zip(firsts, given, strict=True)
    ]
    if not any(is_by_group):
        return selection.column_list(frame, given)
    if not all(is_by_group):
        _refuse_both("--censoring-covariates")
    by_group: dict[str, list[str]] = {}
    for group, _, names in (text.partition("=") for text in given):
        by_group.setdefault(group.strip(), []).extend(selection.column_list(frame, [names]) or [])
    return by_group


def _about_switching(arguments: argparse.Namespace, frame: pd.DataFrame, kind: Any) -> dict[str, Any]:
    given = {name: value for name in _OF_SWITCHING if (value := getattr(arguments, name, None)) is not None}
    if "recensor" in given:
        given["recensor"] = {"yes": True, "no": False}.get(given["recensor"], "weights")
    if (names := selection.column_list(frame, getattr(arguments, "first_stage_covariates", None))) is not None:
        given["covariates" if kind is TwoStage else "first_stage_covariates"] = names
    if kind is TwoStage and "after" not in given:
        raise DataError("--estimator two-stage needs --after, with the name of the --onset that switches follow")
    if kind in (RPSFTM, TwoStage):
        return given | {"switch_arms": getattr(arguments, "switch_arms", None)}
    if "switch" in given and (arguments.all_methods or arguments.switch_arms):
        del given["switch"]
    return given


def shared_by_all_methods(arguments: argparse.Namespace) -> dict[str, Any]:
    names = _OF_ALL_METHODS if getattr(arguments, "all_methods", False) else ()
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def estimator_from(arguments: argparse.Namespace, frame: pd.DataFrame) -> Any:
    """A column of fold labels is left for later, since it differs between the groups of --by."""
    kind = ESTIMATORS[arguments.estimator]
    given = {field.name: value for field in fields(AIPCW) if (value := getattr(arguments, field.name)) is not None}
    given |= _about_switching(arguments, frame, kind)
    if kind is MPLE and getattr(arguments, "sequential", False):
        # The seed still draws the comparators.
        given.pop("seed", None)
    for name in sorted(given.keys() - {field.name for field in fields(kind)}):
        if name not in shared_by_all_methods(arguments):
            raise DataError(
                f"--{name.replace('_', '-')} does not apply to --estimator {arguments.estimator}; leave it out"
            )
        del given[name]
    if "failure" in given:
        given["failure"] = _learner("failure", given["failure"])
    if "censoring" in given:
        given["censoring"] = _censoring(given["censoring"])
    if "failure_covariates" in given:
        given["failure_covariates"] = selection.column_list(frame, given["failure_covariates"])
    if "censoring_covariates" in given:
        given["censoring_covariates"] = _censoring_covariates(frame, given["censoring_covariates"])
    if isinstance(given.get("folds"), str):
        del given["folds"]
    return with_sampling_weights(kind(**given))


def with_fold_labels(estimator: Any, arguments: argparse.Namespace, frame: pd.DataFrame) -> Any:
    if not isinstance(arguments.folds, str):
        return estimator
    return replace(estimator, folds=frame[find_column(list(frame.columns), arguments.folds, "folds")])
