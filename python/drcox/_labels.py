"""Matching labels and names as people type them."""

import functools
import re
import unicodedata
from collections.abc import Hashable
from difflib import SequenceMatcher
from typing import Any

import numpy as np

from drcox._decimals import EXACT_BELOW

# pandas reads the zero of a SAS transport file as this, the least positive IBM float.
SAS_ZERO = 16.0**-65
_UNKNOWN = re.compile(
    r"[\[(<]?(not[ _-]?(available|applicable|evaluated|reported|known|done|recorded|assessed|collected)"
    r"|unknown|unk|blank(\(s\))?|missing|no data|pending|discrepancy|n/?a|nd|nk|nan|null|#n/a|'?-+|\?+|\.)[\])>]?"
)


def plain(label: Any) -> Any:
    """A label as a built-in value, with 1.0 as 1."""
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, float) and label.is_integer() and abs(label) < 2**53 else label


def folded(label: Any) -> str:
    """A label without its letter case, stray spaces and variant forms of letters."""
    return " ".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()


@functools.lru_cache(maxsize=4096, typed=True)
def folded_name(name: Hashable) -> str:
    """Likewise for a column's name, which a pipeline gives again and again."""
    return folded(name)


def same_label(label: Any, wanted: Any) -> bool:
    """Whether `wanted`, perhaps typed at a command line, names `label`."""
    if folded(plain(label)) == folded(plain(wanted)):
        return True
    try:
        # Long identifiers that differ may be one float.
        return float(label) == float(wanted) and (isinstance(label, float) or abs(float(label)) < EXACT_BELOW)
    except (TypeError, ValueError, OverflowError):
        return False


def find_label(labels: list[Any], wanted: Any) -> list[int]:
    """Positions of the labels that `wanted` names; an exact match rules out the loose ones."""
    exact = [i for i, label in enumerate(labels) if isinstance(wanted, Hashable) and label == wanted]
    return exact or [i for i, label in enumerate(labels) if same_label(label, wanted)]


def says_unknown(label: Any) -> bool:
    """Whether it is one of the words with which exports fill a gap, such as [Not Available]."""
    return isinstance(label, str) and _UNKNOWN.fullmatch(folded(label)) is not None


def is_misspelling(wanted: Any, label: Any) -> bool:
    """Whether one word is nearly the other, or its beginning. Grade 3 is no slip for Grade 4."""
    first, second = sorted((folded(wanted), folded(label)), key=len)
    if re.findall(r"\d+", first) != re.findall(r"\d+", second) or not first[:1].isalpha():
        return False
    return (len(first) > 2 and second.startswith(first)) or SequenceMatcher(None, first, second).ratio() >= 0.8
