"""Archives, Dataset-JSON, Parquet, transport files and workbooks: finding the table inside."""

import bz2
import gzip
import json
import lzma
import warnings
import zlib

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from drcox import DataError, DataWarning, read_table
from drcox import _limits as limits
from files.books import edited, zipped
from helpers import FIXTURES
from small_table import BODY, NAMES, TABLE, assert_table, through, transport, written

CSV = "\n".join([NAMES, *BODY]).encode()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda raw: pa.compress(raw, "zstd", True)]
)
def test_a_compressed_file(path, pack):
    assert_table(read_table(written(path, pack(CSV))))
    with pytest.raises(DataError, match="not a sound compressed"):
        read_table(written(path, pack(CSV)[:-12]))


def test_an_archive(path):
    extras = {"README.txt": "About", "__MACOSX/._trial.csv": "x", "define.xml": "<a/>"}
    assert_table(read_table(zipped(path, {"../data/trial.csv": CSV, **extras})))
    with pytest.raises(DataError, match=r"several files with data \('other.csv', 'trial.csv.gz'\); .*--sheet"):
        read_table(zipped(path, {"other.csv": "x,y\n1,2", "trial.csv.gz": gzip.compress(CSV)}))
    assert_table(read_table(path, sheet="trial.csv.gz"))


@pytest.mark.parametrize("kind", ["gzip", "zip"])
def test_the_size_limit_counts_what_a_file_unpacks_to(path, kind, monkeypatch):
    monkeypatch.setattr(limits, "FILE_BYTES", 100_000)
    large = CSV + b"\n1,1,a,1" * 20_000
    zipped(path, {"trial.csv": large}) if kind == "zip" else written(path, gzip.compress(large))
    with pytest.raises(DataError, match="bytes, once unpacked, are over the limit of 100,000"):
        read_table(path)


def test_files_from_r():
    frame = read_table(FIXTURES / "trial.rds")
    assert_table(frame[["time", "event"]].astype(float), TABLE[["time", "event"]])
    assert list(frame.arm.cat.categories) == ["b", "a"] and frame.note.isna().sum() == 6 and frame.note[1] == "é"
    assert frame.day[1] == pd.Timestamp("2020-01-02") and frame.moment[1].day == 2 and frame.span[1].days == 7
    assert list(frame["outcome.status"]) == list(TABLE.event)
    assert list(read_table(FIXTURES / "trial.rds", value_labels=True).stage[:3]) == ["low", "mid", "high"]
    with pytest.raises(DataError, match=r"several data frames with data \('trial', 'visits'\)"):
        read_table(FIXTURES / "trial.rda")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        pd.testing.assert_frame_equal(read_table(FIXTURES / "trial.rda", sheet="trial"), frame)


COLUMNS = [
    {"name": name, "dataType": kind}
    for name, kind in zip(TABLE, ["decimal", "integer", "string", "float"], strict=True)
]


RECORDS = TABLE.astype({"time": str}).to_numpy().tolist()


ABOUT = {"datasetJSONVersion": "1.1.0", "name": "ADTTE", "records": 12, "columns": COLUMNS}


OLDER = {"items": [{"name": each["name"], "type": each["dataType"]} for each in COLUMNS], "itemData": RECORDS}


NDJSON = [json.dumps(each) for each in [ABOUT, *RECORDS]]


@pytest.mark.parametrize(
    "lines",
    [
        [json.dumps(ABOUT | {"rows": RECORDS}, indent=1)],
        NDJSON,
        [json.dumps({"clinicalData": {"itemGroupData": {"IG": OLDER}}})],
    ],
    ids=["1.1", "a row a line", "1.0"],
)
def test_dataset_json(path, lines):
    assert_table(read_table(written(path, lines)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (NDJSON[:-1], "declares 12 records but holds 11"),
        ([*NDJSON[:-1], '["1", 1'], "line 13 is not sound JSON"),
        ([*NDJSON[:-1], '["1", 1]'], "record 12 is not a list of 4 values"),
        ([TABLE.to_json(orient="records")], "JSON, but not CDISC Dataset-JSON"),
        (b"**COMPRESSED** **COMPRESSED**", "PROC CPORT"),
        (b"%PDF-1.7", "a PDF document"),
        (b"<html><table>", "HTML or XML"),
        (gzip.compress(b"trial.csv".ljust(257, b"\0") + b"ustar\0"), "a tar archive"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "many times over"),
        (b"A\n3\n262658\n197888\n5\nUTF-8\n14\n1\n1.5\n", "an R file with no data frame"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_gets_its_real_cause(path, content, message):
    with pytest.raises(DataError, match=message):
        read_table(written(path, content))


@pytest.mark.parametrize("level", [0, 1, 5, 6, 9])
def test_compressed_dataset_json(path, level):
    packed = zlib.compress("\n".join(NDJSON).encode() + b" " * 5_000_000, level)
    assert_table(read_table(written(path, packed)))
    with pytest.raises(DataError, match="not a sound compressed"):
        read_table(written(path, packed[:-12]))
    assert list(read_table(written(path, ["x^2,y", "1,2"]))) == ["x^2", "y"]


def test_a_decimal_of_dataset_json_may_have_commas_between_thousands(path):
    def decimals(*cells):
        about = {"columns": [{"name": "AVAL", "dataType": "decimal"}], "rows": [[cell] for cell in cells]}
        return list(read_table(written(path, [json.dumps(about)])).AVAL)

    assert decimals("1,234.5", "-1,234,567", "1.234") == [1234.5, -1_234_567, 1.234]
    with pytest.raises(DataError, match=r"'AVAL' is declared numeric .*'12,5'"):
        decimals("12,5")


def test_an_index_of_parquet_that_is_a_column_too(path):
    assert_table(through(path, TABLE.set_index("time", drop=False).to_parquet))
    assert_table(through(path, TABLE.set_index("time").set_index("arm", drop=False, append=True).to_parquet))
    with pytest.warns(DataWarning, match="several columns are named 'time'"):
        frame = through(path, TABLE.rename_axis("time").to_parquet)
    assert frame.time.to_numpy().T.tolist() == [list(range(12)), list(TABLE.time)]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(path, version):
    first, second = (
        transport(path, frame, version, table_name=name) for frame, name in [(TABLE[:5], "ADSL"), (TABLE, "ADTTE")]
    )
    with pytest.raises(DataError, match=r"several data sets with data \('ADSL', 'ADTTE'\); .*--sheet"):
        read_table(written(path, first + second[240:]))
    assert_table(read_table(path, sheet="adtte"))
    assert_table(read_table(path, sheet=0), TABLE[:5])


def workbook(path, far_cell, stated=True):
    book = openpyxl.Workbook()
    for row in [list(TABLE), *TABLE.to_numpy().tolist()]:
        book.active.append(row)
    notes = book.create_sheet("notes")
    notes["A1"], notes["AZ1048576"] = "A note", far_cell
    notes["AZ1048576"].number_format = "0.0"
    book.save(path)
    return path if stated else edited(path, (b"<dimension ", b"<other "))


@pytest.mark.parametrize("stated", [True, False])
def test_a_sheet_is_measured_by_its_values_before_it_is_loaded(path, stated):
    assert_table(read_table(workbook(path, None, stated)))
    assert_table(read_table(workbook(path, 1, stated), sheet="Sheet"))
    with pytest.raises(DataError, match="54,525,952 cells in sheet 'notes' are over the limit"):
        read_table(path, sheet="notes")
