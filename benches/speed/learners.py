"""One fit of a learner. Accuracy is the squared error against the true curves, over the peer's."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from drcox._runtime import threads
from drcox.learners import SplineHazard, SurvivalForest

from benches.curve_designs import DESIGNS, TIMES, Task, make_task
from benches.peers import r, scikit_survival
from benches.speed.measure import THREADS, Rows, faster, race


def _compare(
    work: str,
    learner: Any,
    tasks: list[Task],
    name: str,
    peer: Callable[[Task], tuple[float, np.ndarray]],
    cores: int,
) -> list[str]:
    found = []
    for task in tasks:
        with threads(cores):
            (ours,), (model,) = race(partial(learner.fit, task.time, task.event, task.X), rounds=3)
        theirs, curves = peer(task)
        found.append((ours, theirs, task.error(model.predict_survival(task.new_X, TIMES)), task.error(curves)))
    ours, theirs, our_error, their_error = np.mean(found, axis=0)
    accuracy = f"error {our_error:.5f}, {our_error / their_error:.2f}× the peer's ({len(tasks)} data sets)"
    return faster(work, ours, name, theirs, accuracy)


def _scikit_survival(task: Task) -> tuple[float, np.ndarray]:
    return scikit_survival.forest(task.time, task.event, task.X, task.new_X, THREADS)


def forest() -> Rows:
    for design in DESIGNS:
        compare = partial(_compare, f"forest, n = 1,000, {design}", SurvivalForest(500, 15), cores=THREADS)
        tasks = [make_task(design, 1000, seed) for seed in range(5)]
        if scikit_survival.INSTALLED:
            yield compare(tasks, "scikit-survival", _scikit_survival)
        if r.has("ranger"):
            yield compare(tasks[:2], "ranger", partial(r.ranger, trees=500, min_leaf=15, threads=THREADS))


def spline() -> Rows:
    for n, count in ((1000, 15), (10_000, 2)) if r.has("polspline") else ():
        for design in DESIGNS:
            tasks = [make_task(design, n, seed) for seed in range(count)]
            yield _compare(f"spline, n = {n:,}, {design}", SplineHazard(), tasks, "hare", r.hare, cores=1)
