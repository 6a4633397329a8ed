"""Parquet, and the categories of Arrow's tables.

A dictionary that is not declared to be ordered lists its values as they first occur, so they are sorted here.
The exception is a category of pandas', whose order is its owner's.
"""

import base64
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from drcox._decimals import has_long_numbers, whole_numbers
from drcox.files.options import Reading


def pandas_categories(schema: Any) -> set[str]:
    columns = (getattr(schema, "pandas_metadata", None) or {}).get("columns", [])
    return {column.get("field_name") for column in columns if column["pandas_type"] == "categorical"}


def in_fixed_order(values: pd.Categorical) -> pd.Categorical:
    return values if values.ordered else values.reorder_categories(values.categories.sort_values())


def _declared_categories(file: Any) -> set[str]:
    """Parquet keeps only dictionaries of text, but the schema that it was written from names the others."""
    written = (file.metadata.metadata or {}).get(b"ARROW:schema")
    schema = file.schema_arrow if written is None else pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written)))
    return {field.name for field in schema if pa.types.is_dictionary(field.type)}


def would_be_rounded(column: Any) -> bool:
    """Whole numbers with gaps become floats in pandas, which merges long identifiers."""
    has_gaps = pa.types.is_integer(column.type) and column.null_count > 0
    return has_gaps and has_long_numbers(np.asarray(column.drop_null()))


def _with_exact_ids(table: Any) -> pd.DataFrame:
    frame = table.to_pandas()
    for j, name in enumerate(frame.columns):
        if table.column_names.count(name) == 1 and would_be_rounded(table[name]):
            frame.isetitem(j, whole_numbers(table[name].to_pylist()))
    return frame


def _with_index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """But for a level that only repeats the column of its name, as after `set_index(drop=False)`."""
    levels = [frame.index.get_level_values(place) for place in range(frame.index.nlevels)]
    repeats = [
        place
        for place, level in enumerate(levels)
        if level.name in frame and level.astype(str).equals(pd.Index(frame[level.name]).astype(str))
    ]
    if len(repeats) == len(levels):
        return frame.reset_index(drop=True)
    return frame.droplevel(repeats).reset_index(allow_duplicates=True)


def read_parquet(path: Path, reading: Reading) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        names = file.schema_arrow.names
        chosen = [names[place] for place in reading.chosen(names, file.metadata.num_rows)]
        frame = _with_exact_ids(file.read(None if chosen == names else list(dict.fromkeys(chosen))))
        declared, in_own_order = _declared_categories(file), pandas_categories(file.schema_arrow)
    for j, name in enumerate(frame.columns):
        if str(name) in declared:
            values = pd.Categorical(frame.iloc[:, j])
            frame.isetitem(j, values if str(name) in in_own_order else in_fixed_order(values))
    if any(name is not None for name in frame.index.names):
        frame = _with_index_as_columns(frame)
    return frame if reading.columns is None else frame.iloc[:, reading.chosen(list(frame.columns), len(frame))]
