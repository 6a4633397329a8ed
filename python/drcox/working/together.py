"""Running many fits on the core's threads. Python plans the next ones and builds the finished results meanwhile."""

from collections import deque
from collections.abc import Callable, Iterable
from contextvars import Context, copy_context
from itertools import count
from typing import Any, NamedTuple, TypeVar

from drcox import _core
from drcox._runtime import showing, threads
from drcox.working.problem import Problem
from drcox.working.solving import Fitting, resumed

T = TypeVar("T")


class _Job(NamedTuple):
    fitting: Fitting[Any]
    context: Context
    """Its own, so that it keeps its own log of warnings."""


def carry_out_together(
    fittings: Iterable[Fitting[T]], keep: Callable[[int, T], None], show: Callable[[int], object] | None
) -> None:
    """`keep` takes each one's number and result, and `show` the number that are done."""
    done = count(1)
    under_way: dict[int, _Job] = {}
    ready: deque[tuple[int, Problem]] = deque()
    to_begin = enumerate(fittings)
    with threads(1), showing(False):
        context = copy_context()

    def resume(number: int, found: Any) -> None:
        job = under_way[number]
        try:
            ready.append((number, job.context.run(resumed, job.fitting, found)))
        except StopIteration as end:
            del under_way[number]
            keep(number, end.value)
            if show:
                show(next(done))

    def next_problem() -> tuple[int, Problem] | None:
        while not ready and (numbered := next(to_begin, None)):
            number, fitting = numbered
            under_way[number] = _Job(fitting, context.copy())
            resume(number, None)
        return ready.popleft() if ready else None

    try:
        _core.fit_each(next_problem, resume)
    finally:
        for job in under_way.values():
            job.context.run(job.fitting.close)
