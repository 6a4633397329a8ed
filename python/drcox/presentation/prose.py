"""The sentences with which a report opens, and its paragraph of methods."""

from collections.abc import Iterator
from typing import Any

from drcox._options import joined, shown
from drcox.inference.intervals import SADDLEPOINT
from drcox.inference.tables import Analysis, Description, Emulated, Estimates, ModelInWords, Overview
from drcox.presentation import switching_text, text

_MOST_TERMS_SPELT_OUT = 4
_MOST_COVARIATES_LISTED = 30
_ESTIMATORS = {
    "AIPCW": "the doubly robust estimator of Luo and Xu (2022, arXiv:2206.02296), which augments inverse probability "
    "of censoring weighting with a model of failure (AIPCW)",
    "IPCW": "Cox regression with inverse probability of censoring weights (IPCW)",
    "MPLE": "ordinary Cox regression",
    "RPSFTM": f"{switching_text.METHODS['RPSFTM']}, and Cox regression of the adjusted times",
    "TwoStage": switching_text.METHODS["TwoStage"],
}
_VARIANCES = {
    "model-based": "the model-based variance",
    "robust": "the robust sandwich variance",
    "sandwich": "the sandwich variance",
    "calibrated": "the sandwich variance, with a term for the error of the failure model",
}
# By the code of the warning that counts them.
_LEFT_OUT_OR_FILLED = {
    "dropped-rows": "Subjects with missing values were left out (a complete-case analysis).",
    "imputed": "Missing covariates were imputed by the median or the first level, each with an indicator.",
    "never-at-risk": "Subjects who were never at risk were left out.",
}


def _arm(data: Description, place: int) -> str:
    """A bare code says nothing without its column."""
    label = data.arms[place]
    return label if isinstance(label, str) and not label.isdigit() else f"{data.treatment} = {label}"


def _quantity(overview: Overview) -> str:
    data, hazard = overview.data, overview.estimates.hazard
    if not data.arms:
        compared = f"for one unit more of {joined(overview.estimates.summary.index[: data.treatment_terms])}"
    else:
        compared = f"of {_arm(data, 1) if len(data.arms) == 2 else 'each arm'} against {_arm(data, 0)}"
    ratio = text.ratio_of(hazard, data.causes[0])
    adjusted = f", adjusted for {joined(data.adjusted)}" if data.adjusted else ""
    return f"the {ratio} {compared}{adjusted}{', within strata' if data.strata else ''}"


def _span(overview: Overview) -> str:
    """Without a unit, the name of the column of times is all that is known of it."""
    until = overview.settings["tau"] if overview.adjusted_times is None else overview.adjusted_times.compared_until
    if overview.data.time_unit is not None:
        return f"up to {text.time_text(until, overview.data.time_unit)}"
    column = str(overview.data.time)
    unit = "" if column.lower() == "time" or overview.emulated else f" ({column})"
    return f"up to time {text.time_text(until)}{unit}"


def _emulated_estimand(overview: Overview, emulated: Emulated) -> str:
    who = "everyone in the cohort" if emulated.is_cloned else "those who start treatment"
    if overview.estimates.estimator == "MPLE":
        return f"This analysis gives the risk {_span(overview)} in the clones as they are, with no weights."
    return (
        f"This analysis estimates the risk {_span(overview)} among {who}, had they all kept to each strategy in turn, "
        "and had nobody dropped out."
    )


def estimand(overview: Overview) -> str:
    data = overview.data
    if overview.emulated is not None:
        return _emulated_estimand(overview, overview.emulated)
    condition = text.under_condition(overview.estimand)
    sentence = f"This analysis estimates {_quantity(overview)}, {_span(overview)}{condition}."
    if text.is_propensity_estimated(overview):
        among = text.among(overview.estimand.population)
        sentence += f" It is adjusted for confounding by a propensity score{among}."
    if overview.settings.get("stabilize") and data.counts["censored"].any():
        average = "an average that weights each time by the proportion still uncensored"
        sentence += f" If that ratio changes over time, this is {average}."
    return sentence


def _with_interval(estimates: Estimates, place: int) -> str:
    row = estimates.summary.iloc[place]
    ratio, lower, upper = (text.figure(row[f"hazard_ratio{end}"]) for end in ("", "_lower", "_upper"))
    return f"{ratio} ({100 * estimates.level:g}% interval {lower} to {upper}, {text.p_clause(row['p_value'])})"


