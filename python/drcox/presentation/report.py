"""One self-contained HTML page. The template escapes every value, and the page has no script."""

import os
import platform
import sys
from collections.abc import Mapping
from functools import partial
from importlib import resources
from typing import Any

import jinja2
import pandas as pd

from drcox import _core
from drcox.inference.tables import AllMethods, Analysis, ArmOutcomes, Curves, Extrapolations, Unavailable
from drcox.presentation import (
    diagnostics_text,
    emulated_page,
    extrapolation_plots,
    extrapolation_text,
    plots,
    printout,
    prose,
    subgroup_plot,
    subgroup_text,
    switching_plots,
    switching_text,
    text,
    tipping_plots,
    tipping_text,
    word,
)
from drcox.presentation.page_items import Item, facts, paragraph, picture, table

FORMAT_VERSION = 1

_LIBRARIES = {
    "numpy": "NumPy",
    "scipy": "SciPy",
    "pandas": "pandas",
    "sklearn": "scikit-learn",
    "lifelines": "lifelines",
    "sksurv": "scikit-survival",
}


def _estimates_table(analysis: Analysis) -> Item:
    shown = [analysis.overview.estimates, *reversed(analysis.beside)]
    summaries = [each.summary.reset_index().assign(estimator=each.label) for each in shown]
    by_term = pd.concat(summaries).sort_index(kind="stable").set_index(["term", "estimator"]).reset_index()
    return table("Hazard ratios; MPLE is the ordinary estimate", text.estimate_table(by_term, shown[0].level))


def _censoring_notes(curves: Curves) -> list[Item]:
    return [paragraph(note) for note in text.censoring_notes(curves)]


def _main_curves(outcomes: ArmOutcomes | None) -> list[Item]:
    if outcomes is None:
        return []
    if outcomes.incidences is None:
        return [_curves_picture("Survival curves by arm", outcomes.curves), *_censoring_notes(outcomes.curves)]
    of_the_event = outcomes.incidences.curves[0]
    return [_incidence_picture(of_the_event), *_censoring_notes(of_the_event)]


def _closing_the_result(analysis: Analysis) -> list[Item]:
    return [*_main_curves(analysis.outcomes), paragraph(prose.assumption(analysis.overview))]


def _balance(analysis: Analysis) -> list[Item]:
    if (found := analysis.balance) is None:
        return []
    about = (
        "At each time, the arms are compared in the baseline covariates of those not yet censored, alive or not. "
        "With right weights they stay alike, whatever the treatment does."
    )
    return [
        paragraph(about),
        picture("Balance before and after weighting", partial(plots.balance, found), plots.balance_height(found)),
        table("Standardized differences, before and after weighting", found.table),
    ]


def _comparisons(analysis: Analysis) -> list[Item]:
    shown = [*analysis.beside, analysis.overview.estimates]
    items = []
    if shown[-1].summary["coef"].notna().all():
        height = plots.estimates_height(shown)
        items.append(picture("Hazard ratios with intervals", partial(plots.estimates, shown), height))
    if analysis.contrasts is not None:
        caption = "Every pair of arms, not adjusted for multiplicity"
        items.append(table(caption, text.estimate_table(analysis.contrasts, shown[-1].level)))
    return items + [paragraph(text.test_line(test, shown[-1].estimator)) for test in analysis.tests]


def _curves_picture(description: str, curves: Curves) -> Item:
    return picture(description, partial(plots.curves, [curves]), plots.curves_height(curves))


def _incidence_picture(curves: Curves) -> Item:
    return _curves_picture(f"Cumulative incidence of cause {curves.cause}", curves)


def _end_of_caption(outcomes: ArmOutcomes, unit: str | None) -> str:
    return f"with {100 * outcomes.curves.level:g}% intervals" + ("" if unit is None else f"; times are in {unit}")


def _survival(outcomes: ArmOutcomes, unit: str | None) -> list[Item]:
    intervals = _end_of_caption(outcomes, unit)
    medians = outcomes.medians.assign(**outcomes.medians[["estimate", "lower", "upper"]].map(text.time_text))
    opening = []
    if outcomes.incidences is not None:
        opening.append(paragraph("Survival here is freedom from every cause."))
        opening.append(_curves_picture("Survival curves by arm", outcomes.curves))
    return [
        *opening,
        table(f"Survival, {intervals}", outcomes.survival),
        table(f"Median survival time, {intervals}", medians),
        table(f"Restricted mean survival time, {intervals}", outcomes.restricted_means),
        table(f"Differences in restricted mean, {intervals}", outcomes.restricted_mean_differences),
        picture("Log cumulative hazard against log time", partial(plots.log_cumulative_hazard, outcomes.whole)),
    ]


