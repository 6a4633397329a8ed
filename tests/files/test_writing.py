"""Files are replaced whole, keep their permissions, and hold text as text."""

import csv
import errno
import io
import os
import stat

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import outcome_and_messages
from drcox.files.writing import spreadsheet_safe_csv, write_atomically


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch, step):
    (path := tmp_path / "out.csv").write_text("old")

    def fail(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, step, fail)
    with pytest.raises(drcox.DataError, match="No space left"):
        write_atomically(path, "new")
    assert path.read_text() == "old" and os.listdir(tmp_path) == ["out.csv"]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_overwriting_keeps_the_permissions(tmp_path, monkeypatch, mode):
    (path := tmp_path / "out.csv").write_text("old")
    usual, while_written = stat.S_IMODE(path.stat().st_mode), []
    path.chmod(mode)
    monkeypatch.setattr(os, "fsync", lambda file: while_written.append(stat.S_IMODE(os.fstat(file).st_mode)))
    write_atomically(path, "new")
    write_atomically(fresh := tmp_path / "fresh.csv", "new")
    assert (path.read_text(), stat.S_IMODE(path.stat().st_mode), while_written[0]) == ("new", mode, 0o600)
    assert stat.S_IMODE(fresh.stat().st_mode) == usual


@pytest.mark.parametrize("separator", ["\r", "\n", "\r\n", ",", ";", "\t", '"'])
def test_text_cannot_start_a_cell_or_a_row_of_its_own(separator):
    label = f"b{separator}=1+1{separator}c"
    text = spreadsheet_safe_csv(pd.DataFrame({"term": [label]}))
    for delimiter in ",;\t":
        assert list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)) == [["term"], [label]]


def test_other_cells_are_written_as_pandas_writes_them():
    table = pd.DataFrame({"a": [-0.1 - 0.2, np.nan, np.inf], "b": [1, 2, 3], "c": ["x, y", None, "é"], "d": True})
    assert spreadsheet_safe_csv(table) == table.to_csv(index=False, lineterminator="\n")


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize(("step", "code"), [("chmod", errno.EPERM), ("chmod", errno.ENOTSUP), ("fsync", errno.EINVAL)])
@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_file_system_that_lacks_a_step_is_written_to(tmp_path, monkeypatch, step, code, mode):
    (path := tmp_path / "out.csv").write_text("old")
    path.chmod(mode)

    def refuse(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, step, refuse)
    _, messages = outcome_and_messages(lambda: write_atomically(path, "new"))
    assert path.read_text() == "new" and os.listdir(tmp_path) == ["out.csv"]
    has_changed = stat.S_IMODE(path.stat().st_mode) != mode
    assert ["refused it the old file's permissions" in message for message in messages] == [True] * has_changed
