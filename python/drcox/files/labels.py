"""Column names and text labels, as typed by people."""

import datetime
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from drcox._decimals import widened
from drcox._errors import DataWarning, Note, warn
from drcox._labels import folded, plain
from drcox._options import listing, shown
from drcox._types import Array
from drcox.files.missing_codes import is_missing, labels_without_codes, without_codes
from drcox.files.numbers import flags
from drcox.files.options import Reading

# A column with more labels than this is an identifier or free text, whose spelling is left alone.
_MOST_LABELS = 200
_SAMPLE = 10_000


@dataclass(frozen=True)
class Texts:
    """A column of text, trimmed. Cells that repeat are kept once, unless few do."""

    codes: Array
    cells: Any
    """An Arrow array."""

    @classmethod
    def of(cls, column: Any) -> "Texts":
        """From Arrow's chunks of text, with no nulls."""
        if len(pc.unique(column[:_SAMPLE])) > _SAMPLE // 2:
            codes, cells = np.arange(len(column)), column.cast(pa.large_string()).combine_chunks()
        else:
            encoded = column.dictionary_encode().combine_chunks()
            codes, cells = np.asarray(encoded.indices), encoded.dictionary
        return cls(codes, pc.utf8_trim_whitespace(cells))

    def are_among(self, words: Iterable[str]) -> Array:
        """By cell, whatever its letter case."""
        words = list(words)
        short = np.flatnonzero(np.asarray(pc.utf8_length(self.cells)) <= max(map(len, words)))
        found = np.zeros(len(self.cells), bool)
        found[short] = flags(pc.is_in(pc.utf8_lower(self.cells.take(short)), pa.array(words, self.cells.type)))
        return found

    def normalized(self) -> Array:
        """The cells as Python's text, with one form of each accented letter."""
        cells = np.array(self.cells.to_numpy(zero_copy_only=False), object)
        accented = np.flatnonzero(~flags(pc.string_is_ascii(self.cells)))
        cells[accented] = [unicodedata.normalize("NFC", cell) for cell in cells[accented]]
        return cells


def _with_commonest_spellings(name: str, cells: Array, codes: Array) -> Array:
    if len(cells) > _SAMPLE:
        return cells
    counts = pd.Series(np.bincount(codes, minlength=len(cells))).groupby(cells).sum()
    if len(counts) > _MOST_LABELS:
        return cells
    by_key: dict[str, list[str]] = {}
    for label, _ in sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])):
        by_key.setdefault(folded(label), []).append(label)
    merged = {label: spellings[0] for spellings in by_key.values() for label in spellings[1:]}
    if merged:
        warn(
            Note(
                "similar-labels",
                f"column {shown(name)}: read {listing(merged)} as {listing(dict.fromkeys(merged.values()))}; "
                "to keep them apart, use exact_labels=True (--exact-labels)",
            ),
            DataWarning,
        )
    return np.array([merged.get(cell, cell) for cell in cells], object)


def label_column(name: str, cells: Array, codes: Array, reading: Reading) -> Array:
    """From a column's cells, with NaN for the missing ones."""
    cells = labels_without_codes(name, cells, reading)
    return np.asarray((cells if reading.exact_labels else _with_commonest_spellings(name, cells, codes))[codes])


def tidy_name(name: Any) -> str:
    return " ".join(str(name).split())


def column_names(header: Iterable[Any]) -> list[str]:
    return [tidy_name(name) or f"column {place}" for place, name in enumerate(header, 1)]


def plain_text(value: Any) -> str:
    """With 7.0 as 7, and a date without its midnight."""
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    return str(plain(value))


def frame_of(names: list[str], columns: list[Any], index: pd.Index) -> pd.DataFrame:
    """Repeated names stay repeated. Text is held as objects, under every version of pandas."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        warn(
            Note(
                "repeated-column-names",
                f"several columns are named {listing(repeated)}; rename them before you use one",
            ),
            DataWarning,
        )
    series = {j: pd.Series(column, index, column.dtype, copy=False) for j, column in enumerate(columns)}
    frame = pd.DataFrame(series, index, copy=False)
    frame.columns = pd.Index(names)
    return frame


def _tidy_column(name: str, column: pd.Series, reading: Reading) -> Any:
    words = reading.missing_words or frozenset()
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_categories([each for each in column.cat.categories if is_missing(each, reading)])
    if pd.api.types.infer_dtype(column) == "string":
        texts = Texts.of(pa.chunked_array([pa.array(column.to_numpy(object, na_value=""), pa.large_string())]))
        return label_column(
            name, np.where(texts.are_among({"", *words}), np.nan, texts.normalized()), texts.codes, reading
        )
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        column = pd.Series(widened(column.to_numpy(f"f{column.dtype.itemsize}", na_value=np.nan)))
    column = without_codes(column, reading)
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _as_text(column: Any) -> Any:
    """A declared category stays one."""
    if isinstance(column, pd.Categorical):
        return column.rename_categories(plain_text)
    codes, distinct = pd.factorize(pd.Series(column, dtype=column.dtype))
    return np.array([*map(plain_text, distinct), np.nan], object)[codes]


def tidy(frame: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A table whose file gave the types: with names and labels trimmed, and each label in its commonest spelling."""
    names = [tidy_name(name) for name in frame.columns]
    columns = [_tidy_column(name, frame.iloc[:, j], reading) for j, name in enumerate(names)]
    for j in reading.text_columns(names):
        columns[j] = _as_text(columns[j])
    tidied = frame_of(names, columns, frame.index)
    tidied.attrs = frame.attrs
    return tidied
