"""The warning that the floor on G sets the result."""

import drcox
import numpy as np
import pytest
from advice import Advice, follow
from drcox import AIPCW, IPCW
from drcox.inference.checks import positivity
from helpers import data_of, warned
from right_values import TRUTH, followed_until, lives, three_ses


def with_late_exodus(staying=0.03, n=2000):
    """Nearly all who are marked leave between 0.2 and 0.25."""
    random, frame = lives(n)
    frame = frame.assign(z2=(frame.z2 > 0) * 1.0)
    leaves = (frame.z2 == 1) & (random.uniform(size=n) > staying)
    return followed_until(frame, np.where(leaves, random.uniform(0.2, 0.25, n), random.exponential(20, n)))


EXODUS = with_late_exodus()


@pytest.mark.parametrize("estimator", [IPCW, AIPCW])
def test_the_warning_quotes_the_fit_with_a_quarter_of_the_floor(estimator):
    learners = ["cox"] * (1 + (estimator is AIPCW))
    result, lower = (
        estimator(*learners, censoring_floor=floor, stabilize=False).fit(data_of(EXODUS)) for floor in (0.2, 0.05)
    )
    (message,) = warned(result, "the truncation of the weights sets the")
    assert f"would be {lower.coef.iloc[0]:.3g} (SE {lower.se.iloc[0]:.3g}), not {result.coef.iloc[0]:.3g}" in message


def test_a_smaller_tau_lifts_it():
    def coef(**roles):
        return AIPCW("cox", "cox", censoring_floor=0.2).fit(data_of(EXODUS, **roles)).coef

    follow(
        Advice(
            "the truncation of the weights sets.*a smaller tau",
            coef,
            lambda: coef(tau=0.2),
            lambda: TRUTH,
            three_ses(290),
        )
    )


def test_an_estimate_that_only_the_floor_gives(monkeypatch):
    def no_root(*_):
        raise drcox.ConvergenceError("no root")

    monkeypatch.setattr(positivity, "with_floor", no_root)
    assert warned(
        IPCW("cox", censoring_floor=0.2, stabilize=False).fit(data_of(EXODUS)), "sets the estimate.*there would be none"
    )


@pytest.mark.parametrize(("floor", "binds"), [(0.0, False), (1e-6, False), (0.1, True)])
def test_a_floor_that_hardly_binds_costs_no_second_solution(monkeypatch, floor, binds):
    monkeypatch.setattr(positivity, "with_floor", lambda *_: pytest.fail("solved again"))
    result = AIPCW("cox", "cox", censoring_floor=floor).fit(drcox.simulation.paper_trial(1000, 1, 0))
    assert (result.diagnostics.floored_share > 0) == binds
    assert not warned(result, "the truncation of the weights sets")
