"""The data sets within a SAS transport file, which is a run of 80-byte records."""

import mmap
import re
from pathlib import Path

from drcox.files.options import choose

_RECORD = 80
_MEMBER = re.compile(rb"HEADER RECORD\*{7}(MEMBER |MEMBV8 ) HEADER RECORD!{7}")


def chosen_member(path: Path, wanted: str | int | None, scratch: Path) -> Path:
    """A transport file with just that data set. The reader would take a second one for rows of the first."""
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        found = [(match.start(), match[1]) for match in _MEMBER.finditer(content) if match.start() % _RECORD == 0]
        if not found:
            return path
        # Two records on, "SAS" and its padding are followed by the name.
        lengths = {b"MEMBER ": 8, b"MEMBV8 ": 32}
        names = [content[at + 2 * _RECORD + 8 : at + 3 * _RECORD][: lengths[version]] for at, version in found]
        place = choose([name.decode("latin-1").strip(" \x00") for name in names], wanted, "data set")
        if len(found) == 1:
            return path
        starts = [*(at for at, _ in found), len(content)]
        target = scratch / "member.xpt"
        target.write_bytes(content[: starts[0]] + content[starts[place] : starts[place + 1]])
    return target
