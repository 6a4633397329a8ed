"""Catching lifelines' warnings without harm to other threads.

`warnings.catch_warnings` saves and restores the state of the whole process, and lifelines uses it too.
Two threads whose blocks overlap can leave behind a state in which no warning is ever shown again.
"""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

_LIBRARIES = r"(lifelines|autograd|formulaic|numpy|pandas|scipy|drcox\.learners)"
_turn = threading.RLock()


def _new_lock() -> None:
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


@contextmanager
def captured_warnings() -> Iterator[list[Warning]]:
    """Collect this thread's warnings. Threads take turns, and the warnings of those outside are still shown."""
    caught: list[Warning] = []
    with _turn, warnings.catch_warnings(), np.errstate(all="ignore"):
        owner: int | None = threading.get_ident()
        show = warnings.showwarning

        def collect(message: Any, *where: Any) -> None:
            if threading.get_ident() == owner:
                caught.append(message)
            else:
                show(message, *where)

        warnings.showwarning = collect  # type: ignore[assignment]
        warnings.filterwarnings("always", module=_LIBRARIES)
        try:
            yield caught
        finally:
            # Another thread may put this hook back later, and it must then pass everything on.
            owner = None
