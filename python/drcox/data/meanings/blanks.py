"""Blanks that mean something. To leave their rows out would select the subjects, often by their outcome."""

from collections.abc import Iterator

import numpy as np

from drcox._labels import plain
from drcox._options import shown
from drcox.data.tables.columns import Column

# Fewer blanks than this many, or than this share of the rows, are taken for strays.
_FEWEST, _LEAST_SHARE = 5, 0.05
_NEARLY_ALL = 0.9


def _follows_the_outcome(time: Column, status: Column) -> bool:
    """As a column of the days of death does."""
    outcome = status.levels()[0] + 1
    counts, blanks = np.bincount(outcome), np.bincount(outcome, time.missing())
    is_blank = blanks > _NEARLY_ALL * counts
    return bool(blanks[is_blank].sum() >= _FEWEST and counts[~is_blank].any())


def about_meant_blanks(columns: list[Column], status: Column) -> Iterator[str]:
    """What to do instead of leaving out the rows in which these columns are blank."""
    for column in columns:
        is_blank, name = column.missing(), shown(column.name)
        if is_blank.sum() < max(_FEWEST, _LEAST_SHARE * len(is_blank)):
            continue
        if column is status:
            yield f"if a blank in {name} stands for an outcome, such as no event, write that in"
        elif column.role == "time" and _follows_the_outcome(column, status):
            yield (
                f"{name} is blank for nearly all with one outcome, so leaving them out biases the estimate: "
                f"give their times in a further column, as in time=[{name}, 'other']"
            )
        elif column.role in ("treatment", "covariate", "strata") and len(levels := column.levels()[1]) == 1:
            yield f"{name} holds only {shown(plain(levels[0]))}, so if a blank means no, write that in"
