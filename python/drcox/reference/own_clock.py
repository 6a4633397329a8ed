"""Censoring on a subject's own clock: at its own moments, and by the time since its entry."""

import numpy as np

from drcox._types import Array


def curves_at_moments(subjects: int, subject: Array, time: Array, chance: Array, times: Array) -> Array:
    """Π (1 - p) over each subject's moments up to each time. The first three arrays are by moment.

    G is this, times the curve of the censorings between moments.
    """
    curves = np.ones((subjects, len(times)))
    for own, moment, p in zip(subject, time, chance, strict=True):
        curves[own, times >= moment] *= 1 - p
    return curves


def curves_since_entry(curves: Array, lags: Array, entry: Array, times: Array) -> Array:
    """Curves that step at `lags` after each row's entry, read at `times`. One curve may serve all rows.

    With K read so, a stabilized process under delayed entry is K(t - e), just before t, times the plain one.
    """
    curves = np.broadcast_to(curves, (len(entry), len(lags)))
    steps_passed = np.sum(lags <= (times - entry[:, None])[:, :, None], axis=2)
    return np.take_along_axis(np.column_stack([np.ones(len(entry)), curves]), steps_passed, axis=1)
