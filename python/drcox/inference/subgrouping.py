"""From the names of baseline variables to each subject's level of them."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import DataError
from drcox._labels import folded, plain
from drcox._options import check_number, one_or_several, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.tables.columns import find_column
from drcox.data.tables.from_r import stands_for_na
from drcox.inference.fit import Fit
from drcox.working.tasks import Task

MISSING = "missing"
# A number with more values than the first is a measurement, and needs cuts.
_MOST_GRADES, _MOST_LEVELS = 10, 50


class Variable(NamedTuple):
    name: str
    levels: list[Any]
    code: Array
    """By subject: its place in `levels`."""


def _encoded(rows: Rows, name: str) -> list[int]:
    return [j for j, source in enumerate(rows.layout.encoded_sources) if source == name]


def _has_seen(model: Task, rows: Rows, name: str) -> bool:
    if name in rows.layout.strata_columns and any(
        column.startswith("stratum[") for column in model.training.design.names
    ):
        return True
    return bool(set(model.training.design.covariates) & set(_encoded(rows, name)))


def _check_seen(fit: Fit, name: str) -> None:
    """Censoring that the covariates explain overall need not be explained within the levels of another variable."""
    models = list(fit.splits[0].tasks.values())
    with_covariates = [model for model in models if model.traits.uses_covariates]
    if models and not with_covariates:
        raise DataError(
            f"no working model saw {shown(name)}, since Kaplan–Meier takes no covariates; "
            "fit again with a learner that does, such as 'cox'"
        )
    for model in with_covariates:
        if not _has_seen(model, fit.rows, name):
            setting = f"{model.role}_covariates" if name in fit.rows.layout.covariates else "covariates"
            raise DataError(
                f"the {model.role} model did not see {shown(name)}, so its correction need not hold within the "
                f"subgroups; add it to {setting}, and fit again"
            )


def _cut(name: str, values: Array, given: Any) -> Variable:
    cuts = sorted({check_number(f"each cut of {shown(name)}", cut, -1e300) for cut in one_or_several(given)})
    if stands_for_na(cuts).any():
        raise DataError(f"a cut of {shown(name)} is NA; leave it out")
    if not cuts:
        raise DataError(f"{shown(name)} has an empty list of cuts; give some values, or None for its levels")
    words = [f"{cut:.10g}" for cut in cuts]
    levels = [f"under {words[0]}", *(f"{low} to under {high}" for low, high in pairwise(words)), f"{words[-1]} or more"]
    return Variable(name, levels, np.searchsorted(cuts, values, "right"))


def _of_number(name: str, values: Array, is_known: Array, cuts: Any) -> Variable:
    if cuts is not None:
        return _cut(name, values, cuts)
    levels = np.unique(values[is_known])
    if len(levels) > _MOST_GRADES:
        raise DataError(
            f"{shown(name)} is a number with {len(levels):,} values, too many to be levels; "
            f"say where to cut it, as in {{{shown(name)}: {np.median(values[is_known]):.3g}}}"
        )
    return Variable(name, list(map(plain, levels)), levels.searchsorted(values))


def _of_covariate(rows: Rows, name: str, cuts: Any) -> Variable:
    columns = _encoded(rows, name)
    if rows.history is not None and rows.history.changes(columns).any():
        raise DataError(
            f"{shown(name)} changes after baseline, and subgroups by a later value would not be comparable; "
            "give its baseline value as a covariate of its own, fit again, and name that"
        )
    labels = rows.layout.levels.get(name)
    # A label has an indicator for each level but its first. One more column marks any gaps.
    width = 1 if labels is None else len(labels) - 1
    encoded = rows.covariates[[j for j in columns if j in rows.layout.as_labelled]]
    is_known = encoded[width] == 0 if len(encoded) > width else np.ones(len(rows), bool)
    if labels is None:
        found = _of_number(name, encoded[0], is_known, cuts)
    elif cuts is not None:
        raise DataError(f"{shown(name)} holds labels, which cannot be cut; give it None in the place of the cuts")
    else:
        found = Variable(name, list(labels), (np.arange(1, len(labels)) @ encoded[:width]).astype(np.int64))
    if is_known.all():
        return found
    gaps = f"{MISSING} (blank)" if MISSING in found.levels else MISSING
    return Variable(name, [*found.levels, gaps], np.where(is_known, found.code, len(found.levels)))


def _of_strata(rows: Rows, name: str, cuts: Any) -> Variable:
    if cuts is not None:
        raise DataError(f"{shown(name)} makes the strata, and cannot be cut; give it None in the place of the cuts")
    names = rows.layout.strata_columns
    by_stratum = [label[names.index(name)] if len(names) > 1 else label for label in rows.layout.strata]
    levels = list(dict.fromkeys(by_stratum))
    return Variable(name, levels, np.array([levels.index(label) for label in by_stratum])[rows.stratum])


def _variable(fit: Fit, given: Any, cuts: Any) -> Variable:
    layout = fit.rows.layout
    if folded(given) == folded(layout.treatment):
        raise DataError(f"{shown(given)} is the treatment, whose arms are what each subgroup compares; leave it out")
    try:
        name = find_column(list(dict.fromkeys([*layout.covariates, *layout.strata_columns])), given, "subgroups")
    except DataError as error:
        raise DataError(
            f"{error} (the working models must have seen it: add it to covariates, and fit again)"
        ) from None
    found = (_of_covariate if name in layout.covariates else _of_strata)(fit.rows, name, cuts)
    if len(found.levels) > _MOST_LEVELS:
        raise DataError(f"{shown(name)} has {len(found.levels):,} levels, over the limit of {_MOST_LEVELS}; merge some")
    if len(np.unique(found.code)) < 2:
        raise DataError(f"all subjects fall in one level of {shown(name)}; leave it out, or cut it elsewhere")
    _check_seen(fit, name)
    return found


def variables(fit: Fit, by: Any) -> list[Variable]:
    """`by` is a name, a list of names, or a mapping from names to their cuts or `None`."""
    cuts = dict(by) if isinstance(by, Mapping) else dict.fromkeys(one_or_several(by))
    if by is None or not cuts:
        raise DataError("subgroups needs a baseline variable; name one or more of the covariates")
    return [_variable(fit, name, own) for name, own in cuts.items()]
