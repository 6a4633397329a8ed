"""Columns out of any kind of table, or out of arrays."""

import copy
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sized
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from drcox import _limits as limits
from drcox._decimals import has_long_numbers, whole_numbers, widened
from drcox._errors import DataError
from drcox._labels import SAS_ZERO, folded_name, plain
from drcox._options import shown
from drcox.data.tables.columns import OWN_TIMES, Column, find_column
from drcox.data.tables.dates import calendar_days, instants_of
from drcox.data.tables.from_r import is_called_from_r, with_na_as_missing
from drcox.files.arrow_tables import in_fixed_order, pandas_categories, would_be_rounded
from drcox.files.options import SOURCE_FILE, VALUE_LABELS

_MAY_BE_DATES = ("time", "start", "origin", "visit time", "dispensing time", "cutoff", *OWN_TIMES)
_QUANTITIES = ("covariate", "adjust", "term", *_MAY_BE_DATES)
_NAMES = (str, int, np.integer)
_OF_PANDAS = (pd.Series, pd.Index)
_IDENTIFIERS = ("id", "visit id", "dispensing id")


def is_name(value: Any) -> bool:
    return isinstance(value, _NAMES)


def column_names(frame: Any) -> list[Any] | None:
    """The column names of any kind of table; `None` for something else."""
    if isinstance(frame, pd.DataFrame):
        return list(frame.columns.tolist())
    if isinstance(frame, Mapping):
        return list(frame)
    if isinstance(frame, np.ndarray):
        return list(frame.dtype.names) if frame.dtype.names else None
    for attribute in ("column_names", "columns"):
        if hasattr(type(frame), attribute):
            return list(getattr(frame, attribute))
    return None


def _from_polars(values: Any) -> Any:
    kind = type(values.dtype).__name__
    if kind == "Enum":
        return pd.Categorical(values.to_list(), categories=values.dtype.categories.to_list())
    if kind == "Categorical":
        return pd.Categorical(values.to_numpy())
    if values.dtype.is_nested():
        return np.fromiter(values.to_list(), object)
    if kind in ("Int128", "UInt128"):
        return whole_numbers(values.to_list())
    if values.dtype.is_integer() and values.null_count() and has_long_numbers(values.to_numpy()):
        return whole_numbers(values.to_list())
    # NumPy gets the moments in UTC.
    if (zone := getattr(values.dtype, "time_zone", None)) is not None:
        return pd.DatetimeIndex(values.to_numpy(), tz="UTC").tz_convert(zone).array
    return values.to_numpy()


def as_pandas(values: Any, is_in_own_order: bool = False) -> Any:
    """A NumPy or pandas array. `is_in_own_order` says that an Arrow dictionary came from a category of pandas'."""
    if isinstance(values, _OF_PANDAS):
        if type(array := values.values) is np.ndarray and array.dtype.kind in "biuf":
            return array
        if not isinstance(dtype := values.dtype, pd.ArrowDtype):
            return array if isinstance(dtype, np.dtype) else values.array
    library = type(values).__module__.partition(".")[0]
    if library == "polars":
        return _from_polars(values)
    if isinstance(getattr(values, "dtype", None), pd.ArrowDtype):
        values, library = pa.array(values), "pyarrow"
    if library == "pyarrow" and would_be_rounded(values):
        return whole_numbers(values.to_pylist())
    if library == "pyarrow":
        values = values.to_pandas()
        if isinstance(values.dtype, pd.CategoricalDtype) and not is_in_own_order:
            return in_fixed_order(values.array)
        return values.to_numpy() if isinstance(values.dtype, np.dtype) else values.array
    if isinstance(values, np.ma.MaskedArray) and values.ndim == 1:
        return pd.Series(values).to_numpy()
    if isinstance(values, list | tuple):
        return pd.Series(values, dtype=None if values else float).to_numpy()
    return values if isinstance(values, pd.api.extensions.ExtensionArray) else np.asarray(values)


