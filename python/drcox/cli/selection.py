"""Choosing and grouping a file's rows. Conditions are compared, never evaluated."""

import operator
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._labels import find_label, folded, plain
from drcox._options import suggest
from drcox.data.encoding import encode_groups
from drcox.data.table import Table

_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def column_list(frame: pd.DataFrame, given: list[str] | None) -> list[str] | None:
    """Names from repeated or comma-separated options. A whole column name may itself hold commas."""
    if given is None:
        return None
    whole = {folded(name) for name in frame.columns}
    return [
        name.strip()
        for text in given
        for name in ([text] if folded(text) in whole else text.split(","))
        if name.strip()
    ]


def named_columns(flag: str, given: list[str] | None) -> dict[str, str] | None:
    """From options of the form NAME=COLUMN."""
    if given is None:
        return None
    named = {}
    for text in given:
        name, _, column = (part.strip() for part in text.partition("="))
        if not (name and column):
            raise DataError(f"{flag} {text!r} must be a name and a column, as in {flag} NAME={column or name or 'C'}")
        if name in named:
            raise DataError(f"{flag} uses the name {name!r} twice; give each its own")
        named[name] = column
    return named


def where(frame: pd.DataFrame, condition: str) -> pd.DataFrame:
    parts = re.fullmatch(r"\s*(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*?)\s*", condition, re.DOTALL)
    if not parts:
        raise DataError(f"--where {condition!r} is not a comparison; write one such as PARAMCD=OS or 'AGE>=65'")
    name, sign, value = parts.groups()
    column = Table(frame).column("--where", name)
    if sign in _ORDERINGS:
        try:
            bound = float(value)
        except ValueError:
            raise DataError(f"--where {condition!r} needs a number after {sign}") from None
        keep = _ORDERINGS[sign](column.numbers("compare text with = or !="), bound)
    else:
        codes, found = column.levels()
        levels = [plain(level) for level in found]
        matches = find_label(levels, value) or find_label(levels, value.strip("'\""))
        if not matches:
            raise DataError(f"{column} never holds {value!r}; {suggest(value, levels)}")
        keep = (np.isin(codes, matches) == (sign != "!=")) & (codes >= 0)
    if not keep.any():
        raise DataError(f"no row meets --where {condition!r}")
    if gaps := column.missing().sum():
        warn(f"--where {condition!r} leaves out {gaps:,} row(s) in which {column.name!r} is missing", DataWarning)
    return frame[keep]


def by(frame: pd.DataFrame, names: list[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Each group's values and rows."""
    columns = Table(frame).columns("--by", names)
    if not columns:
        raise DataError("--by names no column")
    for column in columns:
        column.refuse(column.missing(), "is missing", "fill it in, or leave those rows out with --where")
    codes, labels = encode_groups(columns)
    for code, rows in frame.groupby(codes):
        values = labels[code] if len(columns) > 1 else [labels[code]]
        yield {column.name: value for column, value in zip(columns, values, strict=True)}, rows
