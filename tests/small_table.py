"""One small table, and ways to write it and to check what is read."""

import pandas as pd
import pyreadstat
from drcox import read_table

TABLE = pd.DataFrame(
    {"time": [0.1, 0.3, 0.3, 0.7, 1.1, 2.3] * 2, "event": [1, 1, 0, 1, 0, 1] * 2, "arm": ["a"] * 6 + ["b"] * 6}
).assign(stage=[1.0, 2, 3] * 4)


NAMES, *BODY = TABLE.to_csv(index=False, lineterminator="\n").splitlines()


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else "\n".join(content).encode())
    return path


def assert_table(frame, expected=TABLE):
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), expected, check_dtype=False, check_exact=True)


def transport(path, frame=TABLE, version=5, **options):
    pyreadstat.write_xport(frame, str(path), file_format_version=version, **options)
    return path.read_bytes()


def through(path, write):
    write(path)
    return read_table(path)
