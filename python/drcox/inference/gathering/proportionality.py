"""Other summaries of the effect, for when one hazard ratio is clearly an average over time.

The default weights that average by the share still followed, so it then depends on how much censoring there is.
"""

from dataclasses import replace

import numpy as np

from drcox.inference import tables
from drcox.inference.fit import Fit
from drcox.inference.gathering.exhibits import hazard_ratios, if_available
from drcox.inference.score_tests import proportional_hazards
from drcox.inference.survival import curves

_CLEARLY = 0.01


def _unstabilized(fit: Fit, level: float) -> tables.Estimates:
    """From the same working models."""
    splits = [
        replace(split, solution=split.solution.with_time_weights(np.ones(len(split.solution.time_weights))))
        for split in fit.splits
    ]
    return replace(hazard_ratios(Fit(splits, fit.settings, []), level), note="stabilize=False")


def not_proportional(fit: Fit, level: float = 0.95) -> tables.NotProportional | None:
    """`None` unless the test of proportional hazards clearly fails. An emulated trial leads with risks anyway."""
    if fit.settings["estimator"] == "MPLE" or fit.rows.layout.emulation is not None:
        return None
    rows = fit.rows
    with fit.solutions[0].process.held():
        test = if_available(proportional_hazards, fit)
        if isinstance(test, tables.Unavailable) or not test.p_value < _CLEARLY:
            return None
        # Under delayed entry, nobody is followed over all of the time that equal weights would cover.
        has_time_weights = fit.settings["stabilize"] and rows.censored.any() and rows.entry is None
        unstabilized = if_available(_unstabilized, fit, level) if has_time_weights else None
        means = None
        if rows.linear_terms is None:
            means = curves.curve_table(fit, curves.RESTRICTED_MEAN, None, level, differences=True)
    return tables.NotProportional(test.p_value, unstabilized, means)
