"""Threads and progress for the work in hand, and a cached property that takes no lock."""

import contextvars
import functools
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, TypeVar

from drcox import _core
from drcox._errors import DataError
from drcox._options import check_count, check_flag

T = TypeVar("T")

THRESHOLDS: dict[str, int] = {}
"""The core's sizes that are not to have their usual values. Tests lower them."""

_current: contextvars.ContextVar[_core.Runtime | None] = contextvars.ContextVar("drcox_runtime", default=None)

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """That of Python 3.12. Earlier ones take a lock that all instances share, which is slow."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, instance: Any, owner: Any = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._compute(instance)
            return value


@functools.cache
def _cores() -> int:
    import joblib

    return int(joblib.cpu_count())


def thread_count(n_jobs: int | None) -> int:
    """`n_jobs` as joblib reads it; `None` is every core, or OMP_NUM_THREADS where a pool has set it."""
    if n_jobs is None:
        limit = os.environ.get("OMP_NUM_THREADS", "")
        return min(int(limit), _cores()) if limit.isdecimal() and int(limit) > 0 else _cores()
    n_jobs = check_count("n_jobs", n_jobs, -1024, 1024)
    if n_jobs == 0:
        raise DataError("n_jobs cannot be 0; give a number of threads, or None for every core")
    return n_jobs if n_jobs > 0 else max(1, _cores() + 1 + n_jobs)


def _create(threads: int) -> _core.Runtime:
    simd = os.environ.get("DRCOX_SIMD") or None
    if simd is not None and simd not in _core.simd_levels():
        raise DataError(f"DRCOX_SIMD={simd!r} is not available; this processor has {', '.join(_core.simd_levels())}")
    return _core.Runtime(threads, simd, THRESHOLDS)


def runtime() -> _core.Runtime:
    return _current.get() or _create(thread_count(None))


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Run the body on `n_jobs` threads; `None` keeps what an enclosing block chose."""
    token = _current.set(runtime() if n_jobs is None else _create(thread_count(n_jobs)))
    try:
        yield
    finally:
        _current.reset(token)


def in_threads(jobs: Sequence[Callable[[], T]]) -> Iterator[T]:
    """Results of `jobs` in order, sharing out the current threads. An error or Ctrl-C stops them all."""
    outer = runtime()
    workers = min(outer.threads, len(jobs))
    if workers <= 1:
        yield from (job() for job in jobs)
        return
    # The jobs that are left over after the full rounds get the threads that would lie idle.
    left_over = len(jobs) % workers
    shares = [workers] * (len(jobs) - left_over) + [left_over] * left_over
    inner = {share: _create(outer.threads // share) for share in set(shares)}

    def run(job: Callable[[], T], share: int) -> T:
        _current.set(inner[share])
        return job()

    pool = ThreadPoolExecutor(workers)
    try:
        bound = [functools.partial(run, job, share) for job, share in zip(jobs, shares, strict=True)]
        for future in [pool.submit(contextvars.copy_context().run, job) for job in bound]:
            # A wait without a timeout cannot be interrupted on Windows.
            while not wait([future], timeout=0.2).done:
                pass
            yield future.result()
    finally:
        for each in inner.values():
            each.cancel()
        pool.shutdown(cancel_futures=True)


_progress: contextvars.ContextVar[Any] = contextvars.ContextVar("drcox_progress", default="auto")


@contextmanager
def showing(progress: Any) -> Iterator[None]:
    """For work within the body that is not handed a `progress` of its own."""
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)


def wanted_progress() -> Any:
    return _progress.get()


def _bar(items: Iterable[T] | None, total: int | None, label: str, progress: Any) -> Any:
    """A bar on stderr: always, never, or for "auto" on a terminal once the work has taken a second."""
    automatic = isinstance(progress, str) and progress == "auto"
    if not (sys.stderr is not None and sys.stderr.isatty() if automatic else check_flag("progress", progress)):
        return None
    from tqdm import tqdm

    return tqdm(items, total=total, desc=label, leave=False, delay=1 if automatic else 0)


def with_progress(items: Iterable[T], total: int, label: str, progress: Any) -> Iterable[T]:
    bar = _bar(items, total, label, progress)
    return items if bar is None else bar


@contextmanager
def progress_bar(total: int | None, label: str, progress: Any) -> Iterator[Callable[[int], object] | None]:
    """Gives a function that takes the number done, unless there is no bar to show. The total may be unknown."""
    if total == 0 or (bar := _bar(None, total, label, progress)) is None:
        yield None
        return
    with bar:
        yield lambda done: bar.update(done - bar.n)
