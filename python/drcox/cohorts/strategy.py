"""A rule for when treatment starts and stops."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from drcox._errors import DataError
from drcox._options import settings_repr, shown

NEVER, ANY = "never", "any"
Window = tuple[float, float]


def _checked(name: str, given: Any, words: tuple[str, ...]) -> str | Window:
    if isinstance(given, str) and given in words:
        return given
    ends = list(given) if hasattr(given, "__len__") and not isinstance(given, str) else []
    are_numbers = all(isinstance(end, Real) and not isinstance(end, bool) for end in ends)
    if not (len(ends) == 2 and are_numbers and 0 <= ends[0] <= ends[1] and math.isfinite(ends[0])):
        choices = " or ".join(map(repr, words))
        raise DataError(
            f"{name}={shown(given)} must be {choices}, or (earliest, latest) with 0 <= earliest <= latest, "
            f"as in {name}=(0, 90)"
        )
    return float(ends[0]), float(ends[1])


def _window_in_words(window: Window, counted_from: str, unit: str) -> str:
    earliest, latest = window
    if latest == 0:
        return f"at {counted_from}"
    if math.isinf(latest):
        return f"at any time from {f'{earliest:g}{unit} after ' if earliest else ''}{counted_from} on"
    if earliest == 0:
        return f"within {latest:g}{unit} of {counted_from}"
    span = f"{earliest:g}" if earliest == latest else f"{earliest:g} to {latest:g}"
    return f"{span}{unit} after {counted_from}"


@dataclass(frozen=True, repr=False)
class Strategy:
    """When to start treatment, and when to stop.

    A window, or grace period, includes both its ends, and its last may be infinite. Within it, people act as they
    did in the data; at its end, those who have not yet acted must.

    Parameters
    ----------
    start : "never" or (earliest, latest)
        The window in which to start.
    stop : "never", "any" or (earliest, latest), default "never"
        The window in which to stop for good, counted from the start of treatment.
    after : str, optional
        An onset's name; the window to start then counts from that onset, and without it there is no start.

    Examples
    --------
    >>> import drcox
    >>> drcox.Strategy(start=(0, 90), stop="any").stop
    'any'
    """

    start: str | Window
    stop: str | Window = NEVER
    after: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _checked("start", self.start, (NEVER,)))
        object.__setattr__(self, "stop", _checked("stop", self.stop, (NEVER, ANY)))
        if not isinstance(self.after, str | None):
            raise DataError(f"after={shown(self.after)} must be the name of one of the cohort's onsets")
        if self.start == NEVER and (self.after is not None or isinstance(self.stop, tuple)):
            raise DataError("a strategy that never starts has no after and no window to stop; give start a window")

    def __repr__(self) -> str:
        return settings_repr(self)


def in_words(strategy: Strategy, unit: str | None) -> str:
    if isinstance(strategy.start, str):
        return "never start treatment"
    unit = f" {unit or 'time units'}"
    counted_from = "time zero" if strategy.after is None else f"the onset of {shown(strategy.after)}"
    start = f"start treatment {_window_in_words(strategy.start, counted_from, unit)}"
    start += "" if strategy.after is None else " (and not without it)"
    if isinstance(strategy.stop, tuple):
        return f"{start}, and stop for good {_window_in_words(strategy.stop, 'the start', unit)}"
    return f"{start}, and {'stay on it' if strategy.stop == NEVER else 'then go on or stop at will'}"
