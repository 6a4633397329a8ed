"""Text files as other systems export them: their types, other lines, quotes and encodings."""

import numpy as np
import pandas as pd
import pytest
from drcox import DataError, DataWarning, read_table
from drcox.cli import main
from hypothesis import given, settings
from hypothesis import strategies as st
from small_table import BODY, NAMES, TABLE, assert_table, transport, written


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
