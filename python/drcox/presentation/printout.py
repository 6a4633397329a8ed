"""A result's printout, as text and as a notebook's HTML: the answer, then the data, then the method."""

import html
import math
from collections.abc import Iterator
from typing import Any

from drcox.inference.intervals import Test
from drcox.inference.tables import Description, Estimates, Medians, NotProportional, Overview, Unavailable
from drcox.presentation import switching_text, text

_METHODS = {
    "AIPCW": "augmented inverse probability of censoring weighting (Luo and Xu, 2022)",
    "IPCW": "Cox regression with inverse probability of censoring weights",
    "MPLE": "ordinary Cox regression, by maximum partial likelihood",
    **switching_text.METHODS,
}
_SHOWN_IN_WORDS = {"estimator", "delta", "delta_reasons", "propensity_history"}
_SHOWN_IN_WORDS |= {"failure", "failure_covariates", "censoring", "censoring_covariates"}


def setting_text(value: Any) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{group}: {setting_text(each)}" for group, each in value.items()) or "none"
    if isinstance(value, list):
        return ", ".join(map(str, value)) or "none"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _median_lines(data: Description, medians: Medians) -> list[str]:
    if not medians.by_arm:
        return []
    what = "survival time" if data.competing is None else "event-free time"
    times = [text.time_text(time, data.time_unit) for time in medians.by_arm]
    by_arm = "; ".join(f"arm {arm}: {time}" for arm, time in zip(data.arms, times, strict=True))
    if medians.until is not None and any(map(math.isnan, medians.by_arm)):
        end = text.time_text(medians.until, data.time_unit)
        by_arm += f" (the curves end at {end}, after which not every arm is observed)"
    return [f"Median {what}, {by_arm}", *(f"Warning about the medians: {message}" for message in medians.warnings)]


def _method_line(overview: Overview) -> str:
    settings = overview.settings
    is_fine_gray = (overview.estimates.estimator, overview.estimates.hazard) == ("MPLE", "subdistribution")
    line = f"Method: {'ordinary Fine–Gray regression' if is_fine_gray else _METHODS[overview.estimates.estimator]}."
    if overview.models:
        folds = settings["folds"]
        how = "fitted to all subjects" if folds == 1 else f"cross-fitted in {folds} folds"
        line += f" The working (nuisance) models below are {how}."
    if overview.models and settings["censoring_floor"]:
        line += f" Probabilities of remaining uncensored are {text.floor_words(settings)}."
    return line


def _model_lines(overview: Overview) -> Iterator[str]:
    settings = overview.settings
    for model in overview.models:
        group = "" if model.group is None else f" for {model.group!r}"
        at = "" if model.discrete_time is None else f", at {model.discrete_time}"
        yield f"{model.role.capitalize()} model{group}{at}: {model.words}"
        if model.covariates is not None:
            yield f"  covariates: {setting_text(model.covariates)}"
        if model.features:
            yield f"  history features: {setting_text(model.features)}"
    modelled = {model.group for model in overview.models if model.role == "censoring"}
    censoring = settings.get("censoring")
    if isinstance(censoring, dict):
        yield from (f"Censoring model for {name!r}: {own}" for name, own in censoring.items() if name not in modelled)
    elif censoring is not None and not modelled:
        yield f"{'Working models' if censoring == settings.get('failure') else 'Censoring model'}: {censoring}"
    if settings.get("propensity") is not None:
        yield f"Propensity model: {text.propensity_model(settings['propensity'])}"
    if features := settings.get("propensity_history"):
        yield f"History features in the propensity model: {setting_text(features)}"


def _settings_line(settings: dict[str, Any]) -> str:
    left_out = _SHOWN_IN_WORDS | ({"propensity", "propensity_clip"} if settings.get("propensity") is None else set())
    keywords = [f"{key}={setting_text(value)}" for key, value in settings.items() if key not in left_out]
    return f"Settings, as in help(drcox.{settings['estimator']}): {', '.join(keywords)}"


