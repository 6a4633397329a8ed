"""Files as other systems export them."""

import bz2
import datetime
import gzip
import json
import lzma
import warnings
import zlib

import drcox
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from drcox import DataError, DataWarning, read_table
from drcox import _limits as limits
from drcox.cli import main
from files.books import edited, zipped
from helpers import FIXTURES, close, data_of
from hypothesis import given, settings
from hypothesis import strategies as st

TABLE = pd.DataFrame(
    {"time": [0.1, 0.3, 0.3, 0.7, 1.1, 2.3] * 2, "event": [1, 1, 0, 1, 0, 1] * 2, "arm": ["a"] * 6 + ["b"] * 6}
).assign(stage=[1.0, 2, 3] * 4)
NAMES, *BODY = TABLE.to_csv(index=False, lineterminator="\n").splitlines()
CSV = "\n".join([NAMES, *BODY]).encode()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "trial"


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
    return path


def assert_table(frame, expected=TABLE):
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), expected, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("ending", [[], ["End of listing"]], ids=["regular", "with a short line"])
def test_a_columns_type_is_decided_for_the_whole_file(path, ending):
    # Each column looks like plain numbers until the last line.
    lines = ["arm;dose;id;days;big", *["01;1;7;12;1", "02;2;8;13;2"] * 40_000, "2B;2,5;1234567890123456789;1.250;inf"]
    frame = read_table(written(path, lines + ending))
    assert frame.arm.value_counts().to_dict() == {"01": 40_000, "02": 40_000, "2B": 1}
    assert list(frame.iloc[-1]) == ["2B", 2.5, "1234567890123456789", 1250, "inf"]
    assert list(frame.iloc[0]) == ["01", 1, "7", 12, "1"] and frame.index[-1] == 80_002


CELLS = st.sampled_from(["1", "-20", "0,5", "1.234,5", "2e3", "", "NA", "n/a", ".", "a", " b ", '"c;d"', "007", "nan"])


@settings(max_examples=150)
@given(st.lists(st.tuples(CELLS, CELLS, st.sampled_from(["1", "0,25", "", "NA"])), min_size=1, max_size=12))
def test_both_parsers_give_one_table(tmp_path_factory, rows):
    path = tmp_path_factory.getbasetemp() / "both.csv"
    lines = ["x;y;z", *["1;2;3"] * 3, *map(";".join, rows)]
    regular = read_table(written(path, lines), header=1)
    # A field too many on each line, though empty, makes the file irregular.
    pd.testing.assert_frame_equal(
        read_table(written(path, [lines[0], *(f"{x};" for x in lines[1:])]), header=1), regular
    )


def test_numbers_are_read_to_the_last_digit(path):
    frame = pd.DataFrame(np.random.default_rng(0).lognormal(0, 9, (500, 3)), columns=list("abc"))
    assert_table(read_table(written(path, frame.to_csv(index=False).encode())), frame)


TOPS = {
    "cBioPortal": [
        "#Time,Status,Arm,Stage",
        "#Follow up,Died,Group,Stage",
        "#NUMBER,NUMBER,STRING,NUMBER",
        "#1,1,1,1",
        NAMES,
    ],
    "a long preamble": [*['# it says "hello", and; more'] * 300, NAMES],
    "units": [NAMES, "years,yes/no,group,points"],
    "dashes for no units": [NAMES, "-,-,,-"],
    "units for some": [NAMES, "(years),,,"],
    "TCGA": [NAMES, "fu,dead,trt,grade", "CDE_ID:1,CDE_ID:2,CDE_ID:3,CDE_ID:4"],
    "labels below": [NAMES, "Time in years,Has died,Arm,Stage at entry"],
    "labels above": ["Time in years,Has died,Arm,Stage at entry", NAMES],
    "groups above": ["Outcome,Outcome,Design,Baseline", NAMES],
    "an empty subject": [NAMES, "NA,NA,,NA"],
    "a comment under the names": [NAMES, "#checked, twice, by, two, people"],
}


@pytest.mark.parametrize("name", TOPS)
def test_the_names_are_found_among_other_lines(path, name):
    frame = read_table(written(path, [*TOPS[name], *BODY]))
    assert_table(frame)
    assert frame.index[0] == len(TOPS[name]) + 1


@pytest.mark.parametrize("header", [None, 1])
def test_lines_under_the_names_are_left_out_with_a_warning(path, header):
    with pytest.warns(DataWarning, match=r"line 1 as the column names, and left out the 2 line\(s\) .*'fu'"):
        assert_table(read_table(written(path, [*TOPS["TCGA"], *BODY]), header=header))


@pytest.mark.parametrize("first", ["n/a,n/a,a,n/a", "[Not Available],[Not Available],c,Unknown", "soon,soon,a,soon"])
def test_a_first_subject_with_no_numbers_is_kept(path, first):
    frame = read_table(written(path, [NAMES, first, *BODY]))
    assert list(frame) == list(TABLE) and len(frame) == 13


