"""The parts of a report that only an emulated trial has."""

from functools import partial

from drcox._options import shown
from drcox.inference.tables import Analysis, Overview
from drcox.presentation import plots, prose, text
from drcox.presentation.page_items import Item, facts, paragraph, picture, table

ON_HAZARDS = (
    "The arms are alike until their treatments differ, so the hazards are not proportional. "
    "The hazard ratio is an average over time, and the risks say more."
)


def risks(analysis: Analysis) -> list[Item]:
    if analysis.risks is None:
        return []
    (found, curves), overview = analysis.risks, analysis.overview
    unit = "" if overview.data.time_unit is None else f"; times are in {overview.data.time_unit}"
    intervals = f"with {100 * overview.estimates.level:g}% intervals{unit}"
    return [
        picture("Risk over time by arm", partial(plots.curves, [curves]), plots.curves_height(curves)),
        *map(paragraph, text.censoring_notes(curves)),
        table(f"Risks, {intervals}", found.by_arm),
        table(f"Differences in risk, {intervals}", found.differences),
        table(f"Ratios of risk, {intervals}", found.ratios),
    ]


def protocol(overview: Overview) -> list[Item]:
    if (emulated := overview.emulated) is None:
        return []
    data = overview.data
    others = "" if data.competing is None else f", with event {' or '.join(map(shown, data.causes[1:]))} competing"
    until = text.time_point_text(overview.settings["tau"], data.time_unit)
    rest = {
        "Outcome": f"Event {shown(data.causes[0])} of {shown(emulated.outcome)}{others}, up to {until}.",
        "Estimand": prose.estimand(overview),
        "Assumptions": prose.assumption(overview),
    }
    return [facts("The target trial", emulated.protocol | rest)]


def flow(overview: Overview) -> list[Item]:
    if overview.emulated is None:
        return []
    return [facts("People", {words: f"{count:,}" for words, count in overview.emulated.flow.items()})]


def late_shares(analysis: Analysis) -> list[Item]:
    if analysis.late_shares is None:
        return []
    about = (
        "Those who act in the last share of a grace period are weighted to represent those who miss its end. A "
        "smaller share is closer to acting at the deadline itself, and rests on fewer people."
    )
    return [paragraph(about), table("The difference in risk under other values of late_share", analysis.late_shares)]
