"""Exposures as they come: of any type, in blocks, with faults, and matched to the subjects."""

import tracemalloc

import drcox
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from helpers import COX, lowered, threads_of_fits
from matplotlib import pyplot
from scipy import sparse

from .banks import GENES, PEOPLE, data_of, same, table_of

COUNTS = (2 * GENES).round().clip(0, 100)
EXPECTED = table_of(COUNTS, refit=2)
WITH_IDS = COUNTS.assign(id=PEOPLE.id)


def mapped(values, folder, order):
    np.save(folder / "genes.npy", np.asarray(values, np.float32, order))
    return np.load(folder / "genes.npy", mmap_mode="r")


def saved(table, path):
    table.to_parquet(path) if path.suffix == ".parquet" else table.to_csv(path, index=False)
    return path


FORMS = {
    **{kind: lambda _, kind=kind: COUNTS.to_numpy(kind) for kind in ("f8", "f4", "f2", "i1", "u1", "i8", ">f8", "O")},
    "by rows": lambda _: np.ascontiguousarray(COUNTS),
    "strided": lambda _: np.repeat(COUNTS.to_numpy(), 2, axis=1)[:, ::2],
    "nullable": lambda _: COUNTS.astype("Int16"),
    "text of numbers": lambda _: COUNTS.astype(str),
    "sparse": lambda _: sparse.csr_array(COUNTS),
    "polars": lambda _: polars.from_pandas(COUNTS),
    "arrow": lambda _: pyarrow.table(COUNTS),
    "mapping": lambda _: COUNTS.to_dict("list"),
    "blocks": lambda _: (COUNTS.iloc[:, first : first + 5] for first in (0, 5, 10)),
    "mixed blocks": lambda _: [COUNTS.G0, COUNTS.iloc[:, 1:].to_numpy("i1")],
    "map by rows": lambda folder: mapped(COUNTS, folder, "C"),
    "map by columns": lambda folder: mapped(COUNTS, folder, "F"),
    "parquet": lambda folder: saved(COUNTS, folder / "genes.parquet"),
    "csv": lambda folder: saved(COUNTS, folder / "genes.csv"),
}
SMALL_BLOCKS = {"_BLOCK_CELLS": 1, "_FEWEST_EXPOSURES": 5, "_WHOLE_CELLS": 1, "_MAPPED_BLOCK_BYTES": 1}
SMALL_BLOCKS |= {"_SPAN_BYTES": 2000, "_CELLS_A_PART": 1, "_FEWEST_A_PART": 7}


