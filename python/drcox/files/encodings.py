"""From a text file in any encoding to one in UTF-8."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from drcox._errors import DataError, DataWarning, Note, warn

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# As SAS, Excel and R name them.
_OTHER_NAMES = {
    "ansi": "cp1252",
    "wlatin1": "cp1252",
    "wlatin2": "cp1250",
    "wcyrillic": "cp1251",
    "utf8bom": "utf-8",
    "utf8sig": "utf-8",
    "ucs2le": "utf-16-le",
}
_BLOCK = 1 << 20


class Utf8Text(NamedTuple):
    path: Path
    lines: int
    has_quotes: bool


def python_name(encoding: object) -> str | None:
    """Python's name for any spelling of a text encoding that it knows."""
    squeezed = re.sub(r"[\s_-]", "", str(encoding)).lower()
    numbered = re.sub(r"^iso8859", "iso8859-", re.sub(r"^(windows|win|ms|codepage)(?=\d)", "cp", squeezed))
    for name in (_OTHER_NAMES.get(squeezed, str(encoding).strip()), squeezed, numbered):
        try:
            "".encode(name)
            return codecs.lookup(name).name
        except (LookupError, ValueError):
            continue
    return None


def unknown_encoding(encoding: object) -> DataError:
    return DataError(f"encoding={encoding!r} is not known; give one such as 'cp1252'")


def warn_of_guess() -> None:
    warn(
        Note(
            "guessed-encoding",
            "the file was read as Windows-1252, not UTF-8; if labels look wrong, set encoding (--encoding)",
        ),
        DataWarning,
    )


def _candidates(path: Path, given: str | None) -> list[str]:
    with open(path, "rb") as file:
        start = file.read(4096)
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), None):
        # Some programs put UTF-8's mark ahead of text in a code page.
        return [marked, *filter(None, [python_name(given)])] if marked == "utf-8" else [marked]
    if given is not None:
        if (name := python_name(given)) is None:
            raise unknown_encoding(given)
        return [name]
    if start.count(0) > len(start) / 4:
        return ["utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def _refuse_damaged_utf8(path: Path) -> None:
    """Text in a code page almost never forms valid UTF-8 letters, so a file that mostly does is damaged UTF-8."""
    letters, damaged = 0, []
    with open(path, encoding="utf-8", errors="replace") as file:
        for block in iter(lambda: file.readlines(_BLOCK), []):
            damaged += ["\ufffd" in line for line in block]
            letters += sum(not line.isascii() and "\ufffd" not in line for line in block)
            if letters == 0 and sum(damaged) > 1000:
                return
    if letters >= sum(damaged):
        line = damaged.index(True) + 1
        raise DataError(
            f"line {line} has a byte that is not UTF-8, unlike the rest; correct it, or set encoding (--encoding)"
        )


def _blocks(path: Path) -> Iterator[bytes]:
    """None ends between a carriage return and its line feed."""
    with open(path, "rb") as file:
        while block := file.read(_BLOCK):
            yield block + file.read(1) if block.endswith(b"\r") and file.peek(1).startswith(b"\n") else block


def _line_ends(block: bytes) -> int:
    values = np.frombuffer(block, np.uint8)
    is_feed = values == ord("\n")
    if b"\r" not in block:
        return int(np.count_nonzero(is_feed))
    is_return = values == ord("\r")
    return int(np.count_nonzero(is_feed | is_return) - np.count_nonzero(is_return[:-1] & is_feed[1:]))


def _scanned(path: Path) -> Utf8Text:
    decoder = codecs.getincrementaldecoder("utf-8")()
    lines, has_quotes, block = 0, False, b"\n"
    for block in _blocks(path):
        decoder.decode(block)
        if b"\x00" in block:
            raise DataError("it is binary, and not in a known format; save it as CSV, Excel or Parquet")
        lines += _line_ends(block)
        has_quotes = has_quotes or b'"' in block
    decoder.decode(b"", final=True)
    return Utf8Text(path, lines + (not block.endswith((b"\n", b"\r"))), has_quotes)


def _transcoded(path: Path, encoding: str, scratch: Path) -> Path:
    target = scratch / "utf-8"
    with open(path, "rb") as file, io.TextIOWrapper(file, encoding, newline="") as source, open(target, "wb") as out:
        if file.read(len(codecs.BOM_UTF8)) != codecs.BOM_UTF8:
            file.seek(0)
        while block := source.read(_BLOCK):
            out.write(block.encode())
    return target


def as_utf8(path: Path, given: str | None, scratch: Path) -> Utf8Text:
    for encoding in _candidates(path, given):
        try:
            text = _scanned(path if encoding == "utf-8" else _transcoded(path, encoding, scratch))
        except UnicodeError:
            if encoding == "utf-8" and given is None:
                _refuse_damaged_utf8(path)
            continue
        if encoding == "cp1252" and given is None:
            warn_of_guess()
        return text
    if given is None and encoding.startswith(("utf-16", "utf-32")):
        raise DataError(f"it is damaged {encoding} text, or binary; save it as CSV, Excel or Parquet")
    raise DataError(f"it is not {encoding} text; name its encoding with encoding (--encoding)")