def finding(overview: Overview, beside: list[Estimates]) -> str:
    data, estimates = overview.data, overview.estimates
    ratios = estimates.summary["hazard_ratio"].iloc[: data.treatment_terms]
    if ratios.isna().any():
        curves = "survival curves" if data.competing is None else "cumulative incidences"
        return f"These data give no such ratio, but they give the {curves}."
    opening = "Under the assumption below, the" if overview.assumption else "The"
    if len(ratios) > _MOST_TERMS_SPELT_OUT:
        return f"{opening} {len(ratios)} estimates run from {text.figure(ratios.min())} to {text.figure(ratios.max())}."
    if len(ratios) > 1:
        names = [_arm(data, place + 1) for place in range(len(ratios))] if data.arms else ratios.index
        each = [f"{_with_interval(estimates, place)} for {name}" for place, name in enumerate(names)]
        return f"{opening} estimate is {joined(each)}."
    ordinary = [
        text.figure(other.summary["hazard_ratio"].iloc[0]) + (f" ({other.note})" if other.note else "")
        for other in beside
    ]
    comparison = f", where the ordinary analysis gives {' or '.join(ordinary)}" if ordinary else ""
    return f"{opening} estimate is {_with_interval(estimates, 0)}{comparison}."


def _risks(overview: Overview, emulated: Emulated) -> str:
    risks, level = emulated.risks, overview.estimates.level
    each = [f"{text.figure(row.estimate)} under {shown(row.arm)}" for row in risks.by_arm.itertuples()]
    sentence = f"By {text.horizon_text(overview, emulated)}, the risk is {joined(each)}."
    if len(each) > 2:
        return sentence
    difference, ratio = (text.with_interval(table.iloc[0], level) for table in (risks.differences, risks.ratios))
    return f"{sentence} The difference is {difference}, and the ratio {ratio}."


def opening(overview: Overview, beside: list[Estimates]) -> str:
    found = finding(overview, beside) if overview.emulated is None else _risks(overview, overview.emulated)
    return f"{estimand(overview)} {found}"


def _covariates(names: list[str]) -> str:
    if len(names) > _MOST_COVARIATES_LISTED:
        return f"the treatment and {len(names):,} covariates"
    return joined(["the treatment", *names])


def _model(model: ModelInWords) -> str:
    subject = {"failure": "Failure", "censoring": "Censoring"}[model.role]
    subject += "" if model.group is None else f" ({model.group})"
    subject += "" if model.discrete_time is None else f" at {model.discrete_time}"
    given = "" if model.covariates is None else f", given {_covariates(model.covariates)}"
    features = f" That model also had the history features {joined(model.features)}." if model.features else ""
    return f"{subject} was modelled by {model.words}{given}.{features}"


def _splitting(settings: dict[str, Any]) -> str:
    folds, repeats = settings["folds"], settings["repeats"]
    if folds == 1:
        return "The working (nuisance) models were fitted to all subjects, without cross-fitting."
    repeated = f", and the median of {repeats} random splits was taken" if repeats > 1 else ""
    return f"The working (nuisance) models were cross-fitted in {folds} folds (seed {settings['seed']}){repeated}."


def _weighting(analysis: Analysis) -> Iterator[str]:
    data, settings, models = analysis.overview.data, analysis.overview.settings, analysis.overview.models
    yield from map(_model, models)
    by_group = settings["censoring"] if isinstance(settings["censoring"], dict) else {}
    modelled = {model.group for model in models if model.role == "censoring"}
    for group, treatment in by_group.items():
        if group not in modelled:
            yield f"Censoring ({group}) was given {treatment if treatment == 'no weight' else f'a {treatment} curve'}."
    if settings["censoring"] == "given curves":
        yield "The curves of failure and of censoring were supplied, not fitted."
    elif not models and not by_group:
        yield "Nobody was censored early, so no working model was needed."
    if data.changes and models:
        yield "Covariates were updated during follow-up, each value being carried forward."
    if data.terminations and models:
        yield f"The values of {data.terminations:,} early-termination visits were not used."
    if data.late_entries and modelled:
        yield "Censoring was modelled on the time since entry."
    if models:
        yield _splitting(settings)
    if (propensity := settings["propensity"]) == "randomized":
        yield "The randomization was used to adjust for baseline covariates."
    elif propensity is not None:
        kind = text.propensity_model(propensity)
        like = "" if "population" not in settings else f", to be like arm {shown(settings['population'])}"
        yield f"The arms were balanced by a propensity score ({kind}){like}."
    is_given = settings["censoring"] == "given curves"
    if settings["censoring_floor"] and (modelled or is_given):
        yield f"Probabilities of remaining uncensored were {text.floor_words(settings)}."
    if settings.get("failure_floor"):
        yield f"The failure model's survival was {text.floor_words(settings, 'failure')}."
    if settings["stabilize"] and (modelled or is_given or set(by_group.values()) - {"no weight"}):
        yield "The weights were stabilized, so each time counted by the proportion still uncensored."


