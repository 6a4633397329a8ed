"""The estimate against δ, and the map of both arms' δ."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from drcox._types import Array
from drcox.inference.tables import Compared, Tipping, TippingMap
from drcox.presentation import tipping_text
from drcox.presentation.drawing import GREY, PLAIN, as_ratios, axes, colour, label, legend, ratio_axis


def _delta_label(arm: Any) -> str:
    return f"δ in arm {label(arm, 26)}: dropouts' hazard over that of those who stayed"


def _title(compared: Compared) -> str:
    measure = tipping_text.measure(compared).capitalize()
    return f"{measure}: arm {label(compared.later, 26)} against {label(compared.reference, 26)}"


def along_delta(shown: Tipping, ax: Any) -> Any:
    ax, compared = axes(ax), shown.compared
    is_ratio = compared.horizon is None
    deltas, values = shown.table["delta"], shown.table[["estimate", "lower", "upper"]]
    values = as_ratios(values) if is_ratio else values
    band = ax.fill_between(deltas, values["lower"], values["upper"], color=colour(0), alpha=0.15, linewidth=0)
    (line,) = ax.plot(deltas, values["estimate"], color=colour(0), marker=".")
    ax.axhline(1 if is_ratio else 0, color=GREY, linewidth=0.8)
    entries = [(line, "estimate"), (band, f"{100 * compared.level:g}% interval")]
    if compared.margin is not None:
        entries.append((ax.axhline(compared.margin, color=colour(1), linewidth=1.2), f"margin, {compared.margin:g}"))

    # Where δ runs below 1, the dropouts are moved from high risk to low.
    risk_delta = shown.risk_ratio if deltas.max() > 1 else 1 / shown.risk_ratio
    marks = [
        ("tipping point", shown.delta, "-", colour(3)),
        ("jump to the other arm", shown.jump_to_reference, "--", GREY),
        ("riskiest against safest quarter at baseline", risk_delta, ":", GREY),
    ]
    for name, delta, style, shade in marks:
        if delta is not None and 1e-3 < delta < 1e3:
            entries.append((ax.axvline(delta, color=shade, linestyle=style, linewidth=1.2), f"{name}, {delta:.3g}"))
    ratio_axis(ax, "x")
    if is_ratio:
        ratio_axis(ax, "y")
    ax.set_ylabel("Hazard ratio" if is_ratio else "Difference in restricted mean")
    ax.set_xlabel(_delta_label(compared.arm), **PLAIN)
    ax.set_title(_title(compared), loc="left", **PLAIN)
    legend(ax, entries, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.17))
    return ax


def _smoothed(deltas: Array, values: Array, fine: Array) -> Array:
    """The grid is coarse, and the estimates are smooth in log δ."""
    from scipy.interpolate import RectBivariateSpline, RegularGridInterpolator

    steps = np.log(deltas)
    if np.isnan(values).any():
        return np.asarray(
            RegularGridInterpolator((steps, steps), values)(tuple(np.meshgrid(fine, fine, indexing="ij")))
        )
    degree = min(3, len(deltas) - 1)
    return np.asarray(RectBivariateSpline(steps, steps, values, kx=degree, ky=degree)(fine, fine))


def _regions(compared: Compared) -> list[str]:
    """Words for where the interval is below, where it is above, the border, and neither."""
    if compared.margin is not None:
        margin = f"the margin of {compared.margin:g}"
        sides = [f"interval {side} {margin}" for side in ("below", "above")]
        return [*sides, f"border of the {100 * compared.level:g}% interval", f"nowhere clear of {margin}"]
    winners = (compared.later, compared.reference)[:: 1 if compared.horizon is None else -1]
    sides = [f"arm {label(winner, 26)} significantly better" for winner in winners]
    return [*sides, f"border at the {100 * (1 - compared.level):g}% level", "nowhere significant"]


def both_arms(shown: TippingMap, ax: Any) -> Any:
    ax, compared = axes(ax, 5.4), shown.compared
    fine = np.linspace(np.log(shown.deltas[0]), np.log(shown.deltas[-1]), 80)
    x = np.exp(fine)
    lower, upper = (_smoothed(shown.deltas, values - compared.null, fine) for values in (shown.lower, shown.upper))
    *sides, border, nowhere = _regions(compared)
    entries: list[tuple[Any, str]] = []
    # The first colour is always the later arm's gain.
    shades = (colour(0), colour(1)) if compared.horizon is None else (colour(1), colour(0))
    for clearance, words, shade in zip((-upper, lower), sides, shades, strict=True):
        if np.any(clearance > 0):
            ax.contourf(x, x, clearance, [0, np.inf], colors=[shade], alpha=0.18)
            entries.append((Patch(color=shade, alpha=0.18, linewidth=0), words))
        if np.any(clearance > 0) and np.any(clearance < 0):
            ax.contour(x, x, clearance, [0], colors=[colour(3)], linewidths=1.6)
    if any(np.any(clearance > 0) and np.any(clearance < 0) for clearance in (-upper, lower)):
        entries.append((Line2D([], [], color=colour(3)), border))
    if not entries:
        entries.append((Patch(facecolor="white", edgecolor=GREY), nowhere))

    values = np.exp(shown.estimate) if compared.horizon is None else shown.estimate
    for (row, column), value in np.ndenumerate(values):
        place = (shown.deltas[column], shown.deltas[row])
        weight = "bold" if place == (1, 1) else "normal"
        words = "none" if np.isnan(value) else tipping_text.figure(compared, value)
        ax.annotate(words, place, ha="center", va="center", fontsize="small", weight=weight)
    padding = np.exp(0.06 * np.ptp(fine))
    limits = (shown.deltas[0] / padding, shown.deltas[-1] * padding)
    ax.set(xscale="log", yscale="log", xlim=limits, ylim=limits)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(shown.deltas, [f"{delta:.3g}" for delta in shown.deltas])
        axis.set_minor_locator(ticker.NullLocator())
    ax.set_xlabel(_delta_label(compared.arm), **PLAIN)
    ax.set_ylabel(f"δ in arm {label(compared.other, 26)}", **PLAIN)
    ax.set_title(_title(compared), loc="left", **PLAIN)
    legend(ax, entries, ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.13))
    return ax
