"""Joining a table with a row a subject to the main one."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from drcox._errors import DataError, DataWarning, Note, warn
from drcox._labels import folded, plain
from drcox._options import listing, shown
from drcox.cli import selection
from drcox.data.meanings.subjects import Subjects, match_ids
from drcox.data.tables.table import Table
from drcox.files.labels import plain_text
from drcox.files.options import VALUE_LABELS

_ONE_ROW = "choose one row a subject with --merge-where, or give measurements over time in --visits"


def subjects_of(frame: pd.DataFrame, name: str | None) -> Subjects:
    return Subjects.of(Table(frame).column("id", name))


class Merge(NamedTuple):
    file: str
    conditions: list[str]
    id: str | None
    """Its column of subjects, if that has another name than the main file's."""
    prefix: str
    """With this ahead of its name, a column is this file's: adrs. for adrs.xpt, and adrs2. for its second use."""


def merges(tables: list[dict[str, Any]]) -> Iterator[Merge]:
    uses: Counter[str] = Counter()
    for table in tables:
        stem = Path(table["file"]).name.partition(".")[0]
        uses[stem] += 1
        yield Merge(
            table["file"], table.get("where", []), table.get("id"), f"{stem}{uses[stem] if uses[stem] > 1 else ''}."
        )


def _same_values(first: pd.Series, second: pd.Series) -> bool:
    """One file may have a date where the other has its midnight."""
    both = first.notna().to_numpy() & second.notna().to_numpy()
    pairs = zip(first[both], second[both], strict=True)
    return all(plain(a) == plain(b) or plain_text(a) == plain_text(b) for a, b in pairs)


def _rows_for(frame: pd.DataFrame, other: pd.DataFrame, id_name: str, merge: Merge) -> pd.DataFrame:
    """The row of `other` for each row of `frame`. It is blank for a subject who has none that meets the conditions."""
    if merge.id is None and folded(id_name) not in map(folded, other.columns):
        raise DataError(
            f"--merge {merge.file!r} has no column {shown(id_name)}; name its column of subjects in --merge-id. "
            f"It has {listing(other.columns)}"
        )
    try:
        everyone = subjects_of(other, merge.id or id_name)
        chosen = selection.where(other, merge.conditions, "--merge-where")
        theirs = subjects_of(chosen, merge.id or id_name)
        theirs.refuse_repeats(_ONE_ROW)
    except DataError as error:
        raise DataError(f"--merge {merge.file!r}: {error}") from None
    ids = Table(frame).column("id", id_name)
    place = match_ids(everyone.ids, ids, "the main file")
    if (place < 0).any():
        absent = listing(ids.take(place < 0).values.categories, 5)
        warn(
            Note(
                "subjects-not-merged",
                f"--merge {merge.file!r} lacks subject(s) {absent}, so its columns are missing for them",
            ),
            DataWarning,
        )
    by_subject = chosen.set_axis(everyone.ids.get_indexer(theirs.ids))
    return by_subject.reindex(place).set_axis(frame.index)


def merged(frame: pd.DataFrame, other: pd.DataFrame, id_name: str, merge: Merge, words: list[str]) -> pd.DataFrame:
    """Every row of `frame`, with its subject's columns from `other`. `words` are those of the command."""
    added = _rows_for(frame, other, id_name, merge)
    own = {folded(name): name for name in frame.columns}
    shared = [name for name in added.columns if folded(name) in own]
    compared = [name for name in shared if folded(name) not in (folded(id_name), folded(merge.id or id_name))]
    if differing := [name for name in compared if not _same_values(frame[own[folded(name)]], added[name])]:
        message = Note(
            "merged-values-differ",
            f"--merge {merge.file!r} has other values of {listing(differing)}; the main file's are used, "
            f"unless a column is named as in {merge.prefix}{differing[0]}",
        )
        warn(message, DataWarning)
    # The other file's AVALU is the unit of its own AVAL, and goes where that goes.
    units = [name for name in added.columns if folded(name) == "avalu" and "aval" in map(folded, shared)]
    command = folded(" ".join(words))
    command += " " + folded(f"{merge.prefix}AVALU") if folded(f"{merge.prefix}AVAL") in command else ""
    asked_for = added.loc[:, [folded(merge.prefix + name) in command for name in added.columns]]
    result = pd.concat([frame, added.drop(columns=[*shared, *units]), asked_for.add_prefix(merge.prefix)], axis=1)

    theirs = other.attrs.get(VALUE_LABELS, {})
    labels = {name: text for name, text in theirs.items() if name not in shared}
    labels |= {merge.prefix + name: text for name, text in theirs.items() if name in asked_for}
    result.attrs = frame.attrs | {VALUE_LABELS: labels | frame.attrs.get(VALUE_LABELS, {})}
    return result
