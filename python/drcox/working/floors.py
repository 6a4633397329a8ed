"""The two rules that keep curves away from zero."""

import math

import numpy as np

from drcox._tiles import tiles
from drcox._types import Array
from drcox.data.rows import groups
from drcox.working.curves import Curves, Floor, Source


def automatic_floor(subjects: int) -> float:
    """A floor that vanishes faster than the standard error does."""
    return min(0.1, 16 / (math.sqrt(subjects) * math.log(max(subjects, 2))))


def floored(source: Source, fold: Array, least: float, rule: str) -> Curves:
    """Clip values at `least`, or rescale all distances from 1 so that the lowest value of any row becomes `least`."""
    if rule == "clip" or least == 0:
        return Curves(source, Floor(least=least))
    lowest = _lowest_value(source, fold)
    return Curves(source, Floor(shrink=(1 - least) / (1 - lowest)) if lowest < least else Floor())


def _lowest_value(source: Source, fold: Array) -> float:
    lowest = 1.0
    for k, members in enumerate(groups(fold)):
        for part in tiles(len(members), source.cells_a_subject(k)):
            tile = source.tile(k, members[part] if source.episodes is None else source.episodes.of(members[part]))
            lowest = min(lowest, float(tile.after(np.array([tile.step_count])).min()))
    return lowest
