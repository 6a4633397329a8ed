"""The sentences and tables of text that printouts and reports share."""

import math
import sys
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, TextIO

import pandas as pd

from drcox._options import joined, listing, shown
from drcox.inference.intervals import WALD_T, Test, with_every_test_named
from drcox.inference.tables import (
    AllMethods,
    Curves,
    Description,
    Emulated,
    Estimand,
    Estimates,
    NotProportional,
    Overview,
    Unavailable,
)
from drcox.presentation import switching_text

_MOST_VALUES = 20
KINDS = {"AIPCW": "Doubly robust", "IPCW": "Censoring-weighted", "MPLE": "Ordinary Cox"}
KINDS |= {"RPSFTM": "Switching-adjusted", "TwoStage": "Switching-adjusted"}


def printable(text: object) -> str:
    """Text in which a user's control characters cannot act on the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else c.encode("unicode_escape").decode() for c in str(text))


def for_console(text: object, stream: TextIO | None = None) -> str:
    """`printable`, with δ and the dash spelt plainly if the stream, by default stdout, lacks them."""
    encoding, words = getattr(stream or sys.stdout, "encoding", None) or "utf-8", printable(text)
    for sign, plain in {"δ": "delta", "–": "-"}.items():
        words = words if sign.encode(encoding, "ignore").decode(encoding) else words.replace(sign, plain)
    return words


def figure(value: float) -> str:
    if math.isnan(value):
        return "none"
    return f"{value:.3f}" if value == 0 or 0.01 <= abs(value) < 1e4 else f"{value:.3g}"


def decimals_for(horizon: float) -> int:
    """A restricted mean is in the user's unit of time, so its decimals follow the horizon."""
    return max(0, 3 - math.floor(math.log10(horizon or 1)))


def p_text(value: float) -> str:
    return "<0.001" if value < 0.001 else "none" if math.isnan(value) else f"{value:.3f}"


def p_clause(value: float) -> str:
    return f"p = {value:.3f}" if value >= 0.001 else "p < 0.001"


def _from_to(lower: float, upper: float) -> str:
    return "none" if math.isnan(lower) else f"{figure(lower)} to {figure(upper)}"


def _test_text(row: Any) -> str:
    return f"t, {row.df:.1f} df" if row.test == WALD_T else "none" if pd.isna(row.test) else str(row.test)


def estimate_table(summary: pd.DataFrame, level: float = 0.95) -> pd.DataFrame:
    """A summary as the text that people read; leading label columns are kept."""
    table = summary.iloc[:, : summary.columns.get_loc("coef")].astype(str)
    bounds = zip(summary["hazard_ratio_lower"], summary["hazard_ratio_upper"], strict=True)
    table["hazard ratio"] = summary["hazard_ratio"].map(figure)
    table[f"{100 * level:g}% interval"] = [_from_to(lower, upper) for lower, upper in bounds]
    table["log HR"], table["SE"] = summary["coef"].map(figure), summary["se"].map(figure)
    table["p"] = summary["p_value"].map(p_text)
    if "test" in summary:
        table["test"] = [_test_text(row) for row in with_every_test_named(summary).itertuples()]
    return table


