"""The two rules that keep curves away from zero."""

import math

import numpy as np

from drcox._types import Array
from drcox.data.rows import groups
from drcox.engine.curves import Curves, Floor, Source


def automatic_floor(rows: int) -> float:
    """A floor that vanishes faster than the standard error does."""
    return min(0.1, 16 / (math.sqrt(rows) * math.log(max(rows, 2))))


def floored(source: Source, fold: Array, least: float, rule: str) -> Curves:
    """Clip values at `least`, or rescale all distances from 1 so that the lowest value of any row becomes `least`."""
    if rule == "clip" or least == 0:
        return Curves(source, Floor(least=least))
    lowest = 1.0
    for k, rows in enumerate(groups(fold, int(fold.max()) + 1)):
        last = np.array([len(source.steps(k))])
        for part in np.array_split(rows, 1 + len(rows) * source.width(k) // (1 << 20)):
            if len(part):
                lowest = min(lowest, float(source.tile(k, part).at(part, last).min()))
    return Curves(source, Floor(shrink=(1 - least) / (1 - lowest)) if lowest < least else Floor())
