"""`drcox screen`."""

import argparse
from typing import Any

import pandas as pd

from drcox._errors import DataError, recording
from drcox._labels import folded
from drcox.cli import fit, output, selection, tables
from drcox.cli.estimator import estimator_from, with_fold_labels
from drcox.cli.messages import say
from drcox.data.survival_data import SurvivalData, rows_of
from drcox.files.matrices import Matrix, read_matrix
from drcox.files.writing import is_same_file, spreadsheet_safe_csv, write_atomically
from drcox.inference.tables import Screened
from drcox.presentation import screen_text
from drcox.screening.matching import id_name_of
from drcox.screening.screen import found_by, screen

_WITH_A_ROLE = (
    "time",
    "event",
    "censored",
    "treatment",
    "adjust",
    "covariates",
    "strata",
    "weights",
    "frequency",
    "cluster",
    "start",
    "origin",
    "reason",
    "cutoff",
    "folds",
)


def _check_matching(arguments: argparse.Namespace) -> None:
    needs_ids = {
        "--exposures-in-rows has the subjects as its column names": arguments.exposures_in_rows,
        "--exposures-id is matched with the subjects": arguments.exposures_id,
        "after --where, the rows no longer line up with those of --exposures": arguments.where,
    }
    for cause in (cause for cause, is_given in needs_ids.items() if is_given and arguments.id is None):
        raise DataError(f"{cause}; name the column of subjects in --id")


def _without_roles(matrix: Matrix, arguments: argparse.Namespace, frame: pd.DataFrame) -> Matrix:
    """Where one file has both the outcome and the exposures."""
    given = [getattr(arguments, role) for role in _WITH_A_ROLE]
    texts = [str(text) for each in given if each for text in (each if isinstance(each, list) else [each])]
    texts += [pair.partition("=")[2] for pair in [*(arguments.onset or []), *(arguments.censor_at or [])]]
    used = set(map(folded, selection.column_list(frame, texts) or []))

    def others(part: Any) -> Any:
        if isinstance(part, pd.DataFrame):
            return part.loc[:, [folded(name) not in used for name in part.columns]]
        return part.select([name for name in part.column_names if folded(name) not in used])

    return Matrix(map(others, matrix.parts), max(matrix.exposures - len(used), 1))


def _exposures(arguments: argparse.Namespace, frame: pd.DataFrame, data: SurvivalData) -> Matrix:
    options = tables.reading_options(arguments) | {"sheet": arguments.exposures_sheet}
    is_main_file = is_same_file(arguments.exposures, arguments.file) and arguments.exposures_sheet is None
    options |= {"sheet": arguments.sheet, "header": arguments.header} if is_main_file else {}
    # A code such as 99 for an unknown age is an ordinary count among the exposures.
    options["missing_words"] = tables.words_in(arguments.exposures_missing_words)
    id_name = id_name_of(rows_of(data))
    matrix = read_matrix(arguments.exposures, id_name, arguments.exposures_id, arguments.exposures_in_rows, **options)
    return _without_roles(matrix, arguments, frame) if is_main_file else matrix


def _as_json(found: Screened) -> dict[str, Any]:
    return {
        "estimator": found.estimator,
        "adjust": found.data.adjusted,
        "inflation": found.inflation,
        "warnings": found.warnings,
        "warning_codes": [message.code for message in found.warnings],
        "exposures": found.table,
    }


def run(arguments: argparse.Namespace) -> int:
    _check_matching(arguments)
    sources = [*tables.input_files(arguments), arguments.exposures, *arguments.command.plans]
    output.check_outputs({"--csv": arguments.csv, "--plots": arguments.plots}, sources)
    with recording(quiet=True) as notes:
        inputs = tables.read_inputs(arguments)
        frame = inputs.frame
        with recording(quiet=True):
            data = fit.trial(arguments, frame, inputs)
        exposures = _exposures(arguments, frame, data)
    estimator = with_fold_labels(estimator_from(arguments, frame), arguments, frame)
    with recording(quiet=True):
        data = fit.with_notes(data, notes)
        found = found_by(screen(data, exposures, estimator, refit=arguments.refit, n_jobs=arguments.jobs))

    if arguments.csv:
        write_atomically(arguments.csv, spreadsheet_safe_csv(found.table.assign(format_version=output.SCREEN_VERSION)))
    if arguments.plots:
        from drcox.presentation import screen_plots

        write_atomically(arguments.plots, screen_plots.both_as_png(found))
    if arguments.json:
        output.print_json(_as_json(found))
    else:
        print(screen_text.as_text(found, []))
        print("" if arguments.csv else "\nFor a row of every exposure, add --csv OUT.csv.\n", end="", flush=True)
    for message in found.warnings:
        say("warning", message)
    return 0
