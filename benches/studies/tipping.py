"""Shifted estimates against trials in which the times after dropout are really drawn."""

from collections.abc import Iterator

import drcox
import numpy as np
from scipy.optimize import brentq

from benches.dropout_design import TAU, complete, observed
from benches.studies.replicates import replicate
from benches.tables import show

DELTAS = (0.5, 1, 3, 10)
HORIZON = 0.9


def truths(delta: float) -> tuple[float, float]:
    """From 4,000,000 uncensored lives: the root of the equation, with its time weights, and the difference in means."""
    frame = complete(0, 4_000_000, delta)
    edges = np.linspace(0, TAU, 2001)

    def events_and_at_risk(time: np.ndarray, event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        leaving = np.histogram(time, edges)[0]
        return np.histogram(time[event], edges)[0], len(time) - np.cumsum(leaving) + leaving / 2

    censorings, followed = events_and_at_risk(frame["time"].to_numpy(), ~frame["event"].to_numpy())
    weight = np.exp(-np.cumsum(censorings / followed))
    lives = [own["life"].to_numpy() for _, own in frame.groupby("arm")]
    (d0, y0), (d1, y1) = (events_and_at_risk(life, np.isfinite(life)) for life in lives)
    beta = brentq(lambda b: np.sum(weight * (d1 - (d0 + d1) * y1 / (y1 + y0 * np.exp(-b)))), -3, 3)
    return beta, float(np.minimum(lives[1], HORIZON).mean() - np.minimum(lives[0], HORIZON).mean())


def one(seed: int) -> list[list[list[float]]]:
    """By δ and output: the estimate and its SE."""
    result = drcox.AIPCW(seed=seed).fit(observed(complete(seed, 1000)), n_jobs=1)
    shifted = [result.shifted({1: delta}) for delta in DELTAS]
    return [
        [[*each.coef, *each.se], each.rmst_difference(HORIZON).loc[0, ["estimate", "se"]].tolist()] for each in shifted
    ]


def rows(replicates: int) -> Iterator[list[object]]:
    found = np.array(replicate(one, replicates))
    true_values = [truths(delta) for delta in DELTAS]
    for j, output in enumerate(["log hazard ratio", "restricted mean difference"]):
        for i, delta in enumerate(DELTAS):
            (estimate, se), truth = found[:, i, j].T, true_values[i][j]
            coverage = np.mean(np.abs(estimate - truth) <= 1.959964 * se)
            yield [output, f"{delta:g}", truth, estimate.mean() - truth, estimate.std(ddof=1), se.mean(), coverage]


def main(replicates: int = 500) -> None:
    show("Shifted estimates", ["output", "δ", "truth", "bias", "SD", "SE", "coverage"], rows(replicates))