def _about_censoring(overview: Overview) -> str:
    data, opening = overview.data, "Apart from the stated shift, the" if overview.assumption else "The"
    if any(model.covariates for model in overview.models) or overview.settings.get("censoring") == "given curves":
        return (
            f"{opening} analysis assumes that censoring is unrelated to prognosis given the arm and the covariates "
            "recorded up to that time, and that every kind of subject had some chance of being followed to the end "
            "(positivity)."
        )
    given = "within each arm" if data.arms and not data.conditioned_on else "given the terms of the Cox model"
    return f"{opening} analysis assumes that, {given}, censoring is unrelated to prognosis."


def assumption(overview: Overview) -> str:
    if overview.adjusted_times is not None:
        words = switching_text.assumption(overview.estimates.estimator, overview.settings)
        return f"The analysis assumes that {words[0].lower()}{words[1:]}"
    if overview.emulated is not None and overview.estimates.estimator == "MPLE":
        return "Without weights, the analysis assumes that treatment and dropout are unrelated to prognosis."
    if overview.emulated is not None:
        return (
            "The analysis assumes that starting treatment, stopping it and dropping out are unrelated to prognosis "
            "given the covariates recorded up to that time, so that no confounder is unmeasured; and that every kind "
            "of person had some chance of keeping to each strategy (positivity)."
        )
    sentences = [_about_censoring(overview)]
    if text.is_propensity_estimated(overview):
        sentences.append(
            "It also assumes no unmeasured confounding, and that every kind of subject could have had each arm."
        )
    if overview.data.late_entries:
        sentences.append("It also assumes that, within each arm, the time of entry says nothing about that of failure.")
    return " ".join(sentences)


def _small_sample(estimates: Estimates) -> list[str]:
    summary, sentences = estimates.summary, []
    if "df" in summary:
        sentences.append(
            "As the clusters are few, that variance is corrected for each one's leverage, and intervals and tests use "
            "the t and F distributions with Satterthwaite's degrees of freedom."
        )
    if "test" in summary and len(terms := summary.index[summary["test"] == SADDLEPOINT]):
        sentences.append(
            f"The information on {joined(terms)} lies in few events, so there the p-value is instead that of a score "
            "test with a saddlepoint approximation, and the interval holds the values that this test does not reject."
        )
    return sentences


def methods(analysis: Analysis, version: str) -> str:
    overview = analysis.overview
    data, settings, estimator = overview.data, overview.settings, overview.estimates.estimator
    is_fine_gray = (estimator, overview.estimates.hazard) == ("MPLE", "subdistribution")
    method = "ordinary Fine–Gray regression" if is_fine_gray else _ESTIMATORS[estimator]
    clusters = f", summed within {data.clusters:,} clusters" if data.clusters else ""
    risks, design = "", []
    if overview.emulated is not None:
        risks, design = (
            "risks and ",
            ["We emulated a target trial from the cohort.", overview.emulated.protocol["Assignment"]],
        )
        clusters = ", summed within people" if data.clusters == data.people else clusters
    says_censoring = data.censored_at and not design and overview.adjusted_times is None
    codes = {message.code for message in overview.warnings}
    sentences = [
        *design,
        f"We estimated {risks}{_quantity(overview)}, {_span(overview)}, by {method}.",
        *([f"Follow-up was censored at {joined(data.censored_at)}."] if says_censoring else []),
        *(
            ["Subjects counted as at risk from their own times of entry (left truncation)."]
            if data.late_entries
            else []
        ),
        *(words for code, words in _LEFT_OUT_OR_FILLED.items() if code in codes),
        *(["Subjects carried case weights."] if data.weighted else []),
        *([] if overview.adjusted_times is None else switching_text.methods(overview, overview.adjusted_times)),
        *(_weighting(analysis) if "censoring" in settings else []),
        f"Ties were handled by {settings['ties'].capitalize()}'s method.",
        *([] if overview.adjusted_times else [f"Wald intervals use {_VARIANCES[settings['variance']]}{clusters}."]),
        *_small_sample(overview.estimates),
        *([overview.assumption] if overview.assumption else []),
        assumption(overview),
        f"The analysis used drcox {version}.",
    ]
    return " ".join(sentences)
