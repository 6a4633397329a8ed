"""A reason to doubt a fit, and the warning that it becomes."""

from collections.abc import Iterable
from typing import NamedTuple

from drcox._errors import DrcoxWarning, FitWarning, warn


class Doubt(NamedTuple):
    kind: str
    """Doubts of one kind from several splits are reported once."""
    message: str
    category: type[DrcoxWarning] = FitWarning


def warn_of(*by_split: Iterable[Doubt]) -> None:
    """Warn once of each kind of doubt, in the words of the first split that raised it."""
    seen = set()
    for split, doubts in enumerate(by_split, 1):
        for doubt in doubts:
            if doubt.kind not in seen:
                seen.add(doubt.kind)
                warn(doubt.message + (f" (found in split {split})" if split > 1 else ""), doubt.category)