def _tidy(label: Any) -> Any:
    if isinstance(label, np.float32 | np.float16):
        label = float(str(label))
    if isinstance(label, bytes):
        try:
            label = label.decode()
        except UnicodeDecodeError:
            label = label.decode("latin-1")
    if isinstance(label, str):
        return unicodedata.normalize("NFC", label).strip() or None
    return 0 if isinstance(label, float) and label == SAS_ZERO else plain(label)


def _labels(values: Any) -> pd.Categorical:
    """Labels without stray spaces; blank ones are missing."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "iu":
        codes, numbers = pd.factorize(values, sort=True)
        return pd.Categorical.from_codes(codes, pd.Index(numbers.astype(object), dtype=object), validate=False)
    declared = isinstance(values, pd.Categorical)
    codes, raw = (values.codes, values.categories) if declared else pd.factorize(np.asarray(values, object))
    tidy = [_tidy(label) for label in (widened(np.asarray(raw)) if raw.dtype.kind == "f" else raw)]
    levels = [label for label in dict.fromkeys(tidy) if label is not None]
    if not declared:
        try:
            levels.sort()
        except TypeError:
            levels.sort(key=repr)
    position = {label: i for i, label in enumerate(levels)}
    codes = np.array([*(position.get(label, -1) for label in tidy), -1])[codes]
    categories = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, categories).remove_unused_categories()


def _moments(objects: Any) -> Any:
    """Each on its own local clock. Microseconds reach the year 9999, as the nanoseconds of pandas do not."""
    codes, distinct = pd.factorize(objects)
    local = [each.replace(tzinfo=None) if isinstance(each, datetime) else each for each in distinct]
    return np.array([*local, None], "datetime64[us]")[codes]


def _typed(values: Any) -> Any:
    """Python objects as numbers, spans or dates, if that is what they all are."""
    if isinstance(values, np.ndarray):
        inferred = pd.api.types.infer_dtype(values)
        if inferred in ("floating", "mixed-integer-float", "decimal"):
            floats = np.where(pd.isna(values), np.nan, values).astype(float)
            if inferred == "decimal" and has_long_numbers(floats) and not np.any(floats % 1 > 0):
                return whole_numbers([None if pd.isna(each) else int(each) for each in values])
            is_narrow = isinstance(next(iter(values[~np.isnan(floats)]), None), np.float32)
            return (
                floats.astype(np.float32)
                if is_narrow and np.all(floats.astype(np.float32) == floats, where=~np.isnan(floats))
                else floats
            )
        if inferred == "time":
            return pd.to_timedelta([None if pd.isna(each) else each.isoformat() for each in values])
        if inferred == "timedelta":
            return pd.to_timedelta(values)
        if inferred in ("datetime", "date"):
            return _moments(values)
    return values


def _convert(values: Any, role: str, label: str) -> Any:
    kind = values.dtype.kind
    if kind in "cV":
        raise DataError(f"{label} has type {values.dtype}; give real numbers or labels")
    if kind == "M" and role in _MAY_BE_DATES:
        return calendar_days(pd.Series(values))
    if kind == "M" and role not in ("covariate", "adjust"):
        raise DataError(f"{label} holds dates; give numbers, such as the days from randomization")
    if kind in "mM":
        series = pd.Series(values)
        # Dividing by a Timedelta would go through nanoseconds, which wrap around after 292 years.
        return np.asarray((series - series.min() if kind == "M" else series).to_numpy() / np.timedelta64(1, "D"))
    # Identifiers past 2**53 would merge as floats, and True reads better than 1 as an arm's name.
    are_long_labels = kind in "iu" and (role == "cluster" or (role not in _QUANTITIES and has_long_numbers(values)))
    is_identifier = role in _IDENTIFIERS or are_long_labels
    if kind not in "biuf" or is_identifier or (role == "treatment" and kind == "b"):
        return _labels(values)
    if not isinstance(values, np.ndarray):
        is_narrow = kind == "f" and getattr(values.dtype, "itemsize", 8) == 4
        values = values.to_numpy(np.float32 if is_narrow else float, na_value=np.nan)
    numbers = widened(values)
    if kind == "f":
        numbers[numbers == SAS_ZERO] = 0.0
    return numbers


@lru_cache(maxsize=4096)
def _label(role: str, name: str) -> str:
    """What messages call a column. A pipeline names the same ones again and again."""
    return f"{role} column {shown(name)}"


class Table:
    """Hands out columns by name or from arrays, and checks that they line up."""

    _selections: tuple[tuple[Callable[[Column, Any], Column], Any], ...] = ()

    def __init__(self, frame: Any) -> None:
        self.frame = frame.collect() if type(frame).__name__ == "LazyFrame" else frame
        names = [] if frame is None else column_names(self.frame)
        if names is None:
            raise DataError(
                f"the data must be a pandas, Polars or Arrow table, not {type(frame).__name__}; "
                "read a file with drcox.read_table, or leave the frame out and give each role as an array"
            )
        self.names = names
        self.by_folded_name = dict(zip(map(folded_name, names), names, strict=True))
        is_data_frame = isinstance(frame, pd.DataFrame)
        self.index: Any = frame.index if is_data_frame else None
        if is_data_frame:
            limits.check_rows(len(frame))
        self._is_data_frame = is_data_frame and frame.columns.nlevels == 1
        self._labelled = is_data_frame
        self._first = "the frame"
        attributes = frame.attrs if is_data_frame else {}
        self.files: tuple[str, ...] = (attributes[SOURCE_FILE],) if attributes.get(SOURCE_FILE) else ()
        self._is_from_r = is_called_from_r() and not self.files
        self._value_labels: dict[str, str] = attributes.get(VALUE_LABELS, {})
        self._in_own_order = pandas_categories(frame.schema) if isinstance(frame, pa.Table | pa.RecordBatch) else set()

    def selecting(self, select: Callable[[Column, Any], Column], how: Any) -> "Table":
        """The same table with other rows: each column that it hands out has been through `select(column, how)`."""
        table = copy.copy(self)
        table._selections = (*self._selections, (select, how))  # noqa: SLF001
        return table

    def column(self, role: str, given: Any, name: str | None = None) -> Column:
        if isinstance(given, Column):
            return given
        is_own = isinstance(given, _NAMES)
        if is_own:
            if self.frame is None:
                raise DataError(
                    f"{role}={shown(given)} names a column, but there is no frame; pass one, or give an array"
                )
            key = given if type(given) is str and self.names.count(given) == 1 else find_column(self.names, given, role)
            name, given = str(key), self.frame[key]
        if not name and isinstance(own_name := getattr(given, "name", None), str):
            name = own_name
        label = _label(role, name) if name else role
        try:
            # A DataFrame's own columns line up, and their number of rows has been checked.
            values = as_pandas(given) if is_own and self._is_data_frame else self._lined_up(given, name, label)
            values = with_na_as_missing(values, label) if self._is_from_r else values
            values = _typed(values) if values.dtype.kind == "O" else values
            is_date = values.dtype.kind == "M" and role in _MAY_BE_DATES
            column = Column(
                role,
                name or role,
                label,
                _convert(values, role, label),
                self.index,
                declared_categorical=isinstance(values, pd.Categorical),
                is_date=is_date,
                instants=instants_of(pd.Series(values)) if is_date else None,
                has_zone=is_date and getattr(values.dtype, "tz", None) is not None,
                is_span=values.dtype.kind == "m",
                value_labels=self._value_labels.get(name or "", ""),
            )
        except DataError:
            raise
        except (TypeError, ValueError, OverflowError) as error:
            raise DataError(f"{label} cannot be read ({error}); give one number or label a row") from error
        for select, how in self._selections:
            column = select(column, how)
        return column

    def _lined_up(self, given: Any, name: str | None, label: str) -> Any:
        """A one-dimensional array, with the rows of the other columns."""
        if hasattr(given, "tocsc"):
            raise DataError(f"{label} is a sparse matrix; give it as a one-dimensional array")
        if isinstance(given, Sized) and getattr(given, "ndim", None) != 0:
            limits.check_rows(len(given))
        values = as_pandas(given, name in self._in_own_order)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim != 1:
            raise DataError(f"{label} must be a column name or a one-dimensional array, not shape {values.shape}")
        self._align(label, given, len(values))
        return values

    def unused_column(self, role: str, name: str) -> Column | None:
        """A column that the user gave no role, which may therefore hold anything."""
        try:
            return self.column(role, name)
        except DataError:
            return None

    def repeats(self, name: str) -> int:
        """How many of a column's values repeat an earlier one."""
        try:
            values = pd.Series(as_pandas(self.frame[name]), copy=False)
            return int(values.count() - values.nunique())
        except (TypeError, ValueError, KeyError):
            return 0

    def optional(self, role: str, given: Any) -> list[Column]:
        return [] if given is None else [self.column(role, given)]

    def _align(self, label: str, given: Any, length: int) -> None:
        if self.index is None:
            self.index, self._first = pd.RangeIndex(length), label
        if length != len(self.index):
            raise DataError(
                f"{label} has {length:,} rows but {self._first} has {len(self.index):,}; give equal lengths"
            )
        if isinstance(given, pd.Series) and given.index is not self.index:
            if self._labelled and not given.index.equals(self.index):
                raise DataError(
                    f"{label} has another index than {self._first}; "
                    "align them with .reindex, or pass .to_numpy() if the rows are in the same order"
                )
            self.index, self._labelled = given.index, True

    def are_names(self, given: Any) -> bool:
        """Whether a list names columns. With an entry a row, and repeats, it is a column itself, as from R."""
        if self.frame is None or not all(map(is_name, given)):
            return False
        return self.index is None or len(given) != len(self.index) or len(set(given)) == len(given)

    def columns(self, role: str, given: Any) -> list[Column]:
        """Several columns from a name, a list of names or arrays, a matrix or a table."""
        if given is None:
            return []
        if is_name(given):
            return [self.column(role, given)]
        if not isinstance(given, list) and (names := column_names(given)) is not None:
            self._check_size(role, len(names))
            return [self.column(role, given[name], str(name)) for name in names]
        if isinstance(given, set | frozenset):
            given = sorted(given, key=str)
        listed = isinstance(given, list | tuple | pd.Index)
        if listed and (len(given) == 0 or self.are_names(given)):
            self._check_size(role, len(given))
            return [self.column(role, name) for name in given]
        if listed and all(isinstance(part, Column) for part in given):
            return list(given)
        if listed and all(hasattr(part, "__len__") and not is_name(part) for part in given):
            if not any(isinstance(part, list | tuple) for part in given):
                self._check_size(role, len(given))
                return self._numbered(role, list(given))
            given = np.array(given, dtype=object)
        if getattr(given, "ndim", 1) != 2:
            return [self.column(role, given)]
        self._align(f"the matrix of {role} columns", given, given.shape[0])
        self._check_size(role, given.shape[1])
        if hasattr(given, "tocsc"):
            sparse = given.tocsc()
            return self._numbered(role, (sparse[:, [j]].toarray() for j in range(sparse.shape[1])))
        matrix = np.asarray(given) if isinstance(given, np.matrix) else np.asanyarray(given)
        return self._numbered(role, matrix.T)

    def _check_size(self, role: str, count: int) -> None:
        """Before any of `count` columns is converted. The time column, read first, has fixed the number of rows."""
        if role == "term":
            limits.check(count, limits.ARMS, "treatment terms", "use fewer")
        elif self.index is not None:
            limits.check_covariates(len(self.index), count, f"use fewer {role} columns")

    def _numbered(self, role: str, parts: Iterable[Any]) -> list[Column]:
        prefix = {"covariate": "z", "term": "x", "adjust": "w"}.get(role, role)
        return [
            self.column(role, part, None if getattr(part, "name", None) else f"{prefix}{j + 1}")
            for j, part in enumerate(parts)
        ]
