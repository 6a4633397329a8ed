"""One self-contained HTML page. The template escapes every value, and the page has no script."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from importlib import resources
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drcox import _core
from drcox._errors import DrcoxError
from drcox.results import curves, plots, text
from drcox.results.diagnostics import TITLES

if TYPE_CHECKING:
    from drcox.results.result import Result

_LABELS = ("arm", "reference", "term", "model", "learner", "estimator", "varied", "row", "setting", "value")
_HEADINGS = {
    "se": "SE",
    "p_value": "p",
    "coef": "log HR",
    "shift_in_se": "shift (SEs)",
    "kaplan_meier_loss": "Kaplan–Meier loss",
}


def _cell(column: str, value: Any, decimals: int) -> str:
    if column in _LABELS or isinstance(value, str):
        return str(value)
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if np.isnan(value):
        return "none"
    if column in ("time", "tau", "horizon") or abs(value) >= 1e9:
        return f"{value:.5g}"
    return text.p_text(value) if column == "p_value" else f"{value:.{decimals}f}"


def _table(caption: str, frame: pd.DataFrame) -> dict[str, Any]:
    # A restricted mean is in the user's unit of time, so its decimals follow the horizon.
    decimals = max(0, 3 - int(np.floor(np.log10(frame["horizon"].max() or 1)))) if "horizon" in frame else 3
    return {
        "caption": caption,
        "columns": [(_HEADINGS.get(name, name.replace("_", " ")), name not in _LABELS) for name in frame.columns],
        "rows": [
            [_cell(*pair, decimals) for pair in zip(frame.columns, row, strict=True)]
            for row in frame.itertuples(index=False)
        ],
    }


def _picture(description: str, draw: Callable[[Any], Any], height: float = 3.8) -> dict[str, Any]:
    figure, image = Figure(figsize=(7.6, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still readable in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return {"picture": base64.b64encode(image.getvalue()).decode(), "description": description}


def _attempt(block: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """A block, or the reason why these data cannot give it."""
    try:
        return block()
    except DrcoxError as error:
        return {"paragraph": f"Not available: {error}."}


def _estimates(result: "Result", level: float) -> list[dict[str, Any]]:
    results = [*result._beside(), result]
    tables = [r.summary(level).reset_index().assign(estimator=r._settings["estimator"]) for r in reversed(results)]
    table = pd.concat(tables).sort_index(kind="stable").set_index(["term", "estimator"]).reset_index()
    blocks = [
        _table("Hazard ratios; MPLE is the ordinary Cox estimate", text.estimate_table(table, level)),
        _picture(
            "Hazard ratios with intervals",
            lambda ax: plots.estimates(results, ax, level),
            plots.estimates_height(results),
        ),
    ]
    if result._rows.arm_count > 2:
        blocks.append(
            _table(
                "Every pair of arms, not adjusted for multiplicity", text.estimate_table(result.contrasts(level), level)
            )
        )
    return [*blocks, *({"paragraph": line} for line in text.test_lines(result))]


def _curves(result: "Result", level: float) -> list[dict[str, Any]]:
    interval = f"with {100 * level:g}% intervals"
    end = curves.supported_until(result._rows)
    digits = 10.0 ** (np.floor(np.log10(end or 1)) - 1)
    times = np.unique(np.floor(end * np.array([0.25, 0.5, 0.75]) / digits) * digits)
    doubt = curves.doubt_about(result._rows, "survival")
    return [
        *([{"paragraph": f"Warning: {doubt}."}] if doubt else []),
        _picture("Survival curves by arm", lambda ax: plots.survival(result, ax, level), plots.survival_height(result)),
        _table(f"Survival, {interval}", result.survival(times, level=level)),
        _table(f"Restricted mean survival time, {interval}", result.rmst(level=level)),
        _table(f"Differences in restricted mean, {interval}", result.rmst_difference(level=level)),
    ]


def _diagnostics(result: "Result", level: float) -> list[dict[str, Any]]:
    diagnostics = result.diagnostics
    blocks: list[dict[str, Any]] = [{"paragraph": f"{line}."} for line in diagnostics._headlines()]
    if result._solutions[0].process.censoring:
        blocks.append(_picture("Censoring weights over time", result.plot_weights))
    blocks.append(
        _attempt(lambda: _picture("Hazard ratio over time", lambda ax: plots.hazard_ratio(result, ax, level)))
    )
    return blocks + [_table(TITLES[key], table) for key, table in diagnostics._tables(TITLES)]


def _analysis(title: str | None, result: "Result | str", level: float) -> dict[str, Any]:
    if isinstance(result, str):
        return {"title": title, "warnings": [f"This group could not be fitted: {result}"], "sections": {}}
    settings = pd.DataFrame(
        [(k, text.setting_text(v)) for k, v in result.settings.items()], columns=["setting", "value"]
    )
    sections = {
        "Data": [
            {"paragraph": f"{text.headline(result._rows)}."},
            _table("Rows and events by arm", text.counts(result._rows)),
        ],
        "Estimates": _estimates(result, level),
        "Survival": _curves(result, level) if result._rows.layout.arms else [],
        "Diagnostics": _diagnostics(result, level),
        "Settings": [_table("As used", settings)],
    }
    return {"title": title, "warnings": result.diagnostics.warnings, "sections": sections}


def render(results: Mapping[Any, "Result | str"], level: float = 0.95) -> str:
    """The page for one result under the key `None`, or for several by title; a string is the cause of a failure."""
    estimator = next(result._settings["estimator"] for result in results.values() if not isinstance(result, str))
    source = resources.files("drcox.results").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    analyses = [_analysis(title, result, level) for title, result in results.items()]
    return template.render(
        title=text.NAMES[estimator],
        estimator=estimator,
        analyses=analyses,
        version=_core.VERSION,
        format_version=text.FORMAT_VERSION,
    )
