"""The plots of a fit."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.lines import Line2D

from drcox._options import joined
from drcox.inference.tables import AllMethods, Balance, Curves, Estimates, RatioOverTime, WeightSpread, WholeCurves
from drcox.presentation import drawing, text

_MOST_BALANCED = 20
_LONGEST_LINE = 56
# By convention, arms that differ by less are alike.
_SMALL_DIFFERENCE = 0.1


def _dashed_key() -> Line2D:
    return Line2D([], [], color=drawing.GREY, linewidth=0.9, linestyle="--")


def curves_height(shown: Curves) -> float:
    return 4.4 + 0.2 * len(shown.arms)


def _numbers_at_risk(ax: Any, shown: Curves, ticks: list[float]) -> None:
    """A table under the axis, placed in points so that it keeps its spacing at any size."""
    below = {"textcoords": "offset points", "va": "top", "fontsize": "small", "annotation_clip": False, **drawing.PLAIN}
    ax.annotate("At risk", (0, 0), (-24, -34), "axes fraction", ha="right", weight="bold", **below)
    for arm, (label, spans) in enumerate(zip(shown.arms, shown.follow_up, strict=True)):
        height = -47 - 12 * arm
        style = {"color": drawing.colour(arm), **below}
        ax.annotate(drawing.label(label, 26), (0, 0), (-24, height), "axes fraction", ha="right", **style)
        for tick in ticks:
            at_risk = f"{np.sum((spans['start'] <= tick) & (spans['time'] >= tick)):,}"
            ax.annotate(at_risk, (tick, 0), (0, height), ("data", "axes fraction"), ha="center", **style)


def _draw_curves(ax: Any, shown: Curves, style: Any, with_ordinary: bool) -> None:
    for arm, curve in enumerate(shown.curves):
        time, colour = curve["time"].to_numpy(), drawing.colour(arm)
        ax.fill_between(time, curve["lower"], curve["upper"], step="post", color=colour, alpha=0.13, linewidth=0)
        if with_ordinary:
            ax.step(time, curve["ordinary"], where="post", color=colour, linewidth=0.9, linestyle="--")
        ax.step(time, curve["estimate"], where="post", color=colour, linewidth=1.6, linestyle=style)


def _what_is_drawn(by_cause: Sequence[Curves]) -> tuple[str, str]:
    """For the title, and for the axis."""
    first = by_cause[0]
    if first.cause is None and first.has_competing:
        return "Freedom from every cause", "Probability of no event of any cause"
    if first.cause is None:
        return "Survival", "Survival probability"
    is_one_of_several = len(by_cause) == 1 and first.has_competing
    of_cause = f" of cause {drawing.label(first.cause, 24)}" if is_one_of_several else ""
    return "Incidence", f"Cumulative incidence{of_cause}"


def _with_censoring(ordinary: str, shown: Curves) -> str:
    """Without this, a reader takes the ordinary curve for that of the intention to treat."""
    if shown.is_adjusted and not shown.censored_at:
        return f"{ordinary}, intention to treat"
    if not shown.censored_at:
        return ordinary
    return textwrap.fill(f"{ordinary}, censored at {joined(map(drawing.label, shown.censored_at))}", _LONGEST_LINE)


def curves(by_cause: Sequence[Curves], ax: Any) -> Any:
    """Survival, or incidences. Colours are arms, and kinds of line are causes."""
    shown = by_cause[0]
    ax = drawing.axes(ax, curves_height(shown))
    is_survival = shown.cause is None
    ordinary = text.ordinary_curve(shown)
    with_ordinary = shown.estimator != "MPLE" and len(by_cause) == 1
    entries = [(Line2D([], [], color=drawing.colour(i)), drawing.label(arm)) for i, arm in enumerate(shown.arms)]
    for place, each in enumerate(by_cause):
        style: Any = (0, (5, 1.2, *(1, 1.2) * (place - 1))) if place else "-"
        _draw_curves(ax, each, style, with_ordinary)
        if len(by_cause) > 1:
            entries.append((Line2D([], [], color=drawing.GREY, linestyle=style), f"cause {drawing.label(each.cause)}"))
    if with_ordinary:
        entries.append((_dashed_key(), _with_censoring(ordinary, shown)))
    drawing.legend(ax, entries, ncols=1 + len(entries) // 8, loc="lower left" if is_survival else "upper left")

    start, end = shown.curves[0]["time"].iloc[[0, -1]]
    round_times = ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(start, end or 1)
    ticks = [tick for tick in round_times if start <= tick <= end]
    _numbers_at_risk(ax, shown, ticks)
    drawn = pd.concat(curve[["estimate", "lower", "upper"]] for each in by_cause for curve in each.curves)
    lowest, highest = drawn.min(axis=None), drawn.max(axis=None)
    limits = (max(0.0, lowest - 0.1), 1.01) if is_survival else (0.0, min(1.01, 1.15 * highest + 0.01))
    ax.set(xlim=(start, end or 1), xticks=ticks, ylim=limits)

    subject, axis_label = _what_is_drawn(by_cause)
    ax.set_xlabel(drawing.label(shown.time_name), **drawing.PLAIN)
    ax.set_ylabel(axis_label, **drawing.PLAIN)
    method = _with_censoring(ordinary, shown) if shown.estimator == "MPLE" else shown.estimator
    kind = "bands" if shown.is_band else "intervals"
    gap = "\n" if shown.estimator == "MPLE" and shown.censored_at else " "
    title = f"{subject} by {drawing.label(shown.treatment)}{gap}({method}, {100 * shown.level:g}% {kind})"
    ax.set_title(title, loc="left", **drawing.PLAIN)
    return ax


def log_cumulative_hazard(shown: WholeCurves, ax: Any) -> Any:
    ax, entries = drawing.axes(ax), []
    for arm, (label, curve) in enumerate(zip(shown.arms, shown.curves, strict=True)):
        own = curve[(curve["time"] > 0) & curve["estimate"].between(0, 1, "neither")]
        (line,) = ax.step(own["time"], np.log(-np.log(own["estimate"])), where="post", color=drawing.colour(arm))
        entries.append((line, drawing.label(label)))
    drawing.legend(ax, entries, loc="upper left")
    drawing.ratio_axis(ax, "x")
    ax.set_xlabel(f"{drawing.label(shown.time_name)} (log scale)", **drawing.PLAIN)
    ax.set_ylabel("Log cumulative hazard")
    ax.set_title(f"Parallel if proportional, straight if Weibull ({shown.estimator})", loc="left")
    return ax


def methods(shown: AllMethods, ax: Any) -> Any:
    """Of the first term."""
    table = shown.table.drop_duplicates("estimator").dropna(subset="coef")
    ax, places = drawing.axes(ax), np.arange(len(table))
    ratios = table.filter(like="hazard_ratio").clip(1e-30, 1e30)
    ax.hlines(
        places, ratios["hazard_ratio_lower"], ratios["hazard_ratio_upper"], color=drawing.colour(0), linewidth=1.6
    )
    ax.plot(ratios["hazard_ratio"], places, "o", color=drawing.colour(0))
    ax.axvline(1, color=drawing.GREY, linewidth=0.8)
    ax.set_yticks(places, [drawing.label(name) for name in table["estimator"]], **drawing.PLAIN)
    ax.set_ylim(len(table) - 0.5, -0.5)
    term = drawing.label(shown.table["term"].iloc[0], 40)
    ax.set_xlabel(f"Hazard ratio of {term}, with {100 * shown.level:g}% interval", **drawing.PLAIN)
    drawing.ratio_axis(ax, "x")
    return ax


def estimates_height(shown: Sequence[Estimates]) -> float:
    return 1.5 + 0.28 * (len(shown) + 0.5) * len(shown[-1].summary)


def estimates(shown: Sequence[Estimates], ax: Any) -> Any:
    """The last of `shown` is the main one, and gets the first colour."""
    ax = drawing.axes(ax, estimates_height(shown))
    terms = list(dict.fromkeys(term for each in shown for term in each.summary.index))
    entries = []
    for i, each in enumerate(shown):
        offset = (i - (len(shown) - 1) / 2) / (len(shown) + 1)
        place = np.array([terms.index(term) for term in each.summary.index]) + offset
        ratios = each.summary.filter(like="hazard_ratio").clip(1e-30, 1e30)
        colour = drawing.colour(len(shown) - 1 - i)
        ax.hlines(place, ratios["hazard_ratio_lower"], ratios["hazard_ratio_upper"], color=colour, linewidth=1.6)
        (marker,) = ax.plot(ratios["hazard_ratio"], place, "os^Dv"[i % 5], color=colour)
        entries.append((marker, drawing.label(each.label, 40)))
    ax.axvline(1, color=drawing.GREY, linewidth=0.8)
    ax.set_yticks(range(len(terms)), [drawing.label(term, 40) for term in terms], **drawing.PLAIN)
    ax.set(ylim=(len(terms) - 0.5, -0.5), xlabel=f"Hazard ratio with {100 * shown[-1].level:g}% interval")
    drawing.ratio_axis(ax, "x")
    fit_side_by_side = 4 if all(each.note is None for each in shown) else 2
    drawing.legend(ax, entries, ncols=min(fit_side_by_side, len(entries)), loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def weights(shown: WeightSpread, ax: Any) -> Any:
    ax = drawing.axes(ax)
    table, time, colour = shown.weights, shown.weights["time"], drawing.colour(0)
    entries = [
        (ax.plot(time, table["largest"], color=drawing.colour(1), linewidth=1)[0], "largest"),
        (ax.fill_between(time, table["5%"], table["95%"], color=colour, alpha=0.15, linewidth=0), "5% to 95%"),
        (ax.fill_between(time, table["25%"], table["75%"], color=colour, alpha=0.35, linewidth=0), "25% to 75%"),
        (ax.plot(time, table["median"], color=colour)[0], "median"),
    ]
    ax.set(xlim=(0, None), ylabel="Stabilized weight" if shown.stabilized else "Weight")
    drawing.ratio_axis(ax, "y")
    ax.set_xlabel(drawing.label(shown.time_name), **drawing.PLAIN)
    ax.set_title("Censoring weights among those at risk", loc="left")
    drawing.legend(ax, entries)
    return ax


def hazard_ratio(shown: RatioOverTime, ax: Any) -> Any:
    ax = drawing.axes(ax)
    entries = []
    for i, (term, path) in enumerate(shown.smoothed.groupby("term", sort=False)):
        # An arm keeps the colour of its survival curve.
        colour = drawing.colour(i + shown.has_arms)
        ratios = drawing.as_ratios(path[["estimate", "lower", "upper"]])
        ax.fill_between(path["time"], ratios["lower"], ratios["upper"], color=colour, alpha=0.13, linewidth=0)
        ax.axhline(drawing.as_ratios(shown.constant).iloc[i], color=colour, linewidth=0.9, linestyle="--")
        (line,) = ax.plot(path["time"], ratios["estimate"], color=colour, marker=".")
        entries.append((line, drawing.label(term, 48)))
    ax.axhline(1, color=drawing.GREY, linewidth=0.8)
    ax.set(xlim=(0, None), ylabel="Hazard ratio")
    drawing.ratio_axis(ax, "y")
    ax.set_xlabel(drawing.label(shown.time_name), **drawing.PLAIN)
    ax.set_title(f"Hazard ratio over time ({100 * shown.level:g}% intervals)", loc="left")
    drawing.legend(ax, [*entries, (_dashed_key(), "constant")])
    return ax


def _furthest_from_0(shown: Balance) -> pd.DataFrame:
    """By covariate and time, over the pairs of arms, for the covariates that differ most."""

    def furthest(values: pd.Series) -> float:
        return float(values.iloc[values.abs().fillna(0).argmax()])

    table = shown.table.groupby(["covariate", "time"], sort=False)[["before", "after"]].agg(furthest)
    worst = table.abs().max(axis=1).groupby("covariate", sort=False).max().nlargest(_MOST_BALANCED)
    return table.loc[worst.index]


def balance_height(shown: Balance) -> float:
    return 2.0 + 0.55 * min(_MOST_BALANCED, shown.table["covariate"].nunique())


def balance(shown: Balance, ax: Any) -> Any:
    """Within a covariate's band the times run downwards, each with a line from before weighting to after."""
    ax = drawing.axes(ax, balance_height(shown))
    table = _furthest_from_0(shown)
    names, times = list(table.index.unique("covariate")), sorted(table.index.unique("time"))
    entries = []
    for i, time in enumerate(times):
        own, colour = table.xs(time, level="time"), drawing.colour(i)
        place = np.arange(len(names)) + (i - (len(times) - 1) / 2) / (len(times) + 1)
        ax.hlines(place, own["before"], own["after"], color=colour, linewidth=0.8)
        ax.plot(own["before"], place, "o", color=colour, markerfacecolor="white", markersize=5)
        entries.append((ax.plot(own["after"], place, "o", color=colour, markersize=5)[0], f"{time:g}"))
    ax.axvspan(-_SMALL_DIFFERENCE, _SMALL_DIFFERENCE, color=drawing.GREY, alpha=0.1, linewidth=0)
    ax.axvline(0, color=drawing.GREY, linewidth=0.8)
    ax.set_yticks(range(len(names)), [drawing.label(name) for name in names], **drawing.PLAIN)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel="Standardized difference: ○ before weighting, ● after")
    some = f", the {len(names)} least alike" if len(names) < shown.table["covariate"].nunique() else ""
    ax.set_title(f"Balance of baseline covariates{some}", loc="left")
    drawing.legend(ax, entries, loc="upper left", bbox_to_anchor=(1, 1))
    ax.get_legend().set_title(drawing.label(shown.time_name, 24), {"size": "small"})
    ax.get_legend().get_title().update(drawing.PLAIN)
    return ax
