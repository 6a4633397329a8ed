"""An extrapolation in words, and as values for JSON."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from drcox.inference.tables import Extrapolations
from drcox.presentation import text
from drcox.presentation.json_values import json_ready

NAMES = {
    "exponential": "exponential",
    "weibull": "Weibull",
    "gompertz": "Gompertz",
    "lognormal": "log-normal",
    "loglogistic": "log-logistic",
    "gengamma": "generalized gamma",
}


def _amount(value: float) -> str:
    if not np.isfinite(value):
        return "none" if np.isnan(value) else "infinite"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def _with_intervals(found: Extrapolations, figures: pd.DataFrame, name: str) -> dict[str, Any]:
    limits = [
        f"{_amount(row.lower)} to {_amount(row.upper)}" if row.se >= 0 else "none" for row in figures.itertuples()
    ]
    return {name: figures["estimate"].map(_amount), f"{100 * found.level:g}% interval": limits}


def table(found: Extrapolations) -> pd.DataFrame:
    rows = found.table
    columns = {"arm": rows["arm"].map(str), "family": rows["family"].map(NAMES)}
    columns["AIC" if found.is_likelihood else "criterion"] = (
        rows["criterion"].map("{:.1f}".format).replace("nan", "none")
    )
    columns |= _with_intervals(found, found.means, "mean survival")
    columns["beyond the data"] = rows["beyond_data"].map("{:.0%}".format).replace("nan%", "none")
    return pd.DataFrame(columns)


def differences(found: Extrapolations) -> pd.DataFrame:
    rows = found.differences
    pairs = [f"{row.arm} minus {row.reference}" for row in rows.itertuples()]
    return pd.DataFrame(
        {"arms": pairs, "family": rows["family"].map(NAMES)} | _with_intervals(found, rows, "difference")
    )


def notes(found: Extrapolations) -> Iterator[str]:
    yield from filter(None, [found.assumption])
    for arm, own in found.table.groupby("arm", sort=False):
        means, end = own["mean"].dropna(), text.time_point_text(own["data_until"].iloc[0], found.time_unit)
        spread = f", and the families' means run from {_amount(means.min())} to {_amount(means.max())}"
        yield f"In arm {arm} the data end at {end}{spread if len(means) > 1 else ''}."
        yield from (f"  {NAMES[row.family]}: {row.note}." for row in own.itertuples() if row.note)
    criterion = "AIC" if found.is_likelihood else "criterion (Takeuchi's, which is like the AIC)"
    yield f"A lower {criterion} is a better fit within the data. No data can check a curve past their end."


def as_text(found: Extrapolations) -> str:
    unit = "" if found.time_unit is None else f"; times are in {found.time_unit}"
    lines = [f"Parametric extrapolation ({found.estimator}){unit}", "", text.table_text(table(found), 2), ""]
    lines += [text.table_text(differences(found), 2), ""]
    return "\n".join([*lines, *map(text.wrapped, [*notes(found), *(f"Warning: {each}" for each in found.warnings)])])


def as_dict(found: Extrapolations) -> dict[str, Any]:
    """A family's covariance has the order of its rows among the parameters."""
    families = found.cov.index.get_level_values("family")
    cov = {family: found.cov.loc[families == family, families == family].to_numpy() for family in families.unique()}
    values = {"table": found.table, "parameters": found.parameters, "cov": cov, "mean_survival": found.means}
    values |= {} if found.assumption is None else {"assumption": found.assumption}
    return dict(json_ready(values | {"mean_survival_difference": found.differences, "warnings": found.warnings}))
