"""The public surface of the installed drcox, as JSON values: signatures, flags, keys and columns."""

import argparse
import contextlib
import inspect
import io
import json
import re
import tempfile
from functools import partial
from pathlib import Path

import drcox
import pandas as pd
from drcox.cli import main
from drcox.cli.arguments import parser
from drcox.learners.base import BuiltIn
from helpers import COX, ROOT, data_of, design_frame
from switching import trials

MODULES = (drcox, drcox.datasets, drcox.learners, drcox.reference, drcox.simulation)
# Users get these from a fit, and never construct them.
RETURNED = (drcox.Result, drcox.Bootstrap, drcox.TippingPoint, drcox.Extrapolation, drcox.Screen)
MODEL_MEMBERS = ("predict_survival", "coefficients", "terms", "weights", "min_leaf", "out_of_bag_survival")
MODELS = "--failure cox --censoring cox"
CODES = f"--time time --event event --treatment arm --covariates z1,z2 {MODELS}"
SWITCHING_CODES = "--time days --event died --treatment arm --censor-at switch=switch --cutoff cutoff"
SCREEN_CODES = f"--time time --event event --adjust z1 {MODELS}"
COHORT_CODES = "--id id --time weeks --event died --started started --visit-time week --tau 52"


def _parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for p in inspect.signature(function).parameters.values()
        if p.name != "self"
    ]


def public_members(kind):
    """The names of its methods and properties. A learner's others serve the rest of drcox."""
    names = ["fit", "get_params"] if issubclass(kind, BuiltIn) else [name for name in dir(kind) if name[0] != "_"]
    return [name for name in names if inspect.isroutine(own := getattr(kind, name)) or isinstance(own, property)]


def _class_members(name, kind):
    if issubclass(kind, BaseException):
        return {}
    found = {} if kind in RETURNED else {name: _parameters(kind)}
    for member in public_members(kind):
        value = getattr(kind, member)
        found[f"{name}.{member}"] = [] if isinstance(value, property) else _parameters(value)
    return found


def _exported():
    return {f"{module.__name__}.{name}": getattr(module, name) for module in MODULES for name in module.__all__}


def signatures():
    """The parameters of every public function, class and method; a property has none."""
    found = {}
    for name, value in _exported().items():
        if inspect.isclass(value):
            found |= _class_members(name, value)
        elif callable(value):
            found[name] = _parameters(value)
    return found


def flags():
    """Each command's options, with the number of values, the choices and the default."""
    commands = next(action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        f"{name} {flag}": {
            "takes_value": action.nargs != 0,
            "required": action.required,
            "choices": None if action.choices is None else list(action.choices),
            "default": action.default,
        }
        for name, command in {"drcox": parser(), **commands.choices}.items()
        for action in command._actions
        for flag in action.option_strings
    }


def _key_paths(value, path=""):
    if isinstance(value, list):
        return {found for item in value for found in _key_paths(item, f"{path}[]")}
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in _key_paths(item, f"{path}/{key}")} | {path}
    return {path}


def _command(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()):
        main(line.split())
    return out.getvalue()


