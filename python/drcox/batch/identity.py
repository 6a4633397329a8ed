"""What makes two estimators, or two data sets, the same to a checkpoint.

An estimator's description names files that users keep, and must not change.
"""

import hashlib
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._options import keeping_numpy_names, one_line
from drcox.data.analysed.rows import Rows
from drcox.learners.adapting.foreign import fitter_of


def _hash(value: Any) -> str:
    import joblib

    try:
        return str(joblib.hash(value))
    except Exception as error:
        raise DataError(f"a checkpoint needs learners that pickle ({error}); leave checkpoint out") from error


def hidden_settings(estimator: Any) -> str:
    """A hash of what a repr leaves out: fold labels, and learners from outside."""
    settings = [getattr(estimator, name, None) for name in ("failure", "censoring", "propensity", "folds")]
    opaque = [
        value for value in settings if not isinstance(value, str | int | None) and not fitter_of(value).traits.native
    ]
    return f" {_hash(opaque)}" if opaque else ""


def estimator_identity(estimator: Any) -> str:
    with keeping_numpy_names():
        name = one_line(estimator) + hidden_settings(estimator)
    # A user's own estimator may hold settings, and print none of them.
    silent = type(estimator).__repr__ is object.__repr__ and getattr(estimator, "__dict__", None)
    return f"{name} {_hash(estimator)}" if silent else name


def data_identity(rows: Rows) -> str:
    """A hash of all that a fit, its terms or its warnings can depend on."""
    layout = rows.layout
    words = [layout.terms, layout.treatment_terms, layout.adjusted, layout.causes, layout.encoded_names, layout.tau]
    words += [layout.notes, layout.weighted, rows.reasons and rows.reasons.labels, list(rows.prior.features)]
    digest = hashlib.sha256(repr(words).encode(errors="backslashreplace"))
    for entry, _ in enumerate(rows.reasons.imposed if layout.follow_through and rows.reasons else ()):
        # What comes after a switch is no part of the rows.
        digest.update(data_identity(layout.follow_through.rows(rows, entry)).encode())
    for array in [*rows.arrays, rows.position, *rows.prior.features.values(), *rows.prior.waits.values()]:
        digest.update(repr(array.shape).encode() + np.asarray(array, "<f8").tobytes())
    return digest.hexdigest()
