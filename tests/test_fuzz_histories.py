"""Tiny, degenerate histories give a finite result or a drcox error, never anything else."""

from contextlib import suppress

import drcox
import numpy as np
import pytest
from drcox.learners import ByArm, SurvivalForest
from histories import EVERYTHING, leaving_at_visits, start_stop_rows, trial, with_start, with_visits
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression

LEARNERS = st.sampled_from(["auto", "cox", "spline", SurvivalForest(5), "km", ByArm("cox"), LogisticRegression()])


@pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning", "error::RuntimeWarning")
@settings(max_examples=150)
@given(
    n=st.integers(4, 60),
    seed=st.integers(0, 10**6),
    weeks=st.sampled_from([1, 2, 3, 30]),
    shift=st.booleans(),
    late=st.booleans(),
    roles=st.sets(st.sampled_from(["onset", "censor_at", "reason"])),
    tau=st.sampled_from([None, 1, 2.5, 100]),
    failure=st.none() | LEARNERS,
    censoring=LEARNERS,
    folds=st.sampled_from([1, 2, 4]),
    grid=st.sampled_from(["auto", 2]),
    floor=st.sampled_from(["auto", 0]),
    extras=st.sets(st.sampled_from(["at visits", "entry", "memory", "blanks", "propensity", "short arm"])),
)
def test_any_small_history(n, seed, weeks, shift, late, roles, tau, failure, censoring, folds, grid, floor, extras):
    subjects, visits = trial(n, seed, weeks)
    if "at visits" in extras:
        subjects = leaving_at_visits(subjects, visits, seed)
    if "blanks" in extras:
        visits["marker"] = visits.marker.mask((visits.week > 0) & (visits.index % 3 == 0))
    if "short arm" in extras:
        is_cut = (subjects.arm == 1) & (subjects.time > weeks / 3)
        subjects.loc[is_cut, ["time", "event", "why"]] = np.ceil(weeks / 3), 0, subjects.why[0]
    if shift:
        # Now some fail, leave, progress or switch at time 0.
        subjects = subjects.assign(**{name: subjects[name] - 1 for name in ("time", "progression", "switch")})
    given_roles = {name: EVERYTHING[name] for name in roles} | {"tau": tau}
    given_roles |= {"administrative": subjects.why[0]} if "reason" in roles else {}
    options = {"folds": folds, "grid": grid, "censoring_floor": floor, "memory": "memory" in extras or "auto"}
    options |= {"propensity": "logistic"} if "propensity" in extras else {}
    if "entry" in extras and not late:
        subjects["entry"] = np.floor(subjects.time * (subjects.index % 3) / 4)
        given_roles["start"] = "entry"
    estimator = drcox.IPCW(censoring, **options) if failure is None else drcox.AIPCW(failure, censoring, **options)
    try:
        rows = start_stop_rows(subjects, visits)
        result = estimator.fit(
            with_start(rows, **given_roles) if late else with_visits(subjects, visits, **given_roles)
        )
    except (drcox.DataError, drcox.ConvergenceError) as error:
        assert "failed in fold" not in str(error)
        return
    has_ratio = not any("no hazard ratio" in message for message in result.diagnostics.warnings)
    assert (np.isfinite([*result.coef, *result.se]) == has_ratio).all() and np.isfinite(result.weights().weight).all()
    assert repr(result) and repr(result.diagnostics) and result.to_dict()
    with suppress(drcox.DataError):
        assert result.survival().estimate.between(0, 1).all()
