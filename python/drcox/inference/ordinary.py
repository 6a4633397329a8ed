"""The ordinary Cox fit, which `MPLE` returns and which plots and reports show beside any other."""

from contextlib import suppress

import numpy as np

from drcox._errors import ConvergenceError, recording
from drcox.data.analysed.censoring_groups import censoring_groups
from drcox.data.analysed.rows import Rows
from drcox.inference.checks.common import warn_of
from drcox.inference.checks.every_fit import check_fit
from drcox.inference.fit import Fit, SplitFit
from drcox.working.folds import no_split
from drcox.working.problem import CAUSE_SPECIFIC, SUBDISTRIBUTION, Options, Problem, most_knots
from drcox.working.solving import Fitting, carried_out, solved


def ordinary_fitting(rows: Rows, ties: str, hazard: str, whole_weights_count: bool = False) -> Fitting[Fit]:
    """With `whole_weights_count`, weights that are all whole numbers act as counts, which is R's rule."""
    are_counts = whole_weights_count and bool(np.all(rows.weights == np.floor(rows.weights)))
    is_subdistribution = hazard == SUBDISTRIBUTION and rows.cause is not None
    robust = rows.cluster is not None or (rows.layout.weighted and not are_counts) or is_subdistribution
    variance = "robust" if robust else "model-based"
    settings = {"estimator": "MPLE", "ties": ties, "variance": variance, "tau": rows.layout.tau}
    settings |= {} if rows.cause is None else {"hazard": hazard}
    with recording() as messages:
        options = Options(ties, variance, is_subdistribution, most_knots(rows, 0))
        problem = Problem(rows, no_split(rows), censoring_groups(rows), options)
        split = SplitFit(*(yield from solved(problem)), problem.split)
        warn_of(check_fit(split, settings))
    return Fit([split], settings, messages)


def censor_at_notes(rows: Rows) -> tuple[str, str] | None:
    """What to call the analysis that ignores `censor_at`, and the one that simply censors there."""
    if rows.reasons is None or rows.uncut is None:
        return None
    names = " and ".join(rows.reasons.imposed)
    return f"{names} ignored", f"censored at {names}"


def fits_beside(fit: Fit) -> list[tuple[str | None, Fit]]:
    """The ordinary Cox fits to the same subjects that exist and are not this one, each with its note."""
    notes = censor_at_notes(fit.rows)
    cases: list[tuple[str | None, Rows]] = [] if notes is None else [(notes[0], fit.rows.ignoring_censor_at())]
    if fit.switching is not None:
        switches = fit.switching.switches
        besides = f", censored at {' and '.join(switches.censored_at)}" if switches.censored_at else ""
        cases = [(f"{switches.name} ignored{besides}", switches.rows)]
    elif fit.settings["estimator"] != "MPLE":
        note = None if fit.rows.layout.emulation is None else "unweighted clones, which are biased"
        cases.append((note if notes is None else notes[1], fit.rows.unmoved))
    found = []
    for note, rows in cases:
        if rows.why_no_ratio:
            continue
        with suppress(ConvergenceError), recording(quiet=True):
            fitting = ordinary_fitting(rows, fit.settings["ties"], fit.settings.get("hazard", CAUSE_SPECIFIC))
            found.append((note, carried_out(fitting)))
    return found
