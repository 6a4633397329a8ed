"""Numbers from independent implementations, and a case worked by hand."""

import drcox
import numpy as np
import pytest
from helpers import actg175_frame, close, data_of, design_frame, needs_actg175, numbers, oracle, scenario

PLAIN = {"stabilize": False}
RESCALED = {"censoring_floor": 0.0164, "failure_floor": 0.0164, "floor_rule": "rescale", **PLAIN}


def estimate(result):
    return np.concatenate([result.coef, result.se])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"censoring_floor": 0.05, **PLAIN}, [(-0.882251802, 0.249301450), (-0.812402938, 0.215788976)]),
        ({"censoring_floor": 0.05}, [(-0.877291585, 0.228777884), (-0.854530304, 0.196707666)]),
        (
            {"censoring_floor": 0.01, "failure_floor": 0.01, **PLAIN},
            [(-0.610142057, 0.509221344), (-0.336689776, 0.680789076)],
        ),
        (RESCALED, [(-0.880288041, 0.251077569), (-0.803636239, 0.253672311)]),
    ],
)
def test_direct_form_in_numpy(settings, expected):
    for frame, values in zip((scenario(1), scenario(2)), expected, strict=True):
        close(
            estimate(drcox.AIPCW("cox", "cox", folds=frame.fold, **settings).fit(data_of(frame, tau=1))), values, 1e-8
        )


@pytest.mark.parametrize(("number", "expected"), [(1, (-0.8779, 0.2538)), (2, (-0.7946, 0.2578))])
def test_the_authors_code(number, expected):
    frame = scenario(number)
    found = estimate(drcox.AIPCW.paper("cox", "cox", folds=frame.fold).fit(data_of(frame)))
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01)


@pytest.mark.parametrize(
    ("number", "numpy", "coxaipw"), [(1, -0.937772, (-0.9454, 0.2096)), (2, -0.881255, (-0.9081, 0.1659))]
)
def test_logistic_propensity(number, numpy, coxaipw):
    estimator = drcox.AIPCW(
        "cox", "cox", folds=1, propensity="logistic", propensity_clip=0.1, censoring_floor=0.05, **PLAIN
    )
    found = estimate(estimator.fit(data_of(scenario(number))))
    np.testing.assert_allclose(found[0], numpy, rtol=0, atol=1e-5)
    np.testing.assert_allclose(found, coxaipw, rtol=0, atol=0.03)


@pytest.mark.parametrize(("number", "expected"), [(1, (-1.290474118, 0.167535323)), (2, (-1.076692493, 0.156605273))])
def test_mple_on_the_scenarios(number, expected):
    close(estimate(drcox.MPLE().fit(data_of(scenario(number)))), expected, 1e-8)


@pytest.mark.parametrize(
    ("arms", "ties", "strata", "expected"),
    [
        (2, "efron", None, [-0.7037146068, 0.1235201247]),
        (2, "breslow", None, [-0.7034615083, 0.1235201156]),
        (4, "efron", None, [-0.709373942, -0.644620142, -0.5347825494, 0.1234774667, 0.121293816, 0.1155357003]),
        (4, "efron", "strat", [-0.7211843774, -0.6540248358, -0.5391892856, 0.1235311657, 0.1213142737, 0.1155765076]),
    ],
)
@needs_actg175
def test_mple_on_actg175(arms, ties, strata, expected):
    frame = actg175_frame()
    data = drcox.SurvivalData(frame[frame.arms < arms], time="days", event="cens", treatment="arms", strata=strata)
    close(estimate(drcox.MPLE(ties).fit(data)), expected, 1e-8)


DESIGNS = {
    "arms": {},
    "strata": {"strata": "site"},
    "weights": {"weights": "weight"},
    "counts": {"weights": "count"},
    "clusters": {"cluster": "family"},
    "everything": {"strata": "site", "weights": "weight", "cluster": "family"},
    "linear": {"treatment": ["z1", "z2"], "strata": "site", "weights": "weight"},
}


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("design", DESIGNS)
def test_mple_against_coxph(design, ties):
    data = data_of(design_frame(), **{"time": "visit", "treatment": "three", "covariates": None, **DESIGNS[design]})
    close(numbers(drcox.MPLE(ties).fit(data)), oracle(f"{design} {ties}"))


@pytest.mark.parametrize("stabilize", [False, True])
def test_ipcw_against_coxph_on_start_stop_rows(stabilize):
    result = drcox.IPCW(stabilize=stabilize, censoring_floor=0.05).fit(data_of(design_frame(), time="visit"))
    close(numbers(result), oracle(f"ipcw {str(stabilize).upper()}"))


def test_four_subjects_worked_by_hand():
    # Everyone has S = 1/2, 1/4 and G = 1/2, 1/2 at times 1 and 2.
    #   arm 0: fails at 1, H = 0, 0;      censored at 1, H = 1, 1/2
    #   arm 1: fails at 2, H = 1, -1/2;   fails at 1,    H = 0, 0
    # Time 1 has 2 at risk and 1 event in each arm. Time 2 has 1 at risk in each, and events 1/2 and 3/2.
    # With p = e^β / (1 + e^β), U = (1 - 2p) + (3/2 - 2p), so p = 5/8, and the information is 4p(1 - p) = 15/16.
    # The baseline hazard is 3/8, then 3/4, which makes the residuals -25/64, 25/64, -9/64 and 9/64.
    data = drcox.SurvivalData(time=[1, 1, 2, 1], event=[1, 0, 1, 1], treatment=[0, 0, 1, 1])
    estimator = drcox.AIPCW(stabilize=False, ties="breslow", censoring_floor=0)
    result = estimator.fit_curves(data, [1, 2], [[0.5, 0.25]] * 4, [[0.5, 0.5]] * 4)
    close(result.coef, [np.log(5 / 3)], 1e-12)
    close(result.baseline_cumulative_hazard["baseline"], [3 / 8, 9 / 8], 1e-12)
    close(result.influence.iloc[:, 0], np.array([-25, 25, -9, 9]) / 60, 1e-12)
    close(result.se, [np.sqrt(2 * 25**2 + 2 * 9**2) / 60], 1e-12)
