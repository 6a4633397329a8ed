"""The library's messages, with its keywords turned into flags."""

import re
import sys

from drcox.presentation.text import printable

_REWRITES = [
    (r"event=\('([^']*)', '?([^')]*)'?\)", r"--event \1 --event-value \2"),
    (r"put it in a list: treatment=\['([^']*)'\]", r"use --linear"),
    (r"as one name, not (in )?a list|as one column name", "without --linear"),
    (r"declare the column categorical", "name the column in --categorical"),
    (r"(?:\b\w+=\S+(?: or \w+=\S+)?|\b[a-z_]+) \((--[a-z-]+)\)", r"\1"),
    (
        r"\b(missing|tau|reference|grid|folds|propensity|failure|censoring|ties|seed|hazard)=[\"']?([\w.+-]*\w)[\"']?",
        r"--\1 \2",
    ),
    (r"Use stabilize=True or a", "Leave out --no-stabilize, or use a"),
    (r"(strata|belongs|belong) (as|in) cluster", r"\1 \2 --cluster"),
    (r"\b(in|use) weights\b", r"\1 --weights"),
    (r"counts as frequency", "counts as --frequency"),
    (r'duplicates="mean", "min" or "max"', "--visit-duplicates mean, min or max"),
    (r"before baseline=", "before --visit-baseline "),
    (r"(count from in|leave) origin", r"\1 --origin"),
    (r"(name (?:its|that) column in) (id|reason)", r"\1 --\2"),
    (r"name their start, and for repeated subjects use cluster", "give --start, and for repeated subjects --cluster"),
    (r"(?<=a switch in )censor_at", "--censor-at"),
    (r"with stabilize=False", "with --no-stabilize"),
    (r"give reason and administrative to SurvivalData", "give --reason and --administrative"),
    (r"(out of|its value in) competing", r"\1 --competing"),
    (r"leave propensity out", "leave --propensity out"),
    (r"\b(censored|cluster|id|start)='([^']*)'", r"--\1 \2"),
    (r"and their start", "and --start"),
    (r"codes in missing_words", "codes in --missing-words"),
    (r"raise repeats", "raise --repeats"),
    (r"\b(censoring|failure|propensity)_(floor|covariates|clip)\b", r"--\1-\2"),
    (r"\bn_jobs\b", "--jobs"),
    (r"result\.diagnostics\.\w+( and sensitivity)?", "the diagnostics of --report"),
    (r"\(only the covariates given to SurvivalData", "(only those in --covariates, --visits or --onset"),
    (r"to SurvivalData", "with --covariates"),
]


def in_flags(message: object) -> str:
    text = str(message)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return printable(text)


def say(kind: str, message: object) -> None:
    print(f"drcox: {kind}: {in_flags(message)}", file=sys.stderr)
