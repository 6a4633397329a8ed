"""The words that Stata, SPSS and R's haven attach to a column's codes."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from drcox._labels import plain
from drcox.files.labels import tidy_name
from drcox.files.missing_codes import is_missing
from drcox.files.options import VALUE_LABELS, Reading

# With more codes than this that have no label, a column is a measurement, of which a few values are special.
_MOST_UNLABELLED = 10


def applied(frame: pd.DataFrame, labels_by_place: Mapping[int, Mapping[Any, str]], reading: Reading) -> pd.DataFrame:
    """If asked for, labelled columns become categories in the order of their codes. The others are noted."""
    unused = {}
    for j, labels in labels_by_place.items():
        if missing := [code for code, word in labels.items() if is_missing(code, reading) or is_missing(word, reading)]:
            frame.isetitem(j, frame.iloc[:, j].mask(frame.iloc[:, j].isin(missing)))
        codes = sorted(frame.iloc[:, j].dropna().unique()) if labels else []
        labelled = [code for code in codes if code in labels]
        if not labelled:
            continue
        if reading.value_labels and len(codes) - len(labelled) <= _MOST_UNLABELLED:
            words = {code: str(labels.get(code, plain(code))).strip() for code in codes}
            frame.isetitem(j, pd.Categorical(frame.iloc[:, j].map(words), list(dict.fromkeys(words.values()))))
        else:
            unused[tidy_name(frame.columns[j])] = ", ".join(f"{plain(code)} = {labels[code]}" for code in labelled[:3])
    if unused:
        frame.attrs[VALUE_LABELS] = unused
    return frame
