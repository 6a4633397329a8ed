"""The memory guard under a container's limit, with made-up files in the place of the kernel's."""

import os
import sys

import pytest
from drcox import DataError, _memory

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="control groups are Linux's")

V1, V2 = "3:cpu,cpuacct:/other\n2:memory:/job/step\n0::/\n", "0::/job/step\n"
V1_FILE, NO_V1_LIMIT = "memory.limit_in_bytes", 9223372036854771712
LIMITED = {
    "v2": (V2, {"job/step/memory.max": 500_000_000, "job/memory.max": "max"}),
    "v2, from above": (V2, {"job/step/memory.max": "max", "job/memory.max": 500_000_000}),
    "v2, at the top": ("0::/\n", {"memory.max": 500_000_000}),
    "v1": (V1, {f"memory/job/step/{V1_FILE}": 500_000_000, f"memory/{V1_FILE}": NO_V1_LIMIT}),
    "v1, at the top": (V1, {f"memory/{V1_FILE}": 500_000_000}),
}
UNLIMITED = {
    "v2": (V2, {"job/step/memory.max": "max", "other/memory.max": 1}),
    "v1": (V1, {f"memory/job/step/{V1_FILE}": NO_V1_LIMIT, f"memory/other/{V1_FILE}": 1}),
    "outside the tree": ("0::/../job\n", {"memory.max": 1}),
    "no files": ("", {}),
    "nonsense": ("what\n", {"memory.max": "-"}),
}


@pytest.fixture
def contain(tmp_path, monkeypatch):
    def write(groups, limits):
        pages = [size // os.sysconf("SC_PAGE_SIZE") for size in (900_000_000, 150_000_000, 50_000_000)]
        files = {"proc/self/cgroup": groups, "proc/self/statm": " ".join(map(str, pages))}
        for name, text in (files | {f"sys/fs/cgroup/{name}": f"{limit}\n" for name, limit in limits.items()}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)
        monkeypatch.setattr(_memory, "_ROOT", tmp_path)

    return write


@pytest.mark.parametrize("case", LIMITED)
def test_the_room_is_the_limit_less_what_the_process_holds(contain, case):
    contain(*LIMITED[case])
    _memory.check_memory(390_000_000, "this", "do less")
    with pytest.raises(DataError, match=r"over the limit of 0\.4 GB"):
        _memory.check_memory(410_000_000, "this", "do less")


@pytest.mark.parametrize("case", UNLIMITED)
def test_without_a_limit_the_room_is_the_machines(contain, case):
    contain(*UNLIMITED[case])
    assert _memory._room() == os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
