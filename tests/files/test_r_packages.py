"""The classes and storage of R's packages, and the encoding of R's session. fixtures/packages.R writes the file."""

import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from advice import outcome_and_messages
from drcox import DataWarning, SurvivalData, read_table
from files.r_files import r_data_frame, r_integers

FILE = Path(__file__).parent / "fixtures" / "packages.rds"


def cells(frame):
    return {name: [None if pd.isna(cell) else cell for cell in frame[name]] for name in frame}


def quietly(path, **options):
    frame, messages = outcome_and_messages(lambda: read_table(path, **options))
    assert messages == []
    return frame


def test_every_span_has_the_length_that_r_gives_it():
    assert cells(quietly(FILE, sheet="spans") / pd.Timedelta(days=1)) == {
        "days": [1, None, 400],
        "mixed": [365.5, None, 61],
        "duration": [1.5, None, 400],
        "interval": [31, None, 400],
        "nanoduration": [1.5, None, 2],
    }


def test_a_period_is_a_follow_up():
    frame = quietly(FILE, sheet="spans").dropna().assign(event=1, arm=[0, 1])
    assert SurvivalData(frame, time="days", event="event", treatment="arm", time_unit="weeks").tau == 400 / 7


def test_nanoseconds_are_moments():
    right = [pd.Timestamp("2020-01-01 10:00"), None, pd.Timestamp("2020-01-03")]
    assert cells(quietly(FILE, sheet="moments")) == {"nanotime": right}


def test_an_unknown_class_names_the_slots_that_it_loses():
    with pytest.warns(DataWarning, match=r"'dose' has the class Bounded, and is read without its slots \('upper'\)"):
        assert cells(read_table(FILE, sheet="slots")) == {"dose": [0.5, 1, 1.5]}


def test_a_code_for_missing_in_every_class():
    with pytest.warns(DataWarning, match=r"'date' has dates that are stored as a code .* \('1969-09-24'\)"):
        read_table(FILE, sheet="coded", missing_words=[-99])
    frame = quietly(FILE, sheet="coded", missing_words=[-99, "1969-09-24"], value_labels=True)
    assert np.array_equal(frame.isna(), np.tile([[False], [True], [False]], 6))
    assert list(frame.labelled.cat.categories) == ["no", "yes"]


def test_columns_that_arrow_has_read():
    assert b"arrow::array_dbl_vector" in lzma.decompress(FILE.read_bytes())
    assert cells(quietly(FILE, sheet="arrow")) == {
        "double": [0.5, None, 2],
        "integer": [1, None, 3],
        "text": ["a", None, "c"],
        "factor": ["b", None, "a"],
        "date": [pd.Timestamp("2020-01-01"), None, pd.Timestamp("2020-01-03")],
    }


def test_the_form_of_an_unknown_package_is_named(tmp_path):
    content = lzma.decompress(FILE.read_bytes())
    # The first is the name of the package, and the last that of the table.
    (tmp_path / "t.rds").write_bytes(content.replace(b"\5arrow", b"\5other", 1))
    _, messages = outcome_and_messages(lambda: read_table(tmp_path / "t.rds", sheet="arrow"))
    assert "'double', which is in a form that only the package other reads; in R, save the table with" in messages[0]


def saved_in(folder, native, labels, encoding):
    strings = [label.encode(encoding) for label in labels]
    column = r_integers(16, len(strings)) + b"".join(r_integers(9, len(each)) + each for each in strings)
    header = b"X\n" + r_integers(3, 0, 0, len(native)) + native.encode()
    (folder / "t.rds").write_bytes(header + r_data_frame(column, 1)[14:])
    return folder / "t.rds"


@pytest.mark.parametrize(
    ("native", "labels", "encoding"),
    [
        ("GBK", ["男", "女", "未知", "化疗", "试验"], "gbk"),
        ("CP1251", ["Так", "Ні"], "cp1251"),
        ("CP1252", ["Zürich", "Genève"], "cp1252"),
        ("CP1252", ["Zürich", "Genève"], "utf-8"),
    ],
)
def test_text_in_the_encoding_of_the_session(tmp_path, native, labels, encoding):
    assert quietly(saved_in(tmp_path, native, labels, encoding)).iloc[:, 0].tolist() == labels


def test_text_that_may_be_utf8_after_all(tmp_path):
    path = saved_in(tmp_path, "GBK", ["未知", "化疗"], "utf-8")
    with pytest.warns(DataWarning, match="says that its text is gbk.* give encoding='utf-8'"):
        read_table(path)
    assert quietly(path, encoding="utf-8").iloc[:, 0].tolist() == ["未知", "化疗"]
