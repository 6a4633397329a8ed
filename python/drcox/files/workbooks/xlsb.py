"""The survey of Excel's binary workbook, whose parts are runs of records: a type, a size, and that many bytes."""

import re
import struct
import zipfile
from collections.abc import Callable
from functools import cache, partial

from drcox.files.workbooks.survey import Survey, error_text, linked_parts, stored_names

INDEX = "xl/workbook.bin"
_ROW, _END_OF_CELLS, _SHEET = 0, 146, 156
_VALUES, _ERRORS = range(2, 12), (3, 11)
_INTEGER = struct.Struct("<I").unpack_from


@cache
def _run_of_cells() -> re.Pattern[bytes]:
    """Short records of blanks and sound values, of which a row's first and last value are enough to measure it."""
    sized = "(?:{})".format("|".join(rf"\x{size:02x}.{{{size}}}" for size in (12, 16, *range(8, 128))))
    blank, value = rf"\x01{sized}", rf"([\x02\x04-\x0a]{sized})"
    return re.compile(f"(?s){value}(?:{value}|{blank}){{0,16383}}".encode())


def _short_number(content: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, the lowest first; and where it ends."""
    if content[at] < 128:
        return content[at], at + 1
    higher, end = _short_number(content, at + 1)
    return content[at] - 128 + (higher << 7), end


def _record(content: bytes, at: int) -> tuple[int, int, int]:
    """Its type, and where its bytes start and end."""
    kind, at = _short_number(content, at)
    size, start = _short_number(content, at)
    return kind, start, start + size


def _survey(archive: zipfile.ZipFile, part: str) -> Survey:
    content, survey, run_at = archive.read(part), Survey(), _run_of_cells().match
    at = row = 0
    while at < len(content):
        if run := run_at(content, at):
            for start in (run.start(1), max(run.start(1), run.start(2))):
                survey.include(row, 1 + _INTEGER(content, start + 2)[0])
            at = run.end()
            continue
        kind, start, at = _record(content, at)
        if kind == _ROW:
            row = 1 + _INTEGER(content, start)[0]
        elif kind in _VALUES:
            # A cell opens with its column and its style, four bytes each.
            column = 1 + _INTEGER(content, start)[0]
            survey.include(row, column)
            if kind in _ERRORS:
                survey.faults[row, column] = error_text(content[start + 8])
        elif kind == _END_OF_CELLS:
            break
    return survey


def _text(content: bytes, at: int) -> tuple[str, int]:
    """And where it ends. A length of -1 stands for none."""
    end = at + 4 + 2 * max(struct.unpack_from("<i", content, at)[0], 0)
    return content[at + 4 : end].decode("utf-16-le"), end


def surveys(archive: zipfile.ZipFile) -> dict[str, Callable[[], Survey]]:
    parts, content = linked_parts(archive, "workbook.bin"), archive.read(stored_names(archive)[INDEX])
    found: dict[str, Callable[[], Survey]] = {}
    at = 0
    while at < len(content):
        kind, start, at = _record(content, at)
        if kind == _SHEET:
            link, end = _text(content, start + 8)
            if link in parts:
                found[_text(content, end)[0]] = cache(partial(_survey, archive, parts[link]))
    return found