def _command_outputs(folder):
    frame = design_frame()
    pd.concat([frame, frame[:50].assign(site=9, event=0)]).to_csv(folder / "trial.csv", index=False)
    for name, table in zip(("people", "labs"), drcox.simulation.cohort_tables(400), strict=True):
        table.to_csv(folder / f"{name}.csv", index=False)
    trials.people(150).to_csv(folder / "switching.csv", index=False)
    pd.read_csv(folder / "trial.csv")[["z2", "visit"]].add_prefix("gene ").to_csv(folder / "genes.csv", index=False)
    fit = f"fit {folder / 'trial.csv'}"
    switching = f"fit {folder / 'switching.csv'} {SWITCHING_CODES} --curves {folder / 'curves.csv'}"
    emulate = f"emulate {folder / 'people.csv'} --visits {folder / 'labs.csv'} {COHORT_CODES} {MODELS}"
    lines = {
        "fit": f"{fit} {CODES} --propensity logistic --report {folder / 'out.html'}",
        "fit --by": f"{fit} {CODES} --by site",
        "fit --estimator ipcw": f"{fit} {CODES.partition(' --failure')[0]} --estimator ipcw",
        "fit --estimator mple": f"{fit} {CODES.partition(' --failure')[0]} --estimator mple",
        "fit --competing": f"{fit} {CODES} --time visit --start entry --event cause --event-value 1 --competing 2",
        "fit --tipping-point": f"{fit} {CODES} --tipping-point --weights-csv {folder / 'weights.csv'}",
        "fit --subgroups": f"{fit} {CODES} --subgroups z1=0 --tipping-margin 1.3",
        "fit --estimator rpsftm": f"{switching} --estimator rpsftm --replicates 4 --all-methods --families weibull",
        "screen": f"screen {folder / 'trial.csv'} {SCREEN_CODES} --exposures {folder / 'genes.csv'}",
        "emulate": f"{emulate} --strategy never --strategy soon:start=0..24",
        "emulate --sequential": f"{emulate} --sequential",
        "study": f"study --scenario 1 --n 150 --replicates 2 --trees 5 --jobs 1 --checkpoint {folder / 'study'}",
    }
    found = {}
    for name, line in lines.items():
        printed = _command(f"{line} --json --csv {folder / 'out.csv'}")
        found[f"JSON of {name}"] = sorted(_key_paths(json.loads(printed)))
        found[f"CSV of {name}"] = list(pd.read_csv(folder / "out.csv"))
    found["CSV of weights"] = list(pd.read_csv(folder / "weights.csv"))
    found["CSV of curves"] = list(pd.read_csv(folder / "curves.csv"))
    page = (folder / "out.html").read_text(encoding="utf-8")
    found["meta tags of the report"] = re.findall(r'<meta name="([^"]+)"', page)
    return found


def _tables():
    data = data_of(design_frame(), treatment="three")
    result = drcox.AIPCW(propensity="logistic", repeats=2).fit(data)
    boot = drcox.bootstrap(COX, data, 3, n_jobs=1)
    methods = ["summary", "conf_int", "contrasts", "survival", "survival_difference", "rmst", "rmst_difference"]
    tables = {name: getattr(result, name)() for name in [*methods, "hazard_ratio_over_time"]}
    competing = COX.fit(data_of(design_frame(), event="cause", competing=[2, 3]))
    by_cause = ["cumulative_incidence", "incidence_difference", "time_lost", "time_lost_difference"]
    tables |= {name: getattr(competing, name)() for name in [*by_cause, "quantile", "weights"]}
    tables |= {f"diagnostics.{key}": value for key, value in result.diagnostics.items() if hasattr(value, "columns")}
    tables |= {
        "risk_ratio": result.risk_ratio(0.5),
        "subgroups": result.subgroups({"z1": [0]}),
        "to_frame": data.to_frame(),
        "compare": drcox.compare(data, [COX]),
        "fit_many": drcox.fit_many(COX, [data], 1),
        "study": drcox.simulation.study([COX], partial(drcox.simulation.paper_trial, 200, 1), -1, 2, n_jobs=1),
        "Bootstrap.summary": boot.summary(),
        "Bootstrap.conf_int": boot.conf_int(),
    }
    found = {f"columns of {name}": list(table.columns) for name, table in tables.items()}
    found["keys of diagnostics"] = list(result.diagnostics)
    found["keys of to_dict"] = sorted(_key_paths(result.to_dict()))
    found["fields of a test"] = [name for name in dir(result.logrank()) if not name.startswith("_")]
    return found


def _model_members():
    frame, found = design_frame(), {}
    for kind in ("Cox", "KaplanMeier", "SplineHazard", "Stack", "SurvivalForest"):
        model = getattr(drcox.learners, kind)().fit(frame.time, frame.event, frame[["arm", "z1"]])
        found[f"members of a fitted {kind}"] = [name for name in dir(model) if name in MODEL_MEMBERS]
    return found


def names():
    """Lists of names that may grow, and never lose one."""
    exported = _exported()
    errors = {name: kind for name, kind in exported.items() if inspect.isclass(kind) and issubclass(kind, Exception)}
    page = (ROOT / "docs" / "reference" / "warnings.md").read_text(encoding="utf-8")
    codes = re.findall(r"`([\w-]+)`", " ".join(re.findall(r"^\| (`.*?) \|", page, re.MULTILINE)))
    found = {"exports": list(exported), "codes of warnings": codes}
    found |= {f"bases of {name}": [base.__name__ for base in kind.__mro__] for name, kind in errors.items()}
    with tempfile.TemporaryDirectory() as folder:
        return found | _command_outputs(Path(folder)) | _tables() | _model_members()
