"""A whole tipping point and ten subgroup variables, beside the fit that they start from and multiple imputation."""

from functools import partial

import drcox
import numpy as np

from benches.dropout_designs import DESIGNS, TAU, at_baseline, observed
from benches.peers import lifelines
from benches.speed.measure import Rows, faster, grows, race

FIT = "the default fit"


def search() -> Rows:
    for name, design in DESIGNS.items():
        fit = partial(drcox.AIPCW().fit, observed(design(1, 1000)))
        # Each search has a result of its own, and so finds nothing prepared.
        results = [fit() for _ in range(9)]
        (fitting, searching), (_, point) = race(fit, lambda left=results: left.pop().tipping_point(), rounds=9)
        yield grows(f"tipping_point, {name}, n = 1,000", searching, FIT, fitting, f"δ = {point.delta:.2f}")

    trial = at_baseline(1, 1000)
    (searching,), (point,) = race(drcox.AIPCW().fit(observed(trial)).tipping_point, rounds=9)
    deltas = point.table["delta"]
    (imputing,), (imputed,) = race(lambda: [lifelines.imputed(trial.subjects, each, TAU) for each in deltas], rounds=1)
    distance = f"β differs by at most {(point.table['estimate'] - imputed).abs().max():.3f}"
    yield faster(
        f"tipping_point, {len(deltas)} values of δ",
        searching,
        "50 imputations a value, on lifelines",
        imputing,
        distance,
    )


def subgroups() -> Rows:
    for name, n, rounds in (("at baseline", 1000, 9), ("at baseline", 100_000, 3), ("leaving at a visit", 1000, 9)):
        trial, random = DESIGNS[name](1, n), np.random.default_rng(0)
        more = {f"group {k}": random.integers(2 + k % 2, size=n) for k in range(10)}
        fit = partial(drcox.AIPCW().fit, observed(trial._replace(subjects=trial.subjects.assign(**more)), list(more)))
        (fitting, dividing), (_, table) = race(fit, partial(fit().subgroups, list(more)), rounds=rounds)
        yield grows(f"ten subgroup variables, {name}, n = {n:,}", dividing, FIT, fitting, f"{len(table)} levels")
