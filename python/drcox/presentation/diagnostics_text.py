"""The diagnostics in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from drcox.inference.tables import Description, ModelInWords
from drcox.presentation import text

_TITLES = {
    "switches": "Switches, and any delay from the onset to the switch",
    "first_stage": "The first stage: log ratios of the time after the onset",
    "represented": "Positivity check: the mean censoring weight (share) over all subjects, with 0 for the censored, up "
    "to a time (until). It should be 1",
    "losses": "Negative log likelihood of the working models, beside Kaplan-Meier's (lower is better)",
    "stack_weights": "Weight of each learner in the stack (super learner), averaged over folds",
    "censoring_survival": "Probability of remaining uncensored (G) among those at risk: its quantiles, the proportion "
    "that is truncated (floored), and the stabilizing factor (time_weight)",
    "censorings": "Censorings before the end of follow-up by arm and reason (group), with the quartiles of their times",
    "moments": "Censorings on the day of a visit or an onset, and whether they have a discrete-time model of their own",
    "weights": "Censoring weights among those at risk: 1 / G for each reason before truncation, and as used (all)",
    "censoring_coefficients": "What predicts censoring: a Cox model of each reason, fitted to all subjects. At a visit "
    "or a deadline too it is a Cox model, of that one time, so its ratio is no odds ratio",
    "overlap": "Propensity for each arm, among those who did and did not receive it",
    "influential": "Most influential subjects by their id (row), with times as analysed, and how many standard errors "
    "each moves the estimate",
    "splits": "Estimate in each random split into folds",
    "sensitivity": "Estimate under another end of follow-up (tau) or truncation (floor), from the same working models",
}


def headlines(data: Description, diagnostics: Mapping[str, Any]) -> list[str]:
    totals = data.counts[["rows", "events"]].sum()
    return [
        f"Effective number of events, given their weights: {diagnostics['effective_events']:,.0f} of "
        f"{totals['events']:,}",
        f"Effective sample size, by the weights at each subject's own last time: "
        f"{diagnostics['effective_sample_size']:,.0f} of {totals['rows']:,}",
        f"Subjects whose censoring weight is truncated: {diagnostics['floored_share']:.1%}",
        f"Times left out because the augmented risk set is negative: {len(diagnostics['negative_risk_times']):,} "
        f"({diagnostics['negative_risk_share']:.1%} of events)",
    ]


def titled_tables(diagnostics: Mapping[str, Any], models: list[ModelInWords]) -> list[tuple[str, pd.DataFrame]]:
    """The tables that have something to say."""
    members, stacks = {model.title: model.members for model in models}, diagnostics["stack_weights"]
    words = [members[title].get(name, name) for title, name in zip(stacks["model"], stacks["learner"], strict=True)]
    diagnostics = {**diagnostics, "stack_weights": stacks.assign(learner=words)}
    shown = [key for key in _TITLES if key in diagnostics and len(diagnostics[key])]
    if diagnostics["splits"]["split"].max() == 1:
        shown.remove("splits")
    return [(_TITLES[key], diagnostics[key].dropna(axis=1, how="all")) for key in shown]


def as_text(data: Description, diagnostics: Mapping[str, Any], models: list[ModelInWords]) -> str:
    lines = headlines(data, diagnostics)
    for title, table in titled_tables(diagnostics, models):
        lines += ["", text.wrapped(title), table.to_string(index=False, float_format="{:.4g}".format)]
    return "\n".join([*lines, *(f"\nWarning: {message}" for message in diagnostics["warnings"])])
