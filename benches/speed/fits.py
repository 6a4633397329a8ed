"""Whole five-fold fits on the paper's scenarios, where the true β is -1."""

import cProfile
import tempfile
from functools import partial
from pathlib import Path

import drcox
import numpy as np
import pandas as pd
from drcox.learners import SurvivalForest

from benches.peers import lifelines, r, scikit_survival, survival
from benches.speed.measure import (
    COX,
    THREADS,
    Rows,
    data_of,
    estimate,
    faster,
    grows,
    in_fresh_process,
    memory,
    race,
    trial_frame,
    whole_fit,
)


def _calls(frame: pd.DataFrame) -> list[str]:
    with cProfile.Profile() as profile:
        whole_fit(COX, frame)
    return ["Cox–Cox, n = 1,000, Python calls", f"{sum(each.callcount for each in profile.getstats()):,}", "", "", ""]


def _beside_the_fastest(frame: pd.DataFrame, rounds: int) -> Rows:
    """Each peer is one plain Cox fit, where a fit of ours has ten of them, the sweeps and the checks."""
    work, fit = f"Cox–Cox, n = {len(frame):,}", partial(whole_fit, COX, frame)
    if survival.INSTALLED:
        (ours, theirs), _ = race(fit, survival.cox(frame), rounds=rounds)
        yield grows(work, ours, "PyPI survival", theirs, "")
    if r.has("survival"):
        (ours,), _ = race(fit, rounds=rounds)
        yield grows(work, ours, "R coxph.fit", r.coxph_fit(frame, rounds), "")


def cox() -> Rows:
    frame = trial_frame(1000)
    (ours, theirs), (result, _) = race(partial(whole_fit, COX, frame), partial(lifelines.cox, frame), rounds=5, burst=9)
    yield faster("Cox–Cox, n = 1,000", ours, "lifelines", theirs, estimate(result))
    yield _calls(frame)
    yield from _beside_the_fastest(frame, 200)
    jobs = [partial(whole_fit, COX, trial_frame(n)) for n in (100_000, 1_000_000)]
    (ours, million), (result, large) = race(*jobs, rounds=5)
    (theirs,), _ = race(partial(lifelines.cox, trial_frame(100_000)), rounds=1)
    yield faster("Cox–Cox, n = 100,000", ours, "lifelines", theirs, estimate(result))
    if r.has("survival"):
        yield faster("Cox–Cox, n = 100,000", ours, "R coxph", r.coxph(trial_frame(100_000), 3)[0], estimate(result))
    yield from _beside_the_fastest(trial_frame(100_000), 7)
    yield grows("Cox–Cox, n = 1,000,000", million, "n = 100,000", ours, estimate(large))
    yield memory("Cox–Cox, n = 1,000,000", in_fresh_process(COX, 1_000_000)[1])


def learned() -> Rows:
    if not scikit_survival.INSTALLED:
        return
    frame = trial_frame(1000)
    X = frame[["arm", "z1", "z2"]].to_numpy(float)
    theirs = scikit_survival.forest(frame.time.to_numpy(), frame.event.to_numpy() == 1, X, X[:1], THREADS)[0]
    cases = [
        ("forest–forest", "forest"),
        ("the same, 500 trees", SurvivalForest(500)),
        ("spline–spline", "spline"),
        ("default", "auto"),
    ]
    for name, learner in cases:
        (ours,), (result,) = race(partial(whole_fit, drcox.AIPCW(learner, learner), frame), rounds=5)
        yield faster(f"{name}, n = 1,000", ours, "one scikit-survival forest", theirs, estimate(result))


def default() -> Rows:
    """In Scenario 1 a Cox model of censoring is right, so the forest mostly gets no weight. In Scenario 2 it does."""
    for scenario in (1, 2):
        name, make = f"default, Scenario {scenario}", partial(trial_frame, scenario=scenario)
        for n, rounds in ((1000, 15), (100_000, 3)):
            frame = make(n)
            jobs = partial(whole_fit, drcox.AIPCW(), frame), partial(lifelines.cox, frame)
            (ours, theirs), (result, _) = race(*jobs, rounds=rounds)
            yield grows(f"{name}, n = {n:,}", ours, "lifelines", theirs, estimate(result))
        if r.has("survival"):
            yield grows(f"{name}, n = 100,000", ours, "R coxph", r.coxph(frame, 3)[0], estimate(result))
        million, peak, found = in_fresh_process(drcox.AIPCW(), 1_000_000, make)
        yield grows(f"{name}, n = 1,000,000", million, "n = 100,000", ours, found)
        yield memory(f"{name}, n = 1,000,000", peak)


