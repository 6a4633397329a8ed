"""R's files hold what R shows. fixtures/classes.R writes them."""

import lzma
import time
import warnings
from pathlib import Path

import pandas as pd
import pytest
from drcox import DataError, DataWarning, SurvivalData, read_table

FOLDER = Path(__file__).parent / "fixtures"
WORKSPACE = FOLDER / "classes.rda"
MIDNIGHTS = [pd.Timestamp("2023-01-05"), pd.Timestamp("2023-07-05"), None]


def cells(frame):
    return {name: [None if pd.isna(cell) else cell for cell in frame[name]] for name in frame}


def quietly(path, sheet, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return read_table(path, sheet=sheet, **options)


@pytest.mark.parametrize("name", ["classes.rda", "ascii.rda", "version2.rds", "native.rds"])
def test_values_among_models_functions_and_a_thousand_other_objects(name):
    assert cells(quietly(FOLDER / name, "values")) == {
        "age": [50, None, 60],
        "score": [1, None, 2],
        "code": ["a", None, "b"],
        "m.1": [1, None, 3],
        "m.2": [4, 5, 6],
        "flags.ill": [True, None, False],
        "words.1": ["a", None, "c"],
        "inner.x": [0.1, None, 1e-300],
        "with_na": ["a", "<NA>", "b"],
        "gap": ["b", None, "a"],
        "sequence": [3, 2, 1],
        "sorted": [1, 2.5, 3],
        "from_integers": ["100000", None, "3"],
        "from_doubles": ["1e+05", "0.3", "123456"],
        "text": ['é? \\ "x"\ty', "é", None],
        "nested": [1, None, "a"],
    }


def test_a_user_missing_code_is_no_category():
    assert list(quietly(WORKSPACE, "values", value_labels=True).score.cat.categories) == ["low", "high"]


def test_twin_names_keep_both_columns():
    with pytest.warns(DataWarning, match="several columns are named 'time'"):
        assert read_table(WORKSPACE, sheet="twins").to_numpy().tolist() == [[1, 7], [2, 8], [3, 9]]


def test_a_member_that_is_no_column_is_left_out_with_a_warning():
    with pytest.warns(DataWarning, match="left out column 'odd'"):
        assert cells(read_table(WORKSPACE, sheet="record")) == {"x": [1, 2, 3]}


def test_dates_and_moments_keep_their_calendar_days():
    frame = quietly(WORKSPACE, "dates")
    assert [str(day)[:10] for day in frame.far] == ["2023-01-05", "3023-01-05", "9999-12-31"]
    assert [str(each) for each in frame.clock] == ["2023-01-05 00:30:00", "3023-07-05 23:30:00", "NaT"]
    assert [str(each) for each in frame.zoned] == ["2023-01-05 00:00:00+09:00", "2023-07-05 00:00:00+09:00", "NaT"]
    assert list(frame.span.dt.days[:2]) == [1, 3e6] and pd.isna(frame.span[3])


def test_a_date_that_cannot_be_is_refused_by_its_row():
    frame = read_table(WORKSPACE, sheet="dates").assign(start=pd.Timestamp("2023-01-01"), event=1, arm=[0, 1, 1])
    with pytest.raises(DataError, match=r"row 2 \('impossible date \(2e\+07\)'\)"):
        SurvivalData(frame[:2], origin="start", time="impossible", event="event", treatment="arm")


def test_the_least_of_no_dates_is_missing():
    with pytest.warns(DataWarning, match=r"'first': read 2 infinite time\(s\) as missing"):
        assert cells(read_table(WORKSPACE, sheet="infinite")) == {"first": [MIDNIGHTS[0], None, None]}


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to set the time zone")
def test_a_moment_with_no_zone_is_in_local_time():
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
            time.tzset()
            with pytest.warns(DataWarning, match=r"'day' has no time zone, so it is read in this computer's \(CET\)"):
                assert cells(read_table(WORKSPACE, sheet="local")) == {"day": MIDNIGHTS}
    finally:
        time.tzset()


@pytest.mark.parametrize(
    ("encoding", "native", "right"), [("cp1250", b"UTF-8", "ł"), (None, b"CP850", "│"), (None, b"UTF-8", "³")]
)
def test_text_that_r_has_not_marked(tmp_path, encoding, native, right):
    content = lzma.decompress(WORKSPACE.read_bytes()).replace(b"UTF-8", native)
    (tmp_path / "t.rda").write_bytes(content.replace(b"\0\4\0\x09\0\0\0\1b", b"\0\0\0\x09\0\0\0\1\xb3"))
    assert read_table(tmp_path / "t.rda", sheet="values", encoding=encoding).code[3] == right


@pytest.mark.parametrize("name", ["classes.rda", "ascii.rda"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    content = lzma.decompress((FOLDER / name).read_bytes())
    for size in [*range(20, len(content), len(content) // 20), len(content) - 4]:
        (tmp_path / name).write_bytes(content[:size])
        with pytest.raises(DataError, match="not a sound R file"):
            read_table(tmp_path / name, sheet="values")
