"""The five subjects of docs/architecture.md, with the numbers read from that page."""

import re

import drcox
import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, close

PAGE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")


def table(first_heading):
    lines = re.search(rf"^\| {first_heading} \| (arm|at risk).*?\n\n", PAGE, re.DOTALL | re.MULTILINE)[0].split("\n")
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines if line)
    return pd.DataFrame(rows, columns=header).set_index(first_heading).astype(float)


@pytest.fixture(scope="module")
def solution():
    data = drcox.SurvivalData(table("subject"), time="time", event="failed", treatment="arm")
    estimator = drcox.AIPCW(stabilize=False, censoring_floor=0)
    return estimator.fit_curves(data, [1, 2, 3], [[0.5, 0.5, 0.25]] * 5, [[1, 0.8, 0.8]] * 5)._fit.solutions[0]


def test_the_drops(solution):
    process, drops = solution.process, np.zeros((5, 4))
    indicators = 1.0 * (process.timeline.time[:, None] == [1, 2.5, 3, np.inf])
    for arm in (0, 1):
        process.project(solution.equation.sums, arm, indicators, None, drops)
    close(drops, table("subject").loc[:, "at 1":], 1e-14)


def test_the_sums(solution):
    stated, sums = table("slot"), solution.equation.sums
    slots = solution.process.timeline.time.searchsorted(stated.index.astype(float))
    close(np.hstack([sums.at_risk, sums.events])[slots], stated.iloc[:, :4], 1e-14)
    tables = solution.equation.residual_tables(solution.beta)
    close(np.column_stack([tables.mean[slots, 1], tables.hazard[slots, 0]]).round(3), stated.iloc[:, 4:])


def test_the_figures_in_the_text(solution):
    information, influence = solution.information.item(), solution.influence[0, 0]
    figures = {
        "β = ": solution.coef.item(),
        "0.282 = ": influence * information,
        "information, ": information,
        "its influence, ": influence,
        "standard error, ": solution.se.item(),
    }
    for words, value in figures.items():
        assert words + f"{value:.3f}".replace("-", "−") in PAGE
