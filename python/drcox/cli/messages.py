"""The library's messages, with its keywords turned into flags."""

import re
import shlex
import sys
from collections.abc import Callable

from drcox.presentation.text import for_console


def _unit_flags(found: re.Match[str]) -> str:
    pairs = re.findall(r"'([^']*)': '([^']*)'", found[1])
    return " ".join(f"--time-unit {shlex.quote(f'{column}={unit}')}" for column, unit in pairs)


def _missing_word_flags(found: re.Match[str]) -> str:
    return " ".join(f"--missing-words={shlex.quote(word)}" for _, word in re.findall(r"""(['"])(.*?)\1""", found[1]))


def _flag_pair(found: re.Match[str]) -> str:
    return f"--{found[1].replace('_', '-')} {shlex.quote(f'{found[2]}={found[3]},FLAG')}"


_REWRITES: list[tuple[str, str | Callable[[re.Match[str]], str]]] = [
    (r"time_unit=\{([^}]*)\}", _unit_flags),
    (r"Visits\(time_unit='([^']*)'\)", lambda found: f"--visit-time-unit {shlex.quote(found[1])}"),
    (r"\btime_unit='([^']*)'", lambda found: f"--time-unit {shlex.quote(found[1])}"),
    (r"(?<![\w'])time_unit\b", "--time-unit"),
    (r"(onset|censor_at)=\{'([^']*)': \('([^']*)', flag\)\}", _flag_pair),
    (r"time=\['([^']*)', '([^']*)'\]", lambda found: f"--time {shlex.quote(f'{found[1]},{found[2]}')}"),
    (r", and read files with text=\[[^\]]*\]", ""),
    (r"event=\('([^']*)', '?([^')]*)'?\)", r"--event \1 --event-value \2"),
    (r"put it in a list: treatment=\['([^']*)'\]", r"use --linear"),
    (r"as one name, not (in )?a list|as one column name", "without --linear"),
    (r"declare the column categorical", "name the column in --categorical"),
    (r"(?:\b\w+=\S+(?: or \w+=\S+)?|\b[a-z_]+) \((--[a-z-]+)\)", r"\1"),
    (
        r"\b(missing|tau|reference|grid|folds|propensity|failure|censoring|ties|seed|hazard|competing)=[\"']?([\w.+-]*\w)[\"']?",
        r"--\1 \2",
    ),
    (r"Use stabilize=True or a", "Leave out --no-stabilize, or use a"),
    (r"(strata|belongs|belong) (as|in) cluster", r"\1 \2 --cluster"),
    (r"\b(in|use) weights\b", r"\1 --weights"),
    (r"counts as frequency", "counts as --frequency"),
    (r'duplicates="mean", "min" or "max"', "--visit-duplicates mean, min or max"),
    (r"Visits\(baseline=([^)]*)\)", r"--visit-baseline \1"),
    (r"before baseline=", "before --visit-baseline "),
    (r"(count from in|leave) origin", r"\1 --origin"),
    (r"(name (?:its|that) column in) (id|reason)", r"\1 --\2"),
    (r"name their start, and", "give --start, and"),
    (r"use cluster in the place of id", "--cluster in the place of --id"),
    (r"(?<=a switch in )censor_at", "--censor-at"),
    (r"with stabilize=False", "with --no-stabilize"),
    (r"give reason and administrative to SurvivalData", "give --reason and --administrative"),
    (r"(out of|its value in) competing", r"\1 --competing"),
    (r"leave propensity out", "leave --propensity out"),
    (r"\b(censored|cluster|id|start)='([^']*)'", r"--\1 \2"),
    (r"and their start", "and --start"),
    (r"missing_words=\[([^\]]+)\]", _missing_word_flags),
    (r"codes in missing_words", "codes in --missing-words"),
    (r"raise repeats", "raise --repeats"),
    (r"\b(censoring|failure|propensity)_(floor|covariates|clip)\b", r"--\1-\2"),
    (r"(started|stopped)=\('([^']*)', flag\)", r"--\1 \2,FLAG"),
    (r"as in (start|stop)=\(0, 90\)", r"as in \1=0..90"),
    (r"to Cohort, as in onset=\{'([^']*)': 'column'\}", r"as in --onset \1=COLUMN"),
    (r"\blate_share\b", "--late-share"),
    (r"\bmatch_visits\b", "--match-visits"),
    (r"as in supply=", "as in --supply "),
    (r"use sequential_trials", "use --sequential"),
    (r"leave population out", "leave --population out"),
    (
        r"cut it, as in \{'([^']*)': ([^}]*)\}",
        lambda found: f"cut it, as in --subgroups {shlex.quote(f'{found[1]}={found[2]}')}",
    ),
    (r"give it None in the place of the cuts", "name it without cuts"),
    (r"add it to covariates", "add it to --covariates"),
    (
        r"fit SurvivalData\(\.\.\., covariates=\[.*?, \.\.\.\]\) without adjust",
        "give the columns of --adjust in --covariates instead",
    ),
    (r"\b(in|of|on|use|without|have|and) adjust\b(?! for)", r"\1 --adjust"),
    (r", by naming them in columns", ""),
    (r"switch_arms=\[([^\]]*)\]", lambda found: " ".join(f"--switch-arms {arm}" for arm in found[1].split(", "))),
    (r"\bswitch_arms\b", "--switch-arms"),
    (r"recensor=False", "--recensor no"),
    (r"to SurvivalData as cutoff", "as --cutoff"),
    (
        r"to SurvivalData, as in (censor_at|onset)=\{'([^']*)': 'column'\}",
        lambda found: f"as in --{found[1].replace('_', '-')} {found[2]}=COLUMN",
    ),
    (r"\bn_jobs\b", "--jobs"),
    (r"result\.diagnostics\.\w+( and sensitivity)?", "the diagnostics of --report"),
    (r"\(only the covariates given to SurvivalData", "(only those in --covariates, --visits or --onset"),
    (r"to SurvivalData", "with --covariates"),
]


def in_flags(message: object) -> str:
    text = str(message)
    for pattern, replacement in _REWRITES:
        text = re.sub(pattern, replacement, text)
    return for_console(text, sys.stderr)


def say(kind: str, message: object) -> None:
    print(f"drcox: {kind}: {in_flags(message)}", file=sys.stderr)
