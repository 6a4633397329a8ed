"""The forest plot of subgroups."""

from typing import Any

import numpy as np

from drcox.inference.tables import Subgroups
from drcox.presentation import subgroup_text, text
from drcox.presentation.drawing import GREY, PLAIN, axes, colour, label, ratio_axis

# The columns of text beside the plot, in points from its right edge.
_COLUMNS = {"arm": 52, "reference": 108, "ratio": 212}
# The axis ends this far from the overall ratios, and longer intervals end in an arrow.
_WIDEST = 20.0


def height(found: Subgroups) -> float:
    return 1.2 + 0.23 * (len(found.table) + found.table["variable"].nunique() + len(found.overall.summary) + 1)


def _write(ax: Any, line: int, column: str, words: str, **style: Any) -> None:
    place = {"xycoords": ("axes fraction", "data"), "xytext": (_COLUMNS[column], 0), "textcoords": "offset points"}
    ax.annotate(words, (1, line), **place, ha="right", va="center", fontsize="small", **PLAIN, **style)


def _interval(ax: Any, line: int, row: Any, limits: tuple[float, float], marker: str, shade: Any) -> None:
    ratios = (row.hazard_ratio, row.hazard_ratio_lower, row.hazard_ratio_upper)
    ratio, lower, upper = np.clip(ratios, *limits)
    ax.hlines(line, lower, upper, color=shade, linewidth=1.4)
    ax.plot(ratio, line, marker, color=shade, markersize=5)
    for end, limit, arrow in zip((lower, upper), limits, "<>", strict=True):
        if end == limit:
            ax.plot(end, line, arrow, color=shade, markersize=5)
    _write(
        ax,
        line,
        "ratio",
        "{} ({} to {})".format(*(f"{each:.2f}" if 0.1 <= each < 100 else f"{each:.2g}" for each in ratios)),
    )


def forest(found: Subgroups, ax: Any) -> Any:
    ax, overall, has_terms = axes(ax, height(found)), found.overall.summary, len(found.arms) > 2
    limits = (overall["hazard_ratio"].min() / _WIDEST, overall["hazard_ratio"].max() * _WIDEST)
    labels: list[tuple[str, str]] = [("", "normal")]
    for side, heading in zip(("arm", "reference"), subgroup_text.count_headings(found), strict=True):
        _write(ax, 0, side, f"events/n\n{label(heading, 10)}", color=GREY)
    _write(ax, 0, "ratio", f"hazard ratio\n({100 * found.overall.level:g}% interval)", color=GREY)

    for row in overall.itertuples():
        shade = colour(list(overall.index).index(row.Index))
        ax.axvline(row.hazard_ratio, color=shade, linewidth=0.8, linestyle=":")
        _interval(ax, len(labels), row, limits, "D", shade)
        labels.append((f"All, {label(row.Index, 22)}" if has_terms else "All", "bold"))
    counted = found.table.assign(**{side: subgroup_text.counts(found.table, side) for side in ("arm", "reference")})
    for variable, rows in counted.groupby("variable", sort=False):
        p_value = rows["p_value"].iloc[0]
        tested = "no test of interaction" if np.isnan(p_value) else f"interaction {text.p_clause(p_value)}"
        _write(ax, len(labels), "ratio", tested, style="italic")
        labels.append((label(variable, 26), "bold"))
        for row in rows.itertuples():
            line, term = len(labels), list(overall.index).index(row.term)
            labels.append(
                (
                    f"{label(row.level, 18)}, {label(found.arms[term + 1], 14)}" if has_terms else label(row.level, 26),
                    "normal",
                )
            )
            _write(ax, line, "arm", row.arm)
            _write(ax, line, "reference", row.reference)
            if np.isnan(row.coef):
                reason = {"xycoords": ("axes fraction", "data"), "color": GREY, "backgroundcolor": "white"}
                ax.annotate(label(row.note, 44), (0.03, line), **reason, va="center", fontsize="small", **PLAIN)
            else:
                _interval(ax, line, row, limits, "s", colour(term))

    ax.axvline(1, color=GREY, linewidth=0.8)
    ax.set_yticks(range(len(labels)), [words for words, _ in labels], fontsize="small", **PLAIN)
    for tick, (_, weight) in zip(ax.get_yticklabels(), labels, strict=True):
        tick.set_fontweight(weight)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    ax.set(
        ylim=(len(labels) - 0.4, -1), xlabel="Hazard ratio" + (", with dropouts shifted" if found.assumption else "")
    )
    ratio_axis(ax, "x")
    return ax
