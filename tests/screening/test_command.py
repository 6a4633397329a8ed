"""`drcox screen`."""

import json

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.cli import main
from helpers import COX, close

from .banks import FIGURES, GENES, PEOPLE, data_of, table_of

NAMED = GENES.rename(columns={"G1": "SEPT2", "G2": "=1+1", "G3": "NA", "G4": "007"})
BY_COLUMN = NAMED.assign(id=PEOPLE.id).sample(frac=1, random_state=0)
BY_ROW = BY_COLUMN.set_index("id").T.rename_axis(index="gene", columns=None)
EXPECTED = table_of(NAMED, refit=2)
SCREEN = "--time time --event died --adjust age,stage --covariates frail --failure cox --censoring cox --refit 2"


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    PEOPLE.to_csv("people.csv", index=False)

    def run(words, file="people.csv", status=0):
        assert main(f"screen {file} {SCREEN} {words}".split()) == status
        return capsys.readouterr()

    return run


FILES = {
    "--id id --exposures g.csv": lambda: BY_COLUMN.to_csv("g.csv", index=False),
    "--exposures g.csv": lambda: NAMED.to_csv("g.csv", index=False),
    "--id id --exposures g.tsv": lambda: BY_COLUMN.set_index("id").rename_axis(None).to_csv("g.tsv", sep="\t"),
    "--id id --exposures g.parquet": lambda: BY_COLUMN.to_parquet("g.parquet"),
    "--id id --exposures g.csv --exposures-id s": lambda: BY_COLUMN.rename(columns={"id": "s"}).to_csv("g.csv"),
    "--id id --exposures g.csv.gz --exposures-in-rows": lambda: BY_ROW.to_csv("g.csv.gz"),
    "--id id --exposures g.tsv --exposures-in-rows": lambda: BY_ROW.to_csv("g.tsv", sep="\t", index_label=False),
    "--id id --exposures g.parquet --exposures-in-rows": lambda: BY_ROW.to_parquet("g.parquet"),
}


@pytest.mark.parametrize("words", FILES)
def test_a_gene_may_be_a_row_or_a_column(command, words):
    FILES[words]()
    found = json.loads(command(f"{words} --json").out)
    table = pd.DataFrame(found["exposures"])
    assert list(table.exposure) == list(NAMED) and found["format_version"] == 1 and found["adjust"] == ["age", "stage"]
    close(table[FIGURES], EXPECTED[FIGURES])


def test_a_sheet_of_exposures_and_ids_that_are_numbers(command):
    numbers = dict(zip(PEOPLE.id, range(1001, 1301), strict=True))
    PEOPLE.assign(id=PEOPLE.id.map(numbers)).to_csv("people.csv", index=False)
    by_row = BY_ROW.rename(columns=numbers, index={"=1+1": "sum"})
    by_row.to_csv("g.csv")
    with pd.ExcelWriter("g.xlsx") as book:
        PEOPLE.to_excel(book, sheet_name="first")
        by_row.to_excel(book, sheet_name="genes")
    for file in ("g.csv", "g.xlsx --exposures-sheet genes"):
        found = json.loads(command(f"--id id --exposures-in-rows --json --exposures {file}").out)
        close(pd.DataFrame(found["exposures"])[FIGURES], EXPECTED[FIGURES])


def test_the_table_keeps_names_as_text_and_the_plots_are_written(command, tmp_path):
    NAMED.to_csv("g.csv", index=False)
    printed = command("--exposures g.csv --csv out.csv --plots out.png").out
    table = pd.read_csv("out.csv", dtype={"exposure": str}, keep_default_na=False)
    assert list(table.exposure[:5]) == ["G0", "SEPT2", "'=1+1", "NA", "007"] and set(table.format_version) == {1}
    close(table[FIGURES], EXPECTED[FIGURES])
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert repr(drcox.screen(data_of(), NAMED, COX, refit=2)) in printed


def test_one_file_may_be_too_wide_to_read_whole(command):
    noise = pd.DataFrame(np.random.default_rng(0).integers(9, size=(300, 20_100))).add_prefix("snp")
    pd.concat([PEOPLE, NAMED, noise], axis=1).to_csv("wide.csv", index=False)
    table = pd.DataFrame(
        json.loads(command("--id id --exposures wide.csv --json --refit 0", "wide.csv").out)["exposures"]
    )
    assert list(table.exposure) == [*NAMED, *noise]
    close(table.p_value[:12], EXPECTED.p_value)


def test_each_file_has_its_own_codes_for_missing(command):
    NAMED.assign(G0=NAMED.G0.mask(NAMED.index < 7, 99)).to_csv("g.csv", index=False)
    for flag, count in {"--missing-words": 300, "--exposures-missing-words": 293}.items():
        assert json.loads(command(f"--exposures g.csv --json {flag} 99").out)["exposures"][0]["n"] == count


def test_where_keeps_the_exposures_of_those_who_are_left(command):
    BY_COLUMN.to_csv("g.csv", index=False)
    found = json.loads(command("--id id --exposures g.csv --where stage!=I --json").out)
    is_kept = PEOPLE.stage != "I"
    close(
        pd.DataFrame(found["exposures"])[FIGURES], table_of(NAMED[is_kept], data_of(PEOPLE[is_kept]), refit=2)[FIGURES]
    )


@pytest.mark.parametrize(
    ("words", "says"),
    [
        ("--exposures g.csv --exposures-in-rows", "--id"),
        ("--exposures g.csv --where stage=I", "--id"),
        ("--exposures g.csv", "--exposures-in-rows"),
        ("--exposures g.csv --id id", "--exposures-in-rows"),
        ("--exposures absent.csv", "absent.csv"),
        ("--exposures g.csv --csv g.csv", "g.csv"),
    ],
)
def test_a_mistake_is_named(command, words, says):
    BY_ROW.to_csv("g.csv")
    assert says in command(words, status=2).err
