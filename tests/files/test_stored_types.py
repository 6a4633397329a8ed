"""Durations, dates, labels, categories and short floats, as typed formats store them."""

import datetime

import drcox
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from drcox import DataError, DataWarning, read_table
from helpers import close, data_of
from small_table import TABLE, through, transport, written


@pytest.mark.parametrize(("written_as", "hours"), [("DTIME11", 30), ("TIME8", 30), ("DTIME11", 5), ("TIME8", 5)])
def test_durations_keep_their_days(path, written_as, hours):
    frame = TABLE.assign(time=(TABLE.time * hours * 3600).round())
    pyreadstat.write_sav(frame, str(path), variable_format={"time": written_as})
    close(data_of(read_table(path), covariates=None).to_frame().time, TABLE.time * hours / 24)


def test_a_bad_date_matters_only_in_a_column_that_is_used(path):
    day = (datetime.date(2020, 1, 1) - datetime.date(1582, 10, 14)).days * 86_400.0
    frame = TABLE.assign(first=day, last=[7e12] + [day + 86_400] * 11)
    pyreadstat.write_sav(frame, str(path), variable_format={"first": "DATE11", "last": "DATETIME20"})
    frame = read_table(path)
    assert frame["first"][0] == datetime.date(2020, 1, 1) and len(data_of(frame, covariates=None)) == 12
    with pytest.raises(DataError, match=r"'last' has text that is no whole date in row 0 \('impossible date"):
        data_of(frame, covariates=None, origin="first", time="last")
    assert data_of(frame[1:], covariates=None, origin="first", time="last").tau == 2


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_value_labels(path, write):
    path = path.with_suffix(".sav" if write is pyreadstat.write_sav else ".dta")
    labels = {"stage": {1: "low", 2: "mid", 3: "high"}, "event": {0: "alive", 1: "dead"}, "age": {99: "unknown"}}
    write(TABLE.assign(age=[*range(40, 51), 99]).astype({"stage": int}), str(path), variable_value_labels=labels)
    with pytest.warns(
        DataWarning, match=r"'stage' has value labels \(1 = low, 2 = mid, 3 = high\).* value_labels=True"
    ):
        data_of(read_table(path), covariates=["stage"])
    frame = read_table(path, value_labels=True)
    data = data_of(frame, event=("event", "dead"), covariates=["stage", "age"])
    assert list(data.to_frame())[3:] == ["stage[mid]", "stage[high]", "age"]
    assert "'age' has value labels (99 = unknown)" in repr(data) and "'stage' has" not in repr(data)


NARROW = TABLE.astype({"time": "float32"})


@pytest.mark.parametrize(
    "make",
    [
        lambda path: NARROW,
        lambda path: NARROW.astype({"time": "Float32"}),
        lambda path: NARROW.astype({"time": "float32[pyarrow]"}),
        lambda path: NARROW.astype({"time": "category"}),
        lambda path: NARROW.assign(time=pd.Series(list(NARROW.time.to_numpy()), dtype=object)),
        lambda path: TABLE.astype({"time": "float16"}),
        lambda path: pl.from_pandas(NARROW),
        lambda path: pa.Table.from_pandas(NARROW),
        lambda path: through(path, NARROW.to_parquet),
        lambda path: through(path.with_suffix(".dta"), NARROW.to_stata),
    ],
)
def test_a_four_byte_float_is_the_decimal_that_was_typed(path, make):
    data = data_of(make(path), covariates=None, tau=0.3)
    assert list(data.to_frame().time[:3]) == [0.1, 0.3, 0.3] and data.to_frame().event.sum() == 4


@pytest.mark.parametrize("kind", [np.float32, lambda value: float(np.float32(value))])
def test_a_time_taken_from_such_a_column_is_that_decimal_too(kind):
    data = data_of(NARROW, covariates=None, tau=kind(0.7))
    assert data.tau == 0.7 and data.to_frame().event.sum() == 6
    assert list(drcox.MPLE().fit(data_of(NARROW, covariates=None)).survival([kind(0.7)]).time) == [0.7, 0.7]


def test_short_numbers_of_sas_are_the_decimals_that_were_typed(path):
    raw = bytearray(transport(path, TABLE[["time"]]))
    # The variable's length is in the third field of its description. Each value then keeps its first four bytes.
    raw[raw.index(b"NAMESTR") + 60 + 5] = 4
    start = raw.index(b"OBS     HEADER") + 60
    values = b"".join(raw[start + 8 * i : start + 8 * i + 4] for i in range(12))
    assert list(read_table(written(path, bytes(raw[:start]) + values.ljust(80))).time) == list(TABLE.time)


@pytest.mark.parametrize("rows", [slice(None), slice(None, None, -1)])
def test_a_declared_category_stays_one_whatever_the_order_of_rows(path, rows):
    frame = TABLE.assign(stage=TABLE.stage.astype(int))[rows]
    polars = pl.from_pandas(frame).with_columns(pl.col("arm", "stage").cast(pl.String).cast(pl.Categorical))
    arrow = pa.table({name: pa.array(frame[name]) for name in frame})
    for name in ("arm", "stage"):
        arrow = arrow.set_column(list(frame).index(name), name, arrow[name].dictionary_encode())
    tables = [polars, polars.to_arrow(), arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype)]
    tables += [through(path, polars.write_parquet), through(path, lambda path: pq.write_table(arrow, path))]
    for table in tables:
        data = data_of(table, covariates=["stage"])
        assert data.arms == ("a", "b") and list(data.to_frame())[3:] == ["stage[2]", "stage[3]"]


def test_an_order_that_was_declared_is_kept(path):
    frame = TABLE.assign(arm=pd.Categorical(TABLE.arm, ["b", "a"]))
    enum = pl.from_pandas(TABLE).with_columns(pl.col("arm").cast(pl.Enum(["b", "a"])))
    for table in (pa.Table.from_pandas(frame), through(path, frame.to_parquet), through(path, enum.write_parquet)):
        assert data_of(table, covariates=None).arms == ("b", "a")
