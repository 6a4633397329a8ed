"""What the plots share. Users' labels are drawn as plain text, never as formulas."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib import ticker

from drcox.presentation import text

GREY = "0.35"
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes(ax: Any, height: float = 4.2) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(7.2, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def label(value: object, most: int = 32) -> str:
    words = text.printable(value).replace("\n", " ")
    return words if len(words) <= most else f"{words[: most // 2]}…{words[-(most // 2 - 1) :]}"


def colour(index: int) -> Any:
    return matplotlib.colormaps["tab20"]((2 * index + index // 10) % 20)


def legend(ax: Any, entries: Sequence[tuple[Any, str]], **options: Any) -> None:
    # Labels are set afterwards, since matplotlib drops those that start with an underscore.
    drawn_legend = ax.legend(
        [handle for handle, _ in entries], ["-"] * len(entries), frameon=False, fontsize="small", **options
    )
    for drawn, (_, words) in zip(drawn_legend.get_texts(), entries, strict=True):
        drawn.update({"text": words, **PLAIN})


def ratio_axis(ax: Any, name: str) -> None:
    getattr(ax, f"set_{name}scale")("log")
    low, high = getattr(ax, f"get_{name}lim")()
    axis = getattr(ax, f"{name}axis")
    if high / low < 10:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
    axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
    axis.set_minor_locator(ticker.NullLocator())


def as_ratios(logarithms: Any) -> pd.DataFrame:
    return np.exp(logarithms.clip(-60, 60))


def as_png(figure: Any) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is still readable in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=150, metadata={"Software": None})
    return image.getvalue()
