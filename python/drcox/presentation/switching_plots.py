"""The checks of an RPSFTM."""

from typing import Any

import numpy as np

from drcox.inference.tables import SearchForPsi
from drcox.presentation import drawing, text


def psi(found: SearchForPsi, ax: Any) -> Any:
    ax, estimate = drawing.axes(ax), found.psi["psi"]
    limits = np.clip([found.psi["lower"], found.psi["upper"]], *found.profile["psi"].iloc[[0, -1]])
    margin = max(0.6 * np.ptp(limits), 0.05)
    shown = found.profile[found.profile["psi"].between(min(limits[0], 0) - margin, max(limits[1], 0) + margin)]
    ax.axvspan(*limits, color=drawing.colour(0), alpha=0.1, linewidth=0)
    for z, style in ((0, "-"), (found.critical, "--"), (-found.critical, "--")):
        ax.axhline(z, color=drawing.GREY, linewidth=0.8, linestyle=style)
    ax.axvline(estimate, color=drawing.colour(0), linewidth=0.8)
    ax.plot(shown["psi"], shown["z"], color=drawing.colour(0))
    ax.set(xlabel="ψ (below 0, treatment lengthens life)", ylabel="Log-rank Z of the untreated times")
    ax.set_title(f"ψ = {text.figure(estimate)}, with its {100 * found.level:g}% interval shaded", loc="left")
    return ax


def untreated(found: SearchForPsi, ax: Any) -> Any:
    ax, entries = drawing.axes(ax), []
    for arm, (label, curve) in enumerate(zip(found.arms, found.untreated, strict=True)):
        (line,) = ax.step(curve["time"], curve["estimate"], where="post", color=drawing.colour(arm))
        entries.append((line, drawing.label(label)))
    drawing.legend(ax, entries, loc="lower left")
    ax.set(xlim=(0, None), ylim=(0, 1.01), ylabel="Survival probability")
    ax.set_xlabel(drawing.label(found.time_name), **drawing.PLAIN)
    ax.set_title("Had nobody been treated: the two curves should agree", loc="left")
    return ax
