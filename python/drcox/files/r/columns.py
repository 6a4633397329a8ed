"""From the members of an R data frame, by their classes, to pandas' columns."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataWarning, Note, warn
from drcox._options import listing, shown
from drcox._types import Array
from drcox.files.missing_codes import times_without_codes
from drcox.files.options import Reading
from drcox.files.r import times
from drcox.files.r.objects import RObject
from drcox.files.r.streams import NA_INTEGER

_CLOCK_FIELDS = 6
_STORED_AS_COUNTS = {"Date", "POSIXct", "difftime", "Duration"}


class Column(NamedTuple):
    name: str
    values: Any
    labels: dict[Any, str]


def is_data_frame(found: RObject) -> bool:
    return found.kind == "list" and "data.frame" in found.classes


def members(found: RObject) -> list[tuple[str, RObject]]:
    """With their names, which may repeat."""
    names = list(found.attribute("names")) or [""] * found.length
    return [(name or "", member) for name, member in zip(names, found.values(), strict=True)]


def _count_of_row_names(frame: RObject) -> int:
    """The names 1 to n are stored as NA and ±n."""
    names = frame.attributes.get("row.names", RObject())
    is_short = names.kind == "integer" and names.length == 2 and names.values()[0] == NA_INTEGER
    return abs(int(names.values()[1])) if is_short else names.length


def row_count(found: RObject) -> int:
    """Of a data frame or one of its members."""
    if is_data_frame(found):
        return _count_of_row_names(found) or max(map(row_count, found.values()), default=0)
    if "POSIXlt" in found.classes:
        return max(field.length for field in found.values()[:_CLOCK_FIELDS])
    return int(next(iter(found.attribute("dim")), found.length))


def column_count(found: RObject) -> int:
    if is_data_frame(found):
        return sum(map(column_count, found.values()))
    return int(np.prod(found.attribute("dim")[1:]))


def _floats(vector: RObject) -> Array:
    """R's missing double is a kind of NaN that makes arithmetic warn, so it is replaced too."""
    values = vector.values()
    return np.where(np.isnan(values) if vector.kind == "double" else values == NA_INTEGER, np.nan, values)


def _plain(vector: RObject) -> Any:
    """As pandas holds them: with a gap, whole numbers are floats and flags are objects."""
    if vector.kind == "double":
        return _floats(vector)
    values = vector.values()
    if vector.kind not in ("integer", "logical"):
        return values
    is_missing = values == NA_INTEGER
    values = values.astype(bool) if vector.kind == "logical" else values
    if not is_missing.any():
        return values
    return np.where(is_missing, np.nan, values.astype(object if vector.kind == "logical" else float))


def _factor(vector: RObject) -> pd.Categorical:
    """The level that `addNA` makes is a category like any other, as in R's models."""
    levels = ["<NA>" if level is None else level for level in vector.attribute("levels")]
    code_of_level, categories = pd.factorize(np.array(levels, object))
    stored = vector.values()
    codes = np.append(-1, code_of_level)[np.where(stored > 0, stored, 0)]
    return pd.Categorical.from_codes(codes, categories)


def _long_integers(vector: RObject) -> Any:
    """The package bit64 keeps them in the bytes of doubles."""
    values = vector.values().view(np.int64)
    is_missing = values == np.iinfo(np.int64).min
    return pd.arrays.IntegerArray(values, is_missing) if is_missing.any() else values


def _without_user_missing(vector: RObject) -> Any:
    """SPSS lets a column name the codes that mean missing, and haven keeps them."""
    values = pd.Series(_plain(vector))
    is_missing = values.isin(vector.attribute("na_values"))
    if len(ends := vector.attribute("na_range")):
        is_missing |= values.between(*ends)
    return values.mask(is_missing).to_numpy()


def _cell(member: RObject) -> Any:
    """Of a column that is a list."""
    if member.kind in ("list", "pairlist"):
        return "<list>"
    values = _plain(member)
    return values if len(values) > 1 else next(iter(values), None)


def _period_seconds(period: RObject) -> Array:
    """The vector itself holds only the seconds."""
    parts = [_floats(period.attributes[slot]) * seconds for slot, seconds in times.PERIOD_SLOTS.items()]
    return np.asarray(_floats(period) + np.sum(parts, axis=0))


