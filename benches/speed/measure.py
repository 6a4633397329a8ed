"""Clocks, memory, and the fit that is being timed."""

import multiprocessing
import resource
import statistics
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import drcox
import pandas as pd

Rows = Iterator[list[str]]
COX = drcox.AIPCW("cox", "cox")
THREADS = 2


def trial_frame(n: int, scenario: int = 1, seed: int = 1) -> pd.DataFrame:
    return drcox.simulation.paper_trial(n, scenario, seed).to_frame()


def data_of(frame: pd.DataFrame, **roles: Any) -> drcox.SurvivalData:
    covariates = [name for name in frame if name.startswith("z")]
    return drcox.SurvivalData(frame, time="time", event="event", treatment="arm", covariates=covariates, **roles)


def whole_fit(estimator: Any, frame: pd.DataFrame, **roles: Any) -> drcox.Result:
    """From the table to the result, standard error included."""
    return estimator.fit(data_of(frame, **roles), n_jobs=THREADS, progress=False)


def race(*jobs: Callable[[], Any], rounds: int, burst: int = 1) -> tuple[list[float], list[Any]]:
    """Each job's median seconds and last value. Jobs take turns, so that a noisy machine slows them alike."""
    seconds: list[list[float]] = [[] for _ in jobs]
    values: list[Any] = [None] * len(jobs)
    for _ in range(rounds):
        for i, job in enumerate(jobs):
            for _ in range(burst):
                start = time.perf_counter()
                values[i] = job()
                seconds[i].append(time.perf_counter() - start)
    return [statistics.median(own) for own in seconds], values


def peak_megabytes() -> float:
    if sys.platform == "linux":
        # ru_maxrss would include the parent's peak, which a child inherits.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _peak_of_fit(
    estimator: Any, n: int, make: Callable[[int], Any], fit: Callable[..., Any], rounds: int
) -> tuple[float, float, str]:
    warnings.simplefilter("ignore", drcox.DrcoxWarning)
    fit(estimator, make(200))
    tables = make(n)
    (seconds,), (result,) = race(lambda: fit(estimator, tables), rounds=rounds)
    return seconds, peak_megabytes(), estimate(result)


def in_fresh_process(
    estimator: Any,
    n: int,
    make: Callable[[int], Any] = trial_frame,
    fit: Callable[..., Any] = whole_fit,
    rounds: int = 1,
) -> tuple[float, float, str]:
    """Seconds, the whole process's peak megabytes, and the estimate."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_peak_of_fit, (estimator, n, make, fit, rounds))


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{seconds * 1000:.3g} ms"


def estimate(result: drcox.Result) -> str:
    return f"β {result.coef.iloc[0]:.3f} (SE {result.se.iloc[0]:.3f})"


def faster(work: str, ours: float, peer: str, theirs: float, accuracy: str) -> list[str]:
    return [work, duration(ours), f"{peer} {duration(theirs)}", f"{theirs / ours:.3g}× faster", accuracy]


def grows(work: str, ours: float, base: str, before: float, accuracy: str) -> list[str]:
    return [work, duration(ours), f"{base} {duration(before)}", f"{ours / before:.3g}× the time", accuracy]


def memory(work: str, megabytes: float) -> list[str]:
    return [f"{work}, peak memory", f"{megabytes:,.0f} MB", "", "", ""]
