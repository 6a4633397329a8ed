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
    at_moments = np.ones(len(fold)) if source.chances is None else source.chances.before(np.full(len(fold), np.inf))
    for k, members in enumerate(groups(fold)):
        for part in tiles(len(members), source.cells_a_subject(k)):
            tile = source.tile(k, members[part] if source.episodes is None else source.episodes.of(members[part]))
            # G / W can rise, and so need not be lowest at its end.
            steps = np.array([[tile.step_count]]) if source.weight is None else np.arange(tile.step_count + 1)[:, None]
            values = tile.after(steps) * (1.0 if source.chances is None else at_moments[members[part]])
            lowest = min(lowest, float(values.min()))
    return lowest
