"""`read_table(columns=)`."""

import drcox
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from helpers import FIXTURES, lowered

TABLE = pd.DataFrame({"id": ["007", "010", "x"], "age": [61.5, 70.0, np.nan], "arm": list("aba"), "gene": [1, 2, 3.5]})
WRITERS = {
    "csv": lambda path: TABLE.to_csv(path, index=False),
    "csv.gz": lambda path: TABLE.to_csv(path, index=False),
    "parquet": TABLE.to_parquet,
    "xlsx": lambda path: TABLE.to_excel(path, index=False),
    "dta": lambda path: TABLE.to_stata(path, write_index=False),
    "sav": lambda path: pyreadstat.write_sav(TABLE, str(path)),
    "xpt": lambda path: pyreadstat.write_xport(TABLE, str(path)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_only_those_are_read_and_count_against_the_limit(kind, tmp_path):
    WRITERS[kind](path := tmp_path / f"table.{kind}")
    whole = drcox.read_table(path)
    with lowered({"FILE_COLUMNS": 3}):
        pd.testing.assert_frame_equal(drcox.read_table(path, columns=["gene", " ID"]), whole[["gene", "id"]])
        with pytest.raises(drcox.DataError, match="naming them in columns"):
            drcox.read_table(path)
    with pytest.raises(drcox.DataError, match=r"'gen' is not in the file.*'gene'"):
        drcox.read_table(path, columns="gen")


def test_likewise_from_r():
    whole = drcox.read_table(FIXTURES / "trial.rds")
    names = list(whole)[::-2]
    pd.testing.assert_frame_equal(drcox.read_table(FIXTURES / "trial.rds", columns=names), whole[names])


def test_no_columns_are_refused(tmp_path):
    WRITERS["csv"](tmp_path / "table.csv")
    with pytest.raises(drcox.DataError, match="columns is empty"):
        drcox.read_table(tmp_path / "table.csv", columns=[])
