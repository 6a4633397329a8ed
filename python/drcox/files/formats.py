"""What kind of file it is, by its first bytes and failing that by its extension."""

import re
import zipfile
import zlib
from pathlib import Path

from drcox._errors import DataError

_SIGNATURES = {
    rb"PAR1": "Parquet",
    rb"PK\x03\x04|PK\x05\x06": "zip",
    rb"\xd0\xcf\x11\xe0": "Excel",
    rb"HEADER RECORD\*{7}LIB": "SAS transport",
    rb"\x00{12}\xc2\xea\x81\x60": "SAS",
    rb"<stata_dta>": "Stata",
    rb"\$FL[23]": "SPSS",
    rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|B\n[\x02\x03]\x00\x00\x00|A\r?\n[23]\r?\n": "R",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*[{\[])': "Dataset-JSON",
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY": "bz2",
    rb"\xfd7zXZ": "xz",
    rb"\x28\xb5\x2f\xfd": "zstd",
}
_EXTENSIONS = {
    ".parquet": "Parquet",
    ".xlsx": "Excel",
    ".xpt": "SAS transport",
    ".sas7bdat": "SAS",
    ".dta": "Stata",
    ".sav": "SPSS",
    ".por": "SPSS portable",
}
_NOT_READ = {
    rb"\*\*COMPRESSED\*\*|LIB CONTROL": "from PROC CPORT, which only SAS reads; write it with SAS's XPORT engine",
    rb"(?s:.{257})ustar[\x00 ]": "a tar archive; unpack it first",
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a": "a 7z or RAR archive; unpack it first",
    rb"%PDF-": "a PDF document; export the table as CSV",
    rb"SQLite format 3\x00": "an SQLite database; export the table as CSV",
    rb"ARROW1\x00": "an Arrow or Feather file; read it with pyarrow, or save it as Parquet",
    rb"(?i:(\xef\xbb\xbf)?\s*<(!doctype html|html|\?xml|table\b))": "HTML or XML; save the table as CSV or xlsx",
}


def _is_workbook(path: Path) -> bool:
    if not zipfile.is_zipfile(path):
        return path.suffix.lower() != ".zip"
    with zipfile.ZipFile(path) as archive:
        return any(name in ("[Content_Types].xml", "mimetype", "xl/workbook.xml") for name in archive.namelist())


def _is_zlib(start: bytes) -> bool:
    """Compressed Dataset-JSON (dsjc). Its signature is short enough to begin a text, so it is put to the test."""
    try:
        return start.startswith(b"x") and zlib.decompressobj().decompress(start, 64).lstrip().startswith(b"{")
    except zlib.error:
        return False


def kind_of(path: Path) -> str:
    with open(path, "rb") as file:
        start = file.read(512)
    if not start:
        raise DataError("the file is empty")
    for signature, what in _NOT_READ.items():
        if re.match(signature, start):
            raise DataError(f"it is {what}")
    if _is_zlib(start):
        return "zlib"
    kind = next((kind for signature, kind in _SIGNATURES.items() if re.match(signature, start)), None)
    if kind == "zip" and _is_workbook(path):
        return "Excel"
    return kind or _EXTENSIONS.get(path.suffix.lower(), "text")
