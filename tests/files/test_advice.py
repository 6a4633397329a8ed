"""Following each remedy that the reader or the writer names gives the right values."""

import csv
import gzip
import json
import lzma
import sqlite3
import sys
import tarfile
from contextlib import closing
from functools import partial
from pathlib import Path

import drcox
import numpy as np
import pandas as pd
import pyarrow.feather
import pyreadstat
import pytest
from advice import Advice, follow
from drcox import _limits as limits
from drcox import read_table
from drcox.files import delimited
from drcox.files.writing import write_atomically
from files import books
from files.books import Error
from files.r_files import r_data_frame, r_integers
from helpers import FIXTURES

ROWS = [[1234, 1, 0], [2500, 0, 1], [3750, 1, 1], [4100, 1, 0]]
TABLE = pd.DataFrame(ROWS, columns=["time", "event", "arm"])
NAMES, *BODY = LINES = TABLE.to_csv(index=False).splitlines()
CSV = "\n".join(LINES).encode()
R_CLASSES = Path(__file__).parent / "fixtures" / "classes.rda"
ABOUT = {"records": 4, "columns": [{"name": name, "dataType": "decimal"} for name in TABLE]}
NDJSON = [json.dumps(each) for each in [ABOUT, *ROWS]]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(content):
    """From bytes, lines, or a function that writes to a path."""
    path = Path("trial")
    if callable(content):
        content(path)
    else:
        path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
    return path


def read(content, **options):
    return read_table(written(content), **options)


def values(content, **options):
    return read(content, **options)[list(TABLE)].to_numpy(float)


def by_option(says, content, slip=None, **remedy):
    return Advice(says, partial(read, content, **slip or {}), partial(values, content, **remedy), lambda: ROWS, 0)


def by_file(says, content, mended=CSV):
    return Advice(says, partial(read, content), partial(values, mended), lambda: ROWS, 0)


def by_label(says, content, slip=None, **remedy):
    """The first row alone has the label Łódź."""

    def followed():
        return read(content, **remedy).site == "Łódź"

    return Advice(says, partial(read, content, **slip or {}), followed, lambda: [1, 0, 0, 0], 0)


def with_sites(*sites):
    return TABLE.assign(site=sites).to_csv(index=False)


def transport(path, frame=TABLE, **options):
    pyreadstat.write_xport(frame, str(path), file_format_version=5, **options)
    return path.read_bytes()


def polish_transport(path):
    """The byte of Ź is no letter in Windows-1252."""
    content = transport(path, TABLE.assign(site=["????", "!", "x", "x"]))
    path.write_bytes(content.replace(b"????", "Łódź".encode("cp1250")).replace(b"!   ", b"\x8f   "))


def two_data_sets(path):
    path.write_bytes(transport(path, TABLE[:2], table_name="ADSL") + transport(path, table_name="ADTTE")[240:])


def sheet(*rows):
    return partial(books.xlsx, trial=[list(TABLE), *rows])


def with_formulas(is_calculated, *rows):
    def write(path):
        sheet(*rows)(path)
        for value in {cell[1:] for row in rows for cell in row if str(cell).startswith("=")} if is_calculated else []:
            books.edited(path, (f"<f>{value}</f><v />".encode(), f"<f>{value}</f><v>{value}</v>".encode()))

    return write


def workbook_in_archive(path):
    books.zipped(path, {"other.csv": CSV, "book.xlsx": TWO_SHEETS(path).read_bytes()})


def locked_workbook(path):
    """The record of the author's name becomes that of a password."""
    path.write_bytes(books.xls(path, trial=ROWS).read_bytes().replace(b"\x5c\0\x70\0", b"\x2f\0\x70\0"))


def locked(path):
    content = bytearray(books.zipped(path, {"trial.csv": CSV}).read_bytes())
    content[content.index(b"PK\1\2") + 8] |= 1
    path.write_bytes(content)


def tar(path):
    Path("trial.csv").write_bytes(CSV)
    with tarfile.open(path, "w") as archive:
        archive.add("trial.csv")


def database(path):
    with closing(sqlite3.connect(path)) as connection:
        TABLE.to_sql("trial", connection, index=False)


def feather(path):
    pyarrow.feather.write_feather(TABLE, path)


def times_through_pyarrow():
    table = pyarrow.feather.read_table("trial")
    return drcox.SurvivalData(table, time="time", event="event", treatment="arm").to_frame().time


