"""`drcox study`."""

import argparse

import pandas as pd

from drcox import _limits as limits
from drcox._options import check_count
from drcox.cli import output
from drcox.files.writing import spreadsheet_safe_csv, write_atomically
from drcox.presentation import text
from drcox.simulation.paper import paper_study


def _as_text(table: pd.DataFrame) -> str:
    headings = {"bias": "bias", "sd": "SD", "se": "SE", "rmse": "RMSE", "coverage": "coverage"}
    figures = table[list(headings)].map("{:.3f}".format).rename(columns=headings)
    return text.table_text(pd.concat([table["estimator"], figures, table["failed"]], axis=1))


def run(arguments: argparse.Namespace) -> int:
    output.check_outputs({"--csv": arguments.csv})
    options = {name: getattr(arguments, name) for name in ("replicates", "trees", "seed")}
    tables = []
    for scenario in [1, 2] if arguments.scenario is None else [arguments.scenario]:
        for n in [500, 1000] if arguments.n is None else [check_count("--n", arguments.n, 20, limits.ROWS)]:
            tables.append(paper_study(n, scenario, n_jobs=arguments.jobs, checkpoint=arguments.checkpoint, **options))
            if not arguments.json:
                title = f"Scenario {scenario}, n = {n:,}, {arguments.replicates:,} replicates"
                print(title, _as_text(tables[-1]), "", sep="\n", flush=True)
    table = pd.concat(tables)
    if arguments.csv:
        write_atomically(arguments.csv, spreadsheet_safe_csv(table.assign(format_version=output.CSV_VERSION)))
    if arguments.json:
        output.print_json({"seed": arguments.seed, "settings": options, "rows": table})
    return 0
