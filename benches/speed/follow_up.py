"""Fits with about six visits a subject, beside one time-varying Cox fit in lifelines."""

from functools import partial
from typing import Any

import drcox

from benches.follow_up_designs import marker_data, marker_tables
from benches.peers import lifelines
from benches.speed.measure import COX, THREADS, Rows, estimate, faster, grows, in_fresh_process, memory, race

PEER = "one lifelines time-varying Cox fit"


def tables(n: int) -> Any:
    return marker_tables(1, n, regular=False, weeks_apart=8)


def whole_fit(estimator: Any, subjects_and_visits: Any) -> drcox.Result:
    """From the two tables to the result."""
    return estimator.fit(marker_data(*subjects_and_visits), n_jobs=THREADS, progress=False)


def visits() -> Rows:
    for n, rounds in ((1000, 5), (10_000, 1)):
        given = tables(n)
        rows = marker_data(*given).to_frame().reset_index()
        jobs = [partial(whole_fit, each, given) for each in (COX, drcox.AIPCW())]
        (cox, default, peer), results = race(*jobs, partial(lifelines.time_varying_cox, rows), rounds=rounds)
        size = f"{n:,} subjects, {len(rows):,} episodes"
        yield faster(f"Cox–Cox, {size}", cox, PEER, peer, estimate(results[0]))
        yield grows(f"default, {size}", default, PEER, peer, estimate(results[1]))
    for name, estimator in (("Cox–Cox", COX), ("default", drcox.AIPCW())):
        small, large = (
            in_fresh_process(estimator, n, tables, whole_fit, rounds) for n, rounds in ((10_000, 3), (100_000, 1))
        )
        work = f"{name}, 100,000 subjects with visits"
        yield grows(work, large[0], "10,000 subjects", small[0], large[2])
        yield memory(work, large[1])
