"""Checks and writers for what a command puts out."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from drcox._errors import DataError
from drcox.files.writing import is_same_file
from drcox.presentation.json_values import json_ready, versions

CSV_VERSION = 1
WEIGHTS_VERSION = 1
SCREEN_VERSION = 1
CURVES_VERSION = 1


def check_outputs(outputs: dict[str, str | None], sources: Sequence[str] = ()) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is already spoken for."""
    taken = [("the input file", Path(source).expanduser()) for source in sources]
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(name)
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise DataError(f"{flag} {name!r} is not a file in a folder that exists; choose another path")
        for owner, other in taken:
            if is_same_file(path, other):
                raise DataError(f"{flag} {name!r} would overwrite {owner}; choose another name")
        taken.append((f"the output of {flag}", path))


def as_json(content: dict[str, Any]) -> str:
    return json.dumps(json_ready(versions() | content), indent=2, allow_nan=False)


def print_json(content: dict[str, Any]) -> None:
    print(as_json(content))
