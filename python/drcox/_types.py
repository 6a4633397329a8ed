"""Type aliases: for arrays, and for what the public functions take."""

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


class ArrowTable(Protocol):
    """A table of Polars or of Arrow."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Frame: TypeAlias = pd.DataFrame | ArrowTable | Mapping[Any, ArrayLike]
ColumnLike: TypeAlias = str | int | ArrayLike
"""A column's name, or its values."""
ColumnsLike: TypeAlias = ColumnLike | Sequence[ColumnLike] | Frame
TimeColumn: TypeAlias = ColumnLike | tuple[ColumnLike, ColumnLike]
"""A column of times, or that and the column of a flag which says where they count."""
Label: TypeAlias = Hashable
"""A value of a column, such as an arm or a cause."""
Labels: TypeAlias = Label | Iterable[Label]
Duration: TypeAlias = float | timedelta | np.timedelta64
Times: TypeAlias = Duration | Sequence[Duration] | ArrayLike
Progress: TypeAlias = bool | str
FilePath: TypeAlias = str | os.PathLike[str]
