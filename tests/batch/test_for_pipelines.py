"""What a program relies on: settings by name, the codes of warnings, and a batch that resumes."""

import ast
import json
import pickle
import re
import warnings
from functools import partial
from pathlib import Path

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import AIPCW, IPCW, MPLE, learners
from drcox.batch.identity import estimator_identity
from drcox.simulation import paper_trial
from helpers import COX, ROOT, Recorder, data_of, scenario
from sklearn.linear_model import LogisticRegression

SETTINGS = [
    AIPCW(learners.Stack(["cox", "km"]), {"other": "cox"}, failure_covariates=["z1"], folds=3, seed=4),
    IPCW("km", stabilize=False),
    MPLE("breslow"),
    learners.Cox(),
    learners.KaplanMeier(by_arm=False),
    learners.SplineHazard(max_terms=4),
    learners.SurvivalForest(7),
    learners.Stack(["cox", "km"], folds=2),
    learners.ByArm("cox"),
    learners.DiscreteHazard(LogisticRegression(C=2.0), bins=4),
]


@pytest.mark.parametrize("own", SETTINGS, ids=repr)
def test_the_parameters_make_an_equal_one(own):
    assert repr(type(own)(**own.get_params())) == repr(own)


def test_the_parameters_are_those_given():
    assert MPLE("breslow").get_params() == {"ties": "breslow", "hazard": "cause-specific"}
    assert "failure" not in IPCW().get_params() and AIPCW(seed=3).get_params()["seed"] == 3


def codes_in_the_source():
    trees = [ast.parse(path.read_text("utf-8")) for path in Path(drcox.__file__).parent.rglob("*.py")]
    calls = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call)]
    firsts = [call.args[0] for call in calls if getattr(call.func, "id", "") in ("Note", "FailedCheck")]
    return {first.value for first in firsts if isinstance(first, ast.Constant)}


def test_the_manual_lists_every_code_and_no_other():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "reference" / "warnings.md").read_text("utf-8"), re.MULTILINE)
    assert {code for row in rows for code in re.findall("`(.*?)`", row)} == codes_in_the_source()


def test_a_warning_has_its_code_wherever_it_is_kept():
    frame = scenario()[:60]
    frame = frame.assign(z1=frame.z1.mask(frame.index == 3), event=frame.event * (frame.index < 12))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = MPLE().fit(data_of(frame, missing="drop"))
    codes = [pickle.loads(pickle.dumps(each.message)).code for each in caught]
    assert codes == ["dropped-rows", "no-ratio"] == pickle.loads(pickle.dumps(result)).diagnostics.warning_codes
    assert result.to_dict()["diagnostics"]["warning_codes"] == codes


def test_numpy_scalars_are_shown_as_plain_values_and_still_name_a_checkpoint():
    estimator = IPCW({np.str_("other"): learners.SplineHazard(penalty=np.float64(2))})
    with pytest.raises(drcox.DataError) as refusal:
        data_of(scenario().assign(flag=False, time=-1.0).set_index(["fold", "flag"]))
    assert "(0, False)" in str(refusal.value)
    assert "{'other': SplineHazard(penalty=2.0)}" in repr(estimator)
    assert "np." not in repr(estimator.fit(data_of(scenario())))
    assert f"penalty={np.float64(2)!r}" in estimator_identity(estimator)


TRIALS = {name: paper_trial(150, 1, seed) for seed, name in enumerate(["a", 1, "1"])}


def fits_for(datasets, folder, **settings):
    learner = Recorder()
    learner.calls = _Unpickled()
    table = drcox.fit_many(IPCW(learner), datasets, 1, checkpoint=folder, **settings)
    return len(learner.calls), table


class _Unpickled(list):
    """The calls are no part of the learner's identity."""

    def __reduce__(self):
        return list, ()


def test_a_batch_fits_only_what_is_new_or_changed(tmp_path):
    assert fits_for({"a": TRIALS["a"]}, tmp_path)[0] == 1
    count, resumed = fits_for(TRIALS, tmp_path)
    assert count == 2
    pd.testing.assert_frame_equal(resumed, fits_for(TRIALS, None)[1])
    changed = TRIALS | {1: partial(paper_trial, 150, 1, 9), "1": partial(paper_trial, 150, 1, 2)}
    count, resumed = fits_for(changed, tmp_path)
    assert count == 1
    pd.testing.assert_frame_equal(resumed, fits_for(changed, None)[1])


def test_other_settings_do_not_share_a_checkpoint(tmp_path):
    for estimator, level in [(COX, 0.95), (COX, 0.9), (MPLE(), 0.95), (COX, 0.95)]:
        found = drcox.fit_many(estimator, TRIALS, level=level, checkpoint=tmp_path)
        pd.testing.assert_frame_equal(found, drcox.fit_many(estimator, TRIALS, level=level))
    assert len(list(tmp_path.iterdir())) == 3


def test_a_checkpoint_has_a_version_and_outlives_a_kill(tmp_path):
    whole = fits_for(TRIALS, tmp_path)[1]
    (path,) = tmp_path.iterdir()
    header, *lines = path.read_text().splitlines()
    assert json.loads(header)["format_version"] == 1
    path.write_text("\n".join([header, *lines])[:-20])
    count, resumed = fits_for(TRIALS, tmp_path)
    assert count == 1 and resumed.equals(whole)
    path.write_text(path.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(drcox.DataError, match="format version 2"):
        fits_for(TRIALS, tmp_path)
