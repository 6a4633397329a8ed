"""Columns that R has handed over through reticulate, which does not keep NA as missing."""

import sys
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import DataWarning, warn

_INTEGER_NA = -(2**31)
_TEXT_NA = "NA"


def is_called_from_r() -> bool:
    return "rpycall" in sys.modules


def with_na_as_missing(values: Any, label: str) -> Any:
    """Factors and doubles arrive whole. A logical NA arrives as TRUE or as FALSE, and cannot be found again."""
    if values.dtype.kind == "b":
        warn(
            f"{label} is logical, and reticulate turns a logical NA into TRUE or FALSE; "
            "pass as.numeric() of it, which keeps NA",
            DataWarning,
        )
    if isinstance(values, pd.Categorical) or values.dtype.kind not in "iOU":
        return values
    if values.dtype.kind == "i":
        is_na = pd.Series(values).isin([_INTEGER_NA]).to_numpy()
        return np.where(is_na, np.nan, values) if is_na.any() else values
    is_na = pd.Series(values).isin([_TEXT_NA]).to_numpy()
    return np.where(is_na, np.array(None), np.asarray(values, object)) if is_na.any() else values
