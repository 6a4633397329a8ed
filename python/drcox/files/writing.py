"""Writing files safely."""

import errno
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path

import pandas as pd

from drcox._errors import DataError, DataWarning, Note, warn

_NOT_SUPPORTED = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.EINVAL)


@contextmanager
def _where_supported() -> Iterator[None]:
    """FAT and some network shares have no permissions, or cannot be made to flush."""
    try:
        yield
    except OSError as error:
        if error.errno not in _NOT_SUPPORTED:
            raise


def is_same_file(first: str | os.PathLike[str], second: str | os.PathLike[str]) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Leave either the old file or the whole new one, whatever happens on the way. An old file's permissions stay."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise DataError(f"cannot write {os.fspath(path)!r}: it is not a regular file; give a file name")
    temporary = target.with_name(f".drcox-{secrets.token_hex(6)}.tmp")
    try:
        old = target.stat() if target.exists() else None
        # The replacement of a private file is private from the start.
        opener = partial(os.open, mode=0o666 if old is None else 0o600)
        with open(temporary, "xb", opener=opener) as file:
            file.write(content.encode(errors="backslashreplace") if isinstance(content, str) else content)
            file.flush()
            with _where_supported():
                os.fsync(file.fileno())
        if old is not None:
            _copy_permissions(old, temporary)
        is_as_before = old is None or temporary.stat().st_mode == old.st_mode
        os.replace(temporary, target)
    except OSError as error:
        raise DataError(f"cannot write {os.fspath(path)!r}: {error.strerror}; choose another path") from error
    finally:
        if temporary.exists():
            temporary.unlink()
    if not is_as_before:
        message = f"wrote {os.fspath(path)!r}, but the file system refused it the old file's permissions"
        warn(Note("permissions-lost", f"{message}; if others must read it, delete it and write it again"), DataWarning)


def _copy_permissions(old: os.stat_result, path: Path) -> None:
    if hasattr(os, "chown"):
        # Anyone may set a group that they belong to, but only the superuser may set the owner.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, owner, group)
    with _where_supported():
        os.chmod(path, stat.S_IMODE(old.st_mode))


def _csv_field(cell: object) -> str:
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else str(cell)
    if cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(("\t", "\r")):
        cell = f"'{cell}"
    # The csv module quotes only its own delimiter and line ending, but a spreadsheet may split at any of these.
    splits = any(character in cell for character in ',;\t\r\n"')
    return '"' + cell.replace('"', '""') + '"' if splits else cell


def spreadsheet_safe_csv(table: pd.DataFrame) -> str:
    """CSV in which no text can be taken for a formula: such cells get a leading apostrophe."""
    lines = [table.columns, *table.astype(object).itertuples(index=False, name=None)]
    return "".join(",".join(map(_csv_field, line)) + "\n" for line in lines)
