"""`drcox fit`."""

import argparse
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from drcox._errors import DataError, DrcoxError, recording
from drcox._runtime import threads
from drcox.cli import output, selection
from drcox.cli.messages import in_flags, say
from drcox.data.columns import find_column
from drcox.data.survival_data import SurvivalData, from_rows, rows_of
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE, with_sampling_weights
from drcox.files.reading import read_table
from drcox.files.writing import spreadsheet_safe_csv, write_atomically
from drcox.inference import exhibits
from drcox.inference.fit import Fit
from drcox.inference.intervals import normal_quantile
from drcox.inference.tables import Analysis, Unavailable
from drcox.presentation import json_values, text
from drcox.result import fit_of

_ESTIMATORS: dict[str, Any] = {"aipcw": AIPCW, "ipcw": IPCW, "mple": MPLE}
_PLAIN_ROLES = ("reference", "tau", "weights", "frequency", "cluster", "missing")


@dataclass(frozen=True)
class _Group:
    values: dict[str, Any]
    outcome: Fit | Unavailable

    @property
    def title(self) -> str | None:
        return ", ".join(f"{name} = {value}" for name, value in self.values.items()) or None


def _estimator(arguments: argparse.Namespace, frame: pd.DataFrame) -> Any:
    kind = _ESTIMATORS[arguments.estimator]
    given = {field.name: value for field in fields(AIPCW) if (value := getattr(arguments, field.name)) is not None}
    for name in sorted(given.keys() - {field.name for field in fields(kind)}):
        raise DataError(f"--{name.replace('_', '-')} does not apply to --estimator {arguments.estimator}; leave it out")
    for name in given.keys() & {"failure_covariates", "censoring_covariates"}:
        given[name] = selection.column_list(frame, given[name])
    if isinstance(given.get("folds"), str):
        del given["folds"]
    return with_sampling_weights(kind(**given))


def _fit(arguments: argparse.Namespace, estimator: Any, frame: pd.DataFrame, notes: list[str]) -> Fit:
    data = SurvivalData(
        frame,
        time=arguments.time,
        event=(arguments.event, arguments.event_value) if arguments.event_value else arguments.event,
        censored=arguments.censored,
        treatment=selection.column_list(frame, [arguments.treatment]) if arguments.linear else arguments.treatment,
        covariates=selection.column_list(frame, arguments.covariates),
        strata=selection.column_list(frame, arguments.strata),
        **{name: getattr(arguments, name) for name in _PLAIN_ROLES},
    )
    # What happened while the file was read belongs in the JSON and the report too.
    rows = rows_of(data)
    data = from_rows(replace(rows, layout=replace(rows.layout, notes=(*notes, *rows.layout.notes))))
    if isinstance(arguments.folds, str):
        estimator = replace(estimator, folds=frame[find_column(list(frame.columns), arguments.folds, "folds")])
    return fit_of(estimator.fit(data))


def _read(arguments: argparse.Namespace) -> pd.DataFrame:
    options = ("sheet", "encoding", "delimiter", "decimal", "header", "exact_labels")
    frame = read_table(arguments.file, **{name: getattr(arguments, name) for name in options})
    for condition in arguments.where or []:
        frame = selection.where(frame, condition)
    labels = [
        find_column(list(frame.columns), name, "categorical")
        for name in selection.column_list(frame, arguments.categorical) or []
    ]
    return frame.astype(dict.fromkeys(labels, "category")) if labels else frame


def _fit_groups(arguments: argparse.Namespace) -> list[_Group]:
    with recording(quiet=True) as notes:
        frame = _read(arguments)
    estimator, names = _estimator(arguments, frame), selection.column_list(frame, arguments.by)
    groups = []
    for values, rows in [({}, frame)] if names is None else selection.by(frame, names):
        try:
            with recording(quiet=True):
                groups.append(_Group(values, _fit(arguments, estimator, rows, notes)))
        except DrcoxError as error:
            groups.append(_Group(values, Unavailable(str(error))))
    first = groups[0]
    if isinstance(first.outcome, Unavailable) and not any(isinstance(group.outcome, Fit) for group in groups):
        where = f"no group could be fitted; in {first.title}: " if first.title else ""
        raise DrcoxError(where + first.outcome.reason)
    return groups


def _as_table(groups: list[_Group], level: float) -> pd.DataFrame:
    tables = []
    for group in groups:
        if isinstance(group.outcome, Fit):
            table = exhibits.hazard_ratios(group.outcome, level).summary.reset_index()
        else:
            table = pd.DataFrame({"error": [group.outcome.reason]})
        if group.title:
            table.insert(0, "group", group.title)
        tables.append(table)
    return pd.concat(tables).assign(format_version=output.CSV_VERSION)


def _as_json(groups: list[_Group], level: float) -> dict[str, Any]:
    def values_of(outcome: Fit | Unavailable) -> dict[str, Any]:
        if isinstance(outcome, Unavailable):
            return {"error": outcome.reason}
        return json_values.as_dict(exhibits.overview(outcome, level), exhibits.quick_diagnostics(outcome))

    if not groups[0].values:
        return values_of(groups[0].outcome)
    return {"groups": [{"group": group.values, **values_of(group.outcome)} for group in groups]}


def _as_page(groups: list[_Group], level: float) -> str:
    from drcox.presentation.report import render

    def content(outcome: Fit | Unavailable) -> Analysis | Unavailable:
        return exhibits.analysis(outcome, level) if isinstance(outcome, Fit) else Unavailable(in_flags(outcome.reason))

    return render({group.title: content(group.outcome) for group in groups})


def _print(group: _Group, level: float, messages_only: bool) -> None:
    fit = group.outcome
    prefix = f"{group.title}: " if group.title else ""
    if isinstance(fit, Unavailable):
        say("error", prefix + fit.reason)
        return
    if not messages_only:
        body = text.as_full_text(exhibits.overview(fit, level), exhibits.beside(fit, level), exhibits.tests(fit))
        print(f"== {text.printable(group.title)} ==\n{body}\n" if group.title else body, flush=True)
    for message in fit.warnings:
        say("warning", prefix + message)


def run(arguments: argparse.Namespace) -> int:
    if arguments.event_value and arguments.event is None:
        raise DataError("--event-value goes with --event, not --censored")
    level = arguments.level
    normal_quantile(level)
    output.check_outputs({"--report": arguments.report, "--csv": arguments.csv}, arguments.file)
    with threads(arguments.jobs):
        groups = _fit_groups(arguments)
        if arguments.report:
            write_atomically(arguments.report, _as_page(groups, level))
        if arguments.csv:
            write_atomically(arguments.csv, spreadsheet_safe_csv(_as_table(groups, level)))
        if arguments.json:
            output.print_json(_as_json(groups, level))
        for group in groups:
            _print(group, level, messages_only=arguments.json)
    return int(any(isinstance(group.outcome, Unavailable) for group in groups))
