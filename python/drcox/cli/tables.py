"""The files that `drcox fit` reads: the main table, subject tables to merge, and visits."""

import argparse
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, warn
from drcox._labels import folded, plain
from drcox._options import listing
from drcox.cli import selection
from drcox.data.columns import find_column
from drcox.data.subjects import Subjects, match_ids
from drcox.data.table import Table
from drcox.data.visits import Visits
from drcox.files.options import VALUE_LABELS
from drcox.files.reading import read_table

# The sheet and the header line are the main file's alone.
_FOR_EVERY_FILE = ("encoding", "delimiter", "decimal", "exact_labels", "value_labels")


class VisitOption(argparse.Action):
    """Collects the options of each --visits. Those ahead of the first are for every file."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        tables = namespace.visit_tables = namespace.visit_tables or [{}]
        if self.dest == "visits":
            tables.append({**tables[0], "file": values})
        elif self.dest == "visit_values":
            tables[-1]["values"] = [*tables[-1].get("values", []), values]
        else:
            tables[-1][self.dest.removeprefix("visit_")] = values


class _VisitTable(NamedTuple):
    frame: pd.DataFrame
    options: dict[str, Any]


@dataclass(frozen=True)
class Inputs:
    frame: pd.DataFrame
    id: str | None
    everyone: pd.Index | None
    """The subjects of the main file, ahead of any selection."""
    visit_tables: list[_VisitTable]

    def visits_for(self, rows: pd.DataFrame) -> list[Visits]:
        """Without the visits of subjects whom --where or --by has set aside, who are not unknown."""
        found = []
        for frame, options in self.visit_tables:
            assert self.everyone is not None
            chosen = {str(label) for label in _subjects(rows, self.id).ids}
            is_aside = np.array([*(str(label) not in chosen for label in self.everyone), False])
            subject = match_ids(self.everyone, Table(frame).column("visit id", options["id"]), "the visits")
            found.append(Visits(frame[~is_aside[subject]], **options))
        return found


def input_files(arguments: argparse.Namespace) -> list[str]:
    return [arguments.file, *(arguments.merge or []), *(table["file"] for table in arguments.visit_tables[1:])]


def _subjects(frame: pd.DataFrame, name: str | None) -> Subjects:
    return Subjects.of(Table(frame).column("id", name))


def _read(arguments: argparse.Namespace, file: str, *own_options: str) -> pd.DataFrame:
    options = {name: getattr(arguments, name) for name in (*_FOR_EVERY_FILE, *own_options)}
    if arguments.missing_words is not None:
        options["missing_words"] = [word for text in arguments.missing_words for word in {text, *text.split(",")}]
    return read_table(file, **options)


def _read_other(arguments: argparse.Namespace, file: str, flag: str) -> pd.DataFrame:
    if arguments.id is None:
        raise DataError(f"{flag} is joined on the subject; name its column in --id")
    return _read(arguments, file)


def _same_values(first: pd.Series, second: pd.Series) -> bool:
    both = first.notna().to_numpy() & second.notna().to_numpy()
    return all(plain(a) == plain(b) for a, b in zip(first[both], second[both], strict=True))


def _merged(frame: pd.DataFrame, other: pd.DataFrame, id_name: str, file: str) -> pd.DataFrame:
    """Every row of `frame`, with its subject's columns from `other`."""
    try:
        theirs = _subjects(other, id_name)
        theirs.refuse_repeats("give a table with one row a subject, and measurements over time in --visits")
    except DataError as error:
        raise DataError(f"--merge {file!r}: {error}") from None
    ids = Table(frame).column("id", id_name)
    place = match_ids(theirs.ids, ids, "the main file")
    if (place < 0).any():
        absent = listing(ids.take(place < 0).values.categories, 5)
        warn(f"--merge {file!r} lacks subject(s) {absent}, so its columns are missing for them", DataWarning)
    added = other.reset_index(drop=True).reindex(place).set_axis(frame.index)

    own = {folded(name): name for name in frame.columns}
    shared = [name for name in added.columns if folded(name) in own]
    compared = [name for name in shared if folded(name) != folded(id_name)]
    if differing := [name for name in compared if not _same_values(frame[own[folded(name)]], added[name])]:
        warn(f"--merge {file!r} has other values of {listing(differing)}; the main file's are used", DataWarning)
    merged = pd.concat([frame, added.drop(columns=shared)], axis=1)
    labels = {name: text for name, text in other.attrs.get(VALUE_LABELS, {}).items() if name not in shared}
    merged.attrs = frame.attrs | {VALUE_LABELS: labels | frame.attrs.get(VALUE_LABELS, {})}
    return merged


def _with_categories(frames: list[pd.DataFrame], given: list[str] | None) -> list[pd.DataFrame]:
    every_column = list(dict.fromkeys(name for frame in frames for name in frame.columns))
    names = selection.column_list(pd.DataFrame(columns=every_column), given) or []
    labels = [find_column(every_column, name, "categorical") for name in names]
    return [frame.astype({name: "category" for name in labels if name in frame}) for frame in frames]


def _visit_table(arguments: argparse.Namespace, given: dict[str, Any]) -> _VisitTable:
    frame = _read_other(arguments, given["file"], "--visits")
    if "time" not in given:
        raise DataError(f"--visits {given['file']!r} needs its column of times or dates; name it in --visit-time")
    options = {"id": arguments.id, **given, "values": selection.column_list(frame, given.get("values"))}
    del options["file"]
    return _VisitTable(frame, options)


def read_inputs(arguments: argparse.Namespace) -> Inputs:
    frame = _read(arguments, arguments.file, "sheet", "header")
    for file in arguments.merge or []:
        frame = _merged(frame, _read_other(arguments, file, "--merge"), arguments.id, file)
    if len(arguments.visit_tables) == 1:
        raise DataError("the --visit options describe a table of visits; name its file in --visits")
    visits = [_visit_table(arguments, given) for given in arguments.visit_tables[1:]]
    everyone = _subjects(frame, arguments.id).ids if visits else None
    for condition in arguments.where or []:
        frame = selection.where(frame, condition)
    if arguments.categorical:
        frame, *others = _with_categories([frame, *(table.frame for table in visits)], arguments.categorical)
        visits = [table._replace(frame=other) for table, other in zip(visits, others, strict=True)]
    return Inputs(frame, arguments.id, everyone, visits)
