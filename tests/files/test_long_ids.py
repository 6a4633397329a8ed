"""Whole numbers that are too long for a float stay apart."""

import json
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from advice import outcome_and_messages
from drcox import MPLE, DataWarning, SurvivalData, read_table
from drcox.cli import selection
from helpers import close
from pyarrow import parquet

COUNT = 40
IDS = [-(4 * 10**18) - i // 2 for i in range(COUNT)]
TRIAL = {"time": np.random.default_rng(0).exponential(size=COUNT), "event": [1] * COUNT, "arm": [0, 1] * (COUNT // 2)}
ROLES = {"time": "time", "event": "event", "treatment": "arm", "missing": "drop"}


def figures(table, role):
    result = MPLE().fit(SurvivalData(table, **ROLES, **{role: "patient_id"}))
    return [result.coef.item(), result.se.item()]


def digits(column):
    return [None if pd.isna(each) else str(each) for each in column]


@pytest.mark.parametrize("form", ["{}", "{:+}", "{}.0", "{:,}", "{:,}.00"])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("last", ["7", "lost"])
def test_in_a_text_file(tmp_path, form, sign, last):
    ids = [sign * each for each in IDS]
    (tmp_path / "t.tsv").write_text("n\tid\n" + "".join(f"1\t{form.format(each)}\n" for each in ids) + f"1\t{last}\n")
    assert digits(read_table(tmp_path / "t.tsv").id) == [*map(str, ids), last]


def test_fifteen_digits_and_a_sign_are_a_number(tmp_path):
    (tmp_path / "t.csv").write_text("n,x\n1,-123456789012345\n2,+123456789012345\n")
    assert read_table(tmp_path / "t.csv").x.tolist() == [-123456789012345, 123456789012345]


@pytest.mark.parametrize("last", [None, -99])
def test_in_parquet_beside_a_gap(tmp_path, last):
    parquet.write_table(pa.table({"id": [*IDS, last]}), tmp_path / "t.parquet")
    assert digits(read_table(tmp_path / "t.parquet", missing_words=[-99]).id) == [*map(str, IDS), None]


@pytest.mark.parametrize(("kind", "spelt"), [("integer", int), ("decimal", str)])
def test_in_dataset_json_beside_a_gap(tmp_path, kind, spelt):
    rows = [[each] for each in [*map(spelt, IDS), None]]
    (tmp_path / "t.json").write_text(json.dumps({"columns": [{"name": "id", "dataType": kind}], "rows": rows}))
    assert digits(read_table(tmp_path / "t.json").id) == [*map(str, IDS), None]


def in_polars(ids, kind):
    polars = pytest.importorskip("polars")
    return polars.DataFrame(TRIAL).with_columns(patient_id=polars.Series(ids, dtype=getattr(polars, kind)))


TABLES = {
    "pandas": lambda ids: pd.DataFrame(TRIAL).assign(patient_id=pa.array(ids).to_pandas(types_mapper=pd.ArrowDtype)),
    "decimals": lambda ids: pd.DataFrame(TRIAL).assign(patient_id=[each and Decimal(each) for each in ids]),
    "Arrow": lambda ids: pa.table(TRIAL | {"patient_id": ids}),
    "Polars": lambda ids: in_polars(ids, "Int64"),
    "Int128": lambda ids: in_polars(ids, "Int128"),
    "past 64 bits": lambda ids: in_polars([each and each - 10**30 for each in ids], "Int128"),
}


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize("role", ["cluster", "strata"])
@pytest.mark.parametrize("last", [IDS[-1], None])
def test_as_labels_of_any_table(table, role, last):
    ids = [*IDS[:-1], last]
    short = pd.DataFrame(TRIAL).assign(patient_id=[each and each - IDS[-1] + 1 for each in ids])
    close(figures(TABLES[table](ids), role), figures(short, role))


def test_any_type_of_polars_may_stand_unused_or_be_a_number():
    polars = pytest.importorskip("polars")
    frame = in_polars(range(COUNT), "Int128").cast({"event": polars.Int128, "arm": polars.Int128})
    frame = frame.with_columns(subjid=polars.concat_list("patient_id"), tstart=polars.struct("patient_id"))
    found, messages = outcome_and_messages(lambda: SurvivalData(frame, **ROLES).to_frame())
    assert messages == [] and found.to_dict("list") == pd.DataFrame(TRIAL).to_dict("list")


def test_ids_that_are_floats_already_get_a_warning():
    frame = pd.DataFrame(TRIAL).assign(patient_id=4e18 + 400 * np.arange(COUNT))
    with pytest.warns(DataWarning, match="'patient_id' holds floats of 16 digits or more"):
        SurvivalData(frame, **ROLES, cluster="patient_id")


def test_a_condition_picks_one_of_them():
    assert selection.where(pd.DataFrame({"id": IDS}), [f"id={IDS[2]}"], "--where").id.tolist() == IDS[2:4]
