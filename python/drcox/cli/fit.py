"""`drcox fit`, and all that `drcox emulate` shares with it."""

import argparse
import shlex
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from drcox._errors import DataError, DrcoxError, Note, recording
from drcox._runtime import threads
from drcox.cli import output, plan, selection, tables
from drcox.cli.estimator import estimator_from, shared_by_all_methods, with_fold_labels
from drcox.cli.messages import in_flags, say
from drcox.data.survival_data import SurvivalData, from_rows, rows_of
from drcox.estimators.all_methods import all_methods
from drcox.estimators.switching import SwitchingEstimator
from drcox.files.writing import spreadsheet_safe_csv, write_atomically
from drcox.inference.checks.weight_rows import weight_rows
from drcox.inference.contents import figures_and_tables
from drcox.inference.contents.analysis import Wanted, analysis
from drcox.inference.contents.figures_and_tables import not_proportional
from drcox.inference.extrapolation.outputs import Extrapolated
from drcox.inference.fit import Fit
from drcox.inference.intervals import normal_quantile
from drcox.inference.shifts.tipping import TippingRequest, tipping
from drcox.inference.subgroups import subgroups
from drcox.inference.survival.arm_tables import whole_curves_with_limits
from drcox.inference.tables import Analysis, Unavailable
from drcox.presentation import extrapolation_text, json_values, printout, subgroup_text, text, tipping_text
from drcox.result import fit_of
from drcox.switching.switches import censored_in_arms

_PLAIN_ROLES = ("censored", "weights", "frequency", "cluster", "missing", "competing")
_FOLLOW_UP = ("id", "start", "origin", "reason", "administrative", "cutoff")

MakeData = Callable[[argparse.Namespace, pd.DataFrame, tables.Inputs], SurvivalData]


@dataclass(frozen=True)
class _Group:
    values: dict[str, Any]
    outcome: Fit | Unavailable
    wanted: Wanted = field(default_factory=Wanted)

    @property
    def title(self) -> str | None:
        return ", ".join(f"{name} = {value}" for name, value in self.values.items()) or None


def roles_from(arguments: argparse.Namespace, frame: pd.DataFrame, inputs: tables.Inputs) -> dict[str, Any]:
    """The keywords that a trial and a cohort share."""
    time = [] if arguments.time is None else selection.column_list(frame, [arguments.time]) or [arguments.time]
    return {
        "time": time if len(time) > 1 else next(iter(time), None),
        "time_unit": selection.time_units(arguments.time_unit, time),
        "event": (arguments.event, arguments.event_value) if arguments.event_value else arguments.event,
        "covariates": selection.column_list(frame, arguments.covariates),
        "strata": selection.column_list(frame, arguments.strata),
        "visits": inputs.visits_for(frame),
        "onset": selection.named_columns(frame, "--onset", arguments.onset),
        "censor_at": selection.named_columns(frame, "--censor-at", arguments.censor_at),
        **{name: getattr(arguments, name) for name in (*_PLAIN_ROLES, *_FOLLOW_UP)},
    }


def trial(arguments: argparse.Namespace, frame: pd.DataFrame, inputs: tables.Inputs) -> SurvivalData:
    treatment = arguments.treatment
    if arguments.linear and treatment is not None:
        treatment = selection.column_list(frame, [treatment])
    roles = roles_from(arguments, frame, inputs)
    roles["adjust"] = selection.column_list(frame, arguments.adjust)
    return SurvivalData(frame, treatment=treatment, reference=arguments.reference, tau=arguments.tau, **roles)


def with_notes(data: SurvivalData, notes: list[Note]) -> SurvivalData:
    """What happened while the file was read belongs in the JSON and the report too."""
    rows = rows_of(data)
    return from_rows(replace(rows, layout=replace(rows.layout, notes=(*notes, *rows.layout.notes))))


def _tipping_request(arguments: argparse.Namespace) -> TippingRequest | None:
    arm, reasons, horizon = arguments.tipping_arm, arguments.tipping_reason, arguments.tipping_horizon
    is_wanted = arguments.tipping_point or any(
        option is not None for option in (arm, reasons, horizon, arguments.tipping_margin)
    )
    return TippingRequest(arm, reasons, None, horizon, arguments.level, arguments.tipping_margin) if is_wanted else None


