"""Numbers as they are typed in different countries."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from drcox._errors import DataError
from drcox._runtime import cached_property
from drcox._types import Array

_SEPARATORS = " \u00a0\u202f\u2009'\u2019"
MINUS = "\u2212"
_OTHER_MARK = {".": ",", ",": "."}
# Longer digit strings are identifiers, which a float would merge.
MOST_DIGITS = 15


def _pattern(decimal: str) -> str:
    mark, group = re.escape(decimal), f"[{_OTHER_MARK[decimal]}{_SEPARATORS}]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    return rf"[-+{MINUS}]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_EITHER = re.compile("|".join(_PATTERNS.values()))


def is_number(text: str) -> bool:
    return _EITHER.fullmatch(text) is not None


def flags(mask: Any) -> Array:
    return np.asarray(mask, bool)


def matching(texts: Any, pattern: str) -> Array:
    """Which of an Arrow array's texts are, as a whole, of that pattern."""
    return flags(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


class Evidence:
    """What a column's distinct cells say about its decimal mark."""

    def __init__(self, texts: Any) -> None:
        self._texts = texts
        self._fits: dict[str, Array] = {}

    @classmethod
    def of(cls, cells: Iterable[str]) -> "Evidence":
        return cls(pa.array(cells, pa.string()))

    def fits(self, mark: str) -> Array:
        """Which cells are numbers if that is the mark."""
        if mark not in self._fits:
            self._fits[mark] = matching(self._texts, _PATTERNS[mark])
        return self._fits[mark]

    @cached_property
    def mark(self) -> str | None:
        """That of most cells which read only one way."""
        votes = {mark: np.count_nonzero(self.fits(mark) & ~self.fits(other)) for mark, other in _OTHER_MARK.items()}
        return max(votes, key=votes.__getitem__) if any(votes.values()) else None

    @cached_property
    def ambiguous(self) -> str | None:
        """A cell such as 1,234 that reads both ways."""
        either_way = self._texts.filter(pa.array(self.fits(".") & self.fits(",")))
        found = either_way.filter(pc.match_substring_regex(either_way, "[.,]"))
        return found[0].as_py() if len(found) else None


def decimal_mark(name: str, own: Evidence, others: set[str], usual: str | None) -> str:
    """A column's decimal mark: by its own cells, else by the other columns', else by the file's kind."""
    if own.mark or not own.ambiguous:
        return own.mark or "."
    if len(others) == 1:
        return next(iter(others))
    if usual and (usual == "." or not others) and usual in own.ambiguous:
        return usual
    raise DataError(
        f"{own.ambiguous!r} in column {name!r} may have a decimal mark or a thousands separator; "
        "say which with decimal='.' or decimal=',' (--decimal)"
    )


def respelled(texts: Any, mark: str) -> Any:
    """An Arrow array of cells that all fit the mark, as Python would read them."""
    # One look at the bytes spares a pass over the cells for each character that never occurs.
    every_byte = texts.buffers()[2].to_pybytes() if len(texts) else b""
    for old, new in [*((each, "") for each in f"{_OTHER_MARK[mark]}{_SEPARATORS}+"), (",", "."), (MINUS, "-")]:
        if old.encode() in every_byte:
            texts = pc.replace_substring(texts, old, new)
    return texts


def parse(respelled_texts: Any) -> Array:
    return np.asarray(pc.cast(respelled_texts, pa.float64()))


def are_identifiers(respelled_texts: Any) -> Array:
    """Which are whole numbers, of either sign, with too many digits for a float."""
    found = np.asarray(pc.binary_length(respelled_texts)) > MOST_DIGITS
    found[found] = matching(respelled_texts.filter(pa.array(found)), rf"-?[0-9]{{{MOST_DIGITS + 1},}}(\.0*)?")
    return found
