"""Error cells and uncalculated formulas, in each kind of workbook."""

import sys
import warnings

import pandas as pd
import pytest
from drcox import DataError, DataWarning, SurvivalData, read_table
from files import books
from files.books import Error

NAMES = ["time", "event", "arm", "switch"]
ROLES = {"time": "time", "event": "event", "treatment": "arm"}
each_format = pytest.mark.parametrize("write", [books.xlsx, books.xlsb, books.ods, books.xls])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "book"


def table(*switches):
    return [NAMES, *([10 + i, 1, i % 2, switch] for i, switch in enumerate(switches))]


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


@each_format
@pytest.mark.parametrize("is_formula", [True, False])
def test_an_error_is_refused_by_its_row_only_if_its_column_is_used(path, write, is_formula):
    rows = table(3, Error("#VALUE!", is_formula), None, Error("#DIV/0!", is_formula), 4, 5)
    write(path, cover=[["Study 7"], [Error("#REF!")]], trial=[[], *([None, None, *row] for row in rows)])
    with pytest.warns(DataWarning, match=r"2 cell\(s\) with '#VALUE!', '#DIV/0!' in column\(s\) 'switch' are errors"):
        frame = read_table(path)
    assert cells(frame.switch) == ["3", "#VALUE!", None, "#DIV/0!", "4", "5"]
    assert len(SurvivalData(frame, **ROLES)) == 6
    with pytest.raises(DataError, match=r"rows 4 \('#VALUE!'\), 6 \('#DIV/0!'\)"):
        SurvivalData(frame, **ROLES, censor_at={"switch": "switch"})


@each_format
def test_an_error_that_is_a_word_for_missing_is_that_as_in_a_text_file(path, write):
    write(path, trial=table(3, Error("#N/A"), 4))
    with pytest.warns(DataWarning, match=r"'#N/A' in column\(s\) 'switch' are read as missing"):
        assert cells(read_table(path).switch) == [3, None, 4]
    assert cells(read_table(path, missing_words=[]).switch) == ["3", "#N/A", "4"]


@each_format
def test_errors_under_the_table_make_no_subjects(path, write):
    below = [[None, None, None, Error("#VALUE!")], ["Mean", Error("#DIV/0!")]]
    with pytest.warns(DataWarning, match="left out") as caught:
        frame = read_table(write(path, trial=[*table(3, 4, 5), *below]))
    assert frame.to_numpy().tolist() == table(3, 4, 5)[1:]
    assert "no data but errors or uncalculated formulas: 5, 6" in str(caught[-1].message)


@each_format
def test_stored_numbers_keep_their_values_and_long_ones_are_identifiers(path, write):
    rows = [["whole", "gap", "small", "id"], [1, 1, 1e-7, 10**15 + 1], [-99, None, 0.1, 10**15 + 2], [3, -99, 2, 7]]
    frame = read_table(write(path, trial=rows))
    assert frame.whole.dtype == "int64" and cells(frame.small) == [1e-7, 0.1, 2]
    assert cells(frame.id) == ["1000000000000001", "1000000000000002", "7"]
    assert cells(read_table(path, missing_words=[-99]).gap) == [1, None, None]


def formula_in_ods(path, cell):
    books.ods(path, trial=table(3, 77, 4))
    return books.edited(path, (b'office:value-type="float" office:value="77"><text:p>77</text:p>', cell))


def formula_in_xlsx(path, cell, *changes):
    books.edited(books.xlsx(path, trial=table(3, 77, 4)), (b'<c r="D3" t="n"><v>77</v>', b'<c r="D3"' + cell), *changes)
    return path


UNCALCULATED = {
    "openpyxl": lambda path: books.xlsx(path, trial=table(3, "=A3/2", 4)),
    "no value": lambda path: formula_in_xlsx(path, b' t="str"><f>A3/2</f>'),
    "XlsxWriter": lambda path: formula_in_xlsx(path, b"><f>A3/2</f><v>0</v>"),
    "ods": lambda path: formula_in_ods(path, b'table:formula="of:=[.A3]/2">'),
    "xlwt": lambda path: books.xls(path, author=b"None", trial=table(3, "=A3/2", 4)),
}


@pytest.mark.parametrize("name", UNCALCULATED)
def test_a_formula_that_was_never_calculated(path, name):
    with pytest.warns(DataWarning, match="formulas that were never calculated"):
        assert cells(read_table(UNCALCULATED[name](path)).switch) == ["3", "#UNCALCULATED!", "4"]


EXTENSION = (b"</worksheet>", b'<extLst><ext xmlns:xm="x"><xm:f>A1</xm:f></ext></extLst></worksheet>')
CALCULATED = {
    "empty text": (lambda path: formula_in_xlsx(path, b' t="str"><f>""</f><v></v>'), None),
    "a number": (lambda path: formula_in_xlsx(path, b"><f>A3/2</f><v>5.5</v>", EXTENSION), 5.5),
    "zero": (lambda path: formula_in_xlsx(path, b"><f>A3*0</f><v>0</v>", (b'fullCalcOnLoad="1"', b"")), 0),
    "empty text in ods": (lambda path: formula_in_ods(path, b'table:formula="of:=T(1)"><text:p/>'), None),
    "empty text in xls": (lambda path: books.xls(path, trial=table(3, '=""', 4)), None),
}


@pytest.mark.parametrize("name", CALCULATED)
def test_a_calculated_formula_is_its_value(path, name):
    write, value = CALCULATED[name]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert cells(read_table(write(path)).switch) == [3, value, 4]


@pytest.mark.skipif(sys.version_info < (3, 11), reason="needs a calamine that needs Python 3.11")
def test_an_error_of_a_newer_excel(path):
    assert read_table(formula_in_xlsx(path, b' t="e"><f>A:A</f><v>#SPILL!</v>')).switch[3] == "#SPILL!"


def test_repeated_rows_and_cells_of_ods(path):
    books.ods(path, trial=[[*NAMES, "later"], [1, 1, 0, 3, 3], [2, 1, 1, Error("#REF!")], [3, 1, 1, Error("#NUM!")]])
    row = b'><table:table-cell office:value-type="float" office:value="2"'
    books.edited(
        path,
        (b"<table:table-row" + row, b'<table:table-row table:number-rows-repeated="2"' + row),
        (b"table:formula", b'table:number-columns-repeated="2" table:formula'),
    )
    frame = read_table(path)
    assert cells(frame.switch) == cells(frame.later) == ["3", "#REF!", "#REF!", "#NUM!"]


@pytest.mark.parametrize("write", [books.xlsx, books.xlsb, books.ods])
def test_a_sheet_is_measured_up_to_its_last_value(path, write):
    write(path, trial={(0, 0): "a", (1, 1): 1, (499_999, 3): 1, (499_999, 61): 1, (499_999, 62): 1})
    with pytest.raises(DataError, match="31,500,000 cells in sheet 'trial' are over the limit"):
        read_table(path)
