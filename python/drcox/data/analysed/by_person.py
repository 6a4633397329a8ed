"""Counts that go by people, where the rows are their copies."""

import numpy as np

from drcox._types import Array
from drcox.data.analysed.rows import Rows


def _person(rows: Rows) -> Array:
    emulation = rows.layout.emulation
    return np.arange(len(rows)) if emulation is None else emulation.person[rows.position]


def once_a_person(rows: Rows, chosen: Array) -> Array:
    """That mask, with only one of each person's copies in each arm."""
    if rows.layout.emulation is None:
        return chosen
    places = np.flatnonzero(chosen & ~rows.is_moved)
    person_in_arm = _person(rows) * rows.arm_count + rows.arm
    is_first = np.zeros(len(rows), bool)
    is_first[places[np.unique(person_in_arm[places], return_index=True)[1]]] = True
    return is_first


def people_with_events(rows: Rows) -> int:
    return len(np.unique(_person(rows)[rows.has_event]))
