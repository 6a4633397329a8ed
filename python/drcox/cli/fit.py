"""`drcox fit`."""

import argparse
from dataclasses import dataclass, fields, replace
from typing import Any

import pandas as pd

from drcox._errors import DataError, DrcoxError, recording
from drcox._files import spreadsheet_safe_csv, write_atomically
from drcox._runtime import threads
from drcox.cli import output, selection
from drcox.cli.messages import in_flags, say
from drcox.data.columns import find_column
from drcox.data.files import read_table
from drcox.data.survival_data import SurvivalData
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE, with_sampling_weights
from drcox.results import text
from drcox.results.inference import normal_quantile
from drcox.results.result import Result

_ESTIMATORS: dict[str, Any] = {"aipcw": AIPCW, "ipcw": IPCW, "mple": MPLE}
_PLAIN_ROLES = ("reference", "tau", "weights", "frequency", "cluster", "missing")


@dataclass(frozen=True)
class _Group:
    values: dict[str, Any]
    outcome: Result | str
    """The result, or the cause of its failure."""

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


def _fit(arguments: argparse.Namespace, estimator: Any, frame: pd.DataFrame, notes: list[str]) -> Result:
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
    layout = data._rows.layout
    data = SurvivalData._from_rows(replace(data._rows, layout=replace(layout, notes=(*notes, *layout.notes))))
    if isinstance(arguments.folds, str):
        estimator = replace(estimator, folds=frame[find_column(list(frame.columns), arguments.folds, "folds")])
    result: Result = estimator.fit(data)
    return result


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
            groups.append(_Group(values, str(error)))
    if all(isinstance(group.outcome, str) for group in groups):
        first = groups[0]
        raise DrcoxError(
            f"no group could be fitted; in {first.title}: {first.outcome}" if first.title else first.outcome
        )
    return groups


def _as_text(result: Result, level: float) -> str:
    lines = [text.as_text(result, level, warnings=False), "", text.table_text(text.counts(result._rows))]
    for other in result._beside():
        lines += [
            "",
            text.NAMES["MPLE"],
            text.table_text(text.estimate_table(other.summary(level).reset_index(), level)),
        ]
    return "\n".join([*lines, "", *map(text.wrapped, text.test_lines(result))])


def _table(groups: list[_Group], level: float) -> pd.DataFrame:
    tables = []
    for group in groups:
        table = (
            pd.DataFrame({"error": [group.outcome]})
            if isinstance(group.outcome, str)
            else group.outcome.summary(level).reset_index()
        )
        tables.append(table.assign(group=group.title)[["group", *table.columns]] if group.title else table)
    return pd.concat(tables).assign(format_version=text.FORMAT_VERSION)


def _as_json(groups: list[_Group], level: float) -> dict[str, Any]:
    parts = [{"error": g.outcome} if isinstance(g.outcome, str) else text.as_dict(g.outcome, level) for g in groups]
    if not groups[0].values:
        return parts[0]
    return {"groups": [{"group": group.values, **part} for group, part in zip(groups, parts, strict=True)]}


def run(arguments: argparse.Namespace) -> int:
    if arguments.event_value and arguments.event is None:
        raise DataError("--event-value goes with --event, not --censored")
    level = arguments.level
    normal_quantile(level)
    output.check_outputs({"--report": arguments.report, "--csv": arguments.csv}, arguments.file)
    with threads(arguments.jobs):
        groups = _fit_groups(arguments)
        if arguments.report:
            from drcox.results.report import render

            outcomes = {g.title: in_flags(g.outcome) if isinstance(g.outcome, str) else g.outcome for g in groups}
            write_atomically(arguments.report, render(outcomes, level))
        if arguments.csv:
            write_atomically(arguments.csv, spreadsheet_safe_csv(_table(groups, level)))
        if arguments.json:
            output.print_json(_as_json(groups, level))
        for group in groups:
            prefix = f"{group.title}: " if group.title else ""
            if isinstance(group.outcome, str):
                say("error", prefix + group.outcome)
                continue
            if not arguments.json:
                heading = f"== {text.printable(group.title)} ==\n" if group.title else ""
                print(heading + _as_text(group.outcome, level), end="\n\n" if group.title else "\n", flush=True)
            for message in group.outcome.diagnostics.warnings:
                say("warning", prefix + message)
    return int(any(isinstance(group.outcome, str) for group in groups))
