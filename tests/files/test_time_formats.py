"""Dates, moments and durations of SAS, Stata and SPSS, whatever their display format."""

import datetime

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from drcox import DataWarning, read_table

WRITERS = {"xpt": pyreadstat.write_xport, "dta": pyreadstat.write_dta, "sav": pyreadstat.write_sav}
DAY, MOMENT = datetime.date(2020, 4, 28), pd.Timestamp("2020-04-28 23:30:15")
SAS_DAY, SPSS_DAY, SECONDS = 22_033, 159_808, 84_615


def read_as(folder, extension, formats, value):
    """A column for each format, with the value and a gap. The last column keeps the second row from being empty."""
    names = {f"x{place}": written_as for place, written_as in enumerate(formats.split())}
    frame = pd.DataFrame({name: [value, np.nan] for name in names}).assign(last=1.0)
    WRITERS[extension](frame, str(folder / f"t.{extension}"), variable_format=names)
    found = read_table(folder / f"t.{extension}")[list(names)]
    assert found.iloc[1].isna().all()
    return {written_as: found[name][0] for name, written_as in names.items()}


SAS_DATES = (
    "DATE9 DATE11 WORDDATE18 WORDDATX WEEKDATE29 MMDDYY10 DDMMYYP10 YYMMDDN8 MONYY7 YYQ6 YEAR4 JULIAN7 E8601DA10 "
    "IS8601DA B8601DA8 NLDATE20 EURDFDE9 DEUDFWDX yymmdd10"
)
CASES = [
    ("xpt", SAS_DATES, SAS_DAY, DAY),
    ("xpt", "DATETIME20 DATETIME22.3 DTDATE9 E8601DT19 E8601DN10 NLDATM30 MDYAMPM", SAS_DAY * 86_400 + SECONDS, MOMENT),
    ("xpt", "TIME8 TOD8 HHMM5 E8601TM8", SECONDS, MOMENT.time()),
    ("xpt", "BEST12 F8.2 COMMA9 MONTHF DAYS YEARGRP DATEFL", SAS_DAY, SAS_DAY),
    ("dta", "%td %d %tdDD/NN/CCYY %tdnn/dd/CCYY %-tdMonth_dd,_CCYY %dD_m_Y", SAS_DAY, DAY),
    ("dta", "%tc %tC %tcDDmonCCYY_HH:MM %tcHH:MM_DD/NN/CCYY", 1000 * (SAS_DAY * 86_400 + SECONDS), MOMENT),
    ("dta", "%tcHH:MM:SS %tcHH:MM", 1000 * SECONDS, MOMENT.time()),
    ("dta", "%tcHH:MM %tcHH:MM:SS.sss", 1000 * 86_400 * 2, pd.Timedelta(days=2)),
    ("dta", "%9.0g %10.2f %ty %tg", 2020, 2020),
    ("sav", "DATE11 ADATE10 EDATE10 SDATE10 JDATE7 QYR8 MOYR8 WKYR10", SPSS_DAY * 86_400, DAY),
    ("sav", "DATETIME20 YMDHMS19", SPSS_DAY * 86_400 + SECONDS, MOMENT),
    ("sav", "F8.2 WKDAY9 MONTH3", 3, 3),
]


@pytest.mark.parametrize(("extension", "formats", "stored", "right"), CASES)
def test_a_format_says_what_a_number_is(tmp_path, extension, formats, stored, right):
    assert read_as(tmp_path, extension, formats, float(stored)) == dict.fromkeys(formats.split(), right)


def test_a_far_moment_is_kept(tmp_path):
    far = datetime.datetime(9999, 12, 31, 23, 59, 59)
    stored = (far - datetime.datetime(1960, 1, 1)).total_seconds()
    assert read_as(tmp_path, "dta", "%tc", 1000 * stored) == {"%tc": far}


def test_a_date_that_stata_stores_as_a_whole_number_with_gaps(tmp_path):
    frame = pd.DataFrame({"day": pd.Series([SAS_DAY, np.nan], dtype=object), "last": 1.0})
    pyreadstat.write_dta(frame, str(tmp_path / "t.dta"), variable_format={"day": "%tdDD/NN/CCYY"})
    assert read_table(tmp_path / "t.dta").day.dropna().tolist() == [DAY]


def test_a_count_of_months_stays_one_with_a_warning(tmp_path):
    with pytest.warns(DataWarning, match=r"'x0' counts months \(%tmMon_CCYY\)"):
        assert read_as(tmp_path, "dta", "%tmMon_CCYY", 723.0) == {"%tmMon_CCYY": 723}
