"""Errors and warnings."""

import inspect
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class DrcoxError(Exception):
    """Base class of every error that drcox raises on purpose."""


class DataError(DrcoxError, ValueError):
    """The data or a setting cannot be used; the message gives the cause and the way out."""


class ConvergenceError(DrcoxError):
    """The estimating equation has no finite, stable root."""


class DrcoxWarning(UserWarning):
    """Base class of every warning that drcox issues."""


class DataWarning(DrcoxWarning):
    """The data were changed on the way in, such as by dropping rows."""


class PositivityWarning(DrcoxWarning):
    """Some subjects had almost no chance to stay under observation, or to get one of the treatments."""


class FitWarning(DrcoxWarning):
    """A fit met something that gives reason to doubt it."""


_PACKAGE = os.path.dirname(__file__) + os.sep
_logs: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("drcox_warning_logs", default=())


@contextmanager
def recording(quiet: bool = False) -> Iterator[list[str]]:
    """Collect the messages of `warn`; if `quiet`, keep them from outer logs and from the user.

    Unlike `warnings.catch_warnings`, this is safe when fits run in several threads.
    """
    log: list[str] = []
    token = _logs.set((*_logs.get(), (log, quiet)))
    try:
        yield log
    finally:
        _logs.reset(token)


def warn(message: str, category: type[DrcoxWarning]) -> None:
    """Record a warning, and issue it from the first caller outside the package."""
    for log, quiet in reversed(_logs.get()):
        if message in log:
            return
        log.append(message)
        if quiet:
            return
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warnings.warn(message, category, stacklevel=level)
