"""Choosing a file's columns and rows, and grouping them. Conditions are compared, never evaluated."""

import operator
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, Note, warn
from drcox._labels import find_label, folded, plain
from drcox._options import suggest
from drcox._types import Array
from drcox.data.meanings.encoding import encode_groups
from drcox.data.tables import dates
from drcox.data.tables.columns import Column, find_column
from drcox.data.tables.table import Table

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_COMPARISONS |= {"=": operator.eq, "==": operator.eq, "!=": operator.ne}
_CONDITION = re.compile(r"\s*(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*?)\s*", re.DOTALL)
_DATE = re.compile(r"\d{4}-\d{2}-\d{2}")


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


def time_and_flag(frame: pd.DataFrame, flag: str, text: str) -> str | tuple[str, ...]:
    """From COLUMN, or COLUMN,FLAG."""
    columns = column_list(frame, [text]) or [text]
    if len(columns) > 2:
        raise DataError(f"{flag} {text!r} has too many columns; give the time, and at most a flag after it")
    return columns[0] if len(columns) == 1 else tuple(columns)


def named_columns(frame: pd.DataFrame, flag: str, given: list[str] | None) -> dict[str, Any] | None:
    """From options of the form NAME=COLUMN, or NAME=COLUMN,FLAG."""
    if given is None:
        return None
    named: dict[str, Any] = {}
    for text in given:
        name, _, column = (part.strip() for part in text.partition("="))
        if not (name and column):
            raise DataError(f"{flag} {text!r} must be a name and a column, as in {flag} NAME={column or name or 'C'}")
        if name in named:
            raise DataError(f"{flag} uses the name {name!r} twice; give each its own")
        named[name] = time_and_flag(frame, flag, column)
    return named


def with_cuts(frame: pd.DataFrame, given: list[str] | None) -> dict[str, list[float] | None] | None:
    """From options of the form COLUMN, or COLUMN=CUT:CUT."""
    if given is None:
        return None
    cuts: dict[str, list[float] | None] = {}
    for text in column_list(frame, given) or []:
        name, _, numbers = (text, "", "") if text in frame.columns else text.partition("=")
        is_stray_cut = text not in frame.columns and pd.notna(pd.to_numeric(text, errors="coerce"))
        if name.strip() in cuts or is_stray_cut:
            raise DataError("--subgroups takes each column once, with colons between its cuts, as in age=50:65")
        try:
            cuts[name.strip()] = [float(cut) for cut in numbers.split(":")] if numbers else None
        except ValueError:
            raise DataError(f"--subgroups {text!r} must be a column, or one with its cuts, as in age=50:65") from None
    return cuts


def time_units(given: list[str] | None, time: list[str]) -> str | dict[str, str] | None:
    """From options of the form UNIT, which is that of --time, or COLUMN=UNIT."""
    if given is None or (len(given) == 1 and "=" not in given[0]):
        return given[0] if given else None
    units: dict[str, str] = {}
    for text in given:
        column, _, unit = (part.strip() for part in text.rpartition("="))
        for name in [column] if column else time:
            if units.setdefault(name, unit) != unit:
                raise DataError(f"--time-unit gives {name!r} two units; for another column, write COLUMN={unit}")
    return units


def _holds(column: Column, value: str) -> Array:
    """No value stands for a blank."""
    if not value.strip("'\""):
        return column.missing()
    codes, found = column.levels()
    levels = [plain(level) for level in found]
    matches = find_label(levels, value) or find_label(levels, value.strip("'\""))
    if not matches:
        raise DataError(f"{column} never holds {value!r}; {suggest(value, levels)}")
    return np.isin(codes, matches)


def _as_dates(frame: pd.DataFrame, name: str, flag: str) -> Column | None:
    """As calendar days, if the column holds dates."""
    key = find_column(list(frame.columns), name, flag)
    column = replace(Table(frame).column("time", key), label=f"{flag} column {key!r}")
    return replace(column, values=dates.read_days(column)) if dates.holds_dates(column) else None


def compared_as_labels(conditions: list[str]) -> list[str]:
    """The columns of those that use = or !=."""
    return [parts[1] for parts in map(_CONDITION.fullmatch, conditions) if parts and parts[2] in ("=", "==", "!=")]


def _meeting(frame: pd.DataFrame, condition: str, flag: str) -> pd.DataFrame:
    parts = _CONDITION.fullmatch(condition)
    if not parts:
        raise DataError(f"{flag} {condition!r} is not a comparison; write one such as PARAMCD=OS or 'AGE>=65'")
    name, sign, value = parts.groups()
    if _DATE.fullmatch(value) and (dated := _as_dates(frame, name, flag)) is not None:
        column, day = dated, dates.read_days(Table(None).column("time", [value], value))[0]
        keep = _COMPARISONS[sign](column.values, day)
    elif sign in ("=", "==", "!="):
        column = Table(frame).column(flag, name)
        keep = _holds(column, value) != (sign == "!=")
    else:
        column = Table(frame).column(flag, name)
        try:
            bound = float(value)
        except ValueError:
            raise DataError(f"{flag} {condition!r} needs a number after {sign}, or a date such as 2020-04-28") from None
        keep = _COMPARISONS[sign](column.numbers("compare text with = or !="), bound)
    if sign == "!=" and flag == "--where":
        # A subject whose value is missing may have the one that is ruled out. In DTYPE, a blank is the ordinary row.
        keep &= ~column.missing()
    if not keep.any():
        blanks = f"; to keep those in which it is blank, write {flag} {name}=" if column.missing().any() else ""
        raise DataError(f"no row meets {flag} {condition!r}{blanks}")
    if value.strip("'\"") and (gaps := np.sum(column.missing() & ~keep)):
        warn(
            Note(
                "missing-in-where",
                f"{flag} {condition!r} leaves out {gaps:,} row(s) in which {column.name!r} is missing",
            ),
            DataWarning,
        )
    return frame[keep]


def where(frame: pd.DataFrame, conditions: list[str], flag: str) -> pd.DataFrame:
    for condition in conditions:
        frame = _meeting(frame, condition, flag)
    return frame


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
