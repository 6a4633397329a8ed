"""Errors and warnings."""

import functools
import inspect
import os
import warnings
from collections.abc import Callable, Container, Iterator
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


class Note(str):
    """The message of a warning, with the code of its kind. The words may change between releases, and the code not."""

    code: str

    def __new__(cls, code: str, text: str) -> "Note":
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)

    def followed_by(self, text: str) -> "Note":
        return Note(self.code, self + text)


class DrcoxWarning(UserWarning):
    """Base class of every warning that drcox issues.

    Attributes
    ----------
    code : str
        Names the kind of warning, such as "few-events". It is the same in every release.
    result : object
        Where warnings are errors: what `compare`, `fit_many`, `bootstrap` or `study` would have returned.
    """

    code: str = ""
    result: Any = None


class DataWarning(DrcoxWarning):
    """The data were changed on the way in, such as by dropping rows."""


class PositivityWarning(DrcoxWarning):
    """Some subjects had almost no chance to stay under observation, or to get one of the treatments."""


class FitWarning(DrcoxWarning):
    """A fit met something that gives reason to doubt it."""


class _Log(NamedTuple):
    messages: list[Note]
    quiet: bool
    suffix: str
    ignored: Container[str]


_PACKAGE = os.path.dirname(__file__) + os.sep
_logs: ContextVar[tuple[_Log, ...]] = ContextVar("drcox_warning_logs", default=())
_raised: ContextVar[list[DrcoxWarning] | None] = ContextVar("drcox_raised_warnings", default=None)


@contextmanager
def recording(quiet: bool = False, suffix: str = "", ignored: Container[str] = ()) -> Iterator[list[Note]]:
    """Collect the messages of `warn`; if `quiet`, keep them from outer logs and from the user.

    Those that go on get the `suffix`. Those whose codes are `ignored` go no further, and are not collected.
    Unlike `warnings.catch_warnings`, this is safe when fits run in several threads.
    """
    log: list[Note] = []
    token = _logs.set((*_logs.get(), _Log(log, quiet, suffix, ignored)))
    try:
        yield log
    finally:
        _logs.reset(token)


def warn(message: Note, category: type[DrcoxWarning]) -> None:
    """Record a warning, and issue it from the first caller outside the package."""
    for log, quiet, suffix, ignored in reversed(_logs.get()):
        if message in log or message.code in ignored:
            return
        log.append(message)
        if quiet:
            return
        message = message.followed_by(suffix)
    level = 1
    frame = inspect.currentframe()
    while frame and frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        level += 1
        frame = frame.f_back
    warning = category(str(message))
    warning.code = message.code
    try:
        warnings.warn(warning, stacklevel=level)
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
