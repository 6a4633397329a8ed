"""Checks and writers for what a command puts out."""

import json
import os
from pathlib import Path
from typing import Any

from drcox import _core
from drcox._errors import DataError
from drcox.results import text


def check_outputs(outputs: dict[str, str | None], source: str | None = None) -> None:
    """Refuse, before any work is done, a path that cannot be written or that is already spoken for."""
    taken = {} if source is None else {"the input file": Path(source).expanduser()}
    for flag, name in outputs.items():
        if name is None:
            continue
        path = Path(name)
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise DataError(f"{flag} {name!r} is not a file in a folder that exists; choose another path")
        for owner, other in taken.items():
            if path.resolve() == other.resolve() or (
                path.exists() and other.exists() and os.path.samefile(path, other)
            ):
                raise DataError(f"{flag} {name!r} would overwrite {owner}; choose another name")
        taken[f"the output of {flag}"] = path


def print_json(content: dict[str, Any]) -> None:
    versions = {"format_version": text.FORMAT_VERSION, "drcox_version": _core.VERSION}
    print(json.dumps(text.json_ready(versions | content), indent=2, allow_nan=False))
