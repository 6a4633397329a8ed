"""Parquet, and the categories of Arrow's tables.

A dictionary that is not declared to be ordered lists its values as they first occur, so they are sorted here.
The exception is a category of pandas', whose order is its owner's.
"""

import base64
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from drcox.files.options import check_shape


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


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow.parquet import ParquetFile

    with ParquetFile(path) as file:
        check_shape(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas()
        declared, in_own_order = _declared_categories(file), pandas_categories(file.schema_arrow)
    for j, name in enumerate(frame.columns):
        if str(name) in declared:
            values = pd.Categorical(frame.iloc[:, j])
            frame.isetitem(j, values if str(name) in in_own_order else in_fixed_order(values))
    return frame.reset_index() if any(name is not None for name in frame.index.names) else frame
