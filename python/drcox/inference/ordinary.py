"""The ordinary Cox fit, which `MPLE` returns and which plots and reports show beside any other."""

import numpy as np

from drcox._errors import ConvergenceError, recording
from drcox.data.rows import Rows
from drcox.engine.process import Process
from drcox.engine.solution import equation_for, solve
from drcox.inference.doubts import doubts_about, warn_of
from drcox.inference.fit import Fit, SplitFit


def ordinary_fit(rows: Rows, ties: str, whole_weights_count: bool = False) -> Fit:
    """With `whole_weights_count`, weights that are all whole numbers act as counts, which is R's rule."""
    are_counts = whole_weights_count and bool(np.all(rows.weights == np.floor(rows.weights)))
    robust = rows.cluster is not None or (rows.layout.weighted and not are_counts)
    variance = "robust" if robust else "model-based"
    settings = {"estimator": "MPLE", "ties": ties, "variance": variance, "tau": rows.layout.tau}
    with recording() as messages:
        process = Process(rows)
        split = SplitFit(solve(equation_for(process, ties), np.ones(len(process.timeline)), robust))
        warn_of(doubts_about(split, settings))
    return Fit([split], settings, messages)


def fits_beside(fit: Fit) -> list[Fit]:
    """The ordinary Cox fit to the same rows, unless this is it or it does not exist."""
    if fit.settings["estimator"] == "MPLE":
        return []
    try:
        with recording(quiet=True):
            return [ordinary_fit(fit.rows, fit.settings["ties"])]
    except ConvergenceError:
        return []
