"""`drcox fit @plan.txt`: options that were written down in advance."""

import hashlib
import shlex
import tempfile
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from drcox import _limits as limits
from drcox._errors import DataError
from drcox.files.encodings import as_utf8

_MOST_BYTES = 1_000_000


class Command(NamedTuple):
    words: list[str]
    """With each plan's words in the place of its name."""
    plans: list[str]


def _words_of(line: str, number: int) -> list[str]:
    """As a shell splits it, except that a backslash is no escape, so that Windows paths stay whole."""
    lexer = shlex.shlex(line.removesuffix("\\"), posix=True)
    lexer.whitespace_split, lexer.commenters, lexer.escape = True, "", ""
    try:
        return list(lexer)
    except ValueError:
        raise DataError(f"line {number} has a quotation mark that is not closed; close it") from None


def _read(name: str) -> list[str]:
    path = Path(name).expanduser()
    try:
        if not path.is_file():
            raise DataError("there is no such file; check the path")
        limits.check(path.stat().st_size, _MOST_BYTES, "bytes", "give the data's file without the @")
        with tempfile.TemporaryDirectory(prefix="drcox-") as scratch:
            text = as_utf8(path, None, Path(scratch)).path.read_text(encoding="utf-8-sig")
        lines = enumerate((line.strip() for line in text.splitlines()), 1)
        words = [word for number, line in lines if not line.startswith("#") for word in _words_of(line, number)]
    except DataError as error:
        raise DataError(f"cannot read the plan {name!r}: {error}") from None
    return words[2:] if words[:2] in (["drcox", "fit"], ["drcox", "emulate"], ["drcox", "screen"]) else words


def _flags(words: Sequence[str]) -> set[str]:
    return {word.partition("=")[0].replace("--no-", "--") for word in words if word.startswith("--")}


def with_plans(given: Sequence[str], flags_with_values: Collection[str]) -> Command:
    """An option's value, or the name of a file that exists, may begin with @ without being a plan."""
    if list(given[:1]) not in (["fit"], ["emulate"], ["screen"]):
        return Command(list(given), [])
    command, flags_seen = Command([], []), _flags(given)
    for before, word in zip(["", *given], given, strict=False):
        if not word.startswith("@") or before in flags_with_values or Path(word).exists():
            command.words.append(word)
            continue
        words = _read(word[1:])
        if twice := sorted(flags_seen & _flags(words)):
            raise DataError(f"{twice[0]} is set in the plan {word[1:]!r}, and again outside it; keep one of the two")
        flags_seen |= _flags(words)
        command.words.extend(words)
        command.plans.append(word[1:])
    return command


def file_hashes(names: Sequence[str]) -> dict[str, str]:
    """SHA-256 by name. A file that cannot be read is left for its reader to explain."""
    hashes = {}
    for name in [name for name in names if Path(name).expanduser().is_file()]:
        digest = hashlib.sha256()
        with suppress(OSError), open(Path(name).expanduser(), "rb") as file:
            while block := file.read(1 << 20):
                digest.update(block)
            hashes[name] = digest.hexdigest()
    return hashes
