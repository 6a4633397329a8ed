"""Writing files safely."""

import os
import secrets
from pathlib import Path

import pandas as pd

from drcox._errors import DataError


def write_atomically(path: str | os.PathLike[str], text: str) -> None:
    """Leave either the old file or the whole new one, whatever happens on the way."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise DataError(f"cannot write {os.fspath(path)!r}: it is not a regular file; give a file name")
    temporary = target.with_name(f".drcox-{secrets.token_hex(6)}.tmp")
    try:
        with open(temporary, "x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise DataError(f"cannot write {os.fspath(path)!r}: {error.strerror}; choose another path") from error
    finally:
        if temporary.exists():
            temporary.unlink()


def spreadsheet_safe_csv(table: pd.DataFrame) -> str:
    """CSV in which no text can be taken for a formula: such cells get a leading apostrophe."""

    def defuse(cell: object) -> object:
        risky = isinstance(cell, str) and (cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")))
        return f"'{cell}" if risky else cell

    return str(table.astype(object).map(defuse).rename(columns=defuse).to_csv(index=False, lineterminator="\n"))
