"""The pictures of the README and of the worked analyses."""

from typing import Any

import drcox
import numpy as np
from drcox.simulation.switching import CONTROL_MEAN_WEEKS, DEMO_SUBJECTS, TRUE_LOG_HAZARD_RATIO
from matplotlib.figure import Figure

from benches.tables import IMAGES

TRUTH = {"color": "black", "linestyle": ":", "linewidth": 1.5}


def _switching(curves: Any, ratios: Any) -> None:
    """The trial of `drcox demo switching`, in which survival without a switch is exponential."""
    result = drcox.AIPCW().fit(drcox.simulation.switching_trial(DEMO_SUBJECTS))
    result.plot_survival(curves)
    weeks = np.linspace(*curves.get_xlim())
    for hazard_ratio in np.exp([0, TRUE_LOG_HAZARD_RATIO]):
        curves.plot(weeks, np.exp(-hazard_ratio * weeks / CONTROL_MEAN_WEEKS), **TRUTH)
    curves.set_title(
        "Controls switch when they progress (simulated)\nKaplan–Meier and ordinary Cox (MPLE) miss the dotted truth",
        loc="left",
    )
    result.plot_estimates(ratios)
    ratios.axvline(np.exp(TRUE_LOG_HAZARD_RATIO), **TRUTH)
    ratios.set_yticklabels(["treated"])


def _actg175(curves: Any, ratios: Any) -> None:
    trial = drcox.datasets.actg175(named_arms=True)
    result = drcox.AIPCW().fit(trial)
    result.plot_survival(curves)
    curves.set_title("ACTG175 (real)\nThe methods agree", loc="left")
    result.plot_estimates(ratios)
    ratios.set_yticklabels(trial.arms[1:])


def _why() -> None:
    figure = Figure(figsize=(13, 7), layout="constrained")
    left, right = figure.subplots(2, 2, height_ratios=[5, 2]).T
    _switching(*left)
    _actg175(*right)
    figure.savefig(IMAGES / "why.png", dpi=90)


def _worked_analysis() -> None:
    figure = Figure(figsize=(8, 5.5), layout="constrained")
    drcox.AIPCW().fit(drcox.datasets.actg175(named_arms=True)).plot_survival(figure.subplots())
    figure.savefig(IMAGES / "actg175.png", dpi=90)


def _tipping() -> None:
    result = drcox.AIPCW().fit(drcox.simulation.paper_trial(1000, scenario=1, seed=0))
    figure = Figure(figsize=(13, 5), layout="constrained")
    along, both = figure.subplots(1, 2)
    result.tipping_point().plot(along)
    result.plot_tipping_map(both)
    figure.savefig(IMAGES / "tipping.png", dpi=90)


def _screen() -> None:
    from sksurv.datasets import load_breast_cancer

    table, outcome = load_breast_cancer()
    roles = {"time": outcome["t.tdm"], "event": outcome["e.tdm"], "adjust": ["age", "er"], "covariates": ["size"]}
    found = drcox.screen(drcox.SurvivalData(table, **roles), table.filter(regex="^X"))
    figure = Figure(figsize=(12, 4.8), layout="constrained")
    left, right = figure.subplots(1, 2)
    found.plot_qq(left)
    found.plot_volcano(right)
    figure.savefig(IMAGES / "screen.png", dpi=90)


def main() -> None:
    _screen()
    _why()
    _worked_analysis()
    _tipping()
