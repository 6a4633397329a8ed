"""CDISC Dataset-JSON, versions 1.0 and 1.1, and the form with a row on each line (NDJSON)."""

import json
import re
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from drcox import _limits as limits
from drcox._decimals import EXACT_BELOW, whole_numbers
from drcox._errors import DataError
from drcox._memory import check_memory
from drcox._options import shown
from drcox.files.encodings import as_utf8
from drcox.files.options import FEWER_COLUMNS, Reading, check_rows, choose

_NUMERIC = ("integer", "decimal", "float", "double")
_LONG_WHOLE = re.compile(r"([-+]?[0-9]{16,40})(\.0*)?")
_WITH_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2}(,[0-9]{3})+(\.[0-9]*)?")
# At the least: a value is held in its row and in two tables, and a row is a list.
_BYTES_A_VALUE, _BYTES_A_ROW = 24, 64


class _Dataset(NamedTuple):
    columns: list[dict[str, Any]]
    rows: list[list[Any]]
    records: int | None


def _check_size(path: Path) -> None:
    """Before anything is parsed. A row is a list, so where one closes and another opens, a row ends."""
    rows = values = 1
    with open(path, "rb") as file:
        while block := file.read(1 << 22):
            rows += block.translate(None, b", \t\r\n").count(b"][")
            values += block.count(b",")
    check_rows(rows)
    limits.check(values, limits.CELLS, "cells", FEWER_COLUMNS)
    check_memory(_BYTES_A_VALUE * values + _BYTES_A_ROW * rows, f"{rows:,} rows", FEWER_COLUMNS)


def _documents(text: str) -> list[Any]:
    try:
        first, end = json.JSONDecoder().raw_decode(text, len(text) - len(text.lstrip()))
    except json.JSONDecodeError as error:
        raise DataError(f"it is not sound JSON ({error}); export it again") from None
    documents = [first]
    for number, line in enumerate(text[end:].split("\n"), 1 + text.count("\n", 0, end)):
        try:
            documents += [json.loads(line)] if line.strip() else []
        except json.JSONDecodeError as error:
            raise DataError(f"line {number} is not sound JSON ({error.msg}); export it again") from None
    return documents


def _dataset(documents: list[Any], sheet: str | int | None) -> _Dataset:
    top = documents[0] if isinstance(documents[0], dict) else {}
    if isinstance(top.get("columns"), list) and all(isinstance(column, dict) for column in top["columns"]):
        choose([str(top.get("name"))], sheet, "data set")
        return _Dataset(top["columns"], [*top.get("rows", []), *documents[1:]], top.get("records"))
    groups = (top.get("clinicalData") or top.get("referenceData") or {}).get("itemGroupData")
    if not groups:
        call = "pandas.read_json(path, lines=True)" if len(documents) > 1 else "pandas.read_json(path)"
        raise DataError(f"it is JSON, but not CDISC Dataset-JSON; read it with {call}, or save it as CSV")
    names = [str(group.get("name", key)) for key, group in groups.items()]
    group = list(groups.values())[choose(names, sheet, "data set")]
    return _Dataset(group["items"], group["itemData"], group.get("records"))


def _number(text: str) -> float:
    """The standard allows commas between thousands, and no decimal mark but the point."""
    digits = text.replace(",", "") if "," in text and _WITH_THOUSANDS.fullmatch(text) else text
    return int(whole[1]) if (whole := _LONG_WHOLE.fullmatch(digits)) else float(digits)


def _numbers(values: list[Any]) -> pd.Series:
    """Long identifiers stay whole, even beside a gap."""
    has_long = any(isinstance(value, int) and abs(value) >= EXACT_BELOW for value in values)
    if has_long and all(pd.isna(value) or value % 1 == 0 for value in values):
        return pd.Series(whole_numbers([None if pd.isna(value) else int(value) for value in values]))
    return pd.Series(values)


def _typed(column: dict[str, Any], values: pd.Series) -> pd.Series:
    """Decimals come as text, to keep their digits. Dates stay text, which `SurvivalData` reads."""
    if column.get("dataType", column.get("type")) not in _NUMERIC:
        return values.infer_objects()
    try:
        return _numbers([_number(value) if isinstance(value, str) else value for value in values.where(values != "")])
    except ValueError as error:
        raise DataError(f"column {shown(column['name'])} is declared numeric ({error}); export it again") from None


def read(path: Path, reading: Reading, scratch: Path) -> pd.DataFrame:
    path = as_utf8(path, reading.encoding, scratch).path
    _check_size(path)
    text = path.read_text(encoding="utf-8-sig")
    columns, rows, records = _dataset(_documents(text), reading.sheet)
    chosen = reading.chosen([column["name"] for column in columns], len(rows))
    if records not in (None, len(rows)):
        raise DataError(f"it declares {records} records but holds {len(rows):,}; export it again")
    for number, row in enumerate(rows, 1):
        if not isinstance(row, list) or len(row) != len(columns):
            raise DataError(f"record {number} is not a list of {len(columns)} values, one a column; export it again")
    cells = pd.DataFrame(rows, columns=range(len(columns)), dtype=object)
    frame = pd.DataFrame({j: _typed(columns[j], cells[j]) for j in chosen})
    frame.index += 1
    return frame.set_axis([columns[j]["name"] for j in chosen], axis=1)
