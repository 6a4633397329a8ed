"""The plots of an extrapolation. Colours are families, and kinds of line are arms."""

from typing import Any

from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from drcox.inference.tables import Extrapolations
from drcox.presentation import drawing
from drcox.presentation.extrapolation_text import NAMES

_STYLES = ("-", "--", ":", "-.")
_SHADE: dict[str, Any] = {"color": drawing.GREY, "alpha": 0.08, "linewidth": 0}


def _style(place: int) -> Any:
    return _STYLES[place % len(_STYLES)]


def _draw_families(ax: Any, found: Extrapolations, arms: list[int], column: str, observed: str) -> None:
    until, entries = found.curves["time"].max(), {}
    for place, arm in enumerate(arms):
        label = found.arms[arm]
        ax.axvspan(found.table.loc[found.table["arm"] == label, "data_until"].iloc[0], until, **_SHADE)
        curves = found.curves[(found.curves["arm"] == label) & (found.curves["time"] > 0)].dropna(subset=column)
        for family, curve in curves.groupby("family", sort=False):
            colour = drawing.colour(list(NAMES).index(family))
            ax.plot(curve["time"], curve[column], color=colour, linestyle=_style(place), linewidth=1.2)
            entries[NAMES[family]] = Line2D([], [], color=colour)
    keys = [(handle, name) for name, handle in entries.items()]
    for place, arm in enumerate(arms):
        name = observed if len(arms) == 1 else drawing.label(found.arms[arm], 20)
        keys.append((Line2D([], [], color="black", linestyle=_style(place)), name))
    drawing.legend(ax, [*keys, (Patch(**_SHADE), "beyond the data")], loc="upper left", bbox_to_anchor=(1, 1))
    ax.set_xlim(0, until)
    ax.set_xlabel(drawing.label(found.time_name), **drawing.PLAIN)


def _set_title(ax: Any, found: Extrapolations, arms: list[int], subject: str) -> None:
    of_arm = f", arm {drawing.label(found.arms[arms[0]], 24)}" if len(arms) == 1 else ""
    ax.set_title(f"{subject}{of_arm} ({found.estimator})", loc="left", **drawing.PLAIN)


def survival(found: Extrapolations, arms: list[int], ax: Any) -> Any:
    ax = drawing.axes(ax)
    _draw_families(ax, found, arms, "estimate", "with no model")
    for place, arm in enumerate(arms):
        own = found.observed[arm]
        ax.step(own["time"], own["estimate"], where="post", color="black", linestyle=_style(place), linewidth=1.5)
    ax.set(ylim=(0, 1.01), ylabel="Survival probability")
    _set_title(ax, found, arms, "Extrapolated survival")
    return ax


def hazard(found: Extrapolations, arms: list[int], ax: Any) -> Any:
    ax, highest = drawing.axes(ax), 0.0
    _draw_families(ax, found, arms, "hazard", "observed rate")
    for place, arm in enumerate(arms):
        if (own := found.observed_hazards[arm]) is not None:
            style = {"color": "black", "linestyle": _style(place), "linewidth": 1.5}
            ax.stairs(own["hazard"], [0, *own["until"]], baseline=None, zorder=3, **style)
            highest = max(highest, own["hazard"].max())
    # A hazard that grows without bound would flatten the others.
    ax.set(ylim=(0, min(ax.get_ylim()[1], 3 * highest or 1.0)), ylabel="Hazard")
    _set_title(ax, found, arms, "Extrapolated hazard")
    return ax
