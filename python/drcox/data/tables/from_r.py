"""Columns that R has handed over through reticulate, which does not keep NA as missing."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataWarning, Note, warn
from drcox._types import Array

_INTEGER_NA = -(2**31)
_TEXT_NA = "NA"


def is_called_from_r() -> bool:
    return "rpycall" in sys.modules


def stands_for_na(values: Any) -> Array:
    """Which values are what reticulate makes of an NA of whole numbers or of text; none, outside R."""
    if not is_called_from_r():
        return np.zeros(len(values), bool)
    return np.asarray(pd.Series(values, dtype=object).isin([_INTEGER_NA, _TEXT_NA]))


def with_na_as_missing(values: Any, label: str) -> Any:
    """A factor in a data frame arrives whole. A logical NA arrives as TRUE or as FALSE, and cannot be found again."""
    if values.dtype.kind == "b":
        warn(
            Note(
                "logical-from-r",
                f"{label} is logical, and reticulate turns a logical NA into TRUE or FALSE; "
                "pass as.numeric() of it, which keeps NA",
            ),
            DataWarning,
        )
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        # R's own NA is a signalling NaN, on which NumPy's arithmetic warns.
        return np.where(np.isnan(values), np.nan, values)
    if isinstance(values, pd.Categorical) or values.dtype.kind not in "iOU":
        return values
    if not (is_na := stands_for_na(values)).any():
        return values
    if values.dtype.kind == "i":
        return np.where(is_na, np.nan, values)
    return np.where(is_na, np.array(None), np.asarray(values, object))
