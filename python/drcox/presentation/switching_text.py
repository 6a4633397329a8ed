"""What is said of times that were adjusted for switching, and of the methods side by side."""

from collections.abc import Mapping, Sequence
from math import exp
from typing import Any

import pandas as pd

from drcox._options import joined, shown
from drcox.inference.tables import AdjustedTimes, Overview

_ASSUMPTIONS = {
    "intention to treat": "It compares the arms as randomized, switches and all, and takes dropout to be harmless.",
    "censored": "Those who switch would have fared as those who do not, whatever is known of them.",
    "IPCW": "The recorded covariates explain who switches or drops out, and the model of that is right.",
    "AIPCW": "The recorded covariates explain who switches or drops out, and the model of that or of failure is right.",
}
METHODS = {
    "RPSFTM": "a rank-preserving structural failure time model (Robins and Tsiatis, 1991)",
    "TwoStage": "the two-stage method (Latimer and others, 2014)",
}
_RECENSORING = {
    True: "Those arms were re-censored, each subject at the earliest time that its end of the data could come to.",
    False: "The adjusted times were not re-censored, so their censoring may be informative.",
    "weights": "The censoring of the adjusted times was corrected by augmented inverse probability weighting (AIPCW).",
}


def assumption(method: str, settings: Mapping[str, Any]) -> str:
    if method == "TwoStage":
        onset = shown(settings["after"]) if "after" in settings else "an onset"
        return f"Switches closely follow {onset}, and the covariates at that time explain who switches."
    if method != "RPSFTM":
        return _ASSUMPTIONS[method]
    if (ratio := settings.get("effect_ratio", 1)) != 1:
        return f"Treatment stretches time by one factor, whose logarithm is {ratio:g} times as large in switchers."
    return "Treatment stretches time by one factor, whenever it starts and whoever takes it."


def other_censoring(censored_at: Sequence[str], settings: Mapping[str, Any]) -> list[str]:
    if not censored_at:
        return []
    how = "with" if settings["recensor"] == "weights" else "with no"
    return [f"Follow-up was censored at {joined(censored_at)}, {how} weights for that."]


def _number(value: float) -> str:
    return f"{value:.3f}"


def acceleration_lines(overview: Overview) -> list[str]:
    if (found := overview.adjusted_times) is None:
        return []
    lines = []
    for row in found.acceleration.itertuples():
        subject = f"the treatment of arm {row.arm}" if found.onset is None else f"in arm {row.arm}, a switch"
        interval = f"{100 * overview.estimates.level:g}% interval {_number(row.lower)} to {_number(row.upper)}"
        stretch = (
            f"the time {'on it' if found.onset is None else f'after {shown(found.onset)}'} {exp(-row.psi):.3g}-fold"
        )
        lines.append(f"Acceleration: psi = {_number(row.psi)} ({interval}); {subject} stretches {stretch}.")
    events = overview.data.counts["events"].sum()
    if events < found.events:
        lines.append(f"The adjusted times keep {events:,} of the {found.events:,} events.")
    return lines


def estimand(overview: Overview, found: AdjustedTimes, opening: str) -> list[str]:
    arms = joined(found.switches["arm"])
    return [
        f"{opening.removesuffix('.')}, had there been no {found.switch} in arm(s) {arms}.",
        *other_censoring(found.censored_at, overview.settings),
        f"Assumed: {assumption(overview.estimates.estimator, overview.settings)}",
    ]


def titled_tables(found: AdjustedTimes) -> list[tuple[str, pd.DataFrame]]:
    delays = "" if found.onset is None else f", and the delay from {found.onset} to the switch"
    tables = [(f"Switches{delays}", found.switches)]
    if len(found.first_stage):
        tables.append((f"The first stage: log ratios of the time after {found.onset}", found.first_stage))
    return tables


def methods(overview: Overview, found: AdjustedTimes) -> list[str]:
    settings = overview.settings
    sentences = [f"We adjusted for {found.switch} in arm(s) {joined(found.switches['arm'])}."]
    if found.onset is not None:
        terms = found.first_stage["term"].unique()[1:]
        given = f", given {joined(terms)}" if len(terms) else ""
        sentences.append(
            f"Its effect on the time after {found.onset} came from an accelerated failure time model "
            f"({settings['distribution']}){given}. A switch with no {found.onset} before it was taken as one."
        )
    elif settings["method"] == "ipe":
        sentences.append("The acceleration factor was found by iterative parameter estimation with a Weibull model.")
    else:
        sentences.append("The acceleration factor was that at which the log-rank test found the arms alike.")
    if settings.get("effect_ratio", 1) != 1:
        sentences.append(f"Its logarithm was multiplied by {settings['effect_ratio']:g} in the controls who switched.")
    resamples = f"from {settings['replicates']:,} bootstrap resamples of the whole analysis (seed {settings['seed']})"
    if found.onset is None:
        resamples = (
            f"keeps the p-value of the intention-to-treat log-rank test, and those of the curves are {resamples}"
        )
    intervals = "The interval of the hazard ratio" if found.onset is None else "Standard errors are"
    sentences += other_censoring(found.censored_at, settings)
    return [*sentences, _RECENSORING[settings["recensor"]], f"{intervals} {resamples}."]
