"""The display formats that make a number of SAS, Stata or SPSS a date, a moment or a duration."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataWarning, warn
from drcox._options import shown
from drcox.files import moments
from drcox.files.moments import DAY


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
            "count of seconds": f"(?i:MMSS|HOUR){_WIDTH}",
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


def _duration(stored: pd.Series, seconds: pd.Series, meaning: str) -> Any:
    if meaning == "duration" or not seconds.dropna().between(0, DAY, inclusive="left").all():
        return pd.to_timedelta(seconds, "s") if seconds.abs().max() < moments.LONGEST_SECONDS else seconds
    if meaning == "clock":
        return pd.Series(moments.moments_of(seconds.to_numpy())).dt.time.where(seconds.notna(), np.nan)
    return stored


def _warn_of_periods(name: Any, written_as: str) -> None:
    letter = written_as.lstrip("%-t")[0]
    warn(
        f"column {shown(name)} counts {_PERIODS[letter]} ({written_as}), and is read as those numbers; "
        f"for dates, convert it in Stata with dof{letter}() and give it the format %td",
        DataWarning,
    )


def converted(stored: pd.Series, kind: str, written_as: str) -> Any:
    """A column of numbers, as what its format says that they are."""
    package = _PACKAGES[kind.split()[0]]
    meaning = next((key for key, pattern in package.patterns.items() if re.fullmatch(pattern, written_as)), None)
    if meaning == "period":
        _warn_of_periods(stored.name, written_as)
    if meaning in (None, "period"):
        return stored
    counts = stored.to_numpy(float, na_value=np.nan)
    if meaning == "date":
        seconds = counts * package.seconds_a_date_unit + moments.seconds_of(package.epoch)
        return moments.with_impossible_as_text(moments.dates_of(seconds), seconds, counts)
    if meaning == "moment":
        seconds = counts / package.ticks_a_second + moments.seconds_of(package.epoch)
        return moments.with_impossible_as_text(moments.moments_of(seconds), seconds, counts)
    return _duration(stored, pd.Series(counts / package.ticks_a_second), str(meaning))
