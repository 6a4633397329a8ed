"""The two rules that keep curves away from zero."""

import math

import numpy as np

from drcox._types import Array
from drcox.working.curves import Curves, Floor, Source, pieces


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
    for k, subjects in pieces(source, fold):
        tile = source.tile(k, subjects if source.episodes is None else source.episodes.of(subjects))
        # G / W can rise, and so need not be lowest at its end.
        steps_passed = np.array([tile.step_count]) if source.weight is None else np.arange(tile.step_count + 1)
        values = tile.after(steps_passed[:, None])
        if source.chances is not None:
            next_step = np.append(source.steps(k), np.inf)[steps_passed]
            values = values * source.chances.before_each(subjects, next_step)
        lowest = min(lowest, float(values.min()))
    return lowest