def test_comments_among_the_rows_are_left_out_but_labels_with_a_hash_are_not(path):
    lines = [NAMES, *BODY[:4], "# visit 2", *BODY[4:], "#a, b, c, d, e"]
    with pytest.warns(DataWarning, match=r"2 line\(s\) .* comment.*: 6, 15"):
        assert_table(read_table(written(path, lines)))
    frame = read_table(written(path, ["#id,time,event", "#1,2,1", "A,3,0", "B,4,1", "#N/A,n/a,n/a"]))
    assert list(frame["#id"][:3]) == ["#1", "A", "B"] and len(frame) == 4


def test_missing_words_replace_the_usual_ones(path, capsys):
    lines = ["time,event,arm,region,age", *[f"{i},1,{i % 2},NA,{50 + i}" for i in range(1, 9)]]
    written(path, [*lines, "9,1,1,EU,[not available]", "9,1,0,,-99.0"])
    frame = read_table(path, missing_words=["[Not Available]", -99])
    assert frame.region.count() == 9 and frame.age.count() == 8 and frame.age.dtype == float
    assert read_table(path).region.count() == 1 and read_table(path, missing_words=[]).region.count() == 9
    line = f"fit {path} --time time --event event --treatment arm --strata region --estimator mple"
    assert main(line.split()) == 2 and "--missing-words" in capsys.readouterr().err
    assert main([*line.split(), "--missing-words", "Unknown,EU", "--missing", "drop"]) == 0
    assert "8 rows" in capsys.readouterr().out


def test_missing_words_apply_to_files_with_types_too(path):
    TABLE.assign(group=TABLE.arm.astype("category")).to_parquet(path)
    assert read_table(path, missing_words=["A", 3]).count().to_dict() == {
        **dict.fromkeys(["time", "event"], 12),
        "arm": 6,
        "stage": 8,
        "group": 6,
    }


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


@pytest.mark.parametrize("place", [0, 2, 4])
@pytest.mark.parametrize("note", ["rash, fever, cough, chills,\nache, and pain", "seen:\na, b, c\nd, e, f, g"])
def test_a_note_with_commas_and_line_breaks(path, place, note):
    frame = TABLE.copy()
    frame.insert(place, "note", ["fine"] * 9 + [note, "fine", note])
    assert_table(read_table(written(path, frame.to_csv(index=False).encode())), frame)


@pytest.mark.parametrize(
    "lines", [['1,2,"', "3,4,x", '5,6,"'], ['1,2,"', '3,4,"'], ['"1,2,x', "3,4,x"], ['1,"2,x', '3,4",x']]
)
def test_stray_quotation_marks_that_would_swallow_rows_are_refused(path, lines):
    with pytest.raises(DataError, match="quotation mark on line 4 opens a cell that seems to swallow later rows"):
        read_table(written(path, ["a,b,c", "1,2,x", "1,2,x", *lines]))


def transport(path, frame=TABLE, version=5, **options):
    pyreadstat.write_xport(frame, str(path), file_format_version=version, **options)
    return path.read_bytes()


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_with_two_data_sets(path, version):
    first, second = (
        transport(path, frame, version, table_name=name) for frame, name in [(TABLE[:5], "ADSL"), (TABLE, "ADTTE")]
    )
    with pytest.raises(DataError, match=r"several data sets with data \('ADSL', 'ADTTE'\); .*--sheet"):
        read_table(written(path, first + second[240:]))
    assert_table(read_table(path, sheet="adtte"))
    assert_table(read_table(path, sheet=0), TABLE[:5])


@pytest.mark.parametrize("encoding", [None, "latin-1", "Latin_1", "ISO 8859-1", "Windows 1252", "win1252", "WLATIN1"])
def test_any_spelling_of_an_encoding(path, encoding):
    expected = TABLE.assign(arm=TABLE.arm + "µg")
    raw = transport(path, TABLE.assign(arm=TABLE.arm + "?g"), column_labels=["t", "e", "Dose (?g)", "s"])
    assert_table(read_table(written(path, raw.replace(b"?g", b"\xb5g")), encoding=encoding), expected)
    assert_table(read_table(written(path, expected.to_csv(index=False).encode("cp1252")), encoding=encoding), expected)


def test_a_wrong_or_unknown_encoding_is_named(path):
    written(path, transport(path, TABLE.assign(arm="?g")).replace(b"?g", b"\xb5g"))
    with pytest.raises(DataError, match="its text is not utf8"):
        read_table(path, encoding="utf8")
    with pytest.raises(DataError, match="encoding='klingon' is not known"):
        read_table(path, encoding="klingon")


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


def through(path, write):
    write(path)
    return read_table(path)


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
