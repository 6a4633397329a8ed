"""`drcox demo`."""

import argparse
import math

from drcox import datasets
from drcox._errors import DrcoxError
from drcox.batch.tables import compare
from drcox.cli import cohort_demo
from drcox.data.analysed.censoring_groups import censoring_groups
from drcox.data.survival_data import SurvivalData, rows_of
from drcox.inference.contents.figures_and_tables import description
from drcox.presentation import text
from drcox.simulation import switching
from drcox.simulation.designs import paper_trial

_INTRODUCTION = "ACTG175: four treatments for HIV; failure is a halving of the CD4 count, AIDS or death."

_KEY = """MPLE is ordinary Cox regression. Inverse probability of censoring weighting (IPCW) corrects for dropout that
follows the baseline covariates. Augmented IPCW adds a model of failure, and is right if either model is.
Where they agree, dropout related to those covariates has not moved the answer.
For your own data: drcox fit --help"""

_SWITCHING = """A simulated trial of 96 weeks. Controls may switch to the treatment once their disease has progressed,
and progression foretells death. The question is the hazard ratio had nobody switched."""

_SWITCHING_KEY = """MPLE is ordinary Cox regression, by maximum partial likelihood. Ignoring the switch credits
the control arm with the treatment's benefit, and censoring at it removes the controls who are about to die.
Inverse probability of censoring weighting (IPCW) corrects for that by a model of switching; augmented IPCW
adds a model of death. The intervals show one trial's sampling error.
For your own data, see --onset, --censor-at and --visits in drcox fit --help"""


def _show(data: SurvivalData, introduction: str, key: str, truth: float | None = None) -> None:
    rows = rows_of(data)
    about = description(rows, censoring_groups(rows))
    counts = [] if about.censored_by_group is None else ["", text.table_text(text.counts_table(about))]
    summary = compare(data).sort_values("term", kind="stable").set_index(["term", "estimator"]).reset_index()
    table = text.estimate_table(summary)
    if truth is not None:
        table.insert(3, "truth", text.figure(math.exp(truth)))
    print(
        introduction,
        *map(text.wrapped, [text.headline(about), *text.reference_lines(about)]),
        *counts,
        "",
        text.table_text(table, 2),
        "",
        key,
        sep="\n",
    )


def _switching() -> None:
    trial = switching.switching_trial(switching.DEMO_SUBJECTS)
    _show(trial, _SWITCHING, _SWITCHING_KEY, switching.TRUE_LOG_HAZARD_RATIO)


def _actg175() -> None:
    try:
        data, introduction = datasets.actg175(named_arms=True), _INTRODUCTION
    except DrcoxError as error:
        data = paper_trial(1000, 1, 0)
        introduction = f"A simulated trial with a true hazard ratio of 0.368, since\n{error}."
    _show(data, introduction, _KEY)


TRIALS = {"switching": _switching, "actg175": _actg175, "cohort": cohort_demo.show}


def run(arguments: argparse.Namespace) -> int:
    for place, name in enumerate([arguments.trial] if arguments.trial else ["switching", "actg175"]):
        if place:
            print(f"\n{'-' * 80}\n")
        TRIALS[name]()
    return 0