def table_text(table: pd.DataFrame, labels: int = 1) -> str:
    """Columns of text, the first `labels` of them aligned left and the rest right."""
    lines = [table.columns, *table.itertuples(index=False)]
    cells = [[for_console(cell).replace("\n", " ") for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]

    def aligned(line: list[str]) -> str:
        padded = [cell.ljust(widths[j]) if j < labels else cell.rjust(widths[j]) for j, cell in enumerate(line)]
        return "  ".join(padded).rstrip()

    return "\n".join(map(aligned, cells))


def plural(data: Description) -> str:
    return f"{data.noun}s"


def headline(data: Description) -> str:
    totals = data.counts[["rows", "events", "censored"]].sum()
    of_people = "" if data.people is None else f"{data.people:,} people in "
    parts = [f"{of_people}{totals['rows']:,} {plural(data)}", f"{totals['events']:,} events"]
    parts[1] += "" if data.people is None else f" in {data.people_with_events:,} people"
    competing = 0 if data.competing is None else data.competing.to_numpy().sum()
    parts += [] if data.competing is None else [f"{competing:,} competing events"]
    parts += [f"{totals['censored']:,} censored before the end of follow-up (tau = {data.tau:g})"]
    completed = totals["rows"] - totals["events"] - totals["censored"] - competing
    parts += [f"{completed:,} followed to that end"] if completed else []
    parts += [f"{data.late_entries:,} late entries"] if data.late_entries else []
    parts += [f"{data.changes:,} covariate updates after baseline"] if data.changes else []
    parts += [f"{data.terminations:,} early-termination visits not used"] if data.terminations else []
    parts += [f"{data.strata:,} strata"] if data.strata else []
    parts += [f"{data.clusters:,} clusters"] if data.clusters not in (0, data.people) else []
    parts += ["case weights"] if data.weighted else []
    parts += [f"expanded from {data.rows_of_counts:,} rows of counts"] if data.rows_of_counts else []
    return ", ".join(parts)


def reference_lines(data: Description) -> list[str]:
    return [f"Reference: {data.treatment}[{data.arms[0]}]"] if data.arms else []


def data_lines(data: Description) -> list[str]:
    values = [f"{shown(value)} ({count:,})" for value, count in data.censoring_values.items()]
    more = f" and {len(values) - _MOST_VALUES:,} more" if len(values) > _MOST_VALUES else ""
    return [
        f"Data: {headline(data)}",
        *(
            line[0].upper() + line[1:] if data.people is None else f"In the whole cohort, {line}"
            for line in data.tallies
        ),
        *([f"Values taken as censoring: {', '.join(values[:_MOST_VALUES])}{more}"] if values else []),
    ]


def counts_table(data: Description) -> pd.DataFrame:
    """By arm, with the events of each cause and the censorings of each group."""
    counts = data.counts.rename(columns={"rows": plural(data)})
    parts = [counts]
    if data.people_with_events_by_arm is not None:
        counts.insert(3, "people with an event", data.people_with_events_by_arm)
    if data.competing is not None:
        events = counts.drop(columns="censored").rename(columns={"events": f"event: {data.causes[0]}"})
        parts = [events, data.competing.add_prefix("competing: "), counts[["censored"]]]
    if data.censored_by_group is not None:
        parts.append(data.censored_by_group.add_prefix("censored: "))
    return pd.concat(parts, axis=1)


def has_breakdown(data: Description) -> bool:
    """Whether `counts_table` says much more than the headline."""
    return data.competing is not None or data.censored_by_group is not None


def name(estimates: Estimates) -> str:
    if (estimates.estimator, estimates.hazard) == ("MPLE", "subdistribution"):
        return "Ordinary Fine-Gray subdistribution hazard ratio (MPLE)"
    hazard = "hazard" if estimates.hazard is None else f"{estimates.hazard} hazard"
    return f"{KINDS[estimates.estimator]} {hazard} ratio ({estimates.estimator})"


def title(estimates: Estimates) -> str:
    return name(estimates) + ("" if estimates.note is None else f", {estimates.note}")


def heading(overview: Overview) -> str:
    estimator = overview.estimates.estimator
    if overview.emulated is None:
        return title(overview.estimates)
    design = "clone–censor–weight" if overview.emulated.is_cloned else "sequential trials"
    kind = "unweighted" if estimator == "MPLE" else KINDS[estimator].lower()
    return f"Target trial emulation by {design}, {kind} ({estimator})"


def ordinary_curve(curves: Curves) -> str:
    return "Aalen–Johansen" if curves.has_competing and curves.cause is not None else "Kaplan–Meier"


def censoring_notes(curves: Curves) -> list[str]:
    """A reader would take an ordinary curve for that of the intention to treat."""
    if curves.is_adjusted:
        dashed = f"are only censored at {joined(curves.censored_at)}" if curves.censored_at else "are as randomized"
        return [f"The solid curves are adjusted for switching, and the dashed ones {dashed}."]
    if not curves.censored_at:
        return []
    which = "The curves" if curves.estimator == "MPLE" else "The dashed curves"
    return [
        f"{which} are {ordinary_curve(curves)} estimates, censored at {joined(curves.censored_at)} with no weights "
        "for that. They are not those of the intention to treat."
    ]


def ratio_of(hazard: str | None, event: Any) -> str:
    if hazard is None:
        return "hazard ratio"
    kind = "Fine–Gray subdistribution" if hazard == "subdistribution" else "cause-specific"
    return f"{kind} hazard ratio for event {shown(event)}"


def kind_of_ratio(conditioned_on: Sequence[str], ratio: str = "hazard ratio") -> str:
    return f"a {ratio} conditional on {joined(conditioned_on)}" if conditioned_on else f"a marginal {ratio}"


def among(population: Any) -> str:
    return "" if population is None else f", among subjects like those of arm {shown(population)}"


def under_condition(estimand: Estimand) -> str:
    return "" if estimand.condition is None else f", {estimand.condition}"


def estimand_words(estimand: Estimand, measure: str | None = None) -> str:
    """By default of the hazard ratio."""
    measure = measure or kind_of_ratio(estimand.conditioned_on, ratio_of(estimand.hazard, estimand.event))
    return measure + among(estimand.population) + under_condition(estimand)


def floor_words(settings: Mapping[str, Any], role: str = "censoring") -> str:
    how = "truncated at" if settings["floor_rule"] == "clip" else "rescaled to stay above"
    return f"{how} {settings[f'{role}_floor']:.3g}"


def is_propensity_estimated(overview: Overview) -> bool:
    return overview.settings.get("propensity") not in (None, "randomized")


def propensity_model(propensity: str) -> str:
    known = {"auto": "a stack of a logistic model and a random forest", "logistic": "a logistic model"}
    return (known | {"randomized": "the proportions randomized"}).get(propensity, propensity.partition("(")[0])


def adjustment(overview: Overview) -> str:
    data = overview.data
    estimand = f"Estimand: {kind_of_ratio(data.conditioned_on)}"
    if overview.emulated is not None or overview.adjusted_times is not None or not data.covariates:
        return f"{estimand}."
    if is_propensity_estimated(overview):
        return f"{estimand}, between arms that are made alike in the covariates."
    if overview.settings.get("propensity") is not None:
        use = "They serve only to gain precision, and to correct for censoring"
    elif any(model.covariates for model in overview.models):
        use = "They serve only to correct for censoring"
    else:
        use = "MPLE does not use them" if overview.estimates.estimator == "MPLE" else "No working model uses them"
    way_out = "" if data.arms else ", so any confounding by them remains. To adjust for one, name it in adjust"
    other = "other " if data.adjusted else ""
    return f"{estimand}, not adjusted for the {other}covariates ({listing(data.covariates)}). {use}{way_out}."


def estimand_notes(overview: Overview) -> list[str]:
    """What the hazard ratio is of, and what it assumes beyond the usual. An emulated trial leads with its risks."""
    data, notes = overview.data, [] if overview.emulated else [adjustment(overview)]
    if data.censored_at and overview.emulated is None and overview.estimates.estimator in ("AIPCW", "IPCW"):
        notes[0] += f" It is the ratio {overview.estimand.condition}."
    event, *others = map(shown, data.causes)
    competing = " or ".join(others)
    if overview.estimates.hazard == "subdistribution":
        notes.append(
            f"Estimand: the Fine-Gray ratio, which compares the cumulative incidences of event {event}; "
            f"those who had event {competing} stay at risk."
        )
    elif overview.estimates.hazard is not None:
        notes.append(
            f"Estimand: the ratio of the rates of event {event}, "
            f"among those who have had neither that nor event {competing}."
        )
    if overview.adjusted_times is not None:
        notes = [*switching_text.estimand(overview, overview.adjusted_times, notes[0]), *notes[1:]]
    if (population := overview.settings.get("population")) is not None and overview.emulated is None:
        notes.append(f"Estimand: the effect among subjects like those of arm {shown(population)}.")
    if is_propensity_estimated(overview) and overview.emulated is None:
        notes.append("Assumed: no confounder is unmeasured, and every kind of subject could have had each arm.")
    if data.late_entries:
        notes.append("Assumed: within each arm, the time of entry says nothing about the time of failure.")
        if overview.settings.get("propensity") is not None:
            notes.append("Assumed: the arm is decided at entry or later, so that it has no bearing on who enters.")
    return notes + ([] if overview.assumption is None else [overview.assumption])


def time_text(time: float, unit: str | None = None) -> str:
    return "not reached" if math.isnan(time) else with_unit(f"{time:.5g}", unit)


def time_point_text(time: float, unit: str | None) -> str:
    return time_text(time, unit) if unit else f"time {time_text(time)}"


def with_unit(amount: str, unit: str | None) -> str:
    if unit is None:
        return amount
    return f"{amount} {unit.removesuffix('s') if amount == '1' else unit}"


def not_proportional_lines(found: NotProportional | None, overview: Overview) -> list[str]:
    if found is None:
        return []
    level, unit = overview.estimates.level, overview.data.time_unit
    lines = [f"The hazards do not seem proportional ({p_clause(found.p_value)}), so the ratio is an average over time."]
    interval = f"{100 * level:g}% interval"
    if isinstance(found.unstabilized, Unavailable):
        lines[0] += " It depends on how much censoring there is, and with stabilize=False there is no estimate."
    elif found.unstabilized is not None:
        lines[0] += (
            " It weights each time by the proportion still uncensored, and so depends on how much censoring there is."
        )
        for term, row in found.unstabilized.summary.head(overview.data.treatment_terms).iterrows():
            ratio, lower, upper = (figure(row[f"hazard_ratio{end}"]) for end in ("", "_lower", "_upper"))
            lines.append(
                f"With all times weighted alike (stabilize=False), {term}: {ratio} ({interval} {lower} to {upper})."
            )
    for row in [] if found.restricted_means is None else found.restricted_means.itertuples():
        mean, lower, upper = (
            f"{value:.{decimals_for(row.horizon)}f}" for value in (row.estimate, row.lower, row.upper)
        )
        what = "Restricted mean" + (" free of every cause" if "free_of" in row._fields else "")
        compared = f"up to {time_text(row.horizon, unit)}, arm {row.arm} minus arm {row.reference}"
        lines.append(f"{what} {compared}: {with_unit(mean, unit)} ({interval} {lower} to {upper}).")
    return lines


def wrapped(line: str) -> str:
    return textwrap.fill(
        for_console(line), 100, subsequent_indent="    ", break_long_words=False, break_on_hyphens=False
    )


def test_line(test: Test | Unavailable, estimator: str) -> str:
    if isinstance(test, Unavailable):
        return f"No test: {test.reason}"
    return f"{test} ({KINDS[estimator].lower()}, by {estimator})" if estimator in ("AIPCW", "IPCW") else str(test)


def with_interval(row: Any, level: float) -> str:
    if pd.isna(row.lower):
        return f"{figure(row.estimate)} (no interval: too few failures so far)"
    return f"{figure(row.estimate)} ({100 * level:g}% interval {_from_to(row.lower, row.upper)})"


def horizon_text(overview: Overview, emulated: Emulated) -> str:
    cause = "" if emulated.horizon == overview.settings["tau"] else " (after which some arm has under 10 at risk)"
    return time_point_text(emulated.horizon, overview.data.time_unit) + cause


def risk_lines(overview: Overview) -> list[str]:
    """What an emulated trial leads with."""
    if (emulated := overview.emulated) is None:
        return []
    data, level, risks = overview.data, overview.estimates.level, emulated.risks
    event = "" if data.competing is None else f" of event {shown(data.causes[0])}"
    among = "" if emulated.is_cloned else ", among those who start"
    lines = [f"Risk{event} by {horizon_text(overview, emulated)}{among}"]
    lines += [f"  {row.arm}: {with_interval(row, level)}" for row in risks.by_arm.itertuples()]
    for difference, ratio in zip(risks.differences.itertuples(), risks.ratios.itertuples(), strict=True):
        lines.append(
            f"  risk difference, {difference.arm} minus {difference.reference}: {with_interval(difference, level)}"
        )
        lines.append(f"  risk ratio, {ratio.arm} over {ratio.reference}: {with_interval(ratio, level)}")
    return lines


def methods_table(found: AllMethods) -> pd.DataFrame:
    summaries = found.table.drop(columns=["assumption", "warnings", "error"])
    table = estimate_table(summaries, found.level)
    return table.drop(columns="term") if table["term"].nunique() == 1 else table


def methods_caption(found: AllMethods) -> str:
    hazard = "" if found.hazard is None else f", as ratios of the {found.hazard} hazard"
    return f"The methods side by side{hazard}, for the switches in arm(s) {joined(found.switch_arms)}"


def methods_notes(found: AllMethods) -> list[str]:
    """Each method's assumption, with what became of it."""
    notes = [f"Warning: {message}" for message in found.warnings]
    for row in found.table.drop_duplicates("estimator").itertuples():
        more = {"Warning": row.warnings, "Not estimable": row.error}
        besides = "".join(f" {kind}: {words}." for kind, words in more.items() if isinstance(words, str))
        notes.append(f"{row.estimator[0].upper()}{row.estimator[1:]}: {row.assumption}{besides}")
    return notes


def methods_text(found: AllMethods) -> str:
    return "\n".join(
        [wrapped(methods_caption(found)), table_text(methods_table(found)), *map(wrapped, methods_notes(found))]
    )
