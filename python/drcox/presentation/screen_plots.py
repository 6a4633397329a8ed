"""The plots of a screen."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from drcox._errors import DataError
from drcox._types import Array
from drcox.inference.tables import Screened
from drcox.presentation import drawing, text
from drcox.presentation.screen_text import FALSE_DISCOVERY_RATE, top_hits

_LABELLED = 6
# Labels are this share of the height apart, at the least.
_LABEL_GAP = 0.055
_LEAST_P = 1e-300


def _tested(found: Screened) -> pd.DataFrame:
    """By ascending p-value, with -log₁₀ of that as the `height`."""
    table = top_hits(found, len(found.table))
    if table.empty:
        raise DataError("no exposure has a test, so there is nothing to plot; see the column 'note'")
    return table.assign(height=-np.log10(table["p_value"].clip(lower=_LEAST_P)))


def _draw_points(ax: Any, x: Array, table: pd.DataFrame, **legend: Any) -> None:
    is_found, height = (table["q_value"] < FALSE_DISCOVERY_RATE).to_numpy(), table["height"].to_numpy()
    dots = {"marker": "o", "linestyle": "none", "markersize": 3.5, "markeredgewidth": 0, "rasterized": True}
    ax.plot(x[~is_found], height[~is_found], color=drawing.GREY, alpha=0.6, **dots)
    (hits,) = ax.plot(x[is_found], height[is_found], color=drawing.colour(3), **dots)
    drawing.legend(ax, [(hits, f"q < {FALSE_DISCOVERY_RATE:g}: {is_found.sum():,} of {len(table):,}")], **legend)
    ax.set(ylim=(0, 1.08 * max(height[0], ax.get_ylim()[1] / 1.05)), ylabel="Observed −log₁₀ p")


def _label_heights(heights: Array) -> Array:
    """For descending shares of the axes' height. Crowded labels move up, unless that would take them off the top."""
    steps = _LABEL_GAP * np.arange(len(heights))
    lifted = np.maximum.accumulate((heights + steps)[::-1])[::-1]
    return np.asarray(np.minimum(lifted, 1 - _LABEL_GAP / 2) - steps)


def _label_hits(ax: Any, x: Array, table: pd.DataFrame, is_to_the_left: Array) -> None:
    (left, right), hits = ax.get_xlim(), table.head(_LABELLED)
    heights = _label_heights(hits["height"].to_numpy() / ax.get_ylim()[1])
    line = {"arrowstyle": "-", "color": drawing.GREY, "linewidth": 0.5, "shrinkB": 3}
    for place, hit, height, is_left in zip(x, hits.itertuples(), heights, is_to_the_left, strict=False):
        ax.annotate(
            drawing.label(hit.exposure, 18),
            (place, hit.height),
            ((place - left) / (right - left) + (-0.04 if is_left else 0.04), height),
            textcoords="axes fraction",
            ha="right" if is_left else "left",
            va="center",
            fontsize="small",
            arrowprops=line | {"relpos": (float(is_left), 0.5)},
            **drawing.PLAIN,
        )


def qq(found: Screened, ax: Any) -> Any:
    from scipy.special import betaincinv

    table, ax = _tested(found), drawing.axes(ax)
    count = len(table)
    ranks = np.unique(np.geomspace(1, count, 200).round())
    along = -np.log10((ranks - 0.5) / count)
    # The k-th smallest of n independent p-values has a beta distribution.
    band = [-np.log10(betaincinv(ranks, count + 1 - ranks, share)) for share in (0.025, 0.975)]
    ax.fill_between(along, *band, color=drawing.GREY, alpha=0.13, linewidth=0)
    ax.plot([0, along[0]], [0, along[0]], color=drawing.GREY, linewidth=0.8)
    expected = -np.log10((np.arange(count) + 0.5) / count)
    _draw_points(ax, expected, table, loc="lower right")
    ax.set(xlim=(0, 1.05 * expected[0]), xlabel="Expected −log₁₀ p with no effect, and its 95% range")
    _label_hits(ax, expected, table, expected > 0.2 * expected[0])
    ax.set_title(f"QQ plot ({found.estimator}, inflation factor {text.figure(found.inflation)})", loc="left")
    return ax


def volcano(found: Screened, ax: Any) -> Any:
    table, ax = _tested(found), drawing.axes(ax)
    coef = table["coef"].to_numpy()
    ax.axvline(0, color=drawing.GREY, linewidth=0.8)
    _draw_points(ax, coef, table, loc="lower right")
    widest = max(1.1 * np.abs(coef).max(), 1.9 * np.abs(coef[:_LABELLED]).max()) or 1.0
    ax.set(xlim=(-widest, widest), xlabel="Log hazard ratio for one unit more")
    _label_hits(ax, coef, table, coef < 0)
    ax.set_title(f"Volcano plot ({found.estimator})", loc="left")
    return ax


def both_as_png(found: Screened) -> bytes:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    for draw, ax in zip((qq, volcano), figure.subplots(1, 2), strict=True):
        draw(found, ax)
    return drawing.as_png(figure)
