"""A column of durations has one unit, whether or not it reaches 24 hours."""

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
from drcox import read_table
from drcox.data.tables.table import Table
from files import books

HOURS = np.array([0.5, 23.5, 24, 29.5, 1000])


def hours_in(frame, name):
    column = Table(frame).column("time", name)
    assert column.is_span
    return pytest.approx(24 * column.values)


@pytest.mark.parametrize("hours", [HOURS, HOURS[2:], -HOURS[3:]])
def test_in_ods(tmp_path, hours):
    path = books.ods(tmp_path / "t.ods", trial=[["n", "t"], *([7, each] for each in hours)])
    spelt = {each: f"{'-' * int(each < 0)}PT{int(abs(each)):02}H{int(each % 1 * 60):02}M00S" for each in hours}
    changes = [(f'"float" office:value="{each}"', f'"time" office:time-value="{spelt[each]}"') for each in hours]
    books.edited(path, *((old.encode(), new.encode()) for old, new in changes))
    assert hours_in(read_table(path), "t") == hours


@pytest.mark.parametrize("book", [books.ods, books.xlsx])
def test_text_that_is_spelt_like_one_stays_text(tmp_path, book):
    assert read_table(book(tmp_path / "t", trial=[["n", "t"], [1, "PT30H"], [2, "PT1H"]])).t.tolist() == [
        "PT30H",
        "PT1H",
    ]


@pytest.mark.parametrize("formats", [["h:mm"], ["[h]:mm"], ["h:mm", "[h]:mm"]])
def test_in_xlsx(tmp_path, formats):
    book = openpyxl.Workbook()
    book.active.append(["n", "t"])
    for row, each in enumerate(HOURS, 2):
        book.active.append([7, each / 24])
        book.active.cell(row, 2).number_format = formats[row % len(formats)]
    book.save(tmp_path / "t.xlsx")
    assert hours_in(read_table(tmp_path / "t.xlsx"), "t") == HOURS


@pytest.mark.parametrize(
    ("write", "long", "short", "an_hour"),
    [
        (pyreadstat.write_xport, "HOUR5", "HOUR5", 3600),
        (pyreadstat.write_xport, "TIME8", "MMSS8", 3600),
        (pyreadstat.write_sav, "DTIME12", "MTIME8", 3600),
        (pyreadstat.write_dta, "%tcHH:MM:SS.sss", "%tcMM:SS", 3_600_000),
    ],
)
@pytest.mark.parametrize("scale", [1, 10_000])
def test_the_columns_of_one_file_share_their_unit(tmp_path, write, long, short, an_hour, scale):
    hours = pd.DataFrame({"END": HOURS * scale, "RESCUE": HOURS / 50})
    write(hours * an_hour, str(path := tmp_path / "t"), variable_format={"END": long, "RESCUE": short})
    assert [hours_in(read_table(path), name) for name in hours] == [hours[name].tolist() for name in hours]


def test_a_file_of_short_counts_says_that_they_are_seconds(tmp_path):
    pyreadstat.write_xport(
        pd.DataFrame({"T": [90.0, 1800]}), str(path := tmp_path / "t"), variable_format={"T": "MMSS"}
    )
    with pytest.warns(UserWarning, match=r"'T' .* read as the seconds .* pandas.to_timedelta\(column, 'seconds'\)"):
        seconds = read_table(path)["T"]
    assert hours_in(pd.to_timedelta(seconds, "seconds").to_frame(), "T") == [0.025, 0.5]