POLISH = with_sites("Łódź", "x", "x", "x")
TWO_SHEETS = partial(books.xlsx, other=[["a", "b", "c"], *ROWS], trial=[list(TABLE), *ROWS])
TWO_FILES = partial(books.zipped, parts={"other.csv": "a,b\n1,2", "trial.csv": CSV})
ONE_FORMULA, ALL_FORMULAS = ["=1234", 1, 0], ["=1234", "=1", "=0"]
R_TABLE = FIXTURES / "trial.rds"
R_TIMES = [0.1, 0.3, 0.3, 0.7, 1.1, 2.3] * 2
MIDNIGHTS = [5, 5, np.nan]


def saved_alone(says, content):
    return Advice(says, partial(read, content), lambda: read_table(R_TABLE).time, lambda: R_TIMES, 0)


def with_zone(says, sheet):
    return Advice(
        says,
        partial(read_table, R_CLASSES, sheet=sheet),
        lambda: read_table(R_CLASSES, sheet="local_with_zone").day.dt.day,
        lambda: MIDNIGHTS,
    )


def stata(written_as, value):
    def write(path):
        pyreadstat.write_dta(pd.DataFrame({"day": [value]}), str(path), variable_format={"day": written_as})

    return write


CASES = {
    "the path": Advice("check the path", partial(read_table, "trail"), partial(values, CSV), lambda: ROWS),
    "a sheet": by_option(r"several sheets .*choose one with sheet", TWO_SHEETS, sheet="trial"),
    "a file": by_option(r"several files .*choose one with sheet", TWO_FILES, sheet="trial.csv"),
    "a sheet within an archive": Advice(
        "'book.xlsx' must be unpacked first, since it has several sheets",
        partial(read, workbook_in_archive, sheet="book.xlsx"),
        partial(values, TWO_SHEETS, sheet="trial"),
        lambda: ROWS,
    ),
    "a data set": by_option(r"several data sets .*choose one with sheet", two_data_sets, sheet="ADTTE"),
    "a data frame": Advice(
        r"several data frames .*choose one with sheet",
        partial(read_table, FIXTURES / "trial.rda"),
        lambda: read_table(FIXTURES / "trial.rda", sheet="trial").time,
        lambda: R_TIMES,
    ),
    "a misspelt sheet": by_option("did you mean 'trial'", TWO_SHEETS, {"sheet": "trials"}, sheet="trial"),
    "a misspelt text column": by_option("did you mean 'time'", CSV, {"text": "times"}, text="time"),
    "no sheet": by_option("leave the sheet option out", CSV, {"sheet": 1}),
    "the decimal mark": by_option(
        "decimal=','", [NAMES.replace(",", ";"), "1.234;1;0", "2.500;0;1", "3.750;1;1", "4.100;1;0"], decimal=","
    ),
    "the decimal point": by_option("decimal='.'", [NAMES, '"1,234",1,0', *BODY[1:]], decimal="."),
    "names": by_file("holds numbers, not column names; add a line of names", BODY),
    "names that are numbers": Advice(
        r"holds numbers, not column names.*set header=1",
        partial(read, ["id,2019,2020", *BODY]),
        lambda: read(["id,2019,2020", *BODY], header=1),
        lambda: ROWS,
    ),
    "an empty header": by_option("check header", ["", *LINES], {"header": 1}, header=2),
    "other names": by_option("for other names, set header", ["t,e,a", *LINES], header=2),
    "quoting": Advice(
        "quote values that contain ','",
        partial(read, [f"{NAMES},site", *(f"{line},x" for line in BODY[:3]), f"{BODY[3]},Rome, Italy"]),
        partial(values, [f"{NAMES},site", *(f"{line},x" for line in BODY[:3]), f'{BODY[3]},"Rome, Italy"']),
        lambda: ROWS,
    ),
    "another delimiter": by_option(
        "fields but there are .* set delimiter",
        ["time:event:arm:dose, mg", "1234:1:0:1,5", "2500:0:1:2,5", "3750:1:1:1,5", "4100:1:0:1,5,6"],
        delimiter=":",
    ),
    "a title with many fields": by_option(
        "fields but there are .* or header", ["Study,7", *LINES], {"header": 1}, header=2
    ),
    "a delimiter of one character": by_option(
        "such as ';' or 'tab'", CSV.replace(b",", b"\t"), {"delimiter": "tabs"}, delimiter="tab"
    ),
    "an open quotation mark": by_file(
        "swallow later rows .*close it",
        with_sites("x", "?", "x", "x").replace("?", '"Rome').encode(),
        with_sites("x", "?", "x", "x").replace("?", '"Rome"').encode(),
    ),
    "a note like a row": by_file(
        "take out its line breaks",
        with_sites("x", "doses\n10,20,30,40", "x", "x").encode(),
        with_sites("x", "doses 10,20,30,40", "x", "x").encode(),
    ),
    "a quotation mark that is open for long": by_file(
        "look for a quotation mark that is not closed",
        [f"{NAMES},site", *BODY[:3], f'{BODY[3]},"Rome', *[",,,"] * 40_000],
        [f"{NAMES},site", *BODY[:3], f'{BODY[3]},"Rome"', *[",,,"] * 40_000],
    ),
    "twin names": by_file(
        "rename them", [f"{NAMES},time", *(f"{line},7" for line in BODY)], [f"{NAMES},t", *(f"{x},7" for x in BODY)]
    ),
    "exact labels": by_label("exact_labels=True", with_sites("Łódź", *["ŁÓDŹ"] * 3).encode(), exact_labels=True),
    "a guessed encoding": by_label("if labels look wrong, set encoding", POLISH.encode("cp1250"), encoding="cp1250"),
    "a guessed encoding in R": Advice(
        "if labels look wrong, set encoding",
        partial(read, r_data_frame(r_integers(16, 1, 9, 1) + b"\xb3", 1)),
        lambda: read(r_data_frame(r_integers(16, 1, 9, 1) + b"\xb3", 1), encoding="cp1250") == "ł",
        lambda: [[1]],
    ),
    "a wrong encoding": by_label("name its encoding", POLISH.encode("cp1250"), {"encoding": "utf8"}, encoding="cp1250"),
    "a wrong mark": by_option("set encoding", b"\xef\xbb\xbf" + POLISH.encode("cp1250"), encoding="cp1250"),
    "damaged UTF-16": by_file("damaged utf-16 text.*save it as CSV", POLISH.encode("utf-16")[:-1]),
    "an encoding of SAS": by_label("such as cp1250", polish_transport, encoding="cp1250"),
    "an unknown encoding": by_option("such as 'cp1252'", CSV, {"encoding": "western"}, encoding="cp1252"),
    "a damaged byte": by_file("not UTF-8, unlike the rest; correct it", POLISH.encode() + b"\xff", POLISH.encode()),
    "a code page like UTF-8": by_option(
        "unlike the rest.*set encoding", with_sites("Ã©", "é", "x", "x").encode("cp1252"), encoding="cp1252"
    ),
    "binary": by_file("save it as CSV, Excel or Parquet", b"\1\2\0" + CSV, TABLE.to_parquet),
    "CPORT": by_file("with SAS's XPORT engine", b"**COMPRESSED** **COMPRESSED**", transport),
    "PDF": by_file("export the table as CSV", b"%PDF-1.7"),
    "SQLite": by_file("export the table as CSV", database),
    "HTML": by_file("as CSV or xlsx", TABLE.to_html().encode(), sheet(*ROWS)),
    "Feather": by_file("save it as Parquet", feather, TABLE.to_parquet),
    "Feather through pyarrow": Advice(
        "read it with pyarrow",
        partial(read, feather),
        times_through_pyarrow,
        lambda: TABLE.time,
    ),
    "tar": by_file("a tar archive; unpack it", tar),
    "7z": by_file("7z or RAR archive; unpack it", b"7z\xbc\xaf\x27\x1c"),
    "a workbook's password": by_file("save a copy without one", locked_workbook, sheet(*ROWS)),
    "a password": by_file("password; unpack it", locked),
    "many layers": by_file(
        "many times over; unpack it", gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV))))
    ),
    "a damaged file": by_file("not a sound compressed .*export it again", lzma.compress(CSV)[:-9], lzma.compress(CSV)),
    "other JSON": Advice(
        "read it with pandas.read_json", partial(read, [TABLE.to_json()]), lambda: pd.read_json("trial"), lambda: ROWS
    ),
    "other JSON, a row a line": Advice(
        r"read it with pandas.read_json\(path, lines=True\)",
        partial(read, [TABLE.to_json(orient="records", lines=True)]),
        lambda: pd.read_json("trial", lines=True),
        lambda: ROWS,
    ),
    "damaged JSON": by_file("it is not sound JSON .*export it again", [NDJSON[0][:-1]], NDJSON),
    "a damaged line": by_file("line 5 is not sound JSON .*export it again", [*NDJSON[:-1], "[1"], NDJSON),
    "a lost record": by_file("declares 4 records .*export it again", NDJSON[:-1], NDJSON),
    "a short record": by_file("record 4 is not a list .*export it again", [*NDJSON[:-1], "[1]"], NDJSON),
    "text for a number": by_file("declared numeric .*export it again", [*NDJSON[:-1], '["x", 1, 0]'], NDJSON),
    "an error cell": by_file("correct them", sheet([Error("#REF!"), 1, 0], *ROWS[1:]), sheet(*ROWS)),
    "a formula": by_file(
        "never calculated.*save it", *(with_formulas(is_done, ONE_FORMULA, *ROWS[1:]) for is_done in (False, True))
    ),
    "a row of formulas": by_file(
        "left out .*save it", *(with_formulas(is_done, ALL_FORMULAS, *ROWS[1:]) for is_done in (False, True))
    ),
    "#N/A as a mistake": Advice(
        r"set missing_words \(--missing-words\) without them",
        partial(read, sheet([Error("#N/A"), 1, 0], *ROWS[1:])),
        lambda: read_table("trial", missing_words=["NA"]).time == "#N/A",
        lambda: [1, 0, 0, 0],
    ),
    "a far cell": by_file(
        "clear what lies outside",
        partial(books.ods, trial={(999_999, 99): 1}),
        partial(books.ods, trial=[list(TABLE), *ROWS]),
    ),
    "months of Stata": Advice(
        r"with dofm\(\) and give it the format %td",
        partial(read, stata("%tm", 723.0)),
        lambda: read(stata("%td", 22_006.0)).day[0].timetuple()[:3],
        lambda: [2020, 4, 1],
    ),
    "no data frame": saved_alone("save one with saveRDS", b"X\n" + r_integers(2, 0, 0, 13, 1, 7)),
    "a deep object": saved_alone(
        "too deeply; save the data frame alone", b"X\n" + r_integers(2, 0, 0, *[19, 1] * 5000)
    ),
    "no time zone": with_zone("no time zone.*set its attribute tzone", "local"),
    "an unknown time zone": with_zone("unknown time zone.*such as 'Europe/Berlin'", "unknown_zone"),
}


