"""Shifted estimates against trials in which the times after dropout are really drawn; and subgroups."""

from collections.abc import Iterator
from typing import Any

import drcox
import joblib
import numpy as np
import pandas as pd
from scipy.optimize import brentq

from benches.dropout_designs import DESIGNS, TAU, observed
from benches.studies.replicates import replicate
from benches.tables import RUNS, show

DELTAS = (0.5, 1, 3, 10)
HORIZON = 0.9
BY = {"z1": 0, "region": None}
LEVELS = ("z1 < 0", "z1 >= 0", "region == 'east'", "region == 'north'", "region == 'west'")
_EDGES = np.linspace(0, TAU, 2001)


def _events_and_at_risk(time: pd.Series, event: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    leaving = np.histogram(time, _EDGES)[0]
    return np.histogram(time[event], _EDGES)[0], len(time) - np.cumsum(leaving) + leaving / 2


def truths(name: str, delta: float) -> tuple[float, float, list[float]]:
    """From 3,000,000 uncensored lives: the equation's root, the difference in means, and the roots in `LEVELS`."""
    frame = pd.concat([DESIGNS[name](seed, 500_000, delta).subjects for seed in range(6)])
    censorings, followed = _events_and_at_risk(frame["time"], ~frame["event"])
    weight = np.exp(-np.cumsum(censorings / followed))

    def root(subjects: pd.DataFrame) -> float:
        (d0, y0), (d1, y1) = (_events_and_at_risk(life, life < np.inf) for _, life in subjects.groupby("arm")["life"])
        return float(brentq(lambda b: np.sum(weight * (d1 - (d0 + d1) * y1 / (y1 + y0 * np.exp(-b)))), -3, 3))

    means = frame["life"].clip(upper=HORIZON).groupby(frame["arm"]).mean()
    return root(frame), float(means[1] - means[0]), [root(frame.query(level)) for level in LEVELS]


def one(seed: int, name: str) -> dict[str, Any]:
    """Each estimate with its SE."""
    result = drcox.AIPCW(seed=seed).fit(observed(DESIGNS[name](seed, 1000)), n_jobs=1)
    shifted, subgroups = [result.shifted({1: delta}) for delta in DELTAS], result.subgroups(BY)
    return {
        "ratio": [[*each.coef, *each.se] for each in shifted],
        "mean": [each.rmst_difference(HORIZON).loc[0, ["estimate", "se"]].tolist() for each in shifted],
        "subgroups": subgroups[["coef", "se"]].to_numpy(),
        "interaction": subgroups["p_value"].iloc[-1],
    }


def _figures(found: list[dict[str, Any]], output: str, place: int, truth: float) -> list[float]:
    estimate, se = np.array([each[output][place] for each in found]).T
    coverage = np.mean(np.abs(estimate - truth) <= 1.959964 * se)
    return [truth, estimate.mean() - truth, estimate.std(ddof=1), se.mean(), coverage]


def main(replicates: int = 500) -> None:
    true_values = joblib.Memory(RUNS, verbose=0).cache(truths)
    found = {name: replicate(one, replicates, name, first_seed=20_000 + 1000 * k) for k, name in enumerate(DESIGNS)}

    def shifted_rows() -> Iterator[list[object]]:
        for name, own in found.items():
            for place, delta in enumerate(DELTAS):
                ratio, mean, _ = true_values(name, delta)
                _, bias, sd, _, coverage = _figures(own, "mean", place, mean)
                yield [
                    name,
                    f"{delta:g}",
                    *_figures(own, "ratio", place, ratio),
                    f"{bias:.3f}, {sd:.3f}, {coverage:.3f}",
                ]

    def subgroup_rows() -> Iterator[list[object]]:
        for name, own in found.items():
            by_level = np.array([_figures(own, "subgroups", *each) for each in enumerate(true_values(name, 1)[2])])
            coverages = ", ".join(f"{coverage:.3f}" for coverage in by_level[:, -1])
            rejected = np.mean([each["interaction"] < 0.05 for each in own])
            yield [name, np.abs(by_level[:, 1]).max(), coverages, rejected]

    figures = ["truth", "bias", "SD", "SE", "coverage"]
    show("Shifted estimates", ["design", "δ", *figures, "restricted mean: bias, SD, coverage"], shifted_rows())
    show("Subgroups", ["design", "largest bias", "coverage, by level", "interaction with region"], subgroup_rows())
