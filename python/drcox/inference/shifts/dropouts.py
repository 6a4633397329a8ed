"""Which censorings count as dropout, and the part of G that is theirs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from drcox._core import Process
from drcox._errors import DataError
from drcox._labels import find_label
from drcox._options import listing, shown, suggest
from drcox._types import Array
from drcox.data.analysed.censoring_groups import CensoringGroups, censoring_groups
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.reasons import ADMINISTRATIVE, OTHER
from drcox.inference.fit import Fit, SplitFit
from drcox.working.bridge import Bridge, NoCensoring
from drcox.working.censoring_fit import fit_censoring
from drcox.working.censoring_product import CensoringProduct
from drcox.working.curves import Source, pieces
from drcox.working.folds import make_split
from drcox.working.grid import Grid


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
    def spared(self) -> list[str]:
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
        groups = censoring_groups(rows, groups.names, further)
    names = [str(recorded[find_label(recorded, each)[0]]) if each in further else each for each in listed]
    named = {place for name in names for place in find_label(list(groups.names), name)}
    return Choice(tuple(groups.names[place] for place in sorted(named)), groups, further)


def _by_group(split: SplitFit, fitted: CensoringProduct, further: Sequence[Any]) -> CensoringProduct:
    """A value of `reason` that the fit did not tell apart needs a model of its own. H keeps the fit's G."""
    if not further:
        return fitted
    assert split.censoring is not None
    grid = Grid(None, {} if fitted.thinned is None else {"censoring": fitted.thinned}, None)
    source = fit_censoring(fitted.rows, split.censoring.with_groups(further), fitted.split, grid, False).source
    assert isinstance(source, CensoringProduct)
    return source


def _at_exit(source: Source, process: Process, subjects: Array, has_passed: Array) -> tuple[Array, Array]:
    """Some subjects' own and common factor of a curve: just before their exits or, where `has_passed`, after."""
    rows = process.rows
    assert process.censoring is not None
    own, common = np.ones((2, len(subjects)))
    for fold, members in pieces(source, process.censoring.fold[subjects]):
        steps, exits = source.steps(fold), rows.time[subjects[members]]
        passed = np.where(has_passed[members], steps.searchsorted(exits, "right"), steps.searchsorted(exits))
        own[members] = source.tile(fold, subjects[members]).after(passed)
        if (by_arm := source.common(fold)) is not None:
            common[members] = np.insert(by_arm, 0, 1.0, axis=1)[rows.arm[subjects[members]], passed]
    if (chances := source.chances) is not None:
        own *= chances.before(rows.time)[subjects] * np.exp(chances.log_staying_at_exit[subjects] * has_passed)
    return own, common


def _transfer(source: CensoringProduct, process: Process, choice: Choice, keeps_order: bool) -> Array:
    """1 / G_a for each dropout. If it `keeps_order`, a spared group that acts earlier at the same time counts too."""
    assert process.censoring is not None
    groups, subjects = choice.groups, np.flatnonzero(choice.dropped_out)
    own, common = np.ones((2, len(subjects)))
    for name in choice.spared:
        has_passed = keeps_order & (groups.names.index(name) < groups.phase[subjects])
        own_factor, common_factor = _at_exit(source.only(name), process, subjects, has_passed)
        own, common = own * own_factor, common * common_factor
    transfer = np.zeros(len(process.rows))
    transfer[subjects] = 1 / (process.censoring.floored(own) * common)
    return transfer


def with_dropout(split: SplitFit, choice: Choice) -> Process:
    """Somebody must have dropped out."""
    process = split.solution.process
    censoring, count = process.censoring, len(choice.groups.names)
    assert censoring is not None and process.failure is not None
    fitted = censoring.source
    if not isinstance(fitted, CensoringProduct):
        if choice.spared:
            raise DataError(
                "the given censoring curves cannot be split by reason; "
                f"name all of {listing(choice.groups.occurring())} in reasons, or use fit"
            )
        one = make_split(process.rows, 1, 0, 0)
        staying = censoring.replaced(Bridge(fitted, one, count), 0.0)
        others = censoring.replaced(Bridge(NoCensoring(), one, count), None)
        return process.with_dropout(staying, others, 1.0 * choice.dropped_out)
    source = _by_group(split, fitted, choice.further)
    follows_later_values = any(each.episodes or each.ends_at_exit for each in [process.failure.source, fitted, source])
    return process.with_dropout(
        censoring.replaced(Bridge(source.only(*choice.names), source.split, count), 0.0),
        None
        if follows_later_values
        else censoring.replaced(Bridge(source.only(*choice.spared), source.split, count), None),
        _transfer(source, process, choice, keeps_order=follows_later_values),
    )
