"""What is to be fitted: the learners and covariates, and for censoring the groups that they serve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from drcox._options import describe
from drcox._runtime import cached_property
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, censoring_groups, differs_by_arm
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.reasons import ADMINISTRATIVE, OTHER
from drcox.learners import binary
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.by_arm import ByArm
from drcox.learners.cox import Cox
from drcox.learners.forest import SurvivalForest
from drcox.learners.stack import DEFAULT_FOREST, SHARED, Stack, as_learner
from drcox.working.censoring_rows import arms_with
from drcox.working.design import Design, chosen_covariates, design_for, vary

# An emulated trial has a model for each way of leaving a strategy, each with many rows. Its trees vary little.
_FOREST_FOR_CLONES = SurvivalForest(trees=16)


@dataclass(frozen=True)
class Request:
    """A working model to be fitted."""

    role: str
    learner: Any
    covariates: tuple[Any, ...] | None
    group: str | None = None
    """`None` for the only cause, and for one model of baseline covariates that serves all censorings."""
    cause: int = 0
    is_default: bool = False
    memory: bool = False
    discrete_time: str | None = None
    """The kind of discrete time, for a model of the probability of being censored at those."""

    @cached_property
    def learner_name(self) -> str:
        return describe(self.learner)

    @property
    def title(self) -> str:
        at = "" if self.discrete_time is None else f", at {self.discrete_time}"
        return self.role if self.group is None else f"{self.role} ({self.group}{at})"


def is_default(given: Any) -> bool:
    return isinstance(given, str) and given == "auto"


def request_for(role: str, given: Any, covariates: tuple[Any, ...] | None, memory: bool | str) -> Request:
    """From the settings for that role, and `memory`."""
    if isinstance(given, str) and covariates is None:
        return _request_by_shorthand(role, given, memory)
    return _request(role, given, covariates, memory)


def _request(role: str, given: Any, covariates: tuple[Any, ...] | None, memory: bool | str) -> Request:
    has_features = is_default(given) if memory == "auto" else bool(memory)
    return Request(role, as_learner(role, given), covariates, is_default=is_default(given), memory=has_features)


@cache
def _request_by_shorthand(role: str, shorthand: str, memory: bool | str) -> Request:
    """A pipeline makes the same one for every fit."""
    return _request(role, shorthand, None, memory)


@dataclass(frozen=True)
class CensoringRequest:
    """Only groups that occur are modelled or pooled."""

    modelled: tuple[Request, ...]
    pooled: tuple[str, ...]
    by_arm: bool
    """Whether the pooled group has a curve for each arm instead."""
    unweighted: tuple[str, ...]
    stabilized: bool
    """Whether the subjects enter late, and are weighted by the time since."""
    group_names: tuple[str, ...]
    groups: CensoringGroups = field(compare=False)
    with_groups: Callable[[Sequence[Any]], "CensoringRequest"] = field(compare=False)
    """The request in which these values of `reason` are groups too, each modelled as "other" is."""

    @property
    def is_by_group(self) -> bool:
        """Whether the diagnostics name the groups."""
        return bool(self.pooled) or any(request.group is not None for request in self.modelled)

    @property
    def weighted(self) -> list[str]:
        return [*(request.group or OTHER for request in self.modelled), *self.pooled]


def design_of(rows: Rows, request: Request) -> Design:
    return design_for(rows, request.role, request.covariates, fitter_of(request.learner).traits)


def binary_request(request: Request, kind: str, arms: Array) -> Request:
    """For the probability of being censored at one kind of discrete time. `arms` are those of its rows."""
    learner = binary.flexible(np.ptp(arms) > 0) if request.is_default else binary.counterpart(request.learner)
    return replace(request, learner=learner, group=request.group or OTHER, discrete_time=kind)


def by_cause(rows: Rows, failure: Request) -> list[Request]:
    """The failure model of each cause."""
    if rows.cause is None:
        return [failure]
    return [replace(failure, group=str(label), cause=cause) for cause, label in enumerate(rows.layout.causes)]


def _for_group(request: Request, group: str, rows: Rows, is_event: Array) -> Request:
    """Once censoring follows the course of the disease, its causes often act in one arm and not in another."""
    if request.is_default:
        by_arm = [ByArm(Cox())] if arms_with(rows, is_event).sum() > 1 else []
        forest = DEFAULT_FOREST if rows.layout.emulation is None else _FOREST_FOR_CLONES
        request = replace(request, learner=Stack([Cox(), *by_arm, forest], folds=SHARED))
    return replace(request, group=group)


def _administrative_differs(rows: Rows, groups: CensoringGroups) -> bool:
    if rows.entry is None:
        return differs_by_arm(rows, groups, ADMINISTRATIVE)
    return differs_by_arm(rows.since_entry.rows, groups.take(rows.since_entry.order), ADMINISTRATIVE)


def _by_group(groups: CensoringGroups, given: Any, setting: str, otherwise: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(groups.names, given)
    return dict.fromkeys(groups.names, otherwise) | {groups.named(key, setting): each for key, each in given.items()}


def censoring_request(
    rows: Rows,
    learner: Any,
    covariates: Any,
    default: Any,
    memory: bool | str,
    stabilize: bool,
    further: Sequence[Any] = (),
) -> CensoringRequest:
    """From the settings `censoring` and `censoring_covariates`, each of which may be given by group."""
    keys = list(learner) if isinstance(learner, Mapping) else []
    groups = censoring_groups(rows, keys)
    learners = _by_group(groups, learner, "censoring", default)
    names = _by_group(groups, covariates, "censoring_covariates", None)
    if further:
        groups = censoring_groups(rows, keys, further)
        learners = {group: learners.get(group, learners[OTHER]) for group in groups.names}
        names = {group: names.get(group, names[OTHER]) for group in groups.names}
    # A misspelt name is a mistake whatever the data.
    columns = {group: chosen_covariates(rows, names[group], "censoring_covariates") for group in groups.names}

    occurring = groups.occurring()
    is_named = ADMINISTRATIVE in [groups.named(key, "censoring") for key in keys]
    pooled = tuple(group for group in occurring if group == ADMINISTRATIVE and not is_named)
    unweighted = tuple(group for group in occurring if learners[group] is None)
    modelled = [group for group in occurring if group not in (*pooled, *unweighted)]
    requests = {group: request_for("censoring", learners[group], names[group], memory) for group in modelled}
    if not (occurring == modelled == [OTHER] and not vary(rows, columns[OTHER]) and rows.entry is None):
        requests = {group: _for_group(each, group, rows, groups.censored_by(group)) for group, each in requests.items()}
    by_arm = bool(pooled) and _administrative_differs(rows, groups)
    stabilized = stabilize and rows.entry is not None
    with_groups = partial(censoring_request, rows, learner, covariates, default, memory, stabilize)
    return CensoringRequest(
        tuple(requests.values()), pooled, by_arm, unweighted, stabilized, groups.names, groups, with_groups
    )
