"""Compressed files, unpacked into a scratch folder under the limit on a file's size."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pyarrow as pa

from drcox import _limits as limits
from drcox._errors import DataError
from drcox.files.options import choose

_BLOCK = 1 << 22


class _Zlib(io.FileIO):
    """The standard library has no file object for it."""

    def __init__(self, path: str) -> None:
        super().__init__(path)
        self._inflater = zlib.decompressobj()

    def read(self, size: int | None = _BLOCK, /) -> bytes:
        while not self._inflater.eof:
            packed = self._inflater.unconsumed_tail or super().read(_BLOCK)
            if block := self._inflater.decompress(packed, size or _BLOCK):
                return block
            if not packed:
                raise EOFError("it is cut short")
        return b""


_STREAMS: dict[str, Callable[[str], Any]] = {
    "gzip": gzip.open,
    "bz2": bz2.open,
    "zlib": _Zlib,
    "xz": lzma.open,
    "zstd": lambda path: pa.input_stream(path, compression="zstd"),
}
COMPRESSED = (*_STREAMS, "zip")
_NOT_DATA = (".md", ".pdf", ".doc", ".docx", ".html", ".xml", ".xsl", ".log", ".png", ".jpg")


def check_unpacked(size: int, limit: int) -> None:
    limits.check(size, limit, "bytes, once unpacked,", "keep only the rows and columns that you need")


def _copy(source: IO[bytes], scratch: Path, inner_name: str) -> Path:
    """Only the extension of the inner name is used, so that no archive decides where a file goes."""
    suffix = PurePosixPath(inner_name).suffix
    target = scratch / f"unpacked-{len(list(scratch.iterdir()))}{suffix if suffix[1:].isalnum() else ''}"
    with open(target, "xb") as out:
        while block := source.read(_BLOCK):
            check_unpacked(out.tell() + len(block), limits.FILE_BYTES)
            out.write(block)
    return target


def _is_hidden(entry: zipfile.ZipInfo) -> bool:
    parts = PurePosixPath(entry.filename).parts
    return entry.is_dir() or "__MACOSX" in parts or parts[-1].startswith(".")


def _from_zip(path: Path, scratch: Path, sheet: str | int | None) -> tuple[Path, str | int | None]:
    with zipfile.ZipFile(path) as archive:
        entries = [entry for entry in archive.infolist() if not _is_hidden(entry)]
        names = [entry.filename for entry in entries]
        likely = [name for name in names if not name.lower().endswith(_NOT_DATA) and "readme" not in name.lower()]
        is_for_inner_file = len(likely or names) == 1 and sheet not in names
        entry = entries[choose(names, None if is_for_inner_file else sheet, "file", likely)]
        if entry.flag_bits & 1:
            raise DataError("it is protected by a password; unpack it first")
        check_unpacked(entry.file_size, limits.FILE_BYTES)
        with archive.open(entry) as source:
            return _copy(source, scratch, entry.filename), sheet if is_for_inner_file else None


def unpack(path: Path, kind: str, scratch: Path, sheet: str | int | None) -> tuple[Path, str | int | None]:
    """The file inside, and `sheet` unless that went to choosing it."""
    if kind == "zip":
        return _from_zip(path, scratch, sheet)
    with _STREAMS[kind](str(path)) as source:
        return _copy(source, scratch, path.stem), sheet
