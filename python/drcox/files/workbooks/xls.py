"""The faults in a sheet of the old Excel format, which is too small to need measuring.

Its stream is a run of records: a type and a size, two bytes each, and then that many bytes.
"""

import re
import struct
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from drcox.files.options import optional_reader
from drcox.files.workbooks.survey import UNCALCULATED, Faults, error_text

SIGNATURE = b"\xd0\xcf\x11\xe0"
_FORMULA, _END, _PASSWORD, _SHEET, _FLAG_OR_ERROR = 0x6, 0xA, 0x2F, 0x85, 0x205
# A cell opens with its row, its column and its style. A formula's result ends in FFFF if it is no number.
_ERROR_CELL = re.compile(rb"(?s)\x05\x02\x08\x00.{7}\x01")
_ERROR_RESULT = re.compile(rb"(?s)\xff\xff(?<=\x06\x00.{8}\x02.{5}\xff\xff)")
# The package xlwt calculates nothing. It gives formulas the result "", and names the file's author None.
_FROM_XLWT = b"\x5c\x00\x70\x00None"


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        if kind == _END:
            return
        yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _fault(kind: int, record: bytes, is_uncalculated: bool) -> str | None:
    if kind == _FLAG_OR_ERROR and record[7]:
        return error_text(record[6])
    if kind == _FORMULA and record[6] == 2 and record[12:14] == b"\xff\xff":
        return error_text(record[8])
    return UNCALCULATED if kind == _FORMULA and is_uncalculated else None


def _stream(path: Path, *names: str) -> bytes:
    """The first of them that the file has."""
    with optional_reader("olefile").OleFileIO(str(path)) as file:
        return next((file.openstream(name).read() for name in names if file.exists(name)), b"")


def is_encrypted(path: Path) -> bool:
    """An xlsx file with a password is stored in this format too."""
    has_password = any(kind == _PASSWORD for kind, _ in _records(_stream(path, "Workbook", "Book"), 0))
    return has_password or bool(_stream(path, "EncryptionInfo"))


def faults(path: Path, place: int) -> Faults:
    """Of the sheet at that place in the workbook."""
    stream = _stream(path, "Workbook", "Book")
    is_uncalculated = _FROM_XLWT in stream[:200] and b"\x03\0\0\0\0\0\xff\xff" in stream
    if not (is_uncalculated or _ERROR_CELL.search(stream) or _ERROR_RESULT.search(stream)):
        return {}
    starts = (struct.unpack_from("<I", record)[0] for kind, record in _records(stream, 0) if kind == _SHEET)
    found = {}
    for kind, record in _records(stream, next(islice(starts, place, None))):
        if kind in (_FORMULA, _FLAG_OR_ERROR) and (fault := _fault(kind, record, is_uncalculated)):
            row, column = struct.unpack_from("<HH", record)
            found[row + 1, column + 1] = fault
    return found
