"""The paragraphs, tables and pictures that a report is made of."""

import base64
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drcox.presentation import drawing, text

Item: TypeAlias = dict[str, Any]
"""A paragraph, a table or a picture, as the template takes it."""

_LABELS = (
    "arm",
    "cause",
    "free_of",
    "group",
    "at",
    "reference",
    "term",
    "model",
    "learner",
    "estimator",
    "varied",
    "row",
    "covariate",
    "note",
    "variable",
    "level",
    "family",
    "arms",
    "parameter",
    "transform",
)
_HEADINGS = {
    "se": "SE",
    "cv": "CV",
    "p_value": "p",
    "coef": "log HR",
    "shift_in_se": "shift (SEs)",
    "kaplan_meier_loss": "Kaplan–Meier loss",
}


def _cell(column: str, value: Any, decimals: int, is_time: bool) -> str:
    if column in _LABELS or isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if np.isnan(value):
        return "none"
    if is_time or abs(value) >= 1e9:
        return f"{value:.5g}"
    if column == "coef":
        return text.figure(value)
    return text.p_text(value) if column == "p_value" else f"{value:.{decimals}f}"


def table(caption: str, frame: pd.DataFrame) -> Item:
    decimals = text.decimals_for(frame["horizon"].max()) if "horizon" in frame else 3
    # From `first` on, the censorings' columns are times.
    times = ["time", "tau", "horizon", "until", *(frame.loc[:, "first":] if "first" in frame else [])]
    return {
        "caption": caption,
        "columns": [(_HEADINGS.get(name, name.replace("_", " ")), name not in _LABELS) for name in frame.columns],
        "rows": [
            [_cell(name, value, decimals, name in times) for name, value in zip(frame.columns, row, strict=True)]
            for row in frame.itertuples(index=False)
        ],
    }


def picture(description: str, draw: Callable[[Any], Any], height: float = 3.8) -> Item:
    figure = Figure(figsize=(7.6, height), layout="constrained")
    draw(figure.subplots())
    return {"picture": base64.b64encode(drawing.as_png(figure)).decode(), "description": description}


def paragraph(line: str) -> Item:
    return {"paragraph": line}


def facts(caption: str, facts: Mapping[str, str]) -> Item:
    return {"caption": caption, "facts": facts}
