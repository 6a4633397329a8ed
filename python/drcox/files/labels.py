"""Column names and text labels, as typed by people."""

from collections import Counter

import pandas as pd

from drcox._errors import DataWarning, warn
from drcox._labels import folded
from drcox._options import listing, shown

# A column with more labels than this is an identifier or free text, whose spelling is left alone.
_MOST_LABELS = 200


def _merge_spellings(name: str, column: pd.Series) -> pd.Series:
    counts = column.value_counts()
    if len(counts) > _MOST_LABELS:
        return column
    by_key: dict[str, list[str]] = {}
    for label, _ in sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])):
        by_key.setdefault(folded(label), []).append(label)
    merged = {label: spellings[0] for spellings in by_key.values() for label in spellings[1:]}
    if merged:
        warn(
            f"column {shown(name)}: read {listing(merged)} as {listing(dict.fromkeys(merged.values()))}; "
            "to keep them apart, use exact_labels=True (--exact-labels)",
            DataWarning,
        )
    return column.mask(column.isin(list(merged)), column.map(merged)) if merged else column


def tidy(frame: pd.DataFrame, exact_labels: bool) -> pd.DataFrame:
    """Trim names and labels, and give each label its commonest spelling. Repeated names stay repeated."""
    names = [" ".join(str(name).split()) for name in frame.columns]
    columns = {}
    for j, name in enumerate(names):
        column = frame.iloc[:, j]
        if not isinstance(column.dtype, pd.CategoricalDtype) and pd.api.types.infer_dtype(column) == "string":
            column = column.str.normalize("NFC").str.strip()
            column = column.mask(column == "")
            column = column if exact_labels else _merge_spellings(name, column)
        columns[j] = column
    repeated = [name for name, count in Counter(names).items() if count > 1]
    if repeated:
        warn(f"several columns are named {listing(repeated)}; rename them before you use one", DataWarning)
    return pd.DataFrame(columns, copy=False).set_axis(names, axis=1)
