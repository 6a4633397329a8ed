"""The labels, names and notes that go with the arrays of one analysis."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drcox._errors import Note
from drcox._types import Array
from drcox.data.analysed.emulation import Emulation
from drcox.data.histories.schedule import Schedule
from drcox.data.histories.tallies import Tally


@dataclass(frozen=True)
class Layout:
    """What the numbers in `Rows` stand for."""

    treatment: str
    arms: tuple[Any, ...]
    """Labels with the reference first; empty unless the treatment is categorical."""
    terms: tuple[str, ...]
    treatment_terms: int
    """How many of those are the treatment's. They come first."""
    adjusted: tuple[str, ...]
    """The covariates that the other terms come from."""
    causes: tuple[Any, ...]
    """Labels with the event of interest first, and then any competing causes."""
    censoring_values: dict[Any, int]
    """If the event's value was named: the others, with their counts."""
    strata: tuple[Any, ...]
    """Empty without strata."""
    strata_columns: tuple[str, ...]
    covariates: tuple[str, ...]
    levels: dict[str, tuple[Any, ...]]
    """The labels of those that are no numbers."""
    measured_later: tuple[str, ...]
    """Those that start as not yet measured."""
    encoded_names: tuple[str, ...]
    encoded_sources: tuple[str, ...]
    as_labelled: range
    """The encoded covariates as users see them, without each label's first level."""
    label_free: Sequence[int]
    """As drcox's own learners see them. Where covariates change, no label decides their choice or order."""
    onsets: tuple[int, ...]
    """The encoded covariates that only ever go from one value to one other."""
    numbers: tuple[int, ...]
    """The others that are numbers, and vary."""
    schedules: tuple[Schedule, ...]
    """By table of visits."""
    time: str
    """What outputs call the times."""
    time_unit: str | None
    tallies: tuple[Tally, ...]
    tau: float
    tau_cuts_failures: bool
    weighted: bool
    index: pd.Index
    """Labels of the rows as analysed, in the input's order."""
    noun: str
    """What those labels name: a row, or with `id` a subject."""
    subject_of_row: Array | None
    """For start–stop rows. All else here then speaks of the subjects as the input's rows."""
    kept: Array
    """Which input rows are not ruled out by a missing value, or by entering after tau."""
    frequency: Array | None
    """How often each of the kept rows is repeated."""
    notes: tuple[Note, ...]
    """What was dropped or imputed, and what looks like a mistake."""
    files: tuple[str, ...]
    """Where the tables were read from."""
    input_index: pd.Index | None
    """Labels of all rows of the table, as it was given."""
    emulation: Emulation | None = None
    follow_through: Any = None
    """With `censor_at`: the `FollowThrough` that gives the same subjects without it."""

    @property
    def dropped(self) -> int:
        return int(np.sum(~self.kept))
