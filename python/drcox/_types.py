"""Type aliases."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Side: TypeAlias = Literal["left", "right"]
"""Where a step function is read: just before a time, or at it."""
