"""This checkout beside another copy of drcox, whose folder is in DRCOX_PEER (`pip install --target`).

Each copy has a process of its own, and they take turns. Run as a module, this file is such a process.
"""

import json
import os
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from statistics import median
from typing import Any, NamedTuple

import drcox

from benches.speed import cohorts, follow_up
from benches.speed.measure import COX, Rows, estimate, grows, peak_megabytes, race, trial_frame, whole_fit

DEFAULT = drcox.AIPCW()


class Work(NamedTuple):
    fit: Callable[..., drcox.Result]
    estimator: Any
    make: Callable[[int], Any]
    size: int
    rounds: int = 1
    burst: int = 1


_SECOND = partial(trial_frame, scenario=2)
_LONG = partial(cohorts.periods, count=36)
TIMED = {
    "Cox–Cox, n = 1,000": Work(whole_fit, COX, trial_frame, 1000, 21, 25),
    "Cox–Cox, n = 100,000": Work(whole_fit, COX, trial_frame, 100_000, 11),
    "default, Scenario 1, n = 1,000": Work(whole_fit, DEFAULT, trial_frame, 1000, 15, 5),
    "default, Scenario 2, n = 1,000": Work(whole_fit, DEFAULT, _SECOND, 1000, 15, 5),
    "default, Scenario 1, n = 100,000": Work(whole_fit, DEFAULT, trial_frame, 100_000, 7),
    "default, Scenario 2, n = 100,000": Work(whole_fit, DEFAULT, _SECOND, 100_000, 7),
    "Cox–Cox, 1,000 subjects with visits": Work(follow_up.whole_fit, COX, follow_up.tables, 1000, 15, 5),
    "default, 1,000 subjects with visits": Work(follow_up.whole_fit, DEFAULT, follow_up.tables, 1000, 7),
    "Cox–Cox, sequential, 2,000 people": Work(cohorts.sequential, COX, cohorts.periods, 2000, 11),
    "Cox–Cox, strategies, 2,000 people": Work(cohorts.strategies, COX, cohorts.periods, 2000, 11),
}
WEIGHED = {
    "exact Cox–Cox, n = 20,000": Work(whole_fit, drcox.AIPCW("cox", "cox", grid="exact"), trial_frame, 20_000),
    "Cox–Cox, n = 1,000,000": Work(whole_fit, COX, trial_frame, 1_000_000),
    "default, Scenario 1, n = 1,000,000": Work(whole_fit, DEFAULT, trial_frame, 1_000_000),
    "default, Scenario 2, n = 1,000,000": Work(whole_fit, DEFAULT, _SECOND, 1_000_000),
    "Cox–Cox, 100,000 subjects with visits": Work(follow_up.whole_fit, COX, follow_up.tables, 100_000),
    "default, 100,000 subjects with visits": Work(follow_up.whole_fit, DEFAULT, follow_up.tables, 100_000),
    "default, sequential, 100,000 people × 36 periods": Work(cohorts.sequential, DEFAULT, _LONG, 100_000),
    "default, strategies, 100,000 people × 36 periods": Work(cohorts.strategies, DEFAULT, _LONG, 100_000),
}


class Measured(NamedTuple):
    seconds: float
    megabytes: float
    estimate: str
    version: str


@cache
def _job(name: str) -> Callable[[], drcox.Result]:
    work = (TIMED | WEIGHED)[name]
    work.fit(work.estimator, work.make(200))
    return partial(work.fit, work.estimator, work.make(work.size))


def _serve() -> None:
    warnings.simplefilter("ignore", drcox.DrcoxWarning)
    for line in sys.stdin:
        name = json.loads(line)
        (seconds,), (result,) = race(_job(name), rounds=(TIMED | WEIGHED)[name].burst)
        print(json.dumps([seconds, peak_megabytes(), estimate(result), drcox.__version__]), flush=True)


@contextmanager
def _process(folder: str | None) -> Iterator[Callable[[str], Measured]]:
    environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-m", __name__], env=environment, **pipes) as process:

        def measure(name: str) -> Measured:
            print(json.dumps(name), file=process.stdin, flush=True)
            return Measured(*json.loads(process.stdout.readline()))

        yield measure


def _row(name: str, ours: list[Measured], theirs: list[Measured]) -> list[str]:
    seconds = [median(each.seconds for each in own) for own in (ours, theirs)]
    same = ours[0].estimate == theirs[0].estimate
    accuracy = "the same β and SE" if same else f"{ours[0].estimate} against {theirs[0].estimate}"
    return grows(name, seconds[0], theirs[0].version, seconds[1], accuracy)


def times() -> Rows:
    if peer := os.environ.get("DRCOX_PEER"):
        with _process(None) as ours, _process(peer) as theirs:
            for name, work in TIMED.items():
                by_round = [(ours(name), theirs(name)) for _ in range(work.rounds)]
                yield _row(name, *map(list, zip(*by_round, strict=True)))


def peaks() -> Rows:
    for name in WEIGHED if (peer := os.environ.get("DRCOX_PEER")) else ():
        with _process(None) as measure:
            ours = measure(name)
        with _process(peer) as measure:
            theirs = measure(name)
        yield _row(name, [ours], [theirs])
        share, theirs_shown = ours.megabytes / theirs.megabytes, f"{theirs.version} {theirs.megabytes:,.0f} MB"
        yield [f"{name}, peak memory", f"{ours.megabytes:,.0f} MB", theirs_shown, f"{share:.2f}× the memory", ""]


if __name__ == "__main__":
    _serve()
