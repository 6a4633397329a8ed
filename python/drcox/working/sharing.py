"""One fit of a working model that several estimators ask for."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from drcox import _core
from drcox._errors import FitWarning, Note, recording, warn
from drcox.data.analysed.rows import Rows
from drcox.working.censoring import CensoringPlan
from drcox.working.failure import FailurePlan
from drcox.working.folds import Split
from drcox.working.problem import Grid, WorkingModel

T = TypeVar("T")


class _Entry(NamedTuple):
    rows: Rows
    key: Any
    value: Any
    warnings: list[Note]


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


def shared(rows: Rows, key: Any, make: Callable[[], T]) -> T:
    """What `make` makes, or made earlier for the same rows and key. Its warnings are given anew."""
    store = _store.get()
    if store is None:
        return make()
    entry = next((entry for entry in store.entries if entry.rows is rows and entry.key == key), None)
    if entry is None:
        with recording(quiet=True) as warnings:
            entry = _Entry(rows, key, make(), warnings)
        store.entries.append(entry)
    for message in entry.warnings:
        warn(message, FitWarning)
    value: T = entry.value
    return value


def shared_model(rows: Rows, plan: FailurePlan | CensoringPlan, split: Split, grid: Grid) -> WorkingModel:
    """The plan itself or, where models are shared, its curves. Equal plans are then one object."""
    store = _store.get()
    if store is None:
        return plan

    def cross_fit() -> _core.Curves:
        curves = _core.cross_fit(rows, plan, split, grid)
        store.exits.enter_context(curves.held())
        return curves

    return shared(rows, (id(plan), split.key, grid.knots, grid.lags if rows.history else None), cross_fit)
