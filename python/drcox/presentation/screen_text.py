"""A screen as text."""

import pandas as pd

from drcox._errors import Note
from drcox._options import listing
from drcox.inference.tables import Screened
from drcox.presentation import text

FALSE_DISCOVERY_RATE = 0.05
_ROWS_SHOWN = 10


def top_hits(found: Screened, count: int) -> pd.DataFrame:
    return found.table.dropna(subset="p_value").sort_values("p_value", kind="stable").head(count)


def _hits_text(found: Screened) -> list[str]:
    hits = top_hits(found, _ROWS_SHOWN)
    if hits.empty:
        return []
    table = {
        "exposure": hits["exposure"].map(str),
        "n": hits["n"].map("{:,}".format),
        "hazard ratio": hits["hazard_ratio"].map(text.figure),
        "log HR": hits["coef"].map(text.figure),
        "SE": hits["se"].map(text.figure),
        "p": hits["p_value"].map("{:.2g}".format),
        "q": hits["q_value"].map("{:.2g}".format),
        "estimate": hits["refitted"].map({True: "full fit", False: "one step"}),
    }
    noted = hits[hits["note"] != ""].groupby("note", sort=False)["exposure"]
    notes = [text.wrapped(f"{', '.join(map(str, names))}: {note}.") for note, names in noted]
    key = [] if hits["refitted"].all() else ["One step: a single Newton step from no effect, which is rough if large."]
    return ["", text.table_text(pd.DataFrame(table)), *key, *notes]


def _estimand(found: Screened) -> str:
    estimand = f"Estimand: for one unit more of each exposure, {text.kind_of_ratio(found.conditioned_on)}."
    if found.estimator == "MPLE":
        return f"{estimand} Dropout is taken to be unrelated to prognosis, given those terms."
    covariates = f" and the covariates ({listing(found.data.covariates)})" if found.data.covariates else ""
    return f"{estimand} Dropout is taken to be unrelated to prognosis, given the terms adjusted for{covariates}."


def as_text(found: Screened, warnings: list[Note]) -> str:
    table = found.table
    hazard = "" if found.hazard is None else f" of the {found.hazard} hazard"
    counts = (
        f"{(table['q_value'] < FALSE_DISCOVERY_RATE).sum():,} of {table['p_value'].count():,} tested exposures have a "
        f"false discovery rate (q) under {FALSE_DISCOVERY_RATE:.0%}; inflation factor {text.figure(found.inflation)}"
    )
    return "\n".join(
        [
            f"{text.KINDS[found.estimator]} screen{hazard} ({found.estimator})",
            *map(text.wrapped, [counts, _estimand(found), *text.data_lines(found.data)]),
            *_hits_text(found),
            *(text.wrapped(f"Warning: {message}") for message in warnings),
        ]
    )
