"""Columns that are kept as text, such as identifiers."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from drcox import DataError, read_table
from drcox.files.reading import read_table_keeping

LINES = ["Subject ID,site,days", "0001,1.1,5", "0002,1.10,6", "0003,NA,7", "1e3,,8", "0005,-99,9"]


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "trial.csv"
    path.write_text("\n".join(LINES))
    return path


@pytest.mark.parametrize("ending", ["", "\nEnd of listing", "\nNA,NA,NA"])
def test_text_is_kept_as_it_is_written(path, ending):
    path.write_text("\n".join(LINES) + ending)
    frame = read_table(path, text=[" subject  id", "SITE"])
    assert cells(frame["Subject ID"]) == ["0001", "0002", "0003", "1e3", "0005"]
    assert cells(frame.site) == ["1.1", "1.10", None, None, "-99"]
    assert cells(frame.days) == [5, 6, 7, 8, 9]


def test_one_name_and_other_missing_words(path):
    assert cells(read_table(path, text="site", missing_words=[-99]).site) == ["1.1", "1.10", "NA", None, None]


def test_a_cell_that_is_an_ambiguous_number_is_plain_text(path):
    path.write_text("id;days\n1.100;1\n1.200;2")
    assert cells(read_table(path, text="id").id) == ["1.100", "1.200"]


def test_an_exact_name_rules_out_the_loose_ones(path):
    path.write_text("id,ID\n01,01\n02,02")
    assert read_table(path, text="ID").to_dict("list") == {"id": [1, 2], "ID": ["01", "02"]}


def test_a_name_that_the_file_lacks(path):
    with pytest.raises(DataError, match="text column 'sites' is not in the file; did you mean 'site'"):
        read_table(path, text="sites")
    frame = read_table_keeping(path, ["site,region", "site", "region"], text="days")
    assert list(frame.iloc[1]) == [2, "1.10", "6"]


@pytest.mark.parametrize(
    ("extension", "write"),
    [
        ("parquet", pd.DataFrame.to_parquet),
        ("xlsx", lambda frame, path: frame.to_excel(path, index=False)),
        ("xpt", pyreadstat.write_xport),
        ("sav", pyreadstat.write_sav),
    ],
)
def test_stored_numbers_become_their_plain_text(tmp_path, extension, write):
    path = str(tmp_path / f"trial.{extension}")
    write(pd.DataFrame({"id": [7.0, 1.5, np.nan, -99], "code": ["01", "1", "1.0", ""], "days": [1, 2, 3, 4]}), path)
    frame = read_table(path, text=["id", "code"], missing_words=[-99])
    assert cells(frame.id) == ["7", "1.5", None, None]
    assert cells(frame.code) == ["01", "1", "1.0", None]


def test_long_identifiers_with_a_gap_and_categories_in_their_order(path):
    table = pa.Table.from_pandas(pd.DataFrame({"site": pd.Categorical(["b", "a", "b"], ["b", "a"])}))
    pq.write_table(table.append_column("id", pa.array([2**60, 2**60 + 1, None])), path)
    frame = read_table(path, text=["id", "site"])
    assert cells(frame.id) == [str(2**60), str(2**60 + 1), None]
    assert list(frame.site.cat.categories) == ["b", "a"]
