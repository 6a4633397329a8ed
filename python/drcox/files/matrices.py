"""A file of many exposures, with one in each column or in each row. Parquet is read a part at a time."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from drcox._errors import DataError
from drcox._options import listing, shown
from drcox.files.formats import kind_of
from drcox.files.labels import plain_text
from drcox.files.options import columns_named
from drcox.files.reading import blamed_on, naming_the_file, read_table_keeping

_CELLS_A_PART, _FEWEST_A_PART = 1 << 23, 128
# What the readers call a first column that has no name, and what pandas calls its index in Parquet.
_UNNAMED = ("column 1", "__index_level_0__")


class Matrix(NamedTuple):
    """Tables with a row a subject and a column an exposure, each with the same ids under the same name."""

    parts: Iterable[Any]
    exposures: int


def _counts_rows(labels: Any) -> bool:
    numbers = pd.to_numeric(pd.Series(labels, dtype=object), errors="coerce").to_numpy(float)
    return bool(numbers[0] in (0, 1) and np.all(np.diff(numbers) == 1))


def _id_column(names: list[str], wanted: str, first_column: Any) -> int:
    """The place of the ids: under their name, or else in a first column of labels that has none."""
    if places := columns_named(names, wanted):
        return places[0]
    for place in (place for place, name in enumerate(names) if name in _UNNAMED):
        if not _counts_rows(first_column(place)):
            return place
    raise DataError(
        f"it has no column {shown(wanted)} to match the subjects by, but {listing(names, 4)}; give its ids that name "
        "(at the command line: --exposures-id or, if each row is an exposure, --exposures-in-rows)"
    )


def _by_exposure(frame: pd.DataFrame, id_name: str) -> pd.DataFrame:
    """From a table whose first column names the exposures, and whose other names are the ids."""
    values = frame.iloc[:, 1:].to_numpy()
    names = pd.Index(["" if pd.isna(name) else plain_text(name) for name in frame.iloc[:, 0]], dtype=object)
    return pd.DataFrame(values.T, pd.Index(frame.columns[1:], name=id_name), names, copy=False)


def _parquet(path: Path, id_name: str | None, own_id: str | None, in_rows: bool) -> Matrix:
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(path, pre_buffer=False)
    names, rows = file.schema_arrow.names, file.metadata.num_rows
    if len(set(names)) < len(names):
        raise DataError("several of its columns have one name; give each its own")
    step = max(_FEWEST_A_PART, _CELLS_A_PART // max(len(names) if in_rows else rows, 1))

    def row_parts() -> Iterator[pd.DataFrame]:
        index = [each for each in (file.schema_arrow.pandas_metadata or {}).get("index_columns", []) if each in names]
        in_order = [*index, *(name for name in names if name not in index)]
        for batch in file.iter_batches(step):
            yield _by_exposure(batch.to_pandas(ignore_metadata=True)[in_order], str(id_name))

    def column_parts(ids: Any, exposures: list[str]) -> Iterator[pa.Table]:
        for first in range(0, len(exposures), step):
            part = file.read(exposures[first : first + step], use_threads=False)
            yield part if ids is None else part.append_column(id_name, ids)

    def guarded(parts: Iterator[Any]) -> Iterator[Any]:
        with file, naming_the_file(path), blamed_on("Parquet"):
            yield from parts

    if in_rows:
        return Matrix(guarded(row_parts()), rows)
    ids, exposures = None, [name for name in names if name not in _UNNAMED]
    if own_id is not None:
        own = names[_id_column(names, own_id, lambda place: file.read([names[place]])[0].to_pandas())]
        ids, exposures = file.read([own])[0], [name for name in exposures if name not in (own, id_name)]
    return Matrix(guarded(column_parts(ids, exposures)), len(exposures))


def _with_row_names(path: Path, options: dict[str, Any]) -> pd.DataFrame:
    """Ids that are numbers look like no line of names."""
    try:
        return read_table_keeping(path, (), has_row_names=True, **options)
    except DataError as error:
        if "line 1 holds numbers" not in str(error):
            raise
        return read_table_keeping(path, (), has_row_names=True, header=1, **options)


def read_matrix(
    path: str | os.PathLike[str], id_name: str | None, own_id: str | None = None, in_rows: bool = False, **options: Any
) -> Matrix:
    """`id_name` is the data's column of ids, if any, and `own_id` the file's, if that has another name."""
    file, own_id = Path(path).expanduser(), own_id or id_name
    with naming_the_file(path):
        if file.is_file() and kind_of(file) == "Parquet":
            if options.get("missing_words"):
                raise DataError("Parquet has nulls of its own, so no codes for missing are read in it; store nulls")
            with blamed_on("Parquet"):
                return _parquet(file, id_name, own_id, in_rows)
    options |= {"is_matrix": True}
    if in_rows:
        frame = _by_exposure(_with_row_names(file, options), str(id_name))
        return Matrix([frame], frame.shape[1])
    frame = read_table_keeping(file, [] if own_id is None else [own_id, _UNNAMED[0]], **options)
    names, index = list(frame.columns), pd.RangeIndex(len(frame))
    is_exposure = ~frame.columns.isin([*_UNNAMED, id_name])
    if own_id is not None:
        with naming_the_file(path):
            place = _id_column(names, own_id, lambda place: frame.iloc[:, place])
        index, is_exposure[place] = pd.Index(frame.iloc[:, place], name=id_name), False
    return Matrix([frame.loc[:, is_exposure].set_axis(index)], int(is_exposure.sum()))
