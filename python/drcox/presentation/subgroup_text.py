"""Subgroups as the text that people read."""

import pandas as pd

from drcox.inference.tables import Subgroups
from drcox.presentation import text

CAPTION = "Hazard ratios by subgroup. Each p tests the interaction, and none is adjusted for multiplicity"


def counts(rows: pd.DataFrame, side: str) -> pd.Series:
    return rows[f"{side}_events"].map("{:,}".format) + "/" + rows[f"{side}_rows"].map("{:,}".format)


def count_headings(found: Subgroups) -> tuple[str, str]:
    """For an arm and for the reference."""
    return "arm" if len(found.arms) > 2 else str(found.arms[1]), str(found.arms[0])


def table(found: Subgroups) -> pd.DataFrame:
    rows = found.table
    labels = ["variable", "level", "term"][: 3 if len(found.arms) > 2 else 2]
    figures = text.estimate_table(rows, found.overall.level).loc[:, "hazard ratio":].drop(columns=["log HR", "SE"])
    figures["p"] = figures["p"].mask(rows["variable"].duplicated(), "")
    figures.iloc[rows["coef"].isna().to_numpy(), :2] = ""
    words = rows[labels].astype(str)
    for side, heading in zip(("arm", "reference"), count_headings(found), strict=True):
        words[f"events/n, {heading}"] = counts(rows, side)
    return pd.concat([words, figures, rows[["note"] if rows["note"].ne("").any() else []]], axis=1)


def as_text(found: Subgroups) -> str:
    words = table(found)
    noted = found.table[found.table["note"] != ""].drop_duplicates(["variable", "level", "note"])
    notes = [f"{row.variable} = {row.level}: {row.note}." for row in noted.itertuples()]
    body = text.table_text(words.drop(columns="note", errors="ignore"), 3 if "term" in words else 2)
    estimand = text.wrapped(f"Estimand: within each subgroup, {text.estimand_words(found.estimand)}.")
    return "\n".join([text.wrapped(f"{CAPTION}."), estimand, "", body, *map(text.wrapped, notes)])
