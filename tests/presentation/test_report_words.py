"""What a report says: its opening, its order, and how to run it again."""

import html
import re

import drcox
import numpy as np
import pytest
from drcox.learners import ByArm, KaplanMeier, Stack
from drcox.learners.stack import SHORTHANDS, as_learner
from drcox.learners.words import in_words
from helpers import COX, Recorder, data_of, design_frame, needs_actg175, scenario
from sklearn.linear_model import LogisticRegression

NAMED = scenario().assign(arm=lambda frame: frame.arm.map({0: "placebo", 1: "drug"}))


@pytest.fixture
def words(tmp_path):
    def of(result, **options):
        result.report(tmp_path / "report.html", tipping_point=False, **options)
        body = (tmp_path / "report.html").read_text(encoding="utf-8").partition("<body>")[2]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", body.replace("<img", "PICTURE <"))).split())

    return of


def test_it_opens_with_the_estimand_and_the_result_and_ends_with_the_methods(words):
    data = data_of(NAMED, reference="placebo")
    result = drcox.AIPCW(seed=7).fit(data)
    text, row = words(result), result.summary().iloc[0]
    assert text.startswith(
        "Doubly robust hazard ratio (AIPCW) This analysis estimates the hazard ratio of drug against placebo, up to "
        "time 1, had there been no dropout. If that ratio changes over time, this is an average that weights each time "
        f"by the proportion still uncensored. The estimate is {row.hazard_ratio:.3f} (95% interval "
        f"{row.hazard_ratio_lower:.3f} to {row.hazard_ratio_upper:.3f}, p < 0.001), where the ordinary analysis gives "
        f"{drcox.MPLE().fit(data).hazard_ratio.item():.3f}. The fit raised no warnings. Result Hazard ratios"
    )
    places = [text.index(each) for each in ("Hazard ratios", "PICTURE", " Data ", "Diagnostics", "To run it again")]
    assert places == sorted(places) and text.endswith(f"The analysis used drcox {drcox.__version__}.")
    assert f"NumPy {np.__version__}" in text and "estimator AIPCW(seed=7)" in text and "5 folds (seed 7)" in text
    assert (
        "Censoring was modelled by a stack (super learner) of a Cox model and a random survival forest of 50 trees"
        in text
    )
    assert not re.search(r"Stack\(|Cox\(\)|SplineHazard|SurvivalForest", text)


def test_the_hash_follows_the_data_and_not_their_order(words):
    frames = [NAMED, NAMED[::-1], NAMED.assign(z1=NAMED.z1.where(NAMED.index != 3, 0.5))]
    first, reversed_, changed = (re.search("[0-9a-f]{64}", words(drcox.MPLE().fit(data_of(f))))[0] for f in frames)
    assert first == reversed_ != changed


def test_a_switch_is_in_the_estimand(words):
    text = words(COX.fit(drcox.simulation.switching_trial(400)))
    assert "of treated against control, up to time 96 (week), had there been no switch and no dropout." in text
    assert "(switch ignored) or" in text and "Censoring (switch) was modelled by a Cox model" in text


@pytest.mark.parametrize(
    ("hazard", "kind"), [("cause-specific",) * 2, ("subdistribution", "Fine–Gray subdistribution")]
)
def test_a_competing_event_is_in_the_estimand(words, hazard, kind):
    frame = design_frame().assign(event=lambda f: f.event * (1 + (f.index % 3 == 0)))
    text = words(drcox.AIPCW("cox", "cox", hazard=hazard).fit(data_of(frame, competing=2)))
    assert f"estimates the {kind} hazard ratio for event 1 of arm = 1 against arm = 0" in text
    assert "Failure (2) was modelled by a Cox model, given the treatment, z1 and z2." in text


def test_several_terms_a_shift_and_groups_without_a_model(words):
    frame = design_frame().assign(why=lambda f: np.array(["moved", "ended", "ill"])[f.index % 3])
    assert "for one unit more of arm and z1" in words(COX.fit(data_of(frame, treatment=["arm", "z1"], covariates=[])))
    assert re.search(r"\) for three = 1 and [\d.]+ \(95%", words(COX.fit(data_of(frame, treatment="three"))))
    assert "Under the assumption below, the estimate" in words(COX.fit(data_of(frame)).shifted({1: 2}))
    text = words(drcox.IPCW({"moved": None}).fit(data_of(frame, reason="why", administrative="ended")))
    assert "(moved) was given no weight." in text and "(administrative) was given a pooled Kaplan-Meier curve." in text


def test_every_learner_has_words_of_its_own():
    learners = [*SHORTHANDS, ByArm("cox"), LogisticRegression(), Recorder(), Stack([KaplanMeier(), "cox"])]
    found = [in_words(as_learner("failure", learner)) for learner in learners]
    assert len(set(found)) == len(found) and [each for each in found if "custom" in each] == [found[-2]]


@pytest.mark.parametrize("progress", [True, False])
def test_progress(words, capsys, progress):
    words(COX.fit(data_of(NAMED)), progress=progress)
    assert ("report:" in capsys.readouterr().err) == progress


@needs_actg175
def test_the_example_can_name_its_arms():
    coded, named = (drcox.MPLE().fit(drcox.datasets.actg175(named_arms=each)).coef for each in (False, True))
    assert coded["arms[3]"] == named["arm[didanosine]"] and coded["arms[2]"] == named["arm[zidovudine + zalcitabine]"]
