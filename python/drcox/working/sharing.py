"""One fit of a working model that several estimators ask for."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from drcox._errors import FitWarning, recording, warn
from drcox.data.analysed.rows import Rows
from drcox.working.cross_fitting import CrossFitted
from drcox.working.curves import holding


class _Entry(NamedTuple):
    rows: Rows
    key: Any
    model: CrossFitted
    warnings: list[str]


@dataclass
class _Store:
    exits: ExitStack
    # A list, since a user's learner need not be hashable.
    entries: list[_Entry] = field(default_factory=list)


_store: ContextVar[_Store | None] = ContextVar("drcox_shared_models", default=None)


@contextmanager
def sharing_models() -> Iterator[None]:
    """Within the block, estimators that ask for the same working model on the same data get one fit of it."""
    with ExitStack() as exits:
        token = _store.set(_Store(exits))
        try:
            yield
        finally:
            _store.reset(token)


def shared(rows: Rows, key: Any, fit: Callable[[], CrossFitted]) -> CrossFitted:
    """The model that `fit` makes, or the one made earlier for the same rows and key. Its warnings are given anew."""
    store = _store.get()
    if store is None:
        return fit()
    entry = next((entry for entry in store.entries if entry.rows is rows and entry.key == key), None)
    if entry is None:
        with recording(quiet=True) as warnings:
            entry = _Entry(rows, key, fit(), warnings)
        store.entries.append(entry)
        store.exits.enter_context(holding([entry.model.source]))
    for message in entry.warnings:
        warn(message, FitWarning)
    return entry.model
