"""Which censorings count as dropout, and the part of G that is theirs."""

from typing import Any, NamedTuple

import numpy as np

from drcox._core import Process, cross_fit
from drcox._errors import DataError
from drcox._labels import find_label
from drcox._options import listing, shown, suggest
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, censoring_groups
from drcox.data.analysed.clones import groups_with_moved
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.reasons import ADMINISTRATIVE, OTHER
from drcox.inference.fit import Fit, SplitFit
from drcox.working.censoring import plan_censoring


class Choice(NamedTuple):
    """The groups that δ applies to."""

    names: tuple[str, ...]
    groups: CensoringGroups
    """The fit's groups, and `further`."""
    further: tuple[Any, ...] = ()
    """The values of `reason` that the fit left inside a larger group."""

    @property
    def dropped_out(self) -> Array:
        return np.isin(self.groups.phase, [self.groups.names.index(name) for name in self.names])

    @property
    def unshifted(self) -> list[str]:
        return [name for name in self.groups.occurring() if name not in self.names]


def _means_a_group(rows: Rows, groups: CensoringGroups, reason: Any) -> bool:
    """A form's "Other" is one reason among several, and not the group "other", unless that is all of the group."""
    found = find_label(list(groups.names), reason)
    if not found or rows.reasons is None or reason in groups.names:
        return bool(found)
    codes = find_label(list(rows.reasons.labels), reason)
    has_value = rows.censored & np.isin(rows.reasons.code, codes)
    is_general = groups.names[found[0]] in (OTHER, ADMINISTRATIVE)
    return not (is_general and codes) or np.array_equal(has_value, groups.phase == found[0])


def choose(fit: Fit, reasons: Any) -> Choice:
    """By default, every censoring that is neither administrative nor imposed by an emulated trial."""
    groups, rows = fit.groups, fit.rows
    if reasons is None:
        return Choice(tuple(name for name in groups.names if name not in (ADMINISTRATIVE, *rows.exposures)), groups)
    listed = list(reasons) if isinstance(reasons, list | tuple | set) else [reasons]
    if not listed:
        raise DataError(f"reasons is empty; name some of the groups {listing(groups.names)}, or leave it out")

    recorded = [] if rows.reasons is None else list(rows.reasons.recorded)
    further = tuple(reason for reason in listed if not _means_a_group(rows, groups, reason))
    for reason in further:
        if not find_label(recorded, reason):
            choices = list(dict.fromkeys([*groups.names, *map(str, recorded)]))
            raise DataError(
                f"reasons names {shown(reason)}, which is no group of censorings and no value of reason; "
                f"{suggest(reason, choices)}"
            )
    if further:
        groups = groups_with_moved(rows, censoring_groups(rows.unmoved, groups.names, further))
    names = [str(recorded[find_label(recorded, each)[0]]) if each in further else each for each in listed]
    named = {place for name in names for place in find_label(list(groups.names), name)}
    return Choice(tuple(groups.names[place] for place in sorted(named)), groups, further)


def with_dropout(split: SplitFit, choice: Choice) -> Process:
    """Somebody must have dropped out."""
    process, by_group = split.solution.process, None
    if split.censoring is None:
        if choice.unshifted:
            raise DataError(
                "the given censoring curves cannot be split by reason; "
                f"name all of {listing(choice.groups.occurring())} in reasons, or use fit"
            )
    elif choice.further:
        # A value of `reason` that the fit did not tell apart needs a model of its own.
        plan = plan_censoring(process.rows.unmoved, split.censoring.with_groups(choice.further))
        by_group = cross_fit(process.rows, plan, split.split, split.grid)
    return process.with_dropouts(by_group, choice.groups, choice.groups.places(choice.names))
