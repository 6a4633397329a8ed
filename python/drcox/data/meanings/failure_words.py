"""Which value of a status column is likely to mean failure."""

import re
from typing import Any

from drcox._labels import folded

_FAILURE = re.compile(r"dead|death|died|deceased|event|fail|progress|recur|relapse")
_NO_FAILURE = re.compile(r"\b(no|non|not|none|without)\b|free|alive|living|surviv|censor|lost")


def likely_failure(values: list[Any]) -> Any | None:
    """The highest of numbers, or the one word that can mean it; otherwise `None`."""
    if not any(isinstance(value, str) for value in values):
        return values[-1]
    words = {value: folded(value).replace("_", " ") for value in values}
    possible = [value for value, word in words.items() if not _NO_FAILURE.search(word)]
    said = [value for value in possible if _FAILURE.search(words[value])]
    likely = said or (possible if len(possible) < len(values) else [])
    return likely[0] if len(likely) == 1 else None
