"""A cause that does not occur, in an arm or at all, as happens in a subgroup."""

import json

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.cli import main
from helpers import COX, close, numbers, warned

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

RANDOM = np.random.default_rng(0)
FRAME = pd.DataFrame({"arm": np.arange(240) % 2, "time": RANDOM.exponential(12, 240), "z": RANDOM.normal(size=240)})
FRAME["status"] = RANDOM.integers(3, size=240)
NOT_IN_ARM = FRAME[(FRAME.arm == 0) | (FRAME.status != 1)]
NOT_AT_ALL = FRAME[FRAME.status != 1]


def data_of(frame, event=1, competing=2, **roles):
    roles |= {"time": "time", "treatment": "arm", "covariates": ["z"]}
    return drcox.SurvivalData(frame, event=("status", event), competing=competing, **roles)


def test_an_absent_competing_cause_gives_the_ordinary_fit():
    frame = FRAME[FRAME.status != 2]
    close(numbers(COX.fit(data_of(frame))), numbers(COX.fit(data_of(frame, competing=None))))


def test_an_absent_administrative_value_marks_nobody():
    frame = FRAME.assign(why=np.where(FRAME.z > 0, "moved", "withdrew"))
    found = COX.fit(data_of(frame, reason="why", administrative="cut-off"))
    assert warned(found, "never holds the administrative value 'cut-off'")
    close(numbers(found), numbers(COX.fit(data_of(frame, reason="why"))))


@pytest.mark.parametrize("estimator", [drcox.AIPCW("cox", "cox", folds=1), drcox.IPCW(), drcox.MPLE()], ids=repr)
@pytest.mark.parametrize("frame", [NOT_IN_ARM, NOT_AT_ALL], ids=["in one arm", "at all"])
def test_without_the_event_there_are_incidences_but_no_ratio(frame, estimator):
    result = estimator.fit(data_of(frame))
    assert warned(result, "there are incidences, but no hazard ratio")
    assert result.summary().isna().all(axis=None) and result.to_dict()["p_value"] == {"arm[1]": None}

    found = result.cumulative_incidence(10).set_index(["cause", "arm"])
    other_way = estimator.fit(data_of(frame, event=2, competing=1)).cumulative_incidence(10)
    close(found, other_way.set_index(["cause", "arm"]).loc[found.index], 1e-6)
    # The augmentation has mean 0, but is not 0 itself.
    assert found.estimate[1, 1] <= (0.1 / len(frame) if isinstance(estimator, drcox.AIPCW) else 0)
    assert found.estimate[2, 1] > 0.2 and len(result.weights()) >= len(frame)


@pytest.mark.parametrize(
    "output",
    [
        lambda result: result.joint_test(),
        lambda result: result.proportional_hazards_test(),
        lambda result: result.hazard_ratio_over_time(),
        lambda result: result.baseline_cumulative_hazard,
        lambda result: result.plot_estimates(),
        lambda _: drcox.bootstrap(COX, data_of(NOT_IN_ARM), 5),
    ],
)
def test_what_needs_the_ratio_names_the_cause(output):
    with pytest.raises(drcox.DataError, match="arm 1 of treatment column 'arm' has no event 1"):
        output(COX.fit(data_of(NOT_IN_ARM)))


def test_a_batch_counts_it_as_a_failure():
    assert "has no event 1" in drcox.fit_many(COX, [data_of(NOT_IN_ARM)], n_jobs=1).error[0]


def test_no_group_stops_the_command(tmp_path, capsys):
    groups = {"a": FRAME, "b": FRAME[FRAME.status != 2], "c": NOT_IN_ARM, "d": NOT_AT_ALL}
    pd.concat(groups, names=["site", "row"]).to_csv(path := tmp_path / "trial.csv")
    flags = "--time time --event status --event-value 1 --competing 2 --treatment arm --by site --estimator ipcw --json"
    assert main(["fit", str(path), *flags.split(), "--report", str(page := tmp_path / "report.html")]) == 0
    found = [group["coef"]["arm[1]"] for group in json.loads(capsys.readouterr().out)["groups"]]
    assert [coef is None for coef in found] == [False, False, True, True]
    assert page.read_text("utf-8").count("Differences in cumulative incidence, with 95% intervals</p>") == 4


def test_a_competing_cause_that_one_arm_lacks_gets_a_warning():
    assert warned(COX.fit(data_of(NOT_IN_ARM, event=2, competing=1)), "arm 1 has no event 1, so the interval")
