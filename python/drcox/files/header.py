"""Which line holds the column names, and where the data begin."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from drcox._errors import DataError, DataWarning, Note, warn
from drcox._labels import folded, says_unknown
from drcox._options import listing
from drcox.files import numbers
from drcox.files.options import Reading

LINES_SEARCHED = 200
# A longer run of rows without numbers is data.
_MOST_HEADER_LINES = 6
Row: TypeAlias = Sequence[Any]

_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[/=%].*|cde_id:.*|(year|yr|month|week|day|hour|point|unit)s?|kg|g|mg|cm|mm|mmhg|number|string|text|-+"
)


class Header(NamedTuple):
    """Places among the rows."""

    names: int
    body: int


def is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or numbers.is_number(cell)


def begins_as_comment(cell: Any) -> bool:
    """A spreadsheet's #N/A or #DIV/0! does not."""
    return isinstance(cell, str) and cell.startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]|#{3,}", cell)


def _filled(row: Row) -> list[Any]:
    return [cell for cell in row if cell != ""]


def _has_value(row: Row) -> bool:
    return any(map(is_value, _filled(row)))


def _full_rows(rows: Sequence[Row]) -> list[int]:
    filled = [_filled(row) for row in rows]
    sizes = Counter(len(row) for row in filled if row)
    if not sizes:
        raise DataError("it has no rows of data")
    usual = max(sizes, key=lambda size: (sizes[size], size))
    wide = [i for i, row in enumerate(filled) if len(row) > usual / 2 and not str(row[0]).startswith("# ")]
    return [i for i in wide if len(filled[i]) >= usual - 1] or wide or [0]


def _last_row_of_text(rows: Sequence[Row], full: list[int]) -> int:
    """The last of the fullest before the first row with numbers; in a table without numbers, the first."""
    names = None
    for i in full:
        filled = _filled(rows[i])
        share = np.mean([is_value(cell) for cell in filled]) if filled else 0
        if share > 0 and (names is not None or share >= 0.5):
            if names is None and len(filled) > 2:
                raise DataError(
                    f"line {i + 1} holds numbers, not column names; add a line of names, "
                    f"or if those are the names, set header={i + 1} (--header)"
                )
            if names is not None:
                return names
        elif names is None or len(filled) >= len(_filled(rows[names])):
            names = i
    return full[0]


class _Body:
    """What the rows under a header say about each column."""

    def __init__(self, rows: Sequence[Row], missing: frozenset[str]) -> None:
        self._missing = missing
        self._words: Counter[tuple[int, Any]] = Counter()
        balance: Counter[int] = Counter()
        for row in rows:
            for j, cell in self._entries(row):
                self._words[j, cell] += 1
                balance[j] += 2 if is_value(cell) else -1
        self._numeric = {j for j, count in balance.items() if count > 0}

    def _entries(self, row: Row) -> list[tuple[int, Any]]:
        def is_gap(cell: Any) -> bool:
            return isinstance(cell, str) and (cell.lower() in self._missing or says_unknown(cell))

        return [(j, cell) for j, cell in enumerate(row) if not is_gap(cell)]

    def could_hold(self, row: Row) -> bool:
        """Whether the row could be a subject: it has a number or a known label, or no word where numbers belong."""
        filled = _filled(row)
        if filled and all(isinstance(cell, str) and not cell.strip("-") for cell in filled):
            return False
        entries = self._entries(row)
        has_label = any(self._words[j, cell] > 2 for j, cell in entries if j not in self._numeric)
        return _has_value(row) or has_label or not any(j in self._numeric for j, _ in entries)


def _untidiness(row: Row) -> int:
    """How many cells are unlike a column's name: blank, repeated, or of several words."""
    names = [folded(cell) for cell in row]
    counts = Counter(names)
    return sum(not name or counts[name] > 1 or " " in name for name in names)


def _is_units(row: Row) -> bool:
    filled = _filled(row)
    return sum(_UNIT.fullmatch(folded(cell)) is not None for cell in filled) >= len(filled) / 2


def _best_names(rows: Sequence[Row], missing: frozenset[str]) -> int:
    """Of the rows of text just above the data, the first of those that look most like names."""
    full = _full_rows(rows)
    first = last = _last_row_of_text(rows, full)
    while first - 1 in full and not _has_value(rows[first - 1]):
        first -= 1
    if last - first >= _MOST_HEADER_LINES:
        return first
    body = _Body(rows[last + 1 :], missing)
    candidates = [i for i in range(first, last + 1) if not body.could_hold(rows[i])] or [first]
    return min(candidates, key=lambda i: (_is_units(rows[i]), _untidiness(rows[i])))


def _after_comments(rows: Sequence[Row], missing: frozenset[str]) -> int | None:
    """The names, if the file opens with comments and the names follow. The last such line may be the names itself."""
    count = next((i for i, row in enumerate(rows) if _filled(row) and not begins_as_comment(row[0])), 0)
    if count == 0:
        return None
    try:
        names = _best_names([*[[]] * count, *rows[count:]], missing)
    except DataError:
        return None
    return None if _Body(rows[names + 1 :], missing).could_hold(rows[names]) else names


def find_header(given_rows: Sequence[Row], reading: Reading) -> Header:
    rows = [[cell.strip() if isinstance(cell, str) else cell for cell in row] for row in given_rows]
    missing = reading.missing_cells
    if reading.header is None:
        names = _after_comments(rows, missing) or _best_names(rows, missing)
    elif reading.header > len(rows) or not _filled(rows[reading.header - 1]):
        raise DataError(f"line {reading.header} holds no column names; check header (--header)")
    else:
        names = reading.header - 1

    body = _Body(rows[names + 1 :], missing)
    nearby = range(names + 1, min(len(rows), names + 1 + _MOST_HEADER_LINES))
    start = next((i for i in nearby if body.could_hold(rows[i])), names + 1)
    if start > names + 1:
        warn(
            Note(
                "lines-left-out",
                f"took line {names + 1} as the column names, and left out the {start - names - 1} line(s) of units or "
                f"other text under it ({listing(_filled(rows[names + 1]), 4)}); for other names, set header (--header)",
            ),
            DataWarning,
        )
    return Header(names, start)
