"""Reading a large CSV file, beside `pandas.read_csv`, which is told the dialect."""

import multiprocessing
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import drcox
import numpy as np
import pandas as pd

from benches.speed.measure import Rows, grows, peak_megabytes, race, trial_frame

ROWS = 1_000_000


def _export() -> pd.DataFrame:
    """Ten columns as a database would give them: an id, labels, a date, whole numbers, decimals and gaps."""
    random, frame = np.random.default_rng(0), trial_frame(ROWS)
    return frame.assign(
        time=(5000 * frame["time"]).round(1),
        arm=np.where(frame["arm"], "Active", "Placebo"),
        subject=[f"S-{number:07}" for number in range(ROWS)],
        region=random.choice(["Europe", "Asia", "America"], ROWS),
        day=random.choice(pd.date_range("2020", "2023").strftime("%Y-%m-%d"), ROWS),
        age=random.integers(18, 90, ROWS),
        weight=pd.Series(random.normal(75, 12, ROWS).round(1)).mask(random.uniform(size=ROWS) < 0.05),
    )


def _growth(read: Callable[[], Any]) -> float:
    before = peak_megabytes()
    read()
    return peak_megabytes() - before


def _memory(read: Callable[[], Any]) -> float:
    """What reading adds to the peak of a fresh process."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(_growth, (read,))


def files() -> Rows:
    export, european = _export(), {"sep": ";", "decimal": ","}
    grouped = export.assign(time=export["time"].map("{:,.1f}".format).str.translate(str.maketrans(",.", ".,")))
    cases: list[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]] = [
        ("numbers alone", export.select_dtypes("number"), {}, {}),
        ("numbers and text", export, {}, {}),
        ("the same, all quoted", export, {"quoting": 1}, {}),
        ("the same, European", export, european, {}),
        ("European, with thousands", grouped, european, {"thousands": "."}),
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        for name, frame, dialect, more in cases:
            frame.to_csv(path, index=False, **dialect)
            jobs = [partial(drcox.read_table, path), partial(pd.read_csv, path, **dialect, **more)]
            (ours, theirs), _ = race(*jobs, rounds=3)
            our_memory, their_memory = map(_memory, jobs)
            note = f"{our_memory:.0f} MB, {our_memory / their_memory:.2f}× the peer's"
            yield grows(f"a million rows, {name}", ours, "pandas", theirs, note)
