"""What is to be fitted: the learners and covariates, and for censoring the groups that they serve."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from drcox._types import Array
from drcox.data.censoring_groups import CensoringGroups, censoring_groups
from drcox.data.reasons import ADMINISTRATIVE, OTHER
from drcox.data.rows import Rows
from drcox.learners.by_arm import ByArm
from drcox.learners.cox import Cox
from drcox.learners.kaplan_meier import KaplanMeier
from drcox.learners.stack import DEFAULT_FOREST, SHARED, Stack, as_learner
from drcox.working.censoring_rows import arms_with
from drcox.working.design import chosen_covariates, vary


@dataclass(frozen=True)
class Request:
    """A working model to be fitted."""

    role: str
    learner: Any
    covariates: tuple[Any, ...] | None
    group: str | None = None
    """`None` for the only cause, and for one model of baseline covariates that serves all censorings."""
    cause: int = 0

    @property
    def title(self) -> str:
        return self.role if self.group is None else f"{self.role} ({self.group})"


@dataclass(frozen=True)
class CensoringRequest:
    """Only groups that occur are modelled or pooled."""

    modelled: tuple[Request, ...]
    pooled: tuple[str, ...]
    unweighted: tuple[str, ...]
    group_names: tuple[str, ...]
    groups: CensoringGroups = field(compare=False)

    @property
    def weighted(self) -> list[str]:
        return [*(request.group or OTHER for request in self.modelled), *self.pooled]


def by_cause(rows: Rows, failure: Request) -> list[Request]:
    """The failure model of each cause."""
    if rows.cause is None:
        return [failure]
    return [replace(failure, group=str(label), cause=cause) for cause, label in enumerate(rows.layout.causes)]


def _group_learner(given: Any, rows: Rows, is_event: Array) -> Any:
    """Once censoring follows the course of the disease, its causes often act in one arm and not in another."""
    if isinstance(given, str) and given == "auto" and arms_with(rows, is_event).sum() > 1:
        return Stack([Cox(), ByArm(Cox()), DEFAULT_FOREST], folds=SHARED)
    return as_learner("censoring", given)


def _by_group(groups: CensoringGroups, given: Any, setting: str, otherwise: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(groups.names, given)
    return dict.fromkeys(groups.names, otherwise) | {groups.named(key, setting): each for key, each in given.items()}


def censoring_request(rows: Rows, learner: Any, covariates: Any, default: Any) -> CensoringRequest:
    """From the settings `censoring` and `censoring_covariates`, each of which may be given by group."""
    keys = list(learner) if isinstance(learner, Mapping) else []
    groups = censoring_groups(rows, keys)
    learners = _by_group(groups, learner, "censoring", default)
    names = _by_group(groups, covariates, "censoring_covariates", None)
    # A misspelt name is a mistake whatever the data.
    columns = {group: chosen_covariates(rows, names[group], "censoring_covariates") for group in groups.names}

    occurring = groups.occurring()
    is_named = ADMINISTRATIVE in [groups.named(key, "censoring") for key in keys]
    pooled = tuple(group for group in occurring if group == ADMINISTRATIVE and not is_named)
    unweighted = tuple(group for group in occurring if learners[group] is None)
    if pooled and rows.entry is not None:
        # Each subject's curve then counts from its own entry, so there is no common factor.
        learners[ADMINISTRATIVE], pooled = KaplanMeier(by_arm=False), ()
    modelled = [group for group in occurring if group not in (*pooled, *unweighted)]
    if occurring == modelled == [OTHER] and not vary(rows, columns[OTHER]) and rows.entry is None:
        requests = [Request("censoring", as_learner("censoring", learners[OTHER]), names[OTHER])]
    else:
        requests = [
            Request("censoring", _group_learner(learners[group], rows, groups.censored_by(group)), names[group], group)
            for group in modelled
        ]
    return CensoringRequest(tuple(requests), pooled, unweighted, groups.names, groups)
