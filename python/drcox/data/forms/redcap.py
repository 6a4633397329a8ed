"""REDCap's export, which gives a record a row for each event and for each instance of a repeating form."""

from dataclasses import replace
from typing import Any

import pandas as pd

from drcox._labels import folded
from drcox.data.meanings.subjects import Subjects
from drcox.data.tables.columns import Column
from drcox.data.tables.table import Table

_MARKS = frozenset({"redcap_repeat_instrument", "redcap_repeat_instance", "redcap_event_name"})


def is_export(table: Table) -> bool:
    return not _MARKS.isdisjoint(table.by_folded_name)


def is_bookkeeping(name: Any) -> bool:
    """REDCap's own columns, and the status of each form."""
    return folded(name).startswith("redcap_") or folded(name).endswith("_complete")


def _by_record(column: Column, records: Subjects) -> Column:
    way_out = "give a repeating field in Visits (--visits), which may be the same table"
    return replace(records.naming(column).one_value_each(records.of_row, len(records), way_out), index=records.ids)


def with_fields_on_every_row(frame: pd.DataFrame, id_name: Any) -> pd.DataFrame:
    """Those that have one value a record, so that a condition on such a field keeps or drops a record whole."""
    if not is_export(table := Table(frame)):
        return frame
    by_record = frame.groupby(Subjects.of(table.column("id", id_name)).of_row)
    fields = [name for name in frame.columns if not is_bookkeeping(name) and by_record[name].nunique().max() <= 1]
    filled = frame.copy()
    filled[fields] = by_record[fields].transform("first")
    return filled


def with_a_row_a_record(table: Table, id_name: Any) -> Table:
    """Each field is taken from whichever of a record's rows has it."""
    if id_name is None or not is_export(table):
        return table
    records = Subjects.of(table.column("id", id_name))
    return table if len(records) == len(records.of_row) else table.selecting(_by_record, records)
