"""Ids, clusters and strata, which the command reads as text so that 0001 keeps its zeros and 1.10 is not 1.1."""

import argparse
import re

import pandas as pd

from drcox._errors import DataWarning, Note, warn
from drcox._labels import folded, plain
from drcox._options import listing, shown
from drcox.cli import selection

_PLAIN_WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,14})(\.0)?")
_WHOLE = re.compile(r"[0-9]{1,30}")


def _names_in(*options: str | None) -> list[str]:
    """A column's name may itself hold commas."""
    return [name.strip() for text in options if text for name in {text, *text.split(",")}]


def label_columns(arguments: argparse.Namespace) -> list[str]:
    """A column that a model also uses stays as its file has it."""
    labels = _names_in(arguments.id, arguments.cluster, *(arguments.strata or []))
    in_models = set(
        map(folded, _names_in(arguments.treatment, *(arguments.covariates or []), *(arguments.adjust or [])))
    )
    return [name for name in labels if folded(name) not in in_models]


def grouping_columns(arguments: argparse.Namespace) -> dict[str, bool]:
    """Those that choose rows, and may be numbers after all. It is true for those named in --categorical."""
    choosing = [*_names_in(*(arguments.by or [])), *selection.compared_as_labels(arguments.where or [])]
    return dict.fromkeys(choosing, False) | dict.fromkeys(_names_in(*(arguments.categorical or [])), True)


def _in_order(column: pd.Series) -> pd.Series:
    """From each different text to its number, or to NaN."""
    texts = pd.Index(column.dropna().unique())
    return pd.Series(pd.to_numeric(texts, errors="coerce"), texts).sort_index().sort_values(kind="stable")


def same_numbers(column: pd.Series) -> list[str]:
    """The texts that are the same number as another."""
    numbers = _in_order(column)
    return list(numbers.index[numbers.duplicated(keep=False) & (numbers.abs() < 2**53)])


def as_labels(column: pd.Series) -> pd.Series:
    """Text that is all numbers keeps their order, and is numbers again where that loses nothing."""
    if isinstance(column.dtype, pd.CategoricalDtype) or (numbers := _in_order(column)).hasnans:
        return column
    if all(map(_PLAIN_WHOLE.fullmatch, numbers.index)):
        return pd.to_numeric(column)
    if alike := same_numbers(column):
        message = Note(
            "labels-of-one-number",
            f"column {shown(column.name)} has labels that are the same number, and they are kept apart "
            f"({listing(alike, 4)}); if they are one, write them alike",
        )
        warn(message, DataWarning)
    return column.astype(pd.CategoricalDtype(numbers.index))


def _by_number(labels: set[object]) -> dict[int, object]:
    """The labels that are whole numbers, if no two are the same one."""
    whole = [label for label in labels if _WHOLE.fullmatch(str(plain(label)))]
    found = {int(str(plain(label))): label for label in whole}
    return found if len(found) == len(whole) else {}


def spelt_as(ids: pd.Series, known: pd.Series) -> pd.Series:
    """Another file may have dropped the zeros of 007, or kept them."""
    spellings = _by_number(set(known.dropna().unique()))
    own = _by_number(set(ids.dropna().unique()))
    changes = {label: spellings[number] for number, label in own.items() if spellings.get(number, label) != label}
    return ids.astype(object).map(lambda label: changes.get(label, label)) if changes else ids
