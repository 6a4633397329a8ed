"""`drcox emulate`: from the options to a cohort, and from that to a trial."""

import argparse
import re
from typing import Any

import pandas as pd

from drcox._errors import DataError
from drcox.cli import fit, selection
from drcox.cli.tables import Inputs
from drcox.cohorts.cohort import Cohort
from drcox.cohorts.dispensings import Dispensings
from drcox.cohorts.strategy import Strategy
from drcox.data.survival_data import SurvivalData

_SETTING = re.compile(r",?\s*\b(start|stop|after)\s*=")
_SEQUENTIAL = ("eligible", "comparators", "per_protocol", "match_visits")
_OF_FILLS = ("supply", "gap", "stockpile", "washout")


def _window(text: str) -> Any:
    earliest, dots, latest = text.partition("..")
    try:
        return float(earliest), float(latest or "inf") if dots else float(earliest)
    except ValueError:
        return text


def _strategy(text: str) -> tuple[str, Strategy]:
    """From NAME:start=0..90,stop=any,after=ONSET, where the name and its colon may be left out; or from never."""
    opening, *parts = (part.strip() for part in _SETTING.split(text))
    settings = dict(zip(parts[::2], parts[1::2], strict=True))
    if text.strip() == "never":
        return "never", Strategy("never")
    if "start" not in settings or 2 * len(settings) < len(parts) or (opening and not opening.endswith(":")):
        raise DataError(f"--strategy {text!r} must be never, or a name and its settings, as in 'soon:start=0..90'")
    try:
        strategy = Strategy(_window(settings["start"]), _window(settings.get("stop", "never")), settings.get("after"))
    except DataError as error:
        raise DataError(f"--strategy {text!r}: {error}") from None
    return opening.removesuffix(":").strip() or text.strip(), strategy


def _strategies(given: list[str]) -> dict[str, Strategy]:
    strategies = dict(map(_strategy, given))
    if len(strategies) < max(2, len(given)):
        raise DataError("give --strategy twice or more, each with a name of its own, as in --strategy never")
    return strategies


def _given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _dispensings(arguments: argparse.Namespace, frame: pd.DataFrame, inputs: Inputs) -> Dispensings | None:
    if inputs.fills is None:
        return None
    id_name = arguments.dispensing_id or arguments.id
    return Dispensings(
        inputs.about(frame, inputs.fills, id_name, "dispensing"),
        id=id_name,
        time=arguments.dispensing_time,
        **_given(arguments, *_OF_FILLS),
    )


def _check_fills(arguments: argparse.Namespace) -> None:
    if arguments.dispensings is not None and (arguments.dispensing_time is None or arguments.supply is None):
        raise DataError("--dispensings needs its column of dates in --dispensing-time, and its days in --supply")
    of_the_file = ("dispensing_sheet", "dispensing_id", "dispensing_time", "dispensing_where")
    for name in _given(arguments, *_OF_FILLS, *of_the_file) if arguments.dispensings is None else ():
        raise DataError(f"--{name.replace('_', '-')} describes a table of fills; name its file in --dispensings")


def _trial(arguments: argparse.Namespace, frame: pd.DataFrame, inputs: Inputs) -> SurvivalData:
    choices = {
        name: selection.time_and_flag(frame, f"--{name}", text)
        for name, text in _given(arguments, "started", "stopped").items()
    }
    roles: dict[str, Any] = fit.roles_from(arguments, frame, inputs) | choices
    roles |= _given(arguments, "treated", "period", "tied_events")
    cohort = Cohort(frame, dispensings=_dispensings(arguments, frame, inputs), **roles)
    if arguments.sequential:
        return cohort.sequential_trials(**_given(arguments, *_SEQUENTIAL, "tau", "seed"))
    return cohort.emulate(_strategies(arguments.strategy), **_given(arguments, "reference", "tau", "late_share"))


def run(arguments: argparse.Namespace) -> int:
    flag, others = (
        ("--sequential", ("reference", "late_share")) if arguments.sequential else ("--strategy", _SEQUENTIAL)
    )
    for name in _given(arguments, *others):
        raise DataError(f"--{name.replace('_', '-')} does not apply to {flag}; leave it out")
    if isinstance(arguments.folds, str):
        raise DataError("--folds must be a count here, since the rows of an emulated trial are clones")
    if not arguments.sequential:
        _strategies(arguments.strategy)
    _check_fills(arguments)
    return fit.run(arguments, _trial)