def _all_methods(found: AllMethods | None) -> list[Item]:
    if found is None:
        return []
    return [
        table(text.methods_caption(found), text.methods_table(found)),
        picture("The methods' hazard ratios", partial(plots.methods, found), 2.8),
        *map(paragraph, text.methods_notes(found)),
    ]


def _adjustment_for_switching(analysis: Analysis) -> list[Item]:
    if (found := analysis.overview.adjusted_times) is None:
        return []
    items = [table(*each) for each in switching_text.titled_tables(found)]
    if (search := analysis.search_for_psi) is not None:
        items.append(picture("The log-rank statistic against ψ", partial(switching_plots.psi, search)))
        items.append(picture("The arms' curves had nobody been treated", partial(switching_plots.untreated, search)))
    return items


def _extrapolation(found: Extrapolations | None) -> list[Item]:
    if found is None:
        return []
    unit = "" if found.time_unit is None else f", in {found.time_unit}"
    items = [
        table(f"Parametric models, and the mean survival time{unit}", extrapolation_text.table(found)),
        *map(paragraph, [*extrapolation_text.notes(found), *(f"Warning: {each}" for each in found.warnings)]),
        table(f"Differences in mean survival time{unit}", extrapolation_text.differences(found)),
    ]
    for arm, label in enumerate(found.arms):
        items.append(
            picture(f"Extrapolated survival in arm {label}", partial(extrapolation_plots.survival, found, [arm]))
        )
        items.append(picture(f"Extrapolated hazard in arm {label}", partial(extrapolation_plots.hazard, found, [arm])))
    parameters = found.parameters.rename(columns={"coef": "transformed"})
    parameters = parameters.assign(
        **parameters.select_dtypes(float).drop(columns="arm", errors="ignore").map("{:.4g}".format)
    )
    return [*items, table("Parameters, as R's flexsurv defines them; the SE is of the transformed value", parameters)]


def _incidence(outcomes: ArmOutcomes | None, unit: str | None) -> list[Item]:
    if outcomes is None or (found := outcomes.incidences) is None:
        return []
    intervals = _end_of_caption(outcomes, unit)
    return [
        *map(_incidence_picture, found.curves[1:]),
        table(f"Cumulative incidence, {intervals}", found.table),
        table(f"Differences in cumulative incidence, {intervals}", found.differences),
        table(f"Mean time lost to each cause, {intervals}", found.time_lost),
    ]


def _tipping(analysis: Analysis) -> list[Item]:
    if analysis.tipping is None:
        return []
    if isinstance(analysis.tipping, Unavailable):
        return [paragraph(f"Not available: {analysis.tipping.reason}.")]
    point, both_arms = analysis.tipping
    return [
        *map(paragraph, [tipping_text.sentence(point), *tipping_text.notes(point)]),
        picture("The estimate against δ", partial(tipping_plots.along_delta, point), 4.4),
        table("If the dropouts of that arm fail δ times as fast", tipping_text.table(point)),
        picture("The estimate under both arms' δ", partial(tipping_plots.both_arms, both_arms), 5.4),
    ]


def _subgroups(analysis: Analysis) -> list[Item]:
    if (found := analysis.subgroups) is None:
        return []
    return [
        picture("Hazard ratios by subgroup", partial(subgroup_plot.forest, found), subgroup_plot.height(found)),
        table(subgroup_text.CAPTION, subgroup_text.table(found)),
    ]


def _diagnostics(analysis: Analysis) -> list[Item]:
    items = [paragraph(f"{line}.") for line in diagnostics_text.headlines(analysis.overview.data, analysis.diagnostics)]
    if analysis.weights is not None:
        items.append(picture("Censoring weights over time", partial(plots.weights, analysis.weights)))
    if isinstance(analysis.over_time, Unavailable):
        items.append(paragraph(f"Not available: {analysis.over_time.reason}."))
    else:
        items.append(picture("Hazard ratio over time", partial(plots.hazard_ratio, analysis.over_time)))
    # The tables of a switching method stand in a section of their own.
    diagnostics: dict[str, Any] = analysis.diagnostics | {"switches": [], "first_stage": []}
    return items + [table(*each) for each in diagnostics_text.titled_tables(diagnostics, analysis.overview.models)]


