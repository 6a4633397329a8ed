"""The sweep on its own, and against the machine's limits."""

from collections.abc import Iterator
from functools import partial

import drcox
import numpy as np
from drcox import _core
from drcox._curve_tiles import ProportionalTile
from drcox.engine.batch import Block, HazardScale, Totals
from drcox.result import fit_of

from benches.peers import numpy_reference
from benches.speed.measure import THREADS, Rows, data_of, faster, in_fresh_process, memory, race, trial_frame

EXACT = drcox.AIPCW("cox", "cox", grid="exact")


def _knots_by_fold(block: Block) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Subjects, and the knots that they are swept over: those at which their own fold's model steps."""
    tile, steps = block.failure.tile, block.failure.steps
    if not isinstance(tile, ProportionalTile) or tile.fold is None:
        yield block.subjects, steps
        return
    for fold, hazard in enumerate(tile.cumulative_hazard):
        yield block.subjects[tile.fold == fold], steps[np.diff(hazard, prepend=0) > 0]


class Sweep:
    """One pass of the Rust sweep over a fit's rows, with the curves ready."""

    def __init__(self, result: drcox.Result) -> None:
        self.process = process = fit_of(result).solutions[0].process
        self.batches = list(process.blocks.batches())
        self.cells = self.values = 0
        for block in (block for batch in self.batches for block in batch.blocks):
            for subjects, knots in _knots_by_fold(block):
                cells = len(subjects) * len(knots)
                self.cells += cells
                # Every cell needs S, and those at risk need G too.
                self.values += cells + int(knots.searchsorted(process.rows.time[subjects]).sum())

    def __call__(self, threads: int, simd: str | None = None) -> np.ndarray:
        totals = Totals(np.zeros((len(self.process.timeline), 2)), *np.ones((2, len(self.process.rows))))
        for batch in self.batches:
            _core.sweep_sums(_core.Runtime(threads, simd), batch, None, HazardScale(), totals)
        return totals.drops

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
    sweep = Sweep(result)
    (ours, read), _ = race(partial(sweep, 1), lambda: (failure.max(), censoring.max()), rounds=15)
    yield sweep.against("dense sweep, one thread", ours, "memory bandwidth", read / (2 * failure.size))


def proportional() -> Rows:
    sweep, work = Sweep(EXACT.fit(data_of(trial_frame(20_000)))), "exact Cox sweep, n = 20,000"
    exps = partial(_core.exp_repeatedly, _core.Runtime(1), np.linspace(0, 3, 1024).tolist(), 50_000)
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
