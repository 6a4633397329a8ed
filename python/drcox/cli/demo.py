"""`drcox demo`."""

import argparse

from drcox import datasets
from drcox._errors import DrcoxError
from drcox.batch.tables import compare
from drcox.data.survival_data import rows_of
from drcox.inference.exhibits import description
from drcox.presentation import text
from drcox.simulation.designs import paper_trial

_INTRODUCTION = """ACTG175: four treatments for HIV; failure is a halving of the CD4 count, AIDS or death.
Arm 0 is zidovudine alone, 1 adds didanosine, 2 adds zalcitabine, and 3 is didanosine alone."""

_KEY = """MPLE is the ordinary Cox estimate. IPCW weights for dropout that depends on baseline covariates.
AIPCW adds a model of failure, and is right if either model is. Where they agree, dropout
related to those covariates has not moved the answer. For your own data: drcox fit --help"""


def run(arguments: argparse.Namespace) -> int:
    try:
        data, introduction = datasets.actg175(), _INTRODUCTION
    except DrcoxError as error:
        data = paper_trial(1000, 1, 0)
        introduction = f"A simulated trial with a true hazard ratio of 0.368, since\n{error}."
    table = compare(data).sort_values("term", kind="stable").set_index(["term", "estimator"]).reset_index()
    print(
        introduction,
        text.headline(description(rows_of(data))),
        "",
        text.table_text(text.estimate_table(table), 2),
        "",
        _KEY,
        sep="\n",
    )
    return 0
