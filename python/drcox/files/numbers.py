"""Numbers as they are typed in different countries."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError

MISSING = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a", "<na>", "#null!"})


def _pattern(decimal: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), "[" + ("," if decimal == "." else ".") + " \u00a0\u202f\u2009'\u2019]"
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{3}})+|[1-9][0-9]?(?:,[0-9]{{2}})+,[0-9]{{3}})"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?")


_PATTERNS = {decimal: _pattern(decimal) for decimal in ".,"}
_CLEAN = {
    decimal: str.maketrans({**dict.fromkeys(".,\u00a0\u202f\u2009 '\u2019"), decimal: ".", "\u2212": "-"})
    for decimal in ".,"
}


def is_number(text: str) -> bool:
    return any(pattern.fullmatch(text) for pattern in _PATTERNS.values())


def parse(text: str, decimal: str) -> float | None:
    return float(text.translate(_CLEAN[decimal])) if _PATTERNS[decimal].fullmatch(text) else None


class Evidence:
    """What a column's cells say about its decimal mark."""

    def __init__(self, texts: Iterable[str]) -> None:
        self.votes = {".": 0, ",": 0}
        self.ambiguous: str | None = None
        """A cell such as 1,234 that reads both ways."""
        for text in texts:
            if "." in text or "," in text:
                fits = [decimal for decimal, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
                if len(fits) == 1:
                    self.votes[fits[0]] += 1
                elif fits:
                    self.ambiguous = self.ambiguous or text

    @property
    def mark(self) -> str | None:
        return max(self.votes, key=self.votes.__getitem__) if any(self.votes.values()) else None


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


def typed(codes: Any, texts: list[str], decimal: str) -> Any:
    """A column from its distinct cells: numbers if all are, and otherwise text.

    Where most cells are numbers, those are respelled plainly, so that a later error names only the others.
    """
    absent = np.array([text.casefold() in MISSING for text in texts], bool)
    parsed = [None if gap else parse(text, decimal) for text, gap in zip(texts, absent, strict=True)]
    numeric = np.array([value is not None for value in parsed], bool)
    # Long digit strings are identifiers, which a float would merge.
    if (numeric | absent).all() and not any(len(text) > 15 and text.isdigit() for text in texts):
        values = np.array(parsed, float)[codes]
        whole = not absent.any() and all(text.lstrip("+-").isdigit() for text in texts)
        return values.astype(np.int64) if whole and np.abs(values).max(initial=0) < 2**53 else values
    cells = np.array(texts, object)
    if numeric[codes].sum() > (~absent)[codes].sum() / 2:
        for i in np.flatnonzero(numeric):
            cells[i] = texts[i] if texts[i].isdigit() else repr(parsed[i]).removesuffix(".0")
    cells[absent] = np.nan
    return pd.array(cells[codes], dtype=object)
