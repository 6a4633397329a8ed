"""The files that `drcox fit` reads: the main table, subject tables to merge, and visits."""

import argparse
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox._errors import DataError, DataWarning, Note, recording, warn
from drcox._labels import folded
from drcox._options import listing
from drcox.cli import identifiers, merging, selection
from drcox.cli.merging import subjects_of
from drcox.data.forms import redcap
from drcox.data.forms.visits import Visits
from drcox.data.meanings.mistakes import may_show_a_mistake
from drcox.data.meanings.subjects import match_ids
from drcox.data.tables.columns import find_column
from drcox.data.tables.table import Table
from drcox.files.options import columns_named
from drcox.files.reading import read_table_keeping

_FOR_EVERY_FILE = ("encoding", "delimiter", "decimal", "exact_labels", "value_labels")
# ADaM's and REDCap's columns that say how to read the others.
_LOOKED_AT = re.compile(r"paramcd|avalu?|dtype|ablfl|[a-z]{2}(lobxfl|blfl)|redcap_.*")
_REPEATABLE = ("values", "where")


class FileOption(argparse.Action):
    """Collects the options of each --visits, or of each --merge. Those ahead of the first are for every such file."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        kind, _, option = self.dest.partition("_")
        attribute = "merge_tables" if kind == "merge" else "visit_tables"
        tables = getattr(namespace, attribute) or [{}]
        setattr(namespace, attribute, tables)
        if not option:
            tables.append({**tables[0], "file": values})
        else:
            tables[-1][option] = [*tables[-1].get(option, []), values] if option in _REPEATABLE else values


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
    fills: pd.DataFrame | None

    def about(self, rows: pd.DataFrame, other: pd.DataFrame, id_name: str, kind: str) -> pd.DataFrame:
        """Another table, without the subjects whom --where or --by has set aside, who are not unknown.

        `kind` is "visit" or "dispensing".
        """
        assert self.everyone is not None
        chosen = {str(label) for label in subjects_of(rows, self.id).ids}
        is_aside = np.array([*(str(label) not in chosen for label in self.everyone), False])
        subject = match_ids(self.everyone, Table(other).column(f"{kind} id", id_name), f"the {kind}s")
        return other[~is_aside[subject]] if is_aside.any() else other

    def visits_for(self, rows: pd.DataFrame) -> list[Visits]:
        tables = self.visit_tables
        return [Visits(self.about(rows, frame, options["id"], "visit"), **options) for frame, options in tables]


def input_files(arguments: argparse.Namespace) -> list[str]:
    others = [*arguments.merge_tables[1:], *arguments.visit_tables[1:]]
    return [arguments.file, *(table["file"] for table in others), *filter(None, [arguments.dispensings])]


def _tell_twins_apart(frame: pd.DataFrame, named: dict[str, bool], read: Callable[[list[str]], pd.DataFrame]) -> None:
    """Decimal numbers that make groups may be labels, such as 1.1 and 1.10. Only their text can show that."""
    places = {place: name for name in named for place in columns_named(list(frame.columns), name)}
    places = {
        j: name for j, name in places.items() if frame.dtypes.iloc[j].kind == "f" and (frame.iloc[:, j] % 1).any()
    }
    with recording(quiet=True):
        as_text = read(list(places.values())) if places else frame
    for place, name in places.items():
        if not (alike := identifiers.same_numbers(as_text.iloc[:, place])):
            continue
        if named[name]:
            frame.isetitem(place, identifiers.as_labels(as_text.iloc[:, place]))
        else:
            message = f"column {name!r} has {listing(alike, 4)}, which count as one where they are the same number"
            warn(Note("labels-of-one-number", f"{message}; to keep them apart, give --categorical {name}"), DataWarning)


def words_in(texts: list[str] | None) -> list[str] | None:
    return None if texts is None else [word for text in texts for word in {text, *text.split(",")}]


def reading_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """Those of `read_table` that are for every file."""
    options = {name: getattr(arguments, name) for name in _FOR_EVERY_FILE}
    return options | {"missing_words": words_in(arguments.missing_words)}


def _may_be_used(command: str, name: str) -> bool:
    """Whether the command may name a column, or drcox looks at it unasked."""
    return folded(name) in command or _LOOKED_AT.fullmatch(folded(name)) is not None or may_show_a_mistake(name)


def _read(arguments: argparse.Namespace, file: str, labels: list[str], is_whole: bool, **options: Any) -> pd.DataFrame:
    """Unless `is_whole`, a wide file is read without the columns that the command does not name."""
    options |= reading_options(arguments)
    if not is_whole:
        options["may_be_used"] = partial(_may_be_used, folded(" ".join(arguments.command.words)))
    frame = read_table_keeping(file, labels, **options)
    for place in sorted({place for name in labels for place in columns_named(list(frame.columns), name)}):
        frame.isetitem(place, identifiers.as_labels(frame.iloc[:, place]))
    _tell_twins_apart(frame, identifiers.grouping_columns(arguments), partial(read_table_keeping, file, **options))
    return frame


def _read_other(
    arguments: argparse.Namespace, main: pd.DataFrame, kind: str, given: dict[str, Any], labels: list[str]
) -> pd.DataFrame:
    """`kind` is "merge", "visit" or "dispensing". The first of `labels` is its column of subjects."""
    known = main[find_column(list(main.columns), arguments.id, "id")]
    try:
        frame = _read(
            arguments, given["file"], labels, kind == "visit" and "values" not in given, sheet=given.get("sheet")
        )
    except DataError as error:
        raise DataError(str(error).replace("(--sheet)", f"(--{kind}-sheet)")) from None
    for place in columns_named(list(frame.columns), labels[0]):
        frame.isetitem(place, identifiers.spelt_as(frame.iloc[:, place], known))
    return frame


def _with_merged(arguments: argparse.Namespace, frame: pd.DataFrame) -> pd.DataFrame:
    tables = arguments.merge_tables[1:]
    for given, merge in zip(tables, merging.merges(tables), strict=True):
        labels = [name.removeprefix(merge.prefix) for name in identifiers.label_columns(arguments)]
        other = _read_other(arguments, frame, "merge", given, [merge.id or arguments.id, *labels])
        frame = merging.merged(frame, other, arguments.id, merge, arguments.command.words)
    return frame


def _with_categories(frames: list[pd.DataFrame], given: list[str] | None) -> list[pd.DataFrame]:
    every_column = list(dict.fromkeys(name for frame in frames for name in frame.columns))
    names = selection.column_list(pd.DataFrame(columns=every_column), given) or []
    labels = [find_column(every_column, name, "categorical") for name in names]
    return [frame.astype({name: "category" for name in labels if name in frame}) for frame in frames]


def _visit_table(arguments: argparse.Namespace, main: pd.DataFrame, given: dict[str, Any]) -> _VisitTable:
    options = {"id": arguments.id, **given}
    file, conditions = options.pop("file"), options.pop("where", [])
    options.pop("sheet", None)
    frame = _read_other(arguments, main, "visit", given, [options["id"]])
    if "time" not in given:
        raise DataError(f"--visits {file!r} needs its column of times or dates; name it in --visit-time")
    try:
        frame = selection.where(frame, conditions, "--visit-where")
    except DataError as error:
        raise DataError(f"--visits {file!r}: {error}") from None
    return _VisitTable(frame, options | {"values": selection.column_list(frame, given.get("values"))})


def _fills(arguments: argparse.Namespace, main: pd.DataFrame) -> pd.DataFrame:
    given = {"file": arguments.dispensings, "sheet": arguments.dispensing_sheet}
    frame = _read_other(arguments, main, "dispensing", given, [arguments.dispensing_id or arguments.id])
    try:
        return selection.where(frame, arguments.dispensing_where or [], "--dispensing-where")
    except DataError as error:
        raise DataError(f"--dispensings {arguments.dispensings!r}: {error}") from None


def _check_options(arguments: argparse.Namespace) -> None:
    if arguments.event_value and arguments.event is None:
        raise DataError("--event-value goes with --event, not --censored")
    if len(arguments.visit_tables) == 1:
        raise DataError("the --visit options describe a table of visits; name its file in --visits")
    if len(arguments.merge_tables) == 1:
        raise DataError("the --merge- options describe a table to merge; name its file in --merge")
    if arguments.id is None and (arguments.merge_tables or arguments.visit_tables or arguments.dispensings):
        flag = "--merge" if arguments.merge_tables else "--visits" if arguments.visit_tables else "--dispensings"
        raise DataError(f"{flag} is joined on the subject; name its column in --id")


def read_inputs(arguments: argparse.Namespace) -> Inputs:
    _check_options(arguments)
    own = {"sheet": arguments.sheet, "header": arguments.header}
    frame = _read(arguments, arguments.file, identifiers.label_columns(arguments), is_whole=False, **own)
    frame = _with_merged(arguments, frame)
    visits = [_visit_table(arguments, frame, given) for given in arguments.visit_tables[1:]]
    fills = _fills(arguments, frame) if arguments.dispensings else None
    everyone = subjects_of(frame, arguments.id).ids if visits or fills is not None else None
    has_several_rows = arguments.start is not None or getattr(arguments, "period", None) is not None
    if arguments.id is not None and not has_several_rows and (arguments.where or arguments.by):
        frame = redcap.with_fields_on_every_row(frame, arguments.id)
    frame = selection.where(frame, arguments.where or [], "--where")
    if arguments.categorical:
        frame, *others = _with_categories([frame, *(table.frame for table in visits)], arguments.categorical)
        visits = [table._replace(frame=other) for table, other in zip(visits, others, strict=True)]
    return Inputs(frame, arguments.id, everyone, visits, fills)