def _times(arguments: argparse.Namespace) -> list[float] | None:
    try:
        return arguments.times and [float(word) for words in arguments.times for word in words.split(",")]
    except ValueError:
        raise DataError(f"--times takes numbers, such as 12,24, not {' '.join(arguments.times)!r}") from None


def _analysed(arguments: argparse.Namespace, estimator: Any, data: SurvivalData, by: Any) -> tuple[Fit, Wanted]:
    rows, level = rows_of(data), arguments.level
    switch, arms, wants_all = (getattr(arguments, name, None) for name in ("switch", "switch_arms", "all_methods"))
    if arms is not None and not isinstance(estimator, SwitchingEstimator):
        rows = censored_in_arms(rows, switch, arms)
    fit, request = fit_of(estimator.fit(from_rows(rows))), _tipping_request(arguments)
    families = arguments.families and [word for words in arguments.families for word in words.split(",")]
    shared = shared_by_all_methods(arguments)
    return fit, Wanted(
        tipping_point=request,
        subgroups=None if by is None else subgroups(fit, by, level),
        known_tipping=request and tipping(fit, request),
        times=_times(arguments),
        extrapolations=Extrapolated.of(fit, families).figures_and_tables(level)
        if arguments.extrapolate or families
        else None,
        all_methods=all_methods(rows_of(data), level, switch, arms, fit, **shared) if wants_all else None,
    )


def _fit_groups(arguments: argparse.Namespace, make_data: MakeData) -> list[_Group]:
    with recording(quiet=True) as notes:
        inputs = tables.read_inputs(arguments)
    frame = inputs.frame
    estimator, names = estimator_from(arguments, frame), selection.column_list(frame, arguments.by)
    by = selection.with_cuts(frame, arguments.subgroups)
    groups = []
    for values, rows in [({}, frame)] if names is None else selection.by(frame, names):
        try:
            with recording(quiet=True):
                data = with_notes(make_data(arguments, rows, inputs), notes)
                groups.append(
                    _Group(values, *_analysed(arguments, with_fold_labels(estimator, arguments, rows), data, by))
                )
        except DrcoxError as error:
            groups.append(_Group(values, Unavailable(str(error))))
    first = groups[0]
    if isinstance(first.outcome, Unavailable) and not any(isinstance(group.outcome, Fit) for group in groups):
        where = f"no group could be fitted; in {first.title}: " if first.title else ""
        raise DrcoxError(where + first.outcome.reason)
    return groups


def _as_table(groups: list[_Group], level: float) -> pd.DataFrame:
    parts = []
    for group in groups:
        if isinstance(group.outcome, Fit):
            table = figures_and_tables.hazard_ratios(group.outcome, level).summary.reset_index()
        else:
            table = pd.DataFrame({"error": [group.outcome.reason]})
        if group.title:
            table.insert(0, "group", group.title)
        parts.append(table)
    return pd.concat(parts).assign(format_version=output.CSV_VERSION)


def _of_each(groups: list[_Group], table_of: Callable[[Fit], pd.DataFrame]) -> pd.DataFrame:
    parts = []
    for group in groups:
        if isinstance(group.outcome, Fit):
            parts.append(table_of(group.outcome))
            if group.title:
                parts[-1].insert(0, "group", group.title)
    return pd.concat(parts)


def _as_weights(groups: list[_Group]) -> str:
    table = _of_each(groups, lambda fit: weight_rows(fit.solutions[0]))
    return spreadsheet_safe_csv(table.assign(format_version=output.WEIGHTS_VERSION))


def _as_curves(groups: list[_Group], path: str, level: float) -> str:
    table = _of_each(groups, partial(whole_curves_with_limits, level=level))
    if path.lower().endswith(".json"):
        return output.as_json({"level": level, "curves": table}) + "\n"
    return spreadsheet_safe_csv(table.assign(format_version=output.CURVES_VERSION))


