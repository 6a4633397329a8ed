"""RPSFTM and the two-stage method, with each feature of the data alone and with every pair of them."""

import json
import pickle
import re
from functools import partial

import drcox
import numpy as np
import pytest
from helpers import ROOT, close
from matplotlib import pyplot

from . import axes, calls, restatements
from .axes import AXES, Case, Refusal
from .world import HORIZON, World

OF_DATA = ["record", "treatment", "adjust", "leaving", "strata", "clusters", "weights", "times", "tau", "clock", "size"]
_STAGES = partial(drcox.TwoStage, after="progressed", replicates=6)
ESTIMATORS = {
    "RPSFTM": drcox.RPSFTM(replicates=6),
    "IPE": drcox.RPSFTM(method="ipe", recensor=False, replicates=6),
    "two stages": _STAGES(),
    "two stages, re-censored": _STAGES(recensor=True),
}
REFUSALS = [
    Refusal({"design": ("strategies", "sequential")}, "cannot handle an emulated trial"),
    Refusal({"treatment": ("one term",)}, "cannot handle linear treatment terms"),
    Refusal({"causes": ("competing",)}, "cannot handle competing causes"),
    Refusal({"entry": ("delayed",)}, "cannot handle delayed entry"),
]


def switching(**levels):
    return Case.of(**{"censoring": "switching", "end": "a cutoff", "record": "onsets"} | levels)


def can_be_fitted(case, name):
    return not case.is_linear and (case.has_onset if "stages" in name else case.treatment == "two arms")


def cases_of(name):
    """Each level alone, and then as few of the other tests' cases as make every pair meet that can."""
    alone = [switching(**{axis: level}) for axis in OF_DATA for level in AXES[axis]]
    others = [switching(**{axis: getattr(case, axis) for axis in OF_DATA}) for case in axes.alone_and_in_pairs()]
    cases, others = ([case for case in dict.fromkeys(own) if can_be_fitted(case, name)] for own in (alone, others))
    pairs = {case: set(axes.meetings(case, 2)) for case in (*cases, *others)}
    unmet = set().union(*pairs.values()).difference(*(pairs[case] for case in cases))
    while unmet:
        cases.append(max(others, key=lambda case: len(pairs[case] & unmet)))
        unmet -= pairs[cases[-1]]
    return cases


def tables_of(case):
    world = World(case, 2 * calls.PEOPLE, 0)
    return calls.Tables(world.people, world.visits)


def figures(estimator, statement):
    result = estimator.fit(calls.data_of(statement.case, statement.tables), n_jobs=statement.threads)
    return [*result.coef, *result.se, *result.acceleration.psi]


@pytest.mark.parametrize(("name", "case"), [(name, case) for name in ESTIMATORS for case in cases_of(name)], ids=repr)
def test_features_alone_and_in_pairs(name, case):
    estimator, tables = ESTIMATORS[name], tables_of(case)
    with calls.at_size(case):
        result = estimator.fit(calls.data_of(case, tables))
        summary = result.summary()
        assert ((summary.lower < summary.coef) & (summary.coef < summary.upper)).all()
        assert repr(result) and repr(result.diagnostics) and json.dumps(result.to_dict(), allow_nan=False)
        if case.has_curves:
            for table in (result.rmst(), result.extrapolate("weibull").rmst(HORIZON)):
                assert ((table.lower < table.estimate) & (table.estimate < table.upper)).all()
        assert pickle.loads(pickle.dumps(result)).summary().equals(summary)

        restated = restatements.Statement(case, tables)
        for restate in restatements.RESTATEMENTS:
            restated = restate(restated)
        close(figures(estimator, restated), [*result.coef, *result.se, *result.acceleration.psi], 1e-5)


@pytest.mark.parametrize("name", ESTIMATORS)
def test_plots_report_and_batches(name, tmp_path):
    estimator, data = ESTIMATORS[name], calls.data_of(switching(), tables_of(switching()))
    result = estimator.fit(data)
    curves = result.extrapolate()
    plots = [result.plot_survival, result.plot_estimates, result.plot_log_cumulative_hazard, curves.plot]
    for plot in [*plots, curves.plot_hazard, *([] if "stages" in name else [result.plot_psi, result.plot_untreated])]:
        assert plot().figure.axes
    pyplot.close("all")
    result.report(tmp_path / "report.html", extrapolate=True)
    np.testing.assert_array_equal(drcox.fit_many(estimator, [data], n_jobs=1).se, result.se)
    assert len(drcox.bootstrap(estimator, data, replicates=3, n_jobs=1).draws)
    for output in (result.tipping_point, partial(result.shifted, {"b": 2})):
        with pytest.raises(drcox.DataError, match="has no tipping point"):
            output()
    for output in (result.proportional_hazards_test, partial(result.subgroups, ["sex"])):
        with pytest.raises(drcox.DataError, match="would ignore the error in psi"):
            output()


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("refusal", REFUSALS, ids=lambda refusal: refusal.says)
def test_what_they_cannot_do_is_refused_as_the_manual_says(name, refusal):
    ((axis, levels),) = refusal.levels.items()
    for case in (switching(**{axis: level}) for level in levels):
        with pytest.raises(drcox.DataError, match=re.escape(refusal.says)):
            ESTIMATORS[name].fit(calls.data_of(case, tables_of(case)))
    assert refusal.says in (ROOT / "docs" / "reference" / "limits.md").read_text(encoding="utf-8")
