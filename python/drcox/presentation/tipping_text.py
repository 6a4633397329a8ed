"""A tipping point in words, and as JSON values."""

import math
from functools import partial
from typing import Any

import pandas as pd

from drcox._options import shown
from drcox.inference.tables import Compared, Tipping
from drcox.presentation import json_values, text


def measure(compared: Compared) -> str:
    if compared.horizon is None:
        return "hazard ratio"
    return f"difference in restricted mean to {text.with_unit(f'{compared.horizon:g}', compared.time_unit)}"


def figure(compared: Compared, value: float) -> str:
    return text.figure(value) if compared.horizon is None else f"{value:.{text.decimals_for(compared.horizon)}f}"


def _interval_columns(compared: Compared) -> list[str]:
    ratios = ["hazard_ratio", "hazard_ratio_lower", "hazard_ratio_upper"]
    return ratios if compared.horizon is None else ["estimate", "lower", "upper"]


def _conclusion(found: Tipping) -> str:
    compared = found.compared
    at_level = f"at the {100 * (1 - compared.level):g}% level"
    if compared.margin is None:
        return f"significant {at_level}"
    if compared.margin_is_a_loss:
        return f"non-inferior at the margin of {compared.margin:g}"
    is_below = found.unshifted["estimate"] < compared.null
    return f"wholly {'below' if is_below else 'above'} the margin of {compared.margin:g}"


def sentence(found: Tipping) -> str:
    compared = found.compared
    estimate, lower, upper = found.unshifted[_interval_columns(compared)].map(partial(figure, compared))
    subject = (
        f"The {measure(compared)} of arm {shown(compared.later)} against {shown(compared.reference)} "
        f"({estimate}, {100 * compared.level:g}% interval {lower} to {upper})"
    )
    holds = _conclusion(found)
    if not found.was_significant:
        return f"{subject} is not {holds} to begin with, so it has no tipping point."
    if not found.is_anyone_shifted:
        return f"{subject} is {holds}, and has no tipping point for {found.who}: there is nobody to shift."
    fail = f"{found.who} fail {found.delta or found.holds_until:.3g} times as fast as similar subjects who stayed"
    if found.delta is not None:
        return f"{subject} stays {holds} until {fail}."
    if found.lost_by is not None:
        lost = f"and not at {found.lost_by:.3g} times; between those, no estimate could be found"
        return f"{subject} stays {holds} if {fail}, {lost}."
    if found.search_ended_early:
        return f"{subject} stays {holds} if {fail}; further out, no estimate could be found."
    return f"{subject} never tips: it stays {holds} even if {fail}."


def _margin_notes(compared: Compared) -> list[str]:
    if compared.margin is None:
        return []
    notes = ["The p-values are two-sided, and test the margin."]
    if compared.null != 0 and not compared.margin_is_a_loss:
        side = "above 1" if compared.horizon is None else "below 0"
        notes.append(
            f"This margin is a gain for arm {shown(compared.later)}. To show that it is non-inferior, give one {side}."
        )
    return notes


def _scale_notes(found: Tipping) -> list[str]:
    compared, clauses = found.compared, []
    if not math.isnan(found.jump_to_reference):
        clauses.append(
            f"dropouts who jump to the hazard of arm {shown(compared.other)} have δ of about "
            f"{found.jump_to_reference:.3g}"
        )
    if math.isfinite(found.risk_ratio):
        clauses.append(
            f"the failure model finds a hazard ratio of {found.risk_ratio:.3g} "
            f"between the riskiest and the safest quarter of arm {shown(compared.arm)} at baseline"
        )
    return [f"For scale: {', and '.join(clauses)}."] if clauses else []


def notes(found: Tipping) -> list[str]:
    return [
        *_scale_notes(found),
        *_margin_notes(found.compared),
        *filter(None, [found.caveat]),
        *(f"Warning: {message}" for message in found.warnings),
    ]


def table(found: Tipping) -> pd.DataFrame:
    """As the text that people read."""
    rows, compared = found.table, found.compared
    estimate, lower, upper = (rows[name].map(partial(figure, compared)) for name in _interval_columns(compared))
    columns = {
        "δ": rows["delta"].map("{:.3g}".format),
        "hazard ratio" if compared.horizon is None else "difference": estimate,
        f"{100 * compared.level:g}% interval": lower + " to " + upper,
        "p": rows["p_value"].map(text.p_text),
    }
    words = pd.DataFrame(columns)
    words.iloc[rows["se"].isna().to_numpy(), 1:] = "none"
    return words


def as_text(found: Tipping) -> str:
    difference = None if found.compared.horizon is None else f"the {measure(found.compared)}"
    lines = [*notes(found), f"Estimand: {text.estimand_words(found.compared.estimand, difference)}."]
    return "\n".join(
        [text.wrapped(sentence(found)), "", text.table_text(table(found), 0), "", *map(text.wrapped, lines)]
    )


def as_dict(found: Tipping) -> dict[str, Any]:
    compared = found.compared
    values = {
        "delta": found.delta,
        "arm": compared.arm,
        "against": compared.other,
        "reasons": found.reasons,
        "horizon": compared.horizon,
        "level": compared.level,
        "margin": compared.margin,
        "significant": found.was_significant,
        "jump_to_reference": found.jump_to_reference,
        "risk_ratio": found.risk_ratio,
        "sentence": sentence(found),
        "notes": notes(found),
        "table": found.table,
    }
    return dict(json_values.json_ready(values))
