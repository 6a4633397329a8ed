"""Each feature alone, every pair of them, and random ones on top."""

import re

import drcox
import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from . import axes, calls, exactness, outputs, pinned, restatements, truth
from .axes import Case
from .world import World

CASES = axes.alone_and_in_pairs()
CHECKS = {"nothing breaks": outputs.check, "exact": exactness.check, "restated": restatements.check}


def run(check, case, seed=0, **options):
    world = World(case, calls.people_in(case), seed)
    with calls.at_size(case):
        return check(case, calls.Tables(world.people, world.visits), **options)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize("case", CASES, ids=repr)
def test_features_alone_and_in_pairs(case, check):
    found = run(CHECKS[check], case)
    if check == "restated":
        np.testing.assert_allclose(found.ravel(), pinned.figures_of(case), rtol=1e-6, atol=1e-7)


@settings(max_examples=10)
@given(levels=st.integers(0, 10**6), seed=st.integers(0, 10**6))
@pytest.mark.parametrize("check", CHECKS)
def test_random_combinations(check, levels, seed):
    run(CHECKS[check], axes.drawn(levels), seed)


@pytest.mark.parametrize("case", axes.covering(1), ids=repr)
def test_every_level_has_its_plots_report_and_batches(case, tmp_path):
    run(outputs.check, case, folder=tmp_path)


@pytest.mark.parametrize("case", axes.refused_cases(), ids=repr)
def test_what_cannot_be_combined_is_refused_as_the_manual_says(case):
    says = [refusal.says for refusal in axes.refusals_of(case)]
    with pytest.raises(drcox.DataError, match="|".join(map(re.escape, says))):
        run(outputs.check, case)
    manual = (ROOT / "docs" / "reference" / "limits.md").read_text(encoding="utf-8")
    assert all(words in manual for words in says)


def test_any_two_levels_meet_in_a_fit_unless_no_call_could_fit_them():
    met = {pair for case in CASES for pair in axes.meetings(case, 2)}
    assert all(map(axes.fits, CASES)) and met == set(axes.possible_meetings(2))
    drawn = {pair for seed in range(1000) for pair in axes.meetings(axes.drawn(seed), 2)}
    assert drawn <= met


@pytest.mark.parametrize(
    "case",
    [
        Case.of(design="sequential", learners="cox"),
        Case.of(design="sequential"),
        Case.of(design="strategies", record="onsets", learners="cox"),
        Case.of(design="propensity", record="visits", censoring="switching", learners="cox"),
    ],
    ids=repr,
)
def test_a_large_sample_finds_the_truth_that_the_ordinary_analysis_misses(case):
    errors = truth.errors(case, seed=0)
    assert abs(errors.estimator) < 3 < abs(errors.ordinary)
