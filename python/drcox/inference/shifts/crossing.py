"""The δ at which a smooth function of it first falls to 0, where each value costs a fit and some do not exist."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from drcox._types import Array

# The search ends once it would move log δ by less than this.
_TOLERANCE = 1e-5
# How often a stretch is halved to find where the values cease.
_HALVINGS = 6
_MOST_TRIALS = 60


class Crossing(NamedTuple):
    delta: float | None
    holds_until: float
    """The last δ at which the function is known to be positive."""
    lost_by: float | None = None
    """If the crossing lies where there are no values: a δ beyond, at which the function is not positive."""


def _interpolated(known: dict[float, float], near: float, far: float) -> float:
    """The root of the polynomial in log δ through the four values that are closest to 0, if that is in between."""
    closest = sorted((delta for delta in known if np.isfinite(known[delta])), key=lambda delta: abs(known[delta]))[:4]
    steps = np.log(np.array(closest) / closest[0])
    coefficients = np.linalg.lstsq(np.vander(steps), [known[delta] for delta in closest], rcond=1e-14)[0]
    candidates = [
        closest[0] * np.exp(root.real) for root in np.roots(coefficients) if root.imag == 0 and abs(root) < 10
    ]
    inside = [float(delta) for delta in candidates if min(near, far) <= delta <= max(near, far)]
    return min(inside, key=lambda delta: abs(np.log(delta / closest[0])), default=float(np.sqrt(near * far)))


def _between(value_at: Callable[[float], float], known: dict[float, float], near: float, far: float) -> Crossing:
    """The value is positive at `near`. At `far` it is not, or there is none."""
    lost_by, halvings, best = None, 0, np.inf
    for _ in range(_MOST_TRIALS):
        if np.isnan(known[far]):
            if (halvings := halvings + 1) > _HALVINGS:
                break
            trial = float(np.sqrt(near * far))
        else:
            lost_by, closer = far, min(near, far, key=lambda delta: abs(known[delta]))
            trial = _interpolated(known, near, far)
            if abs(np.log(trial / closer)) < _TOLERANCE:
                return Crossing(closer, near)
            # A function that jumps defeats interpolation, and is cornered by halving.
            trial = trial if abs(known[closer]) < best / 2 else float(np.sqrt(near * far))
            best = abs(known[closer])
        known[trial] = value_at(trial)
        near, far = (trial, far) if known[trial] > 0 else (near, trial)
    return Crossing(None, near, lost_by)


def first_crossing(value_at: Callable[[float], float], steps: Array) -> Crossing:
    """Along the steps, at the first of which the value is positive. The δ that is returned has a value."""
    known = {float(steps[0]): value_at(steps[0])}
    for near, far in pairwise(map(float, steps)):
        known[far] = value_at(far)
        if not known[far] > 0:
            return _between(value_at, known, near, far)
    return Crossing(None, float(steps[-1]))