def _as_json(groups: list[_Group], level: float) -> dict[str, Any]:
    def values_of(group: _Group) -> dict[str, Any]:
        outcome = group.outcome
        if isinstance(outcome, Unavailable):
            return {"error": outcome.reason}
        values = json_values.as_dict(
            figures_and_tables.overview(outcome, level), figures_and_tables.quick_diagnostics(outcome)
        )
        wanted = group.wanted
        if wanted.subgroups is not None:
            values["subgroups"] = json_values.json_ready(wanted.subgroups.table)
        if wanted.known_tipping is not None:
            values["tipping_point"] = tipping_text.as_dict(wanted.known_tipping)
        if wanted.all_methods is not None:
            values["methods"] = json_values.json_ready(wanted.all_methods.table)
        if wanted.extrapolations is not None:
            values["extrapolation"] = extrapolation_text.as_dict(wanted.extrapolations)
        return values

    if not groups[0].values:
        return values_of(groups[0])
    return {"groups": [{"group": group.values, **values_of(group)} for group in groups]}


def _as_page(groups: list[_Group], arguments: argparse.Namespace, hashes: dict[str, str]) -> str | bytes:
    from drcox.presentation.report import is_for_word, render

    def content(group: _Group) -> Analysis | Unavailable:
        if isinstance(group.outcome, Unavailable):
            return Unavailable(in_flags(group.outcome.reason))
        return analysis(group.outcome, arguments.level, group.wanted)

    run_by = {"command": shlex.join(["drcox", *arguments.command.words])}
    run_by |= {f"SHA-256 of {name}": digest for name, digest in hashes.items()}
    return render({group.title: content(group) for group in groups}, is_for_word(arguments.report), run_by)


def _print(group: _Group, level: float, messages_only: bool) -> None:
    fit = group.outcome
    prefix = f"{group.title}: " if group.title else ""
    if isinstance(fit, Unavailable):
        say("error", prefix + fit.reason)
        return
    if not messages_only:
        body = printout.as_full_text(
            figures_and_tables.overview(fit, level),
            figures_and_tables.arm_medians(fit),
            not_proportional(fit, level),
            figures_and_tables.beside(fit, level),
            figures_and_tables.tests(fit),
        )
        wanted = group.wanted
        if wanted.all_methods is not None:
            body += f"\n\n{text.methods_text(wanted.all_methods)}"
        if wanted.extrapolations is not None:
            body += f"\n\n{extrapolation_text.as_text(wanted.extrapolations)}"
        if wanted.subgroups is not None:
            body += f"\n\n{subgroup_text.as_text(wanted.subgroups)}"
        if (point := wanted.known_tipping) is not None:
            caveat = None if point.caveat is None else in_flags(point.caveat)
            body += f"\n\n{tipping_text.as_text(replace(point, caveat=caveat))}"
        print(f"== {text.printable(group.title)} ==\n{body}\n" if group.title else body, flush=True)
    for message in fit.warnings:
        say("warning", prefix + message)


def run(arguments: argparse.Namespace, make_data: MakeData = trial) -> int:
    level = arguments.level
    normal_quantile(level)
    outputs = {"--report": arguments.report, "--csv": arguments.csv, "--weights-csv": arguments.weights_csv}
    outputs["--curves"] = arguments.curves
    if arguments.times and not arguments.report:
        raise DataError("--times is for the tables of --report; give that too, or use --curves")
    sources = [*tables.input_files(arguments), *arguments.command.plans]
    output.check_outputs(outputs, sources)
    # They are taken ahead of the fit, during which a file may change.
    hashes = plan.file_hashes(sources) if arguments.report else {}
    with threads(arguments.jobs):
        groups = _fit_groups(arguments, make_data)
        if arguments.report:
            write_atomically(arguments.report, _as_page(groups, arguments, hashes))
        if arguments.csv:
            write_atomically(arguments.csv, spreadsheet_safe_csv(_as_table(groups, level)))
        if arguments.weights_csv:
            write_atomically(arguments.weights_csv, _as_weights(groups))
        if arguments.curves:
            write_atomically(arguments.curves, _as_curves(groups, arguments.curves, level))
        if arguments.json:
            output.print_json(_as_json(groups, level))
        for group in groups:
            _print(group, level, messages_only=arguments.json)
    return int(any(isinstance(group.outcome, Unavailable) for group in groups))