@pytest.mark.parametrize("thresholds", [{}, SMALL_BLOCKS], ids=["whole", "in blocks"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bits(form, thresholds, tmp_path):
    with lowered(thresholds):
        same(table_of(FORMS[form](tmp_path), refit=2), EXPECTED)


def test_threads_change_nothing(monkeypatch):
    many, threads = np.random.default_rng(0).lognormal(size=(300, 700)), threads_of_fits(monkeypatch)
    same(table_of(many, n_jobs=3, refit=3), table_of(many, n_jobs=1, refit=3))
    assert set(threads) == {1, 3}


@pytest.mark.parametrize("kind", ["float32", "int8"])
def test_a_narrow_matrix_is_not_copied_whole(kind):
    matrix = np.random.default_rng(0).integers(3, size=(300, 40_000), dtype="int8").astype(kind)
    table_of(matrix[:, :1])
    tracemalloc.start()
    table_of(matrix)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.size


def test_the_progress_bar_counts_exposures(capsys):
    table_of(GENES, progress=True)
    assert "exposures" in capsys.readouterr().err


FAULTS = {
    "constant": 7.0,
    "all of its values are missing": np.nan,
    "text, such as 'low'": np.where(GENES.G1 > 0, "1.5", "low"),
    "collinear": 3 * PEOPLE.age - (PEOPLE.stage == "II"),
    "infinite": GENES.G1.mask(GENES.index == 5, -np.inf),
    "categories": pd.Categorical(PEOPLE.stage),
    "datetime64": pd.Timestamp("2020-01-01"),
    "too few": GENES.G1.where(PEOPLE.died == 0),
}


def test_an_exposure_without_a_test_has_a_note_and_stops_nothing():
    with pytest.warns(drcox.DataWarning, match="8 of the 20 exposures have no test"):
        found = table_of(COUNTS.assign(**FAULTS), refit=2)
    same(found[:12], EXPECTED)
    assert all(row.exposure in row.note for row in found[12:].itertuples()), found.note
    assert found[12:][["coef", "se", "hazard_ratio", "p_value", "q_value"]].isna().all(axis=None)


def test_a_rough_ratio_and_a_full_fit_that_fails_say_so():
    first_to_die = 1 * PEOPLE.index.isin(PEOPLE.query("died == 0").time.nlargest(40).index)
    assert "rough" in table_of(first_to_die, estimator=drcox.MPLE(), refit=1).note.item()
    assert "rough" in table_of(1 * (PEOPLE.time < 0.03)).note.item()


def test_rows_left_out_of_the_data_are_left_out_of_the_exposures():
    is_kept = PEOPLE.index % 5 > 0
    dropped = data_of(PEOPLE.assign(age=PEOPLE.age.where(is_kept)), missing="drop")
    same(table_of(COUNTS, dropped), table_of(COUNTS[is_kept], data_of(PEOPLE[is_kept])))


@pytest.mark.parametrize(
    "form", [lambda table: table, lambda table: table.set_index("id"), polars.from_pandas, pyarrow.table]
)
def test_ids_are_matched(form):
    shuffled = WITH_IDS.sample(frac=1, random_state=0, ignore_index=True)
    same(table_of(form(shuffled), data_of(id="id"), refit=2), EXPECTED)


def test_the_unmatched_are_counted_and_are_missing_values():
    strangers = WITH_IDS[:3].assign(id=["x", "y", "z"])
    with pytest.warns(drcox.DataWarning) as caught:
        found = table_of(pd.concat([strangers, WITH_IDS[20:]]), data_of(id="id"))
    messages = {each.message.code: str(each.message) for each in caught}
    assert "20 of the 300 subjects" in messages["subjects-without-exposures"] and "3 id(s)" in messages["unknown-ids"]
    same(found, table_of(COUNTS[20:].reindex(COUNTS.index)))


@pytest.mark.parametrize("ids", [PEOPLE.id, 5000 - PEOPLE.index], ids=["text", "numbers"])
def test_ids_that_the_data_do_not_name_are_pointed_out(ids):
    with pytest.warns(drcox.DataWarning, match="paired with the data by their order.*'sample'"):
        table_of(COUNTS.assign(sample=ids))


def test_start_stop_rows_take_exposures_by_row_or_by_subject():
    halves = [PEOPLE.assign(start=0, time=PEOPLE.time / 2, died=0), PEOPLE.assign(start=PEOPLE.time / 2)]
    data = data_of(pd.concat(halves, ignore_index=True), id="id", start="start")
    by_row = pd.concat([COUNTS.assign(later=0), COUNTS.assign(later=COUNTS.G0)], ignore_index=True)
    found = table_of(by_row, data, refit=2)
    same(found[:12], EXPECTED, 1e-9)
    same(table_of(WITH_IDS, data, refit=2), EXPECTED, 1e-9)
    assert "changes between the rows" in found.note[12]


@pytest.mark.parametrize(
    ("exposures", "roles", "says"),
    [
        (COUNTS[1:], {}, "299 rows, but the data were given with 300"),
        (COUNTS.T.to_numpy(), {}, "transpose"),
        (COUNTS.sample(frac=1, random_state=0), {}, "another order"),
        (COUNTS.sample(frac=1, random_state=0), {"id": "id"}, "another index"),
        (pd.concat([WITH_IDS, WITH_IDS[:1]]), {"id": "id"}, "'p0000'.*more than one row"),
        (WITH_IDS.assign(id=WITH_IDS.id + "-01A"), {"id": "id"}, "p0000"),
        (WITH_IDS[::-1].rename(columns={"id": "IID"}).reset_index(drop=True), {"id": "id"}, "rename it 'id'"),
        ([WITH_IDS, COUNTS], {"id": "id"}, "only some blocks"),
        (iter([]), {}, "no exposures"),
        (["G0", "G1"], {}, r"table\[names\]"),
        (np.ones((300, 2, 2)), {}, "shape"),
        (7, {}, "not int"),
    ],
)
def test_exposures_that_do_not_line_up_are_refused(exposures, roles, says):
    with pytest.raises(drcox.DataError, match=says):
        table_of(exposures, data_of(**roles))


@pytest.mark.parametrize("plot", ["plot_qq", "plot_volcano"])
def test_a_plot_labels_the_top_hits_as_text(plot):
    found = drcox.screen(data_of(), GENES.rename(columns={"G0": r"$\bad{$"}), COX)
    ax = getattr(found, plot)()
    ax.figure.canvas.draw()
    heights = np.concatenate([line.get_ydata() for line in ax.lines if line.get_marker() == "o"])
    np.testing.assert_allclose(np.sort(heights), np.sort(-np.log10(found.table.p_value)))
    assert ax.texts[0].get_text() == r"$\bad{$" and r"$\bad{$" in repr(found)
    pyplot.close(ax.figure)
