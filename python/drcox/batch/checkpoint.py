"""Finished fits on disk, so that a study or a batch can resume.

A file is JSON Lines: a header with the format version and a description of the work, then one line a replicate or a
data set. Its name is a hash of that description, so different work can share a folder.
"""

import builtins
import hashlib
import json
import os
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from drcox import _core
from drcox._errors import DataError, FitWarning, Note, warn
from drcox.batch.runner import WORKER_DIED, Outcome
from drcox.files.writing import write_atomically

FORMAT_VERSION = 1


class Work(NamedTuple):
    """The words of one kind of file."""

    name: str
    key: str
    """What a line is about."""


STUDY, FITS = Work("study", "replicate"), Work("fits", "dataset")

_MACHINE_ERRORS = [
    name for name, kind in vars(builtins).items() if isinstance(kind, type) and issubclass(kind, OSError | MemoryError)
]
_MACHINE_FAULT = re.compile(f"({'|'.join(_MACHINE_ERRORS)}):|{WORKER_DIED}")


def _is_final(outcomes: list[Outcome]) -> bool:
    """A failure that came from the machine, such as a lack of memory, may not recur, and is tried again."""
    return not any(_MACHINE_FAULT.search(outcome.error or "") for outcome in outcomes)


def file_of(folder: str | os.PathLike[str], description: dict[str, Any], work: Work = STUDY) -> Path:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:16]
    return Path(folder) / f"{work.name}-{digest}.jsonl"


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str], description: dict[str, Any], work: Work = STUDY) -> None:
        self._path, self._key = file_of(folder, description, work), work.key
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"cannot make the checkpoint folder {os.fspath(folder)!r}: {error.strerror}") from error
        if not self._path.exists():
            header = {"format_version": FORMAT_VERSION, "drcox_version": _core.VERSION, work.name: description}
            write_atomically(self._path, json.dumps(header) + "\n")

    def load(self) -> dict[Any, list[Outcome]]:
        """The latest line of each key. One that a kill cut short is passed over, so that its work is done again."""
        lines = self._path.read_bytes().split(b"\n")
        try:
            header = json.loads(lines[0])
            version, writer = header["format_version"], header["drcox_version"]
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(f"{self._path} is not a drcox checkpoint; delete it to start again") from error
        if version != FORMAT_VERSION:
            raise DataError(f"{self._path} has format version {version}, from a later drcox; upgrade, or delete it")
        if writer != _core.VERSION:
            warn(
                Note(
                    "older-checkpoint",
                    f"resuming {self._key}s that drcox {writer} computed; delete {self._path} to start again",
                ),
                FitWarning,
            )
        stored = {}
        for line in lines[1:]:
            try:
                record = json.loads(line)
                stored[record[self._key]] = [Outcome(**outcome) for outcome in record["outcomes"]]
            except (ValueError, KeyError, TypeError):
                continue
        if lines[-1]:
            self._append("")
        return {replicate: outcomes for replicate, outcomes in stored.items() if _is_final(outcomes)}

    def save(self, key: int | str, outcomes: list[Outcome]) -> None:
        stored = [{name: own for name, own in asdict(each).items() if own or name != "data"} for each in outcomes]
        self._append(json.dumps({self._key: key, "outcomes": stored}))

    def _append(self, line: str) -> None:
        with open(self._path, "a", encoding="utf-8", newline="") as file:
            file.write(line + "\n")
