"""Errors and warnings."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")


class DrcoxError(Exception):
    """Base class of every error that drcox raises on purpose."""


class DataError(DrcoxError, ValueError):
    """The data or a setting cannot be used; the message gives the cause and the way out."""


class ConvergenceError(DrcoxError):
    """The estimating equation has no finite, stable root."""


class TooManyKnots(DataError):
    """Its arguments are a message and their number. The caller knows which limit that is over."""


class DrcoxWarning(UserWarning):
    """Base class of every warning that drcox issues."""

    result: Any = None
    """Where warnings are errors: what `compare`, `fit_many`, `bootstrap` or `study` would have returned."""


class DataWarning(DrcoxWarning):
    """The data were changed on the way in, such as by dropping rows."""


class PositivityWarning(DrcoxWarning):
    """Some subjects had almost no chance to stay under observation, or to get one of the treatments."""


class FitWarning(DrcoxWarning):
    """A fit met something that gives reason to doubt it."""


class _Log(NamedTuple):
    messages: list[str]
    quiet: bool
    suffix: str


_PACKAGE = os.path.dirname(__file__) + os.sep
_logs: ContextVar[tuple[_Log, ...]] = ContextVar("drcox_warning_logs", default=())
_raised: ContextVar[list[DrcoxWarning] | None] = ContextVar("drcox_raised_warnings", default=None)


@contextmanager
def recording(quiet: bool = False, suffix: str = "") -> Iterator[list[str]]:
    """Collect the messages of `warn`; if `quiet`, keep them from outer logs and from the user.

    Those that go on get the `suffix`.
    Unlike `warnings.catch_warnings`, this is safe when fits run in several threads.
    """
    log: list[str] = []
    token = _logs.set((*_logs.get(), _Log(log, quiet, suffix)))
    try:
        yield log
    finally:
        _logs.reset(token)


def warn(message: str, category: type[DrcoxWarning]) -> None:
    """Record a warning, and issue it from the first caller outside the package."""
    for log, quiet, suffix in reversed(_logs.get()):
        if message in log:
            return
        log.append(message)
        if quiet:
            return
        message += suffix
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    try:
        warnings.warn(message, category, stacklevel=level)
    except DrcoxWarning as error:
        if (raised := _raised.get()) is None:
            raise
        raised.append(error)


def keeps_its_result(batch: Callable[P, T]) -> Callable[P, T]:
    """Where warnings are errors, the batch runs to its end, and its first warning is then raised with the result."""

    @functools.wraps(batch)
    def finished(*args: P.args, **kwargs: P.kwargs) -> T:
        raised: list[DrcoxWarning] = []
        token = _raised.set(raised)
        try:
            result = batch(*args, **kwargs)
        finally:
            _raised.reset(token)
        if raised:
            raised[0].result = result
            raise raised[0]
        return result

    return finished