def _design_lines(overview: Overview) -> list[str]:
    """The parts of an emulated trial's protocol that the data, and not the user, have decided."""
    protocol = {} if overview.emulated is None else overview.emulated.protocol
    return [f"{part}: {protocol[part]}" for part in ("Comparators", "Ties") if part in protocol]


def _about_the_answer(overview: Overview, medians: Medians, changing: NotProportional | None) -> list[str]:
    return [
        *text.reference_lines(overview.data),
        *([text.adjustment(overview)] if overview.emulated else []),
        *text.estimand_notes(overview),
        *switching_text.acceleration_lines(overview),
        *text.not_proportional_lines(changing, overview),
        *_median_lines(overview.data, medians),
    ]


def _about_the_method(overview: Overview) -> list[str]:
    return [
        _method_line(overview),
        *_design_lines(overview),
        *_model_lines(overview),
        _settings_line(overview.settings),
    ]


def _warning_lines(overview: Overview) -> list[str]:
    return [f"Warning: {message}" for message in overview.warnings]


def _estimates_text(estimates: Estimates) -> str:
    return text.table_text(text.estimate_table(estimates.summary.reset_index(), estimates.level))


def _block(lines: list[str]) -> str:
    return "\n".join(map(text.wrapped, lines))


def _blocks(overview: Overview, medians: Medians, changing: NotProportional | None, with_counts: bool) -> list[str]:
    return [
        text.for_console(text.heading(overview)),
        _block(text.risk_lines(overview)),
        _estimates_text(overview.estimates),
        _block(_about_the_answer(overview, medians, changing)),
        _block(text.data_lines(overview.data)),
        text.table_text(text.counts_table(overview.data)) if with_counts else "",
        _block(_about_the_method(overview)),
    ]


def as_text(overview: Overview, medians: Medians, changing: NotProportional | None) -> str:
    blocks = _blocks(overview, medians, changing, text.has_breakdown(overview.data))
    return "\n\n".join(filter(None, [*blocks, _block(_warning_lines(overview))]))


def as_full_text(
    overview: Overview,
    medians: Medians,
    changing: NotProportional | None,
    beside: list[Estimates],
    tests: list[Test | Unavailable],
) -> str:
    """What the command prints. Its warnings go elsewhere."""
    blocks = _blocks(overview, medians, changing, with_counts=True)
    for name, table in switching_text.titled_tables(overview.adjusted_times) if overview.adjusted_times else ():
        blocks.append(text.printable(f"{name}\n{table.to_string(index=False, float_format='{:.4g}'.format)}"))
    blocks += [f"{text.printable(text.title(other))}\n{_estimates_text(other)}" for other in beside]
    blocks.append(_block([text.test_line(test, overview.estimates.estimator) for test in tests]))
    return "\n\n".join(filter(None, blocks))


def as_html(overview: Overview, medians: Medians, changing: NotProportional | None) -> str:
    def paragraphs(lines: list[str]) -> str:
        return "".join(f"<p style='margin:0.2em 0'>{html.escape(line)}</p>" for line in lines)

    data = overview.data
    parts = [
        # These classes stop MathJax from reading a label such as $x$ as a formula.
        "<div class='tex2jax_ignore mathjax_ignore'>",
        f"<strong>{html.escape(text.heading(overview))}</strong>",
        paragraphs(text.risk_lines(overview)),
        text.estimate_table(overview.estimates.summary.reset_index()).to_html(index=False, border=0),
        paragraphs([*_about_the_answer(overview, medians, changing), *text.data_lines(data)]),
        text.counts_table(data).to_html(index=False, border=0) if text.has_breakdown(data) else "",
        paragraphs([*_about_the_method(overview), *_warning_lines(overview)]),
        "</div>",
    ]
    return "".join(parts)