@pytest.fixture
def usual_limit_on_cells():
    """SciPy's reader of ARFF, which another test may have used, lifts it for the whole process."""
    earlier = csv.field_size_limit(131_072)
    yield
    csv.field_size_limit(earlier)


@pytest.mark.usefixtures("usual_limit_on_cells")
@pytest.mark.parametrize("name", CASES)
def test_advice(name):
    follow(CASES[name])


WIDE = TABLE.join(pd.DataFrame(np.ones((4, 300))).add_prefix("x"))
LIMITS = {
    "bytes": ({"FILE_BYTES": 3000}, "bytes are over .*keep only the columns", WIDE.to_csv(index=False).encode()),
    "unpacked": (
        {"FILE_BYTES": 3000},
        "unpacked.*keep only the rows and columns",
        gzip.compress(WIDE.to_csv().encode()),
    ),
    "columns": ({"FILE_COLUMNS": 3}, "columns are over .*keep only the columns", WIDE.to_csv(index=False).encode()),
    "cells": ({"CELLS": 12}, "cells are over .*keep only the columns", WIDE.to_parquet),
    "rows": ({"ROWS": 4}, "rows are over .*a file for each group", pd.concat([TABLE, TABLE]).to_parquet),
}


@pytest.mark.parametrize("name", LIMITS)
def test_advice_on_a_limit(monkeypatch, name):
    lowered, says, content = LIMITS[name]
    for limit, value in lowered.items():
        monkeypatch.setattr(limits, limit, value)
    follow(by_file(says, content))


def test_advice_on_memory(monkeypatch):
    def read_little(path, *others, read=delimited.read):
        if path.stat().st_size > len(CSV):
            raise MemoryError
        return read(path, *others)

    monkeypatch.setattr(delimited, "read", read_little)
    follow(by_file("does not fit in memory; keep only the columns", WIDE.to_csv().encode()))


def test_advice_on_the_extra(monkeypatch):
    def without_the_extra():
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "pyreadstat", None)
            read(transport)

    follow(Advice(r"pip install '.\[files\]'", without_the_extra, partial(values, transport), lambda: ROWS))


@pytest.mark.parametrize(("says", "path"), [("give a file name", "."), ("choose another path", "absent/out.csv")])
def test_advice_on_writing(says, path):
    def written_elsewhere():
        write_atomically("out.csv", CSV.decode())
        return read_table("out.csv")

    follow(Advice(says, partial(write_atomically, path, ""), written_elsewhere, lambda: ROWS))
