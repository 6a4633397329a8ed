"""Finished replicates on disk, so that a study can resume.

A file is JSON Lines: a header with the format version and the study's description, then one line a
replicate. Its name is a hash of that description, so different studies can share a folder.
"""

import builtins
import hashlib
import json
import os
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

from drcox import _core
from drcox._errors import DataError, FitWarning, warn
from drcox.batch.runner import WORKER_DIED, Outcome
from drcox.files.writing import write_atomically

FORMAT_VERSION = 1

_MACHINE_ERRORS = [
    name for name, kind in vars(builtins).items() if isinstance(kind, type) and issubclass(kind, OSError | MemoryError)
]
_MACHINE_FAULT = re.compile(f"({'|'.join(_MACHINE_ERRORS)}):|{WORKER_DIED}")


def _is_final(outcomes: list[Outcome]) -> bool:
    """A failure that came from the machine, such as a lack of memory, may not recur, and is tried again."""
    return not any(_MACHINE_FAULT.search(outcome.error or "") for outcome in outcomes)


def file_of(folder: str | os.PathLike[str], description: dict[str, Any]) -> Path:
    digest = hashlib.sha256(json.dumps(description, sort_keys=True).encode()).hexdigest()[:16]
    return Path(folder) / f"study-{digest}.jsonl"


class Checkpoint:
    def __init__(self, folder: str | os.PathLike[str], description: dict[str, Any]) -> None:
        self._path = file_of(folder, description)
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise DataError(f"cannot make the checkpoint folder {os.fspath(folder)!r}: {error.strerror}") from error
        if not self._path.exists():
            header = {"format_version": FORMAT_VERSION, "drcox_version": _core.VERSION, "study": description}
            write_atomically(self._path, json.dumps(header) + "\n")

    def load(self) -> dict[int, list[Outcome]]:
        """The stored replicates. A line cut short by a kill is passed over, and its replicate runs again."""
        lines = self._path.read_bytes().split(b"\n")
        try:
            header = json.loads(lines[0])
            version, writer = header["format_version"], header["drcox_version"]
        except (ValueError, KeyError, TypeError) as error:
            raise DataError(f"{self._path} is not a drcox checkpoint; delete it to start again") from error
        if version != FORMAT_VERSION:
            raise DataError(f"{self._path} has format version {version}, from a later drcox; upgrade, or delete it")
        if writer != _core.VERSION:
            warn(f"resuming replicates that drcox {writer} computed; delete {self._path} to start again", FitWarning)
        stored = {}
        for line in lines[1:]:
            try:
                record = json.loads(line)
                stored[record["replicate"]] = [Outcome(**outcome) for outcome in record["outcomes"]]
            except (ValueError, KeyError, TypeError):
                continue
        if lines[-1]:
            self._append("")
        return {replicate: outcomes for replicate, outcomes in stored.items() if _is_final(outcomes)}

    def save(self, replicate: int, outcomes: list[Outcome]) -> None:
        self._append(json.dumps({"replicate": replicate, "outcomes": [asdict(outcome) for outcome in outcomes]}))

    def _append(self, line: str) -> None:
        with open(self._path, "a", encoding="utf-8", newline="") as file:
            file.write(line + "\n")
