"""Checks on settings, with errors that name the setting."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._labels import plain

_NUMPY_SCALAR = re.compile(r"\bnp\.(?:(True|False)_|(?:u?int\d+|float\d+|str_)\(('[^']*'|[^()]*)\))")
_keeps_numpy_names = ContextVar("drcox_keeps_numpy_names", default=False)


@contextmanager
def keeping_numpy_names() -> Iterator[None]:
    """The names of checkpoints are made from reprs that have them."""
    token = _keeps_numpy_names.set(True)
    try:
        yield
    finally:
        _keeps_numpy_names.reset(token)


def _plain_repr(value: Any) -> str:
    """With 2.0 for np.float64(2.0), at any depth."""
    if type(value) is str or _keeps_numpy_names.get():
        return repr(value)
    return _NUMPY_SCALAR.sub(lambda found: found[1] or found[2], repr(value))


def shown(value: Any) -> str:
    """A short repr, without NumPy's type names."""
    text = _plain_repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 60 else text[:57] + "..."


def listing(values: Iterable[Any], most: int = 8) -> str:
    values = list(values)
    text = ", ".join(shown(value) for value in values[:most])
    return text if len(values) <= most else f"{text} and {len(values) - most:,} more"


def joined(phrases: Iterable[Any]) -> str:
    """As in a sentence: a, b and c."""
    *others, last = map(str, phrases)
    return f"{', '.join(others)} and {last}" if others else last


def suggest(value: Any, choices: Iterable[Any]) -> str:
    """The end of an error message: the likely meaning of `value`, and what there is to choose from."""
    choices = list(choices)
    by_text = {str(choice).casefold(): choice for choice in choices}
    close = difflib.get_close_matches(str(value).casefold(), by_text, n=1)
    guess = f"did you mean {shown(by_text[close[0]])}? The choices are" if close else "the choices are"
    return f"{guess} {listing(choices, 20) or 'none'}"


def one_or_several(given: Any) -> list[Any]:
    return list(given) if np.iterable(given) and not isinstance(given, str) else [given]


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise DataError(f"{name}={shown(value)} is not known; {suggest(value, choices)}")
    return value


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise DataError(f"{name} must be True or False, not {shown(value)}")
    return bool(value)


def check_count(name: str, value: Any, least: int = 1, most: int = 2**63 - 1) -> int:
    """5.0 counts as 5, since R has no other 5 unless it is told."""
    count = plain(value)
    if isinstance(count, bool) or not isinstance(count, Integral) or not least <= int(count) <= most:
        bounds = f"of at least {least}" if most == 2**63 - 1 else f"from {least} to {most:,}"
        raise DataError(f"{name} must be a whole number {bounds}, not {shown(value)}")
    return int(count)


def settle_count(settings: Any, name: str, least: int, most: int) -> None:
    """Check a field of a frozen dataclass, and leave an `int` in it."""
    object.__setattr__(settings, name, check_count(name, getattr(settings, name), least, most))


def check_number(name: str, value: Any, above: float, below: float = math.inf, *, closed: bool = False) -> float:
    """A number strictly between the bounds or, if `closed`, equal to the lower one."""
    valid = isinstance(value, Real) and not isinstance(value, bool)
    if not valid or not (above < value < below or (closed and value == above)):
        bounds = f"{'at least' if closed else 'above'} {above:g}" + (
            f" and below {below:g}" if below < math.inf else ""
        )
        raise DataError(f"{name} must be a finite number {bounds}, not {shown(value)}")
    return float(value)


def one_line(setting: Any) -> str:
    """A repr on one line, or its class name if that would only show an address."""
    if type(setting).__repr__ is object.__repr__:
        return type(setting).__name__
    return " ".join(_plain_repr(setting).split())


def settings_repr(settings: Any, **shown_as: str) -> str:
    """A dataclass with only the fields that differ from their defaults. `shown_as` overrides a field's text."""
    changed = []
    for field in fields(settings):
        text = shown_as.get(field.name) or one_line(getattr(settings, field.name))
        if text != repr(field.default):
            changed.append(f"{field.name}={text}")
    return f"{type(settings).__name__}({', '.join(changed)})"


def parameters(settings: Any) -> dict[str, Any]:
    """The fields of a dataclass."""
    return {field.name: getattr(settings, field.name) for field in fields(settings)}


def describe(setting: Any) -> str:
    """`one_line`, cut to a length that suits a message."""
    text = one_line(setting)
    return text if len(text) <= 400 else text[:397] + "..."
