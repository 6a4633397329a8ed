"""The sweep on its own, and against the machine's limits."""

import os
from functools import partial
from unittest.mock import patch

import drcox
import numpy as np
from drcox import _core
from drcox._runtime import threads
from drcox.result import fit_of

from benches.peers import numpy_reference
from benches.speed.measure import THREADS, Rows, data_of, faster, in_fresh_process, memory, race, trial_frame

EXACT = drcox.AIPCW("cox", "cox", grid="exact")


class Sweep:
    """One sweep over a fit's rows, for their sums. It includes reading the curves at the knots."""

    def __init__(self, result: drcox.Result, given_times: np.ndarray | None = None) -> None:
        self.process = process = fit_of(result).solutions[0].process
        rows, fold = process.rows, fit_of(result).splits[0].split.fold
        self.cells = self.values = 0
        for own in np.unique(fold):
            # A Cox model steps at the failures outside its fold.
            knots = np.unique(rows.time[rows.failed & (fold != own)]) if given_times is None else given_times
            cells = np.sum(fold == own) * len(knots)
            self.cells += cells
            # Every cell needs S, and those at risk need G too.
            self.values += cells + knots.searchsorted(rows.time[fold == own]).sum()

    def __call__(self, count: int, simd: str = "") -> np.ndarray:
        with patch.dict(os.environ, DRCOX_SIMD=simd), threads(count):
            return _core.Equation.over(self.process, "efron").sums.events

    def against(self, work: str, seconds: float, limit: str, seconds_a_value: float) -> list[str]:
        ours, most = self.cells / seconds, self.cells / (self.values * seconds_a_value)
        return [
            work,
            f"{ours / 1e6:,.0f} M cells/s",
            f"{limit} {most / 1e6:,.0f} M cells/s",
            f"{ours / most:.0%} of it",
            "",
        ]


def dense() -> Rows:
    frame = trial_frame(4000)
    times, data = np.unique(frame.time), data_of(frame)
    failure = np.exp(-np.outer(np.exp(0.3 * frame.z1 - frame.arm), times))
    censoring = np.maximum(np.exp(-np.outer(np.exp(2 * frame.z2 - 1), times)), 0.05)
    fit = partial(
        drcox.AIPCW(stabilize=False, censoring_floor=0).fit_curves, data, times, failure, censoring, n_jobs=THREADS
    )
    (ours, theirs), (result, expected) = race(
        fit, partial(numpy_reference.fit, frame, times, failure, censoring), rounds=3
    )
    yield faster(
        "fit_curves, n = 4,000",
        ours,
        "NumPy reference",
        theirs,
        f"β differs by {abs(result.coef.item() - expected):.0e}",
    )
    sweep = Sweep(result, times)
    # While they are held, the given curves are not inspected again.
    with sweep.process.held():
        (ours, read), _ = race(partial(sweep, 1), lambda: (failure.max(), censoring.max()), rounds=15)
    yield sweep.against("dense sweep, one thread", ours, "memory bandwidth", read / (2 * failure.size))


def proportional() -> Rows:
    sweep, work = Sweep(EXACT.fit(data_of(trial_frame(20_000)))), "exact Cox sweep, n = 20,000"
    exps = partial(_core.exp_repeatedly, np.linspace(0, 3, 1024), 50_000)
    (one, two, bare), (serial, parallel, _) = race(partial(sweep, 1), partial(sweep, 2), exps, rounds=15)
    for simd in _core.simd_levels()[1:]:
        (vector, scalar), (found, expected) = race(partial(sweep, 1, simd), partial(sweep, 1, "scalar"), rounds=3)
        yield faster(
            f"{work}, {simd}", vector, "scalar", scalar, f"sums differ by {np.abs(found - expected).max():.0e}"
        )
    yield faster(
        f"{work}, two threads",
        two,
        "one thread",
        one,
        "identical" if np.array_equal(serial, parallel) else "DIFFERENT",
    )
    yield sweep.against("Cox sweep, one thread", one, "bare vector exp", bare / (1024 * 50_000))
    yield memory("exact Cox–Cox, n = 20,000", in_fresh_process(EXACT, 20_000)[1])
