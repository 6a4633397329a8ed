"""Simultaneous bands: the multiple of the standard error that holds at many times at once."""

import numpy as np

from drcox import _core
from drcox._errors import Note
from drcox._options import shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.inference.intervals import normal_quantile
from drcox.inference.survival.free_curves import SURVIVAL, failed_of

MOST_TIMES = 2_000
_DRAWS = 10_000
# With fewer failures behind it, or fewer subjects ahead, a curve is too far from normal for the far tail of a band.
_FEWEST = 10


def reliable_span(rows: Rows, cause: int) -> tuple[float, float]:
    """From when every arm has had enough failures of that cause, until one has too few at risk. It may be empty."""
    first, last = 0.0, np.inf
    counted = failed_of(rows, cause)
    for arm in range(rows.arm_count):
        time, failed = rows.time[rows.arm == arm], counted[rows.arm == arm]
        if failed.sum() < _FEWEST:
            return np.inf, 0.0
        first, last = max(first, time[failed][_FEWEST - 1]), min(last, time[-_FEWEST])
    return first, last


def check_band(rows: Rows, cause: int, times: Array) -> Note | None:
    first, last = reliable_span(rows, cause)
    if first <= times.min() and times.max() <= last:
        return None
    # With twelve digits, the times that are named are within rounding of the ends, and so are taken for them.
    way_out = f"keep to times from {first:.12g} to {last:.12g}" if first <= last else "use pointwise intervals"
    failures = (
        "failures"
        if cause == SURVIVAL or rows.cause is None
        else f"failures of cause {shown(rows.layout.causes[cause])}"
    )
    return Note(
        "narrow-band", f"a band is too narrow where an arm has under {_FEWEST} {failures} so far, or at risk; {way_out}"
    )


def critical_value(summed_influence: Array, level: float) -> float:
    """The `level` quantile of max |Z(t)|, for Gaussian Z with the correlation of groups × times influences."""
    from scipy.linalg.blas import dtrmm

    cov = _core.outer_sum(summed_influence)
    varying = np.flatnonzero(cov.diagonal() > 0)
    if len(varying) < 2:
        return normal_quantile(level)
    se = np.sqrt(cov.diagonal()[varying])
    correlation = cov[np.ix_(varying, varying)] / np.outer(se, se)
    # Neighbouring times are nearly collinear.
    root = np.linalg.cholesky(correlation + 1e-8 * np.eye(len(se)))
    independent = np.random.default_rng(0).standard_normal((_DRAWS, len(se))).T
    draws = dtrmm(1.0, root, independent, lower=True, overwrite_b=True)
    largest = np.maximum(draws.max(axis=0), -draws.min(axis=0))
    # Rounded, since the last digits of a matrix product can depend on the threads of BLAS.
    return max(round(float(np.quantile(largest, level)), 3), normal_quantile(level))
