"""From a grid of cells, as in a text file or a worksheet, to a table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._labels import folded
from drcox.files import numbers

LINES_SEARCHED = 200


@dataclass(frozen=True)
class Reading:
    """The options of `read_table`."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None


def _is_value(cell: Any) -> bool:
    return not isinstance(cell, str) or numbers.is_number(cell)


def find_header(rows: Sequence[Sequence[Any]], given: int | None) -> int:
    """Where the column names are: the last full row of text before the first row with numbers."""
    filled = [[c.strip() if isinstance(c, str) else c for c in row if str(c).strip()] for row in rows]
    if given is not None:
        if given > len(rows) or not filled[given - 1]:
            raise DataError(f"line {given} holds no column names; check header (--header)")
        return given - 1
    sizes = Counter(len(row) for row in filled if row)
    if not sizes:
        raise DataError("it has no rows of data")
    usual = max(sizes, key=lambda size: (sizes[size], size))
    wide = [i for i, row in enumerate(filled) if len(row) > usual / 2 and not str(row[0]).startswith("# ")]
    wide = [i for i in wide if len(filled[i]) >= usual - 1] or wide or [0]
    names = None
    for i in wide:
        share = np.mean([_is_value(cell) for cell in filled[i]])
        if share > 0 and (names is not None or share >= 0.5):
            if names is None and len(filled[i]) > 2:
                raise DataError(f"line {i + 1} holds numbers, not column names; add names, or set header (--header)")
            if names is not None:
                return names
        elif names is None or len(filled[i]) >= len(filled[names]):
            names = i
    return wide[0]


def _drop_non_data(body: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Leave out empty rows, and with a warning repeats of the header and notes under the table."""
    filled = (body.notna() & (body != "")).sum(axis=1)
    body, filled = body[filled > 0], filled[filled > 0]
    first = next((j for j, name in enumerate(names) if name), 0)
    extra = np.zeros(len(body), bool)
    if body.dtypes.iloc[first] == np.dtype(object):
        for i in np.flatnonzero(body.iloc[:, first] == names[first]).tolist():
            extra[i] = [folded(cell) for cell in body.iloc[i]] == [folded(name) for name in names]
    for i in range(len(body) - 1, max(len(body) - 11, 0), -1):
        if len(names) < 3 or filled.iloc[i] > 1 or _is_value(next(c for c in body.iloc[i].dropna() if c != "")):
            break
        extra[i] = True
    if extra.any():
        lines = ", ".join(map(str, body.index[extra][:5]))
        warn(
            f"left out {extra.sum()} line(s) that repeat the header or are a note under the table: {lines}", DataWarning
        )
        return body[~extra]
    return body


def to_frame(header: Sequence[Any], body: pd.DataFrame, decimal: str | None, usual: str | None) -> pd.DataFrame:
    """Type the columns of `body`, which is indexed by line and holds text, or values where the reader knew them.

    `usual` is the decimal mark that this kind of file has unless its cells say otherwise.
    """
    names = [str(name).strip() for name in header] + [""] * (body.shape[1] - len(header))
    body = _drop_non_data(body, names)
    columns: dict[int, Any] = {}
    texts: dict[int, tuple[Any, list[Any]]] = {}
    for j in range(body.shape[1]):
        column = body.iloc[:, j]
        if column.dtype != np.dtype(object):
            columns[j] = column.to_numpy()
            continue
        codes, distinct = pd.factorize(np.where(column.isna(), "", column.to_numpy()))
        cells = [cell.strip() if isinstance(cell, str) else cell for cell in distinct]
        if names[j] or any(cell != "" for cell in cells):
            texts[j] = (codes, cells)
    evidence = {j: numbers.Evidence(c for c in cells if isinstance(c, str)) for j, (_, cells) in texts.items()}
    marks = {found.mark for found in evidence.values() if found.mark}
    marks |= {"."} if any(values.dtype.kind == "f" and np.any(values % 1 > 0) for values in columns.values()) else set()
    for j, (codes, cells) in texts.items():
        mark = decimal or numbers.decimal_mark(names[j], evidence[j], marks, usual)
        if any(not isinstance(cell, str | int | float) for cell in cells):
            kept = [np.nan if isinstance(cell, str) and cell.casefold() in numbers.MISSING else cell for cell in cells]
            columns[j] = pd.Series(kept, dtype=object).infer_objects().array[codes]
        else:
            columns[j] = numbers.typed(codes, [_as_text(cell, mark) for cell in cells], mark)
    order = sorted(j for j, values in columns.items() if names[j] or not pd.isna(values).all())
    frame = pd.DataFrame({j: columns[j] for j in order}, index=body.index.rename("line"))
    return frame.set_axis([names[j] or f"column {j + 1}" for j in order], axis=1)


def _as_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return str(cell)
