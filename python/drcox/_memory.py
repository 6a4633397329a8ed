"""Keeping within memory: work is cut into tiles, or refused before any of it is asked for."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from drcox._errors import DataError

# Smaller requests are not worth the system calls.
_NEGLIGIBLE = 200_000_000
_ROOT = Path("/")
TILE_CELLS = 1 << 20


def _text(path: Path) -> str:
    """Empty if there is no such file to read."""
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _container_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, in cgroups v1 or v2.

    A container may see its own group at the top of the tree, under a name that has no folder there.
    """
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        controllers, _, name = line.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        group = PurePosixPath(name.lstrip("/"))
        if ".." in group.parts:
            # The group lies outside the tree that can be seen.
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        for folder in (group, *group.parents):
            limit = _text(_ROOT / "sys/fs/cgroup" / controllers / folder / file).strip()
            if limit.isdecimal():
                yield int(limit)


def _room() -> float:
    """The bytes that this process could ever add: the machine's memory, or what a limit on it leaves."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    machine = page * os.sysconf("SC_PHYS_PAGES")
    mapped, resident, from_files = (page * int(n) for n in (_text(_ROOT / "proc/self/statm") or "0 0 0").split()[:3])
    # Pages of files can be dropped to make room.
    rooms = [machine, *(limit - (resident - from_files) for limit in _container_limits())]
    if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
        rooms.append(address_space - mapped)
    return min(rooms)


def check_memory(needed: float, what: str, way_out: str) -> None:
    if needed > _NEGLIGIBLE and needed > (room := _room()):
        raise DataError(
            f"{what} would need about {needed / 1e9:,.1f} GB, over the limit of {max(room, 0) / 1e9:,.1f} GB "
            f"that this process has left; {way_out}"
        )


def tiles(count: int, cells_each: int, most_cells: int | None = None, multiple: int = 1) -> Iterator[slice]:
    """Runs of `count` items that hold about `most_cells` cells each, or a tile's, in lengths that are a `multiple`."""
    length = max(1, (most_cells or TILE_CELLS) // max(cells_each, 1) // multiple) * multiple
    for start in range(0, count, length):
        yield slice(start, start + length)
