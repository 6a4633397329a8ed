"""The display formats that make a number of SAS, Stata or SPSS a date, a moment or a duration."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataWarning, Note, warn
from drcox._options import listing, shown
from drcox._types import Array
from drcox.files import timestamps
from drcox.files.missing_codes import are_codes, times_without_codes
from drcox.files.options import Reading
from drcox.files.timestamps import DAY


class _Package(NamedTuple):
    epoch: datetime.date
    ticks_a_second: int
    """Of moments and durations."""
    seconds_a_date_unit: int
    patterns: dict[str, str]
    """By meaning. The first that fits a whole format holds. A clock is a duration that may be a time of day."""


_WIDTH = r"[\d.]*"
_SAS_LANGUAGE = "[A-Z]{3}DF"
_SAS_DATES = (
    "DATE|DAY|DOWNAME|JULDAY|JULIAN|PDJUL[GI]|MONNAME|MONTH|MONYY|QTRR?|YEAR|YYMON|WEEKDAY|(YY)?WEEK[UVW]|"
    "(WEEK|WORD)DAT[EX]|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|(E|B|IS|ND)8601DA|NLDATE[A-Z]*|"
    f"{_SAS_LANGUAGE}(DD|DE|DN|DWN|MN|MY|WDX|WKX)|J?NENGO|MINGUO|H(EB)?DATE|JDATE(MDW?|MON|QTR|SEM|YDW?|YMD?|YT)"
)
_SAS_MOMENTS = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|(E|B|IS|ND)8601(D[NTXZ]|LX)|NLDATM[A-Z]*|"
    f"{_SAS_LANGUAGE}DT"
)
_PACKAGES = {
    "SAS": _Package(
        datetime.date(1960, 1, 1),
        1,
        DAY,
        {
            "date": f"(?i:{_SAS_DATES}){_WIDTH}",
            "moment": f"(?i:{_SAS_MOMENTS}){_WIDTH}",
            "clock": f"(?i:TIME|TIMEAMPM|TOD|HHMM|(E|B|IS)8601TM){_WIDTH}",
            "count of seconds": f"(?i:MMSS|HOUR|NLTIM(E|AP)|(E|B|IS|ND)8601(TZ|LZ)|ND8601TM){_WIDTH}",
        },
    ),
    "SPSS": _Package(
        datetime.date(1582, 10, 14),
        1,
        1,
        {
            "date": f"([AEJS]?DATE|QYR|MOYR|WKYR){_WIDTH}",
            "moment": f"(DATETIME|YMDHMS){_WIDTH}",
            "clock": f"TIME{_WIDTH}",
            "duration": f"DTIME{_WIDTH}",
            "count of seconds": f"MTIME{_WIDTH}",
        },
    ),
    "Stata": _Package(
        datetime.date(1960, 1, 1),
        1000,
        DAY,
        {
            "date": "%-?t?d.*",
            "clock": "%tcHH:MM(:SS)?",
            "count of seconds": r"%-?t[cC]([Hh][Hh]|MM|mm|SS|ss|\.s+|[aA]\.?[mM]\.?|[:._])+",
            "moment": "%-?t[cC].*",
            "period": "%-?t[wmqhb].*",
        },
    ),
}
_PERIODS = {"w": "weeks", "m": "months", "q": "quarters", "h": "half-years", "b": "business days"}


def _is_within_a_day(seconds: Array) -> bool:
    return not np.any((seconds < 0) | (seconds >= DAY))


def _duration(seconds: Array, meaning: str) -> Any:
    if meaning == "clock" and _is_within_a_day(seconds):
        return pd.Series(timestamps.datetimes_of(seconds)).dt.time.where(~np.isnan(seconds), np.nan)
    return timestamps.durations_of(seconds)


def _warn_of_periods(name: Any, written_as: str) -> None:
    letter = written_as.lstrip("%-t")[0]
    warn(
        Note(
            "times-as-numbers",
            f"column {shown(name)} counts {_PERIODS[letter]} ({written_as}), and is read as those numbers; "
            f"for dates, convert it in Stata with dof{letter}() and give it the format %td",
        ),
        DataWarning,
    )


def _calendar(counts: Array, package: _Package, meaning: str) -> Any:
    if meaning == "date":
        seconds = counts * package.seconds_a_date_unit + timestamps.seconds_of(package.epoch)
        return timestamps.with_impossible_as_text(timestamps.dates_of(seconds), seconds, counts)
    seconds = counts / package.ticks_a_second + timestamps.seconds_of(package.epoch)
    return timestamps.with_impossible_as_text(timestamps.datetimes_of(seconds), seconds, counts)


def _warn_of_counts(names: list[Any], package: _Package) -> None:
    unit = "seconds" if package.ticks_a_second == 1 else "milliseconds"
    warn(
        Note(
            "times-as-numbers",
            f"column(s) {listing(names)} have a format of time, and are read as the {unit} that are stored; beside "
            f"dates, or durations from another file, convert them with pandas.to_timedelta(column, {unit!r})",
        ),
        DataWarning,
    )


def convert(frame: pd.DataFrame, kind: str, formats: dict[Any, str], reading: Reading) -> None:
    """Makes each column of numbers what its format says. All of a file's durations get one unit."""
    package = _PACKAGES[kind.split()[0]]
    lengths = {}
    for name, written_as in formats.items():
        meaning = next((key for key, pattern in package.patterns.items() if re.fullmatch(pattern, written_as)), None)
        if meaning == "period":
            _warn_of_periods(name, written_as)
        elif meaning in ("date", "moment"):
            counts = frame[name].to_numpy(float)
            frame[name] = times_without_codes(name, _calendar(counts, package, meaning), counts, reading)
        elif meaning is not None:
            counts = frame[name].to_numpy(float)
            lengths[name] = np.where(are_codes(counts, reading), np.nan, counts) / package.ticks_a_second, meaning
    if lengths and all(each == "count of seconds" and _is_within_a_day(seconds) for seconds, each in lengths.values()):
        _warn_of_counts(list(lengths), package)
        return
    for name, (seconds, meaning) in lengths.items():
        frame[name] = _duration(seconds, meaning)
