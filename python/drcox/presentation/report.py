"""One self-contained HTML page. The template escapes every value, and the page has no script."""

import base64
import io
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from importlib import resources
from typing import Any, TypeAlias

import jinja2
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drcox import _core
from drcox.inference.tables import Analysis, ArmOutcomes, Curves, Unavailable
from drcox.presentation import diagnostics_text, plots, text, tipping_plots, tipping_text

FORMAT_VERSION = 1

Item: TypeAlias = dict[str, Any]
"""A paragraph, a table or a picture, as the template takes it."""

_LABELS = (
    "arm",
    "cause",
    "free_of",
    "group",
    "reference",
    "term",
    "model",
    "learner",
    "estimator",
    "varied",
    "row",
    "setting",
    "value",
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


def _table(caption: str, frame: pd.DataFrame) -> Item:
    decimals = text.decimals_for(frame["horizon"].max()) if "horizon" in frame else 3
    # From `first` on, the censorings' columns are times.
    times = ["time", "tau", "horizon", *(frame.loc[:, "first":] if "first" in frame else [])]
    return {
        "caption": caption,
        "columns": [(_HEADINGS.get(name, name.replace("_", " ")), name not in _LABELS) for name in frame.columns],
        "rows": [
            [_cell(name, value, decimals, name in times) for name, value in zip(frame.columns, row, strict=True)]
            for row in frame.itertuples(index=False)
        ],
    }


def _picture(description: str, draw: Callable[[Any], Any], height: float = 3.8) -> Item:
    figure, image = Figure(figsize=(7.6, height), layout="constrained"), io.BytesIO()
    draw(figure.subplots())
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still readable in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return {"picture": base64.b64encode(image.getvalue()).decode(), "description": description}


def _paragraph(line: str) -> Item:
    return {"paragraph": line}


def _estimates(analysis: Analysis) -> list[Item]:
    shown = [*analysis.beside, analysis.overview.estimates]
    level = shown[-1].level
    summaries = [each.summary.reset_index().assign(estimator=each.label) for each in reversed(shown)]
    by_term = pd.concat(summaries).sort_index(kind="stable").set_index(["term", "estimator"]).reset_index()
    items = [
        _table("Hazard ratios; MPLE is the ordinary Cox estimate", text.estimate_table(by_term, level)),
        _picture("Hazard ratios with intervals", partial(plots.estimates, shown), plots.estimates_height(shown)),
    ]
    if analysis.contrasts is not None:
        caption = "Every pair of arms, not adjusted for multiplicity"
        items.append(_table(caption, text.estimate_table(analysis.contrasts, level)))
    return items + [_paragraph(text.test_line(test)) for test in analysis.tests]


def _curves_picture(description: str, curves: Curves) -> Item:
    return _picture(description, partial(plots.curves, [curves]), plots.curves_height(curves))


def _survival(outcomes: ArmOutcomes) -> list[Item]:
    intervals = f"with {100 * outcomes.curves.level:g}% intervals"
    medians = outcomes.medians.assign(**outcomes.medians[["estimate", "lower", "upper"]].map(text.time_text))
    notes = [f"Warning: {doubt}." for doubt in outcomes.doubts]
    notes += ["Survival here is freedom from every cause."] if outcomes.curves.has_competing else []
    return [
        *map(_paragraph, notes),
        _curves_picture("Survival curves by arm", outcomes.curves),
        _table(f"Survival, {intervals}", outcomes.survival),
        _table(f"Median survival time, {intervals}", medians),
        _table(f"Restricted mean survival time, {intervals}", outcomes.restricted_means),
        _table(f"Differences in restricted mean, {intervals}", outcomes.restricted_mean_differences),
    ]


def _incidence(outcomes: ArmOutcomes | None) -> list[Item]:
    if outcomes is None or (found := outcomes.incidences) is None:
        return []
    intervals = f"with {100 * outcomes.curves.level:g}% intervals"
    return [
        *(_paragraph(f"Warning: {doubt}.") for doubt in outcomes.doubts),
        *(_curves_picture(f"Cumulative incidence of cause {each.cause}", each) for each in found.curves),
        _table(f"Cumulative incidence, {intervals}", found.table),
        _table(f"Differences in cumulative incidence, {intervals}", found.differences),
        _table(f"Mean time lost to each cause, {intervals}", found.time_lost),
    ]


def _tipping(analysis: Analysis) -> list[Item]:
    if analysis.tipping is None:
        return []
    if isinstance(analysis.tipping, Unavailable):
        return [_paragraph(f"Not available: {analysis.tipping.reason}.")]
    point, both_arms = analysis.tipping
    return [
        *map(_paragraph, [tipping_text.sentence(point), *tipping_text.notes(point)]),
        _picture("The estimate against δ", partial(tipping_plots.along_delta, point), 4.4),
        _table("If the dropouts of that arm fail δ times as fast", tipping_text.table(point)),
        _picture("The estimate under both arms' δ", partial(tipping_plots.both_arms, both_arms), 5.4),
    ]


def _diagnostics(analysis: Analysis) -> list[Item]:
    items = [
        _paragraph(f"{line}.") for line in diagnostics_text.headlines(analysis.overview.data, analysis.diagnostics)
    ]
    if analysis.weights is not None:
        items.append(_picture("Censoring weights over time", partial(plots.weights, analysis.weights)))
    if isinstance(analysis.over_time, Unavailable):
        items.append(_paragraph(f"Not available: {analysis.over_time.reason}."))
    else:
        items.append(_picture("Hazard ratio over time", partial(plots.hazard_ratio, analysis.over_time)))
    return items + [_table(title, table) for title, table in diagnostics_text.titled_tables(analysis.diagnostics)]


def _chapter(title: str | None, analysis: Analysis | Unavailable) -> dict[str, Any]:
    if isinstance(analysis, Unavailable):
        return {"title": title, "warnings": [f"This group could not be fitted: {analysis.reason}"], "sections": {}}
    overview = analysis.overview
    settings = [(name, text.setting_text(value)) for name, value in overview.settings.items()]
    sections = {
        "Data": [
            *(_paragraph(f"{line}.") for line in text.data_lines(overview.data)),
            _table(f"{overview.data.noun.capitalize()}s and events by arm", text.counts_table(overview.data)),
        ],
        "Estimates": [*map(_paragraph, text.estimand_notes(overview)), *_estimates(analysis)],
        "Cumulative incidence": _incidence(analysis.outcomes),
        "Survival": [] if analysis.outcomes is None else _survival(analysis.outcomes),
        "Tipping point": _tipping(analysis),
        "Diagnostics": _diagnostics(analysis),
        "Settings": [_table("As used", pd.DataFrame(settings, columns=["setting", "value"]))],
    }
    return {"title": title, "warnings": overview.warnings, "sections": sections}


def render(analyses: Mapping[str | None, Analysis | Unavailable]) -> str:
    """The page for one analysis under the key `None`, or for several by title."""
    estimates = next(each.overview.estimates for each in analyses.values() if isinstance(each, Analysis))
    source = resources.files("drcox.presentation").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    return template.render(
        title=text.name(estimates),
        estimator=estimates.estimator,
        is_shifted=any(isinstance(each, Analysis) and each.overview.assumption for each in analyses.values()),
        analyses=[_chapter(title, analysis) for title, analysis in analyses.items()],
        version=_core.VERSION,
        format_version=FORMAT_VERSION,
    )