def _settings(analysis: Analysis) -> dict[str, str]:
    settings = dict(analysis.overview.settings)
    for model in analysis.overview.models:
        if model.features:
            settings[f"history features for {model.title}"] = model.features
        if model.discrete_time is not None:
            settings[model.title] = model.words
            continue
        is_by_group = isinstance(settings[model.role], dict)
        settings[model.role] = settings[model.role] | {model.group: model.words} if is_by_group else model.words
    return {name: printout.setting_text(value) for name, value in settings.items()}


def _versions() -> str:
    """Of the learners' libraries, only those that have been loaded can have played a part."""
    found = [f"{name} {module.__version__}" for key, name in _LIBRARIES.items() if (module := sys.modules.get(key))]
    return ", ".join([f"drcox {_core.VERSION}", f"Python {platform.python_version()}", *found])


def _repeating(analysis: Analysis, run_by: Mapping[str, str]) -> list[Item]:
    seed = analysis.overview.settings.get("seed")
    ran = {
        "versions": _versions(),
        **(run_by or {"estimator": analysis.estimator}),
        "SHA-256 of the data as analysed": analysis.data_hash,
        "seed": "none is needed" if seed is None else str(seed),
    }
    return [
        facts("What was run", ran),
        facts("Settings as used", _settings(analysis)),
        {"caption": "Methods, to quote", "quotation": prose.methods(analysis, _core.VERSION)},
    ]


def _chapter(title: str | None, analysis: Analysis | Unavailable, run_by: Mapping[str, str]) -> dict[str, Any]:
    if isinstance(analysis, Unavailable):
        return {"title": title, "warnings": [f"This group could not be fitted: {analysis.reason}"], "sections": {}}
    overview, outcomes = analysis.overview, analysis.outcomes
    sections = {
        "Risks": emulated_page.risks(analysis),
        "Result" if overview.emulated is None else "Hazard ratio": [
            _estimates_table(analysis),
            *map(paragraph, text.reference_lines(overview.data)),
            *([paragraph(text.adjustment(overview))] if overview.emulated else []),
            *map(paragraph, text.estimand_notes(overview)),
            *map(paragraph, switching_text.acceleration_lines(overview)),
            *map(paragraph, text.not_proportional_lines(analysis.not_proportional, overview)),
            *(_closing_the_result(analysis) if overview.emulated is None else [paragraph(emulated_page.ON_HAZARDS)]),
        ],
        "Methods for switching": _all_methods(analysis.all_methods),
        "The adjustment": _adjustment_for_switching(analysis),
        "Protocol": emulated_page.protocol(overview),
        "Data": [
            *(paragraph(f"{line}.") for line in text.data_lines(overview.data)),
            *emulated_page.flow(overview),
            table(f"{text.plural(overview.data).capitalize()} and events by arm", text.counts_table(overview.data)),
        ],
        "Balance": _balance(analysis),
        "The end of the grace period": emulated_page.late_shares(analysis),
        "Comparisons and tests": _comparisons(analysis),
        "Cumulative incidence": _incidence(outcomes, overview.data.time_unit),
        "Survival": [] if outcomes is None else _survival(outcomes, overview.data.time_unit),
        "Extrapolation": _extrapolation(analysis.extrapolations),
        "Subgroups": _subgroups(analysis),
        "Tipping point": _tipping(analysis),
        "Diagnostics": _diagnostics(analysis),
        "To run it again": _repeating(analysis, run_by),
    }
    return {
        "title": title,
        "opening": prose.opening(overview, analysis.beside),
        "warnings": [*overview.warnings, *(outcomes.warnings if outcomes else [])],
        "sections": sections,
    }


def is_for_word(path: str | os.PathLike[str]) -> bool:
    """If so, it must be possible to write one."""
    return os.fspath(path).lower().endswith(".docx") and bool(word.require_python_docx())


def render(
    analyses: Mapping[str | None, Analysis | Unavailable], for_word: bool, run_by: Mapping[str, str] | None = None
) -> str | bytes:
    """The page for one analysis under the key `None`, or for several by title. `run_by` describes a command."""
    overview = next(each.overview for each in analyses.values() if isinstance(each, Analysis))
    title = text.name(overview.estimates) if overview.emulated is None else text.heading(overview)
    chapters = [_chapter(name, analysis, run_by or {}) for name, analysis in analyses.items()]
    if for_word:
        return word.as_document(title, chapters)
    source = resources.files("drcox.presentation").joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True).from_string(source)
    return template.render(
        title=title,
        analyses=chapters,
        version=_core.VERSION,
        format_version=FORMAT_VERSION,
    )
