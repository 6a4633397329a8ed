"""Sequential trials in pySEQTarget (`pip install pyseqtarget`), from a row a period."""

from typing import Any

import pandas as pd


def fitted(rows: pd.DataFrame, method: str) -> Any:
    """Its weighted pooled logistic model, with the risks and no interval."""
    import polars
    from pySEQTarget import SEQopts, SEQuential

    study = SEQuential(
        polars.from_pandas(rows.rename(columns={"period": "time"})),
        id_col="id",
        time_col="time",
        eligible_col="eligible",
        treatment_col="treated",
        outcome_col="died",
        time_varying_cols=["marker"],
        fixed_cols=["z"],
        method=method,
        parameters=SEQopts(km_curves=True, weighted=method == "censoring"),
    )
    study.expand()
    study.fit()
    study.survival()
    return study
