"""Whatever comes in, the answer is finite or the error is one of ours."""

import contextlib
import json

import drcox
import numpy as np
from drcox.learners import Cox, KaplanMeier, SplineHazard, Stack, SurvivalForest
from hypothesis import given, settings
from hypothesis import strategies as st

EXTREME = st.sampled_from([0.0, 5e-324, 1e-300, 1e-140, 1e-12, 1.0, 2.0, 3.0, 1e12, 1e100])
SIZES = st.one_of(EXTREME, st.floats(0, 10), st.integers(0, 4).map(float))
SIGNED = st.one_of(SIZES, SIZES.map(lambda x: -x))
LEARNERS = st.sampled_from(
    [
        Cox(),
        KaplanMeier(False),
        SplineHazard(),
        SurvivalForest(3, 1),
        SurvivalForest(3, 2, "brier"),
        Stack(["cox", "km-pooled"]),
    ]
)


def column(values, n):
    return st.lists(values, min_size=n, max_size=n).map(np.array)


@settings(max_examples=250)
@given(st.data(), LEARNERS, st.integers(1, 25))
def test_learners(data, learner, n):
    time, event, X = (
        data.draw(column(values, size)) for values, size in ((SIZES, n), (st.booleans(), n), (SIGNED, 2 * n))
    )
    X, weights = X.reshape(n, 2), data.draw(st.none() | column(st.sampled_from([1e-8, 1.0, 1e8]), n))
    with contextlib.suppress(drcox.DrcoxError):
        curves = learner.fit(time, event, X, weights).predict_survival(X[::-1, ::-1], np.sort(time))
        assert np.all((curves >= 0) & (curves <= 1)) and np.all(np.diff(curves) <= 1e-9)


@settings(max_examples=300)
@given(st.data(), LEARNERS, st.integers(4, 30))
def test_estimators_and_outputs(data, learner, n):
    def optional(values):
        return data.draw(st.none() | column(values, n))

    arm = (np.arange(n) % data.draw(st.integers(2, 3))).astype(float)
    roles = {
        "time": data.draw(column(SIZES, n)),
        "event": data.draw(column(st.sampled_from([1, 1, 0]), n)),
        "treatment": data.draw(st.sampled_from([arm, arm, [arm]])),
        "covariates": optional(SIGNED),
        "strata": optional(st.integers(0, 2)),
        "weights": optional(st.sampled_from([1e-8, 0.5, 1.0, 1e8])),
        "cluster": optional(st.integers(0, 8)),
    }
    options = {
        "grid": data.draw(st.sampled_from(["auto", 2])),
        "censoring_floor": data.draw(st.sampled_from(["auto", 0])),
    }
    estimators = [drcox.MPLE(), drcox.IPCW(learner, **options), drcox.AIPCW(learner, learner, folds=2, **options)]
    estimators.append(drcox.AIPCW(learner, learner, propensity="randomized", floor_rule="rescale", **options))
    try:
        result = data.draw(st.sampled_from(estimators)).fit(drcox.SurvivalData(**roles))
    except drcox.DrcoxError as error:
        assert error.__cause__ is None or isinstance(error.__cause__, drcox.DrcoxError)
        return
    if any("no hazard ratio" in message for message in result.diagnostics.warnings):
        assert result.summary().isna().all(axis=None)
    else:
        assert np.isfinite(result.coef).all() and np.isfinite(result.se).all() and (result.se > 0).all()
    for difference in (result.survival_difference, result.rmst_difference):
        with contextlib.suppress(drcox.DrcoxError):
            assert difference().eval("lower <= estimate <= upper and 0 <= p_value <= 1").all()
    json.dumps(result.to_dict(), allow_nan=False)
    tests = (result.logrank, result.proportional_hazards_test)
    for output in (result.survival, result.rmst, result.risk_ratio, result.hazard_ratio_over_time, *tests):
        with contextlib.suppress(drcox.DrcoxError):
            assert output() is not None


CELLS = st.one_of(
    st.none(),
    st.booleans(),
    st.floats(),
    st.integers(),
    st.text(max_size=3),
    st.dates(),
    st.lists(st.integers(), max_size=1),
)


@settings(max_examples=200)
@given(st.lists(st.one_of(st.lists(CELLS, min_size=3, max_size=3), st.just([1, 1, 0]), CELLS), min_size=4, max_size=4))
def test_any_cells(columns):
    with contextlib.suppress(drcox.DataError):
        assert (
            len(
                drcox.SurvivalData(
                    **dict(zip(("time", "event", "treatment", "covariates"), columns, strict=True)), missing="drop"
                )
            )
            <= 3
        )


@settings(max_examples=300)
@given(
    st.one_of(st.binary(max_size=40), st.text('ab1.,;"\n\r\t -e#\ufeff', max_size=40).map(str.encode)),
    st.sampled_from([b"", b"t,e,a\n1,0,1\n"]),
)
def test_any_file(tmp_path_factory, content, start):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(start + content)
    with contextlib.suppress(drcox.DataError):
        assert len(drcox.read_table(path)) > 0
