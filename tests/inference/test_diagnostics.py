import re
import warnings
from dataclasses import replace

import drcox
import numpy as np
import pytest
from drcox import _core
from helpers import COX, close, data_of, needs_actg175, scenario


@pytest.mark.parametrize(
    "estimator", [drcox.AIPCW(), COX, drcox.IPCW(), drcox.AIPCW("cox", "cox", propensity="logistic")], ids=repr
)
@needs_actg175
def test_an_ordinary_trial_is_quiet(estimator):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert estimator.fit(drcox.datasets.actg175()).diagnostics.warnings == []


def test_the_positivity_warning_names_a_tau_that_helps():
    random = np.random.default_rng(0)
    z, arm, failure = random.integers(2, size=2000), random.integers(2, size=2000), random.exponential(size=2000)
    censoring = np.where(z, random.uniform(0.2, 0.6, 2000), 2.0)
    roles = {"time": np.minimum(failure, censoring), "event": failure <= censoring, "treatment": arm, "covariates": z}
    with pytest.warns(drcox.PositivityWarning, match=r"tau=0\.[45]") as caught:
        result = drcox.AIPCW().fit(drcox.SurvivalData(**roles))
    assert caught[0].filename == __file__ and "positivity" in str(result)
    tau = float(re.search(r"tau=([\d.]+)", str(caught[0].message))[1])
    assert drcox.AIPCW().fit(drcox.SurvivalData(**roles, tau=tau)).diagnostics.warnings == []


def test_a_negative_risk_set_is_left_out_and_reported():
    # Arm 1's second failure has weight 4, which leaves the arm's H negative from time 2 on.
    data = drcox.SurvivalData(time=[1, 2, 1, 2, 3, 4, 4], event=[1] * 7, treatment=[1, 1, 0, 0, 0, 0, 0])
    S, G = np.tile([0.9, 0.8, 0.7, 0.6], (7, 1)), np.ones((7, 4))
    G[1] = 0.25
    with pytest.warns(drcox.FitWarning, match="negative at times that hold"):
        diagnostics = drcox.AIPCW(censoring_floor=0, ties="breslow").fit_curves(data, [1, 2, 3, 4], S, G).diagnostics
    close(diagnostics.negative_risk_times, [3, 4])
    assert diagnostics["negative_risk_share"] == 3 / 7


def test_poor_overlap_few_events_and_few_clusters_are_reported():
    frame = scenario()
    with pytest.warns(drcox.PositivityWarning, match="overlap"):
        replace(COX, propensity="logistic").fit(data_of(frame.assign(z1=frame.z1 + 5 * frame.arm)))
    with pytest.warns(drcox.FitWarning, match="only 5 clusters"):
        COX.fit(data_of(frame, cluster="fold"))
    with pytest.warns(drcox.FitWarning, match=r"an arm has only \d event"):
        drcox.MPLE().fit(data_of(frame[:40]))


@pytest.mark.parametrize(
    "settings", [{}, {"censoring_floor": 0.0}, {"censoring_floor": 0.04, "propensity": "logistic"}]
)
def test_each_floor_of_the_sensitivity_table_matches_refitting(settings):
    """A higher floor sweeps only the subjects whom it touches."""
    data, estimator = data_of(scenario(2)), drcox.AIPCW("cox", "cox", variance="calibrated", **settings)
    floors = estimator.fit(data).diagnostics.sensitivity.query("varied == 'floor'")
    assert floors.coef.nunique() > 2
    for row in floors.itertuples():
        refit = replace(estimator, censoring_floor=row.censoring_floor).fit(data)
        close([row.coef, row.se], [refit.coef.item(), refit.se.item()])


def test_sensitivity_matches_refitting():
    frame = scenario(2)
    table = COX.fit(data_of(frame)).diagnostics.sensitivity
    floor = table.query("varied == 'floor'").iloc[0]
    refit = replace(COX, censoring_floor=floor.censoring_floor).fit(data_of(frame))
    close([floor.coef, floor.se], [refit.coef.item(), refit.se.item()])
    # Kaplan–Meier up to a time does not depend on what comes later, so a refit must agree.
    estimator = drcox.AIPCW("km", "km", folds=frame.fold)
    tau = estimator.fit(data_of(frame)).diagnostics.sensitivity.query("varied == 'tau'").iloc[0]
    refit = estimator.fit(data_of(frame, tau=tau.tau))
    close([tau.coef, tau.se], [refit.coef.item(), refit.se.item()])


def test_weights_and_influence():
    frame = scenario().set_axis([f"s{i}" for i in range(500)])
    G = np.where(np.arange(500) < 100, 0.02, 0.5)[:, None]
    result = drcox.AIPCW(censoring_floor=0.1, stabilize=False).fit_curves(data_of(frame), [0.0], np.ones((500, 1)), G)
    assert result.diagnostics.floored_share == 0.2
    assert result.diagnostics.effective_sample_size == pytest.approx(1800**2 / 11600)
    assert result.diagnostics.influential.row[0] == result.influence.abs().idxmax().item()
    assert "own last time: 279" in repr(result.diagnostics)


def test_a_zero_one_term_leaves_out_the_times_that_two_arms_would():
    # As above, but with enough controls that only the treated part of the risk set is negative, not its total.
    time, arm = np.array([1, 2, 1, 2, 3, *[4] * 9]), np.arange(14) < 2
    S, G = np.tile([0.9, 0.8, 0.7, 0.6], (14, 1)), np.ones((14, 4))
    G[1] = 0.25
    estimator = drcox.AIPCW(censoring_floor=0, ties="breslow")
    for treated in (arm * 1.0, 1.0 - arm):
        as_arms, as_term = (
            estimator.fit_curves(drcox.SurvivalData(time=time, event=np.ones(14), treatment=x), [1, 2, 3, 4], S, G)
            for x in (treated, [treated])
        )
        close(as_term.diagnostics.negative_risk_times, [3, 4])
        close([as_term.coef.item(), as_term.se.item()], [as_arms.coef.item(), as_arms.se.item()])


def test_a_time_that_is_improper_only_at_the_root_is_left_out_and_reported():
    data = data_of(scenario(2), treatment=["z1"], covariates=["z2"])
    solution = replace(COX, censoring_floor=0.01, stabilize=False).fit(data)._fit.solutions[0]
    posed = _core.Equation.over(solution.process, "efron")
    at_zero, at_root = posed.negative, posed.proper_at(solution.beta).negative
    assert (at_root & ~at_zero).any() and solution.equation.negative[at_zero | at_root].all()
    assert not solution.equation.usable[at_root].any()
