"""The data frame that an R file holds, alone or among other objects."""

from pathlib import Path

import pandas as pd

from drcox._errors import DataError
from drcox.files import encodings, value_labels
from drcox.files.options import Reading, choose
from drcox.files.r import objects
from drcox.files.r.columns import column_count, columns, is_data_frame, members, row_count
from drcox.files.r.objects import RObject


def _chosen(found: RObject, wanted: str | int | None) -> RObject:
    is_collection = found.kind in ("list", "pairlist") and not is_data_frame(found)
    candidates = members(found) if is_collection else [("data", found)]
    tables = [(name or str(place), each) for place, (name, each) in enumerate(candidates) if is_data_frame(each)]
    if not tables:
        raise DataError("it is an R file with no data frame in it; save one with saveRDS")
    return tables[choose([name for name, _ in tables], wanted, "data frame")][1]


def read(path: Path, reading: Reading) -> pd.DataFrame:
    encoding = reading.encoding and encodings.python_name(reading.encoding)
    if reading.encoding and not encoding:
        raise encodings.unknown_encoding(reading.encoding)
    table = _chosen(objects.parse(path.read_bytes(), encoding), reading.sheet)
    rows = row_count(table)
    if not (reading.columns or reading.may_be_used):
        # A matrix within the table has a column for each of its own.
        reading.chosen(range(column_count(table)), rows)
    found = list(columns("", table, rows, reading))
    found = [found[place] for place in reading.chosen([column.name for column in found], rows)]
    frame = pd.DataFrame({j: column.values for j, column in enumerate(found)}, copy=False)
    # Rows count from 1, as in R.
    frame.index += 1
    frame.columns = pd.Index([column.name for column in found])
    return value_labels.applied(frame, {j: column.labels for j, column in enumerate(found)}, reading)
