"""Refusing work that cannot fit in memory, before any of it is asked for."""

import os
import sys
from pathlib import Path

from drcox._errors import DataError

# Smaller requests are not worth the system calls.
_NEGLIGIBLE = 200_000_000


def _room() -> float:
    """The bytes that this process could ever add: the machine's memory, or what a limit on its address space leaves."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    page = os.sysconf("SC_PAGE_SIZE")
    machine = page * os.sysconf("SC_PHYS_PAGES")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return machine
    usage = Path("/proc/self/statm")
    used = page * int(usage.read_text().split()[0]) if usage.exists() else 0
    return min(machine, limit - used)


def check_memory(needed: float, what: str, way_out: str) -> None:
    if needed > _NEGLIGIBLE and needed > (room := _room()):
        raise DataError(
            f"{what} would need about {needed / 1e9:,.1f} GB, over the limit of {max(room, 0) / 1e9:,.1f} GB "
            f"that this process has left; {way_out}"
        )
