"""Why each subject was censored, and the times at which the analysis itself censors."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from drcox._errors import Note
from drcox._labels import find_label, plain
from drcox._types import Array
from drcox.data.meanings.outcome import ROUNDING, about_absent
from drcox.data.tables.columns import Column

OTHER, ADMINISTRATIVE = "other", "administrative"


@dataclass(frozen=True, eq=False)
class Reasons:
    code: Array
    """By subject: its place in `labels`, or -1 if no reason is given. It means nothing unless it was censored."""
    imposed: tuple[str, ...]
    """The names of `censor_at`."""
    recorded: tuple[Any, ...]
    """The values of `reason`."""
    administrative: tuple[int, ...]
    """Codes."""

    @property
    def labels(self) -> tuple[Any, ...]:
        return (*self.imposed, *self.recorded)

    def take(self, subjects: Array) -> "Reasons":
        return replace(self, code=self.code[subjects])


class Outcome(NamedTuple):
    time: Array
    failed: Array


def _recorded(reason: Column | None, administrative: list[Any], count: int) -> tuple[Array, list[Any], list[int]]:
    if reason is None:
        return np.full(count, -1), [], []
    codes, found = reason.levels()
    labels = [plain(label) for label in found]
    return codes, labels, sorted({code for value in administrative for code in find_label(labels, value)})


def reasons_are_administrative(reason: Column | None, administrative: list[Any], count: int) -> Array:
    codes, _, administrative_codes = _recorded(reason, administrative, count)
    return np.isin(codes, administrative_codes)


def about_absent_reasons(reason: Column, administrative: list[Any]) -> list[Note]:
    labels = [plain(label) for label in reason.levels()[1]]
    absent = [value for value in administrative if not find_label(labels, value)]
    return [about_absent(reason, "administrative", value, administrative) for value in absent]


def with_reasons(
    observed: Outcome, censor_at: list[Column], reason: Column | None, administrative: list[Any]
) -> tuple[Outcome, Reasons]:
    """Follow-up cut at the first of the `censor_at` times. At one time a failure comes first, and then their order."""
    time, failed = observed
    recorded, labels, administrative_codes = _recorded(reason, administrative, len(time))
    offset = len(censor_at)
    code = np.where(recorded >= 0, recorded + offset, -1)
    for own_code, column in reversed(list(enumerate(censor_at))):
        at = column.numbers()
        column.refuse(at < 0, "is negative", column.flag_advice)
        is_tied = np.abs(at - time) <= ROUNDING * time
        is_cut = np.where(is_tied, ~failed, at < time)
        time = np.where(is_cut & ~is_tied, at, time)
        failed = failed & ~is_cut
        code = np.where(is_cut, own_code, code)
    names = tuple(column.alias for column in censor_at)
    return Outcome(time, failed), Reasons(code, names, tuple(labels), tuple(c + offset for c in administrative_codes))