def _values(name: str, vector: RObject) -> Any:
    classes = vector.classes
    if "factor" in classes:
        return _factor(vector)
    if "Date" in classes and vector.kind != "character":
        return times.dates(name, _floats(vector))
    if "POSIXct" in classes:
        return times.zoned_moments(name, _floats(vector), next(iter(vector.attribute("tzone")), ""))
    if "POSIXlt" in classes:
        fields = vector.values()[:_CLOCK_FIELDS]
        return times.clock_readings(name, [np.resize(_floats(field), row_count(vector)) for field in fields])
    if "difftime" in classes:
        return times.differences(name, _floats(vector), vector.attribute("units")[0])
    if vector.package == "lubridate":
        # A Duration and an Interval hold their lengths in seconds.
        return times.differences(name, _period_seconds(vector) if "Period" in classes else _floats(vector), "secs")
    if "nanotime" in classes or "nanoduration" in classes:
        # Its missing value is NumPy's too.
        return vector.values().view("datetime64[ns]" if "nanotime" in classes else "timedelta64[ns]")
    if "integer64" in classes:
        return _long_integers(vector)
    if "haven_labelled_spss" in classes or "labelled_spss" in classes:
        return _without_user_missing(vector)
    if vector.kind == "list":
        return np.fromiter(map(_cell, vector.values()), object)
    return _plain(vector)


def _labels(vector: RObject) -> dict[Any, str]:
    codes = vector.attributes.get("labels")
    if codes is None or "haven_labelled" not in vector.classes or codes.kind == "character":
        return {}
    return dict(zip(_plain(codes).tolist(), codes.attribute("names"), strict=False))


def _matrix_columns(matrix: RObject) -> Iterator[tuple[Any, RObject]]:
    rows, count = row_count(matrix), column_count(matrix)
    by_axis = matrix.attribute("dimnames")
    names = list(by_axis[1].values()) if len(by_axis) == 2 else []
    attributes = {key: value for key, value in matrix.attributes.items() if key != "dim"}
    values = matrix.values()
    for j in range(count):
        own = values[j * rows : (j + 1) * rows]
        yield (names and names[j]) or j + 1, replace(matrix, length=rows, values=own.copy, attributes=attributes)


def _why_unreadable(found: RObject, rows: int) -> str | None:
    if found.kind == "compact":
        return f"is in a form that only the package {found.values()[0]} reads; in R, save the table with version = 2"
    slots = [found.attributes.get(slot, RObject()) for slot in times.PERIOD_SLOTS if found.package == "lubridate"]
    has_odd_slots = "Period" in found.classes and any(slot.length != rows for slot in slots)
    if row_count(found) != rows or has_odd_slots:
        return "does not hold a value for each row"
    return None


def _warn_of_an_unknown_class(name: str, vector: RObject) -> None:
    """An S4 class may keep a part of each value in its slots."""
    is_known = vector.package in ("", "lubridate", "nanotime")
    slots = [key for key, slot in vector.attributes.items() if slot.length == vector.length > 1 and key != "names"]
    if slots and not is_known and "factor" not in vector.classes:
        warn(
            Note(
                "unknown-r-class",
                f"column {shown(name)} has the class {vector.classes[0]}, and is read without its slots "
                f"({listing(slots)}); if they matter, make it a plain vector in R",
            ),
            DataWarning,
        )


def _column(name: str, vector: RObject, reading: Reading) -> Column:
    _warn_of_an_unknown_class(name, vector)
    values = _values(name, vector)
    if reading.missing_words and _STORED_AS_COUNTS.intersection(vector.classes) and vector.kind != "character":
        values = times_without_codes(name, values, _floats(vector), reading)
    return Column(name, values, _labels(vector))


def columns(name: str, found: RObject, rows: int, reading: Reading) -> Iterator[Column]:
    """A data frame or a matrix, such as a Surv object, gives a column for each of its own."""
    if is_data_frame(found) or len(found.attribute("dim")) > 1:
        for inner, member in members(found) if is_data_frame(found) else _matrix_columns(found):
            yield from columns(f"{name}.{inner}" if name else str(inner), member, rows, reading)
    elif cause := _why_unreadable(found, rows):
        warn(Note("unreadable-column", f"left out column {shown(name)}, which {cause}"), DataWarning)
    else:
        yield _column(name, found, reading)