def report() -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder) / "report.html"
        whole_fit(COX, trial_frame(200)).report(page)
        for scenario in (1, 2):
            fit = partial(whole_fit, drcox.AIPCW(), trial_frame(100_000, scenario))
            # A result remembers its diagnostics, so each round has a new one.
            fresh = [fit() for _ in range(3)]
            (ours, fitting), _ = race(lambda left=fresh: left.pop().report(page, progress=False), fit, rounds=3)
            yield grows(f"the report, Scenario {scenario}, n = 100,000", ours, "the default fit", fitting, "")


def many() -> Rows:
    makers = {seed: partial(drcox.simulation.paper_trial, 1000, 1, seed) for seed in range(1000)}
    made = {seed: make() for seed, make in makers.items()}
    for what, datasets in (("on two threads", made), ("data made by two processes", makers)):
        jobs = [partial(drcox.fit_many, COX, datasets, workers, progress=False) for workers in (2, 1)]
        (two, one), (parallel, serial) = race(*jobs, rounds=5)
        same = "identical" if parallel.equals(serial) else "DIFFERENT"
        yield faster(f"1,000 Cox–Cox fits, {what}", two, "one", one, same)


def bootstrap() -> Rows:
    frame, replicates = trial_frame(1000), 500
    draw = partial(drcox.bootstrap, COX, data_of(frame), replicates, n_jobs=THREADS, progress=False)
    (ours, theirs), (result, _) = race(draw, lambda: [lifelines.cox(frame) for _ in range(10)], rounds=7)
    work, found = "a replicate of the bootstrap, Cox–Cox, n = 1,000", f"SE {result.se.iloc[0]:.3f}"
    yield faster(work, ours / replicates, "lifelines", theirs / 10, found)


def width() -> Rows:
    """Extra covariates are noise, and extra arms and strata are random splits, so β stays -1."""
    frame, random = trial_frame(100_000), np.random.default_rng(0)

    def job(covariates: int = 2, arms: int = 2, strata: int = 1) -> partial[drcox.Result]:
        noise = {f"z{j + 1}": random.normal(size=len(frame)) for j in range(2, covariates)}
        arm = frame.arm + 2 * random.integers(arms // 2, size=len(frame))
        wide = frame.assign(**noise, arm=arm, site=random.integers(strata, size=len(frame)))
        return partial(whole_fit, COX, wide, strata="site" if strata > 1 else None)

    for name, few in (("covariates", 5), ("arms", 2), ("strata", 2)):
        (large, small), (result, _) = race(job(**{name: 10 * few}), job(**{name: few}), rounds=3)
        yield grows(f"Cox–Cox, n = 100,000, {10 * few} {name}", large, f"{few} {name}", small, estimate(result))


def thinning() -> Rows:
    def row(work: str, data: drcox.SurvivalData, grid: str | int) -> list[str]:
        (ours, theirs), (thin, fine) = race(
            partial(COX.fit, data), partial(drcox.AIPCW("cox", "cox", grid=grid).fit, data), rounds=1
        )
        shift, stretch = abs(thin.coef - fine.coef).item() / fine.se.item(), abs(thin.se / fine.se - 1).item()
        moved = f"β moves {shift:.4f} SE, SE {stretch:.3%}"
        return faster(work, ours, f"grid={grid}", theirs, moved)

    frame = trial_frame(20_000)
    mixed = frame.time.where(frame.index % 3 > 0, np.ceil(frame.time * 4) / 4)
    for name, time in (
        ("continuous", frame.time),
        ("whole days", np.ceil(frame.time * 1000)),
        ("a third on 4 visits", mixed),
    ):
        yield row(f"thinned, n = 20,000, {name}", data_of(frame.assign(time=time)), "exact")
    yield row("thinned, n = 1,000,000", data_of(trial_frame(1_000_000)), 1024)
