"""The plots. Users' labels are drawn as plain text, never as formulas."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
from matplotlib import ticker
from matplotlib.lines import Line2D

from drcox._errors import DataError
from drcox.learners.kaplan_meier import product_limit
from drcox.results import curves, text

if TYPE_CHECKING:
    from drcox.results.result import Result

_GREY = "0.35"
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def _axes(ax: Any, height: float = 4.2) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.2, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _label(value: object, most: int = 32) -> str:
    label = text.printable(value).replace("\n", " ")
    return label if len(label) <= most else f"{label[: most // 2]}…{label[-(most // 2 - 1) :]}"


def _colour(index: int) -> Any:
    return matplotlib.colormaps["tab20"]((2 * index + index // 10) % 20)


def _legend(ax: Any, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    # Labels are set afterwards, since matplotlib drops those that start with an underscore.
    legend = ax.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), frameon=False, fontsize="small", **options
    )
    for drawn, (_, label) in zip(legend.get_texts(), entries, strict=True):
        drawn.update({"text": label, **_PLAIN})


def _ratio_axis(ax: Any, name: str) -> None:
    getattr(ax, f"set_{name}scale")("log")
    low, high = getattr(ax, f"get_{name}lim")()
    axis = getattr(ax, f"{name}axis")
    if high / low < 10:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def survival_height(result: "Result") -> float:
    return 4.4 + 0.2 * result._rows.arm_count


def survival(result: "Result", ax: Any, level: float) -> Any:
    rows, arms = result._rows, result._rows.layout.arms
    end = curves.supported_until(rows)
    times = np.unique([0.0, *curves.default_times(rows), end])
    table, ax = result.survival(times, level=level), _axes(ax, survival_height(result))
    estimator, entries = result._settings["estimator"], []
    ticks = [
        tick for tick in ticker.MaxNLocator(6, steps=[1, 2, 2.5, 5, 10]).tick_values(0, end or 1) if 0 <= tick <= end
    ]
    below = {"textcoords": "offset points", "va": "top", "fontsize": "small", "annotation_clip": False, **_PLAIN}
    ax.annotate("At risk", (0, 0), (-24, -34), "axes fraction", ha="right", weight="bold", **below)
    for arm, label in enumerate(arms):
        own, colour, member = table.iloc[arm * len(times) : (arm + 1) * len(times)], _colour(arm), rows.arm == arm
        ax.fill_between(times, own["lower"], own["upper"], step="post", color=colour, alpha=0.13, linewidth=0)
        if estimator != "MPLE":
            plain = product_limit(rows.time[member], rows.failed[member], rows.weights[member], times)
            ax.step(times, plain, where="post", color=colour, linewidth=0.9, linestyle="--")
        entries.append((ax.step(times, own["estimate"], where="post", color=colour, linewidth=1.6)[0], _label(label)))
        drop = -47 - 12 * arm
        ax.annotate(_label(label, 22), (0, 0), (-24, drop), "axes fraction", ha="right", color=colour, **below)
        for tick in ticks:
            at_risk = f"{np.sum(rows.time[member] >= tick):,}"
            ax.annotate(at_risk, (tick, 0), (0, drop), ("data", "axes fraction"), ha="center", color=colour, **below)
    if estimator != "MPLE":
        entries.append((Line2D([], [], color=_GREY, linewidth=0.9, linestyle="--"), "Kaplan–Meier"))
    _legend(ax, entries, ncols=1 + len(entries) // 8, loc="lower left")
    ax.set(
        xlim=(0, end or 1),
        xticks=ticks,
        ylabel="Survival probability",
        ylim=(max(0.0, table["lower"].min() - 0.1), 1.01),
    )
    ax.set_xlabel(_label(rows.layout.time), **_PLAIN)
    name = "Kaplan–Meier" if estimator == "MPLE" else estimator
    ax.set_title(
        f"Survival by {_label(rows.layout.treatment)} ({name}, {100 * level:g}% intervals)", loc="left", **_PLAIN
    )
    return ax


def estimates_height(results: Sequence["Result"]) -> float:
    return 1.5 + 0.28 * (len(results) + 0.5) * len(results[-1]._rows.layout.terms)


def estimates(results: Sequence["Result"], ax: Any, level: float) -> Any:
    if not all(hasattr(result, "_solutions") for result in results):
        raise DataError("others must be a list of results, such as [drcox.IPCW().fit(data)]")
    ax, entries = _axes(ax, estimates_height(results)), []
    terms = list(dict.fromkeys(term for result in results for term in result._rows.layout.terms))
    for i, result in enumerate(results):
        table = result.summary(level)
        place = np.array([terms.index(term) for term in table.index]) + (i - (len(results) - 1) / 2) / (
            len(results) + 1
        )
        ratio, lower, upper = (table[f"hazard_ratio{end}"].clip(1e-30, 1e30) for end in ("", "_lower", "_upper"))
        colour = _colour(len(results) - 1 - i)
        ax.hlines(place, lower, upper, color=colour, linewidth=1.6)
        entries.append((ax.plot(ratio, place, "os^Dv"[i % 5], color=colour)[0], result._settings["estimator"]))
    ax.axvline(1, color=_GREY, linewidth=0.8)
    ax.set_yticks(range(len(terms)), [_label(term, 40) for term in terms], **_PLAIN)
    ax.set(ylim=(len(terms) - 0.5, -0.5), xlabel=f"Hazard ratio with {100 * level:g}% interval")
    _ratio_axis(ax, "x")
    _legend(ax, entries, ncols=min(4, len(entries)), loc="lower left", bbox_to_anchor=(0, 1))
    return ax


def weights(result: "Result", ax: Any) -> Any:
    censoring = result._solutions[0].process.censoring
    if censoring is None:
        raise DataError("this fit has no censoring weights to plot: it is MPLE, or nobody was censored before tau")
    table, ax = result.diagnostics._censoring_spread(60), _axes(ax)
    time, colour = table["time"], _colour(0)
    at = {name: table["time_weight"] / censoring.floor.apply(table[name].to_numpy()) for name in table.columns[2:-2]}
    entries = [
        (ax.plot(time, at["min"], color=_colour(1), linewidth=1)[0], "largest"),
        (ax.fill_between(time, at["95%"], at["5%"], color=colour, alpha=0.15, linewidth=0), "5% to 95%"),
        (ax.fill_between(time, at["75%"], at["25%"], color=colour, alpha=0.35, linewidth=0), "25% to 75%"),
        (ax.plot(time, at["median"], color=colour)[0], "median"),
    ]
    ax.set(xlim=(0, None), ylabel="Stabilized weight" if result._settings["stabilize"] else "Weight")
    _ratio_axis(ax, "y")
    ax.set_xlabel(_label(result._rows.layout.time), **_PLAIN)
    ax.set_title("Censoring weights among those at risk", loc="left")
    _legend(ax, entries)
    return ax


def hazard_ratio(result: "Result", ax: Any, level: float) -> Any:
    table, ax, entries = result.hazard_ratio_over_time(level), _axes(ax), []
    for i, (term, own) in enumerate(table.groupby("term", sort=False)):
        # An arm keeps the colour of its survival curve.
        colour = _colour(i + bool(result._rows.layout.arms))
        ratio, lower, upper = (np.exp(own[name].clip(-60, 60)) for name in ("estimate", "lower", "upper"))
        ax.fill_between(own["time"], lower, upper, color=colour, alpha=0.13, linewidth=0)
        ax.axhline(np.exp(result._coef[i].clip(-60, 60)), color=colour, linewidth=0.9, linestyle="--")
        entries.append((ax.plot(own["time"], ratio, color=colour, marker=".")[0], _label(term, 48)))
    ax.axhline(1, color=_GREY, linewidth=0.8)
    ax.set(xlim=(0, None), ylabel="Hazard ratio")
    _ratio_axis(ax, "y")
    ax.set_xlabel(_label(result._rows.layout.time), **_PLAIN)
    ax.set_title(f"Hazard ratio over time ({100 * level:g}% intervals)", loc="left")
    _legend(ax, [*entries, (Line2D([], [], color=_GREY, linewidth=0.9, linestyle="--"), "constant")])
    return ax
