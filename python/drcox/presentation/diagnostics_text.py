"""The diagnostics in words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from drcox.inference.tables import Description

_TITLES = {
    "switches": "Switches, and any delay from the onset to the switch",
    "first_stage": "The first stage: log ratios of the time after the onset",
    "represented": "The share of each arm that those who were not censored stand for (1 is all)",
    "losses": "Log loss of the working models, beside pooled Kaplan-Meier's (lower is better)",
    "stack_weights": "Weights in the stack, averaged over folds",
    "censoring_survival": "Chance of still being observed (G) among those at risk",
    "censorings": "Censorings before tau by arm and group, and their times",
    "moments": "Censorings at a subject's own moments, and whether those have a model of their own",
    "weights": "Weights among those at risk at the failure times: each group's 1 / G, and all together as used",
    "censoring_coefficients": "A Cox model of each group of censorings, fitted to all subjects",
    "overlap": "Propensity for each arm, among those who did and did not receive it",
    "influential": "Most influential rows",
    "splits": "Estimate in each split",
    "sensitivity": "Estimate under another tau or floor, from the same working models",
}


def headlines(data: Description, diagnostics: Mapping[str, Any]) -> list[str]:
    totals = data.counts[["rows", "events"]].sum()
    return [
        f"Effective sample size {diagnostics['effective_sample_size']:,.0f} of {totals['rows']:,}; "
        f"effective events {diagnostics['effective_events']:,.0f} of {totals['events']:,}",
        f"Rows at the censoring floor: {diagnostics['floored_share']:.1%}",
        f"Times with a negative risk set: {len(diagnostics['negative_risk_times']):,} "
        f"({diagnostics['negative_risk_share']:.1%} of events)",
    ]


def titled_tables(diagnostics: Mapping[str, Any]) -> list[tuple[str, pd.DataFrame]]:
    """The tables that have something to say."""
    shown = [key for key in _TITLES if key in diagnostics and len(diagnostics[key])]
    if diagnostics["splits"]["split"].max() == 1:
        shown.remove("splits")
    return [(_TITLES[key], diagnostics[key]) for key in shown]


def as_text(data: Description, diagnostics: Mapping[str, Any]) -> str:
    lines = headlines(data, diagnostics)
    for title, table in titled_tables(diagnostics):
        lines += ["", title, table.to_string(index=False, float_format="{:.4g}".format)]
    return "\n".join([*lines, *(f"\nWarning: {message}" for message in diagnostics["warnings"])])
