"""R's .rds and .rda files, through the rdata package."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError
from drcox.files import encodings, value_labels
from drcox.files.options import Reading, check_shape, choose, optional_reader

_DAYS = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}


class _Labelled(NamedTuple):
    values: Any
    labels: dict[Any, str]


class _DataFrame(NamedTuple):
    """Its columns become a table only if it is the one that is chosen."""

    columns: dict[str, Any]


def _floats(values: Any) -> Any:
    return np.ma.filled(np.ma.asarray(values).astype(float), np.nan)


def _first(attributes: Mapping[str, Any], name: str) -> str:
    return str(next(iter(attributes.get(name, [])), ""))


def _construct(factor: Callable[..., Any], values: Any, attributes: Mapping[str, Any]) -> Any:
    classes = list(attributes["class"])
    if "data.frame" in classes:
        return _DataFrame(dict(values))
    if "factor" in classes:
        return factor(values, attributes)
    if "Date" in classes:
        return pd.to_datetime(_floats(values), unit="D", errors="coerce")
    if "POSIXct" in classes:
        moments = pd.to_datetime(_floats(values), unit="s", errors="coerce", utc=True)
        return moments.tz_convert(_first(attributes, "tzone") or "UTC")
    if "difftime" in classes:
        return pd.to_timedelta(_floats(values) * _DAYS[_first(attributes, "units")], "D")
    if "integer64" in classes:
        whole = np.asarray(values, float).view(np.int64)
        return np.ma.masked_equal(whole, np.iinfo(np.int64).min)
    if "haven_labelled" in classes and hasattr(attributes.get("labels"), "coords"):
        codes = attributes["labels"]
        return _Labelled(values, dict(zip(codes.values.tolist(), map(str, codes[codes.dims[0]].values), strict=True)))
    return values


class _EveryClass(Mapping[Any, Any]):
    """One constructor for any class, since the package warns of each class that has none."""

    def __init__(self, library: Any) -> None:
        self._constructor = partial(_construct, library.conversion.factor_constructor)

    def __getitem__(self, name: Any) -> Any:
        return self._constructor

    def __iter__(self) -> Iterator[Any]:
        return iter(())

    def __len__(self) -> int:
        return 0


def _columns(name: str, values: Any) -> Iterator[tuple[str, Any]]:
    """A matrix, such as a Surv object, gives a column for each of its own."""
    if isinstance(values, _DataFrame):
        for inner, column in values.columns.items():
            yield from _columns(f"{name}.{inner}" if name else str(inner), column)
    elif getattr(values, "ndim", 1) == 2:
        names = values[values.dims[1]].values if hasattr(values, "dims") else range(1, values.shape[1] + 1)
        yield from ((f"{name}.{inner}", np.asarray(values)[:, j]) for j, inner in enumerate(names))
    else:
        yield name, values.values if hasattr(values, "dims") else values


def read(path: Path, reading: Reading) -> pd.DataFrame:
    library = optional_reader("rdata")
    encoding = encodings.python_name(reading.encoding or "utf-8")
    if encoding is None:
        raise encodings.unknown_encoding(reading.encoding)
    with open(path, "rb") as file:
        is_workspace = file.read(2) == b"RD"
    parsed = library.parser.parse_file(path, extension=".rda" if is_workspace else ".rds")
    found = library.conversion.convert(parsed, _EveryClass(library), default_encoding=encoding)
    objects = found if isinstance(found, dict) else {"data": found}
    tables = {str(name): each for name, each in objects.items() if isinstance(each, _DataFrame)}
    if not tables:
        raise DataError("it is an R file with no data frame in it; save one with saveRDS")

    columns = dict(_columns("", list(tables.values())[choose(list(tables), reading.sheet, "data frame")]))
    labels = {name: each.labels for name, each in columns.items() if isinstance(each, _Labelled)}
    frame = pd.DataFrame({name: pd.Series(each.values if name in labels else each) for name, each in columns.items()})
    check_shape(*frame.shape)
    # Rows count from 1, as in R.
    frame.index += 1
    return value_labels.applied(frame, labels, reading)
