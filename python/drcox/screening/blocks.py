"""Exposures of any kind as blocks of numbers that the core can read. No more than a block is ever copied."""

import mmap
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox._labels import folded, plain
from drcox._options import shown
from drcox._types import Array
from drcox.data.tables.table import as_pandas, column_names
from drcox.files.matrices import Matrix, read_matrix
from drcox.files.options import MISSING_WORDS

_READ_IN_PLACE = tuple(map(np.dtype, ("float64", "float32", "int8", "uint8")))
# A block has about so many values, and enough exposures to share among threads.
_BLOCK_CELLS, _FEWEST_EXPOSURES = 1 << 22, 128
# An array that needs no copy is one block up to this many values.
_WHOLE_CELLS = 1 << 25
# Each block of a memory map that is stored by rows visits all of the file, so there are few. It is read in spans.
_MAPPED_BLOCK_BYTES, _SPAN_BYTES = 1 << 29, 1 << 26
_ID_PLACES = 2


class Block(NamedTuple):
    names: list[Any] | None
    """`None` for an array."""
    values: Array
    """Rows × exposures, with NaN for missing."""
    faults: dict[int, str]
    """Why some exposures hold no numbers, by place. Their values are missing."""


class Part(NamedTuple):
    """One table or array."""

    rows: int
    exposures: int
    blocks: Iterator[Block]
    ids: Any = None
    """Its column of the data's ids, if it has one."""
    labels: pd.Index | None = None
    """Its index, if it is of pandas."""
    likely_ids: Mapping[str, Any] = {}
    """Without `ids`: its columns that may be ids under another name."""


def _spans(count: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, count)) for first in range(0, count, step)]


