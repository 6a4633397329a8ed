"""A result as text, as a notebook's HTML and as JSON values."""

import html
import math
import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from drcox import _core
from drcox._errors import DrcoxError
from drcox.data.rows import Rows

if TYPE_CHECKING:
    from drcox.results.result import Result

FORMAT_VERSION = 1

NAMES = {
    "AIPCW": "Doubly robust hazard ratio (AIPCW)",
    "IPCW": "Censoring-weighted hazard ratio (IPCW)",
    "MPLE": "Ordinary Cox hazard ratio (MPLE)",
}


def printable(text: object) -> str:
    """Text in which a user's control characters cannot act on the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in str(text))


def figure(value: float) -> str:
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e4 else f"{value:.3g}"


def p_text(value: float) -> str:
    return f"{value:.3f}" if value >= 0.001 else "<0.001"


def estimate_table(summary: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """A summary as the text that people read; leading label columns are kept."""
    table = summary.iloc[:, : summary.columns.get_loc("coef")].astype(str)
    bounds = zip(summary["hazard_ratio_lower"], summary["hazard_ratio_upper"], strict=True)
    table["hazard ratio"] = summary["hazard_ratio"].map(figure)
    table[f"{100 * level:g}% interval"] = [f"{figure(lower)} to {figure(upper)}" for lower, upper in bounds]
    table["log HR"], table["SE"] = summary["coef"].map(figure), summary["se"].map(figure)
    table["p"] = summary["p_value"].map(p_text)
    return table


def table_text(table: pd.DataFrame, labels: int = 1) -> str:
    """Columns of text, the first `labels` of them aligned left and the rest right."""
    cells = [
        [printable(cell).replace("\n", " ") for cell in row] for row in [table.columns, *table.itertuples(index=False)]
    ]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = [
        [c.ljust(w) if j < labels else c.rjust(w) for j, (c, w) in enumerate(zip(row, widths, strict=True))]
        for row in cells
    ]
    return "\n".join("  ".join(line).rstrip() for line in lines)


def counts(rows: Rows) -> pd.DataFrame:
    """Rows, events, and rows censored before tau, by arm."""
    masks = {"rows": np.ones(len(rows), bool), "events": rows.failed, "censored": rows.censored}
    table = {name: np.bincount(rows.arm[mask], minlength=rows.arm_count) for name, mask in masks.items()}
    return pd.DataFrame({"arm": list(rows.layout.arms) or ["all"], **table})


def headline(rows: Rows) -> str:
    layout = rows.layout
    parts = [f"{len(rows):,} rows", f"{rows.failed.sum():,} events", f"{rows.censored.sum():,} censored before tau"]
    parts += [f"{len(layout.strata):,} strata"] if layout.strata else []
    parts += [] if rows.cluster is None else [f"{rows.cluster.max() + 1:,} clusters"]
    parts += ["case weights"] if layout.weighted else []
    parts += [] if layout.frequency is None else [f"expanded from {len(layout.frequency):,} rows of counts"]
    return ", ".join(parts) + (f"; reference {layout.treatment}[{layout.arms[0]}]" if layout.arms else "")


def setting_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(value) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _settings_lines(settings: dict[str, Any]) -> list[str]:
    lines = []
    for role in ("failure", "censoring"):
        if role in settings:
            names = settings.pop(f"{role}_covariates", None)
            lines.append(f"{role.capitalize()} model: {settings.pop(role)}")
            lines += [] if names is None else [f"  covariates: {setting_text(names)}"]
    hidden = ("estimator", "propensity", "propensity_clip") if settings.get("propensity") is None else ("estimator",)
    return [*lines, "Settings: " + ", ".join(f"{k}={setting_text(v)}" for k, v in settings.items() if k not in hidden)]


def wrapped(line: str) -> str:
    return textwrap.fill(printable(line), 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False)


def _notes(result: "Result", warnings: bool = True) -> list[str]:
    messages = result.diagnostics.warnings if warnings else []
    return [*_settings_lines(result.settings), *(f"Warning: {message}" for message in messages)]


def test_lines(result: "Result") -> list[str]:
    """Each test, or why these data cannot give it."""
    lines, tests = [], [result.logrank, result.proportional_hazards_test]
    for test in [result.joint_test, *tests] if len(result._coef) > 1 else tests:
        try:
            lines.append(str(test()))
        except DrcoxError as error:
            lines.append(f"No test: {error}")
    return lines


def as_text(result: "Result", level: float = 0.95, warnings: bool = True) -> str:
    table = table_text(estimate_table(result.summary(level).reset_index(), level))
    title = NAMES[result._settings["estimator"]]
    return "\n".join([title, wrapped(headline(result._rows)), "", table, "", *map(wrapped, _notes(result, warnings))])


def as_html(result: "Result") -> str:
    def paragraph(line: str) -> str:
        return f"<p style='margin:0.2em 0'>{html.escape(line)}</p>"

    table = estimate_table(result.summary().reset_index()).to_html(index=False, border=0)
    title = f"<strong>{NAMES[result._settings['estimator']]}</strong>"
    # These classes stop MathJax from reading a label such as $x$ as a formula.
    opening = "<div class='tex2jax_ignore mathjax_ignore'>"
    return "".join(
        [opening, title, paragraph(headline(result._rows)), table, *map(paragraph, _notes(result)), "</div>"]
    )


def json_ready(value: Any) -> Any:
    """Built-in values only, with `None` for a number that is not finite."""
    if isinstance(value, pd.DataFrame):
        value = value.to_dict("records")
    if isinstance(value, Mapping | pd.Series):
        return {str(key): json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [json_ready(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, str | int | None) else str(value)


def as_dict(result: "Result", level: float = 0.95) -> dict[str, Any]:
    rows, summary = result._rows, result.summary(level)
    found = {
        "format_version": FORMAT_VERSION,
        "drcox_version": _core.VERSION,
        "estimator": result._settings["estimator"],
        "level": level,
        **dict(summary.items()),
        "cov": result.cov.to_dict(),
        "rows": len(rows),
        "events": rows.failed.sum(),
        "dropped": np.sum(~rows.layout.kept),
        "reference": rows.layout.arms[0] if rows.layout.arms else None,
        "arms": counts(rows),
        "seed": result._settings.get("seed"),
        "settings": result._settings,
        "diagnostics": {key: result.diagnostics[key] for key in result.diagnostics if key != "sensitivity"},
    }
    return dict(json_ready(found))
