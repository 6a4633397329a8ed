"""A reason to doubt a fit, and the warning that it becomes."""

from collections.abc import Iterable
from typing import NamedTuple

from drcox._errors import DrcoxWarning, FitWarning, Note, warn


class Doubt(NamedTuple):
    code: str
    message: str
    category: type[DrcoxWarning] = FitWarning
    about: object = None
    """Which model, cause or arm, if there may be a doubt of this kind about each."""


def warn_of(*by_split: Iterable[Doubt]) -> None:
    """Warn once of each doubt, in the words of the first split that raised it."""
    seen = set()
    for split, doubts in enumerate(by_split, 1):
        for code, message, category, about in doubts:
            if (code, about) not in seen:
                seen.add((code, about))
                warn(Note(code, message + (f" (found in split {split})" if split > 1 else "")), category)
