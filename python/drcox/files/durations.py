"""A sheet's durations, which pass for times of day until they reach 24 hours."""

import datetime
import re
from typing import Any

_ISO = re.compile(r"(-?)P(?:(\d{1,6})D)?T(?=\d)(?:(\d{1,7})H)?(?:(\d{1,9})M)?(?:(\d{1,11}(?:\.\d+)?)S)?")
# Excel's day 1 is 1 January 1900, and it counts a 29 February after this day.
_DAY_0, _BEFORE_THE_LEAP = datetime.datetime(1899, 12, 31), datetime.datetime(1900, 2, 28)


def from_iso(cell: Any) -> Any:
    """OpenDocument writes 29½ hours as PT29H30M00S. Any other cell stays as it is."""
    if not (isinstance(cell, str) and (found := _ISO.fullmatch(cell))):
        return cell
    days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
    length = datetime.timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
    return -length if found[1] else length


def _duration(cell: Any) -> Any:
    if isinstance(cell, datetime.time):
        return datetime.datetime.combine(_DAY_0, cell) - _DAY_0
    if isinstance(cell, datetime.date):
        moment = cell if isinstance(cell, datetime.datetime) else datetime.datetime.combine(cell, datetime.time())
        if _DAY_0 <= moment < _BEFORE_THE_LEAP:
            return moment - _DAY_0
    return cell


def with_durations(cells: list[Any]) -> list[Any]:
    """A column's cells as durations, if it has times of day among longer ones. Excel gives those as days of 1900."""
    kinds = set(map(type, cells))
    if datetime.time not in kinds or not kinds & {datetime.timedelta, datetime.date, datetime.datetime}:
        return cells
    durations = [_duration(cell) for cell in cells]
    return cells if any(isinstance(cell, datetime.date) for cell in durations) else durations