def _block_spans(rows: int, count: int) -> list[slice]:
    return _spans(count, max(_FEWEST_EXPOSURES, _BLOCK_CELLS // max(rows, 1)))


def _is_read_in_place(values: Array) -> bool:
    return values.dtype in _READ_IN_PLACE and values.flags.forc and values.flags.aligned


def _for_the_core(values: Array) -> Array:
    if _is_read_in_place(values):
        return values
    return values.astype(
        np.uint8 if values.dtype.kind == "b" else values.dtype if values.dtype in _READ_IN_PLACE else float
    )


def _numbers(values: Any) -> tuple[Array, str | None]:
    """One exposure, with the reason if it is none."""
    if values.dtype.kind in "biuf":
        return values if isinstance(values, np.ndarray) else values.to_numpy(float, na_value=np.nan), None
    missing = np.full(len(values), np.nan, np.float32)
    if values.dtype.kind not in "OUST" or isinstance(values, pd.Categorical):
        return missing, f"it holds {'categories' if values.dtype.kind == 'O' else values.dtype}; code it as numbers"
    cells = pd.Series(np.asarray(values, object), dtype=object)
    try:
        numbers = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    except TypeError:
        numbers = missing
    for cell in cells[np.isnan(numbers) & cells.notna()]:
        if not isinstance(cell, str) or cell.strip().lower() not in {"", *MISSING_WORDS}:
            return missing, f"it holds text, such as {shown(cell)}; code it as numbers, or leave such cells blank"
    return numbers, None


def _of_columns(names: list[Any] | None, columns: Iterable[Any]) -> Block:
    values, faults = zip(*map(_numbers, columns), strict=True)
    if len({len(each) for each in values}) > 1:
        raise DataError("the exposures differ in length; give each a value for every row")
    return Block(names, _for_the_core(np.stack(values).T), {j: fault for j, fault in enumerate(faults) if fault})


def _of_matrix(names: list[Any] | None, values: Any) -> Block:
    values = values.toarray() if hasattr(values, "toarray") else values
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    values = np.asarray(values)
    return Block(names, _for_the_core(values), {}) if values.dtype.kind in "biuf" else _of_columns(names, values.T)


def _release_of(matrix: Any) -> Callable[[], None] | None:
    """For a memory map: what gives its pages back, which would otherwise count as this process's memory."""
    mode, owner = None, matrix
    while isinstance(owner, np.ndarray):
        mode, owner = getattr(owner, "mode", None) or mode, owner.base
    # The pages of a private copy hold what was written to it.
    if not isinstance(owner, mmap.mmap) or mode not in ("r", "r+", "w+") or not hasattr(mmap, "MADV_DONTNEED"):
        return None
    return lambda: owner.madvise(mmap.MADV_DONTNEED)


def _mapped_blocks(matrix: Array, release: Callable[[], None]) -> Iterator[Block]:
    rows, count = matrix.shape
    if abs(matrix.strides[0]) <= abs(matrix.strides[1]):
        for columns in _block_spans(rows, count):
            yield _of_matrix(None, matrix[:, columns])
            release()
        return
    kind = _for_the_core(np.array(matrix[:1, :1])).dtype
    spans = _spans(count, max(_FEWEST_EXPOSURES, _MAPPED_BLOCK_BYTES // (rows * kind.itemsize)))
    room = np.empty(rows * spans[0].stop, kind)
    for columns in spans:
        block = room[: rows * (columns.stop - columns.start)].reshape(rows, -1)
        for span in _spans(rows, 1 + _SPAN_BYTES // abs(matrix.strides[0])):
            block[span] = matrix[span, columns]
            release()
        yield Block(None, block, {})


def _array_blocks(matrix: Any) -> Iterator[Block]:
    rows, count = matrix.shape
    if rows * count and (release := _release_of(matrix)) and matrix.dtype.kind in "biuf":
        return _mapped_blocks(matrix, release)
    is_whole = type(matrix) is np.ndarray and _is_read_in_place(matrix) and 0 < matrix.size <= _WHOLE_CELLS
    spans = [slice(None)] if is_whole else _block_spans(rows, count)
    return (_of_matrix(None, matrix[:, columns]) for columns in spans)


def _frame_block(frame: pd.DataFrame) -> Block:
    names = frame.columns.tolist()
    if all(isinstance(kind, np.dtype) and kind.kind in "iuf" for kind in set(frame.dtypes)):
        return _of_matrix(names, frame.to_numpy())
    return _of_columns(names, (as_pandas(column) for _, column in frame.items()))


def _of_table(table: Any, names: list[Any], id_name: str | None) -> Part:
    is_frame = isinstance(table, pd.DataFrame)

    def column(place: int) -> Any:
        if is_frame:
            return table.iloc[:, place]
        return table.column(place) if hasattr(table, "column_names") else table[names[place]]

    def block(places: Array) -> Block:
        if is_frame:
            is_run = places[-1] - places[0] == len(places) - 1
            return _frame_block(table.iloc[:, slice(places[0], places[-1] + 1) if is_run else places])
        return _of_columns([names[j] for j in places], (as_pandas(column(j)) for j in places.tolist()))

    ids, places = None, np.arange(len(names))
    index = table.index if is_frame else None
    if id_name is not None and index is not None and id_name in index.names:
        ids = index.get_level_values(id_name)
    if id_name is not None and (found := _id_places(names, id_name, is_loose=ids is None)):
        ids, places = column(found[0]), np.delete(places, found)
    rows = len(table) if is_frame else len(column(0)) if names else 0
    blocks = (block(places[span]) for span in _block_spans(rows, len(places)))
    # Ids stand at either end of a table.
    ends = {*places[:_ID_PLACES].tolist(), *places[-_ID_PLACES:].tolist()} if ids is None else ()
    return Part(rows, len(places), blocks, ids, index, {str(names[place]): column(place) for place in sorted(ends)})


def _id_places(names: list[Any], id_name: str, is_loose: bool) -> list[int]:
    exact = [place for place, name in enumerate(names) if name == id_name]
    if exact or not is_loose:
        return exact
    wanted = folded(id_name)
    return [place for place, name in enumerate(names) if str(name).strip().casefold() == wanted]


def _part(given: Any, id_name: str | None) -> Part | None:
    """`None` if it is no table or array."""
    if type(given).__name__ == "LazyFrame":
        given = given.collect()
    if isinstance(given, pd.Series) or (type(given).__name__ == "Series" and hasattr(given, "to_frame")):
        given = given.to_frame()
    if isinstance(given, Mapping) and all(isinstance(each, pd.Series) for each in given.values()):
        given = pd.DataFrame(given)
    if isinstance(given, list | tuple) and given and isinstance(plain(given[0]), Real | list | tuple | None):
        given = np.array(given, object)
    if (names := column_names(given)) is not None:
        return _of_table(given, names, id_name)
    if not hasattr(given, "shape"):
        return None
    matrix = given.tocsc() if hasattr(given, "tocsc") else given[:, None] if len(given.shape) == 1 else given
    if len(matrix.shape) != 2:
        raise DataError(f"exposures has the shape {tuple(matrix.shape)}; give a row a subject and a column an exposure")
    return Part(matrix.shape[0], matrix.shape[1], _array_blocks(matrix))


def _required_part(given: Any, id_name: str | None) -> Part:
    if (part := _part(given, id_name)) is None:
        raise DataError(
            f"a block of exposures must be a table or an array, not {shown(given)}; "
            "to screen some columns of a table, give table[names]"
        )
    return part


def parts_of(exposures: Any, id_name: str | None) -> tuple[Iterator[Part], int | None]:
    """With the number of exposures, if that is known ahead."""
    matrix = read_matrix(exposures, id_name) if isinstance(exposures, str | os.PathLike) else exposures
    if isinstance(matrix, Matrix):
        return (_required_part(each, id_name) for each in matrix.parts), matrix.exposures
    if (part := _part(exposures, id_name)) is not None:
        return iter([part]), part.exposures
    if not isinstance(exposures, Iterable):
        raise DataError(f"exposures must be a table, an array, or an iterable of those, not {type(exposures).__name__}")
    return (_required_part(each, id_name) for each in exposures), None
