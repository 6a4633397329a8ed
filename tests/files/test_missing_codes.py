"""A code in `missing_words` is missing, whatever the type and the spelling of its column."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from advice import Advice, follow, outcome_and_messages
from drcox import read_table
from files import books
from pyarrow import parquet

SECOND = [False, True, False]
DAY = datetime.date(2020, 4, 28)


def gaps(path, words=(-99,), **options):
    frame, messages = outcome_and_messages(lambda: read_table(path, missing_words=words, **options))
    assert messages == []
    return frame.x.isna().tolist()


def in_parquet(folder, column):
    parquet.write_table(pa.table({"x": column}), folder / "t.parquet")
    return folder / "t.parquet"


def in_csv(folder, cells):
    (folder / "t.csv").write_text("n;x\n" + "".join(f"{i};{cell}\n" for i, cell in enumerate(cells)), "utf-8")
    return folder / "t.csv"


@pytest.mark.parametrize("stored_as", ["Int8", "Int16", "Int32", "float32"])
def test_a_stata_number_with_a_gap(tmp_path, stored_as):
    frame = pd.DataFrame({"x": pd.array([50, -99, None], stored_as), "last": 1.0})
    frame.to_stata(tmp_path / "t.dta", write_index=False)
    found = read_table(tmp_path / "t.dta", missing_words=[-99]).x
    assert found.dtype == float and np.array_equal(found, [50, np.nan, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    "column",
    [
        pa.array([Decimal("1.5"), Decimal("-99.0"), Decimal(2)]),
        pa.array([1.5, -99.0, 2.0]).dictionary_encode(),
        pa.array(["1.5", "-99.00", "2"]),
        pa.array(["low", "−99", "high"]).dictionary_encode(),
        pa.array([b"1", b"-99", b"2"]),
        pa.array([datetime.timedelta(days) for days in (1, -99, 2)]),
    ],
    ids=lambda column: str(column.type),
)
def test_every_type_of_parquet(tmp_path, column):
    assert gaps(in_parquet(tmp_path, column)) == SECOND


@pytest.mark.parametrize(("word", "value"), [("−99", -99), (1e30, 1e30), ("-9,9", -9.9), (".5", 0.5), (np.inf, np.inf)])
def test_every_spelling_of_the_word(tmp_path, word, value):
    assert gaps(in_parquet(tmp_path, [1.0, value, 2.0]), [word]) == SECOND


@pytest.mark.parametrize("options", [{}, {"text": "x"}])
@pytest.mark.parametrize("cells", [["1", "-99,0", "2"], ["1", "-99.00", "<2"], ["low", "−99", "high"]])
def test_every_spelling_of_the_cell(tmp_path, cells, options):
    assert gaps(in_csv(tmp_path, cells), **options) == SECOND


def test_a_code_among_the_dates_of_a_sheet(tmp_path):
    assert gaps(books.xlsx(tmp_path / "t.xlsx", trial=[["n", "x"], [1, DAY], [2, -99], [3, DAY]])) == SECOND


@pytest.mark.parametrize("word", ["1900-01-01", datetime.date(1900, 1, 1), pd.Timestamp("1900-01-01")])
@pytest.mark.parametrize("kind", [pa.date32(), pa.timestamp("ms")])
def test_a_date_that_stands_for_none(tmp_path, word, kind):
    assert gaps(in_parquet(tmp_path, pa.array([DAY, datetime.date(1900, 1, 1), DAY]).cast(kind)), [word]) == SECOND


@pytest.mark.parametrize("value_labels", [False, True])
@pytest.mark.parametrize("word", [-99, "Refused"])
def test_a_code_with_a_value_label(tmp_path, word, value_labels):
    frame, labels = pd.DataFrame({"x": [1.0, -99, 2]}), {"x": {1: "no", 2: "yes", -99: "Refused"}}
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels=labels)
    assert gaps(tmp_path / "t.sav", [word], value_labels=value_labels) == SECOND


def in_sas(folder, code, written_as):
    pyreadstat.write_xport(
        pd.DataFrame({"x": [1.0, code, 2]}), str(folder / "t.xpt"), variable_format={"x": written_as}
    )
    return folder / "t.xpt"


@pytest.mark.parametrize(("code", "written_as"), [(-99, "TIME8"), (99_999_999, "DATE9")])
def test_a_code_under_a_format_of_time(tmp_path, code, written_as):
    assert gaps(in_sas(tmp_path, code, written_as), [code]) == SECOND


@pytest.mark.parametrize(
    ("write", "code", "spelt"),
    [
        (lambda folder: in_sas(folder, -99, "DATE9"), -99, "1959-09-24"),
        (lambda folder: in_parquet(folder, ["0012", "0999", "0034"]), 999, "0999"),
    ],
)
def test_what_may_be_a_real_value_is_kept_with_advice(tmp_path, write, code, spelt):
    path = write(tmp_path)
    advice = Advice(
        rf"a code for missing, and kept them \('{spelt}'\); if they are missing, add them",
        lambda: read_table(path, missing_words=[code]),
        lambda: read_table(path, missing_words=[code, spelt]).x.isna() * 1,
        lambda: [0, 1, 0],
    )
    follow(advice)


def test_an_id_with_zeros_is_no_code(tmp_path):
    assert gaps(in_csv(tmp_path, ["0098", "0099", "0100"]), [99], text="x") == [False] * 3


@pytest.mark.parametrize("form", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%d%b%Y", "%d-%b-%Y", "%d/%m/%Y", "%m/%d/%Y"])
def test_a_listed_day_in_another_spelling(tmp_path, form):
    days = [datetime.datetime(year, 12, 31).strftime(form) for year in (2020, 2099, 2021)]
    assert gaps(in_csv(tmp_path, days), ["2099-12-31"]) == SECOND


def test_a_spelling_that_may_be_another_day_is_kept(tmp_path):
    assert not any(gaps(in_csv(tmp_path, ["28/04/2020", "01/02/1900"]), ["1900-01-02"]))
