"""Warnings of few events or clusters give a way out that the data at hand allow."""

import drcox
import numpy as np
import pytest
from advice import outcome_and_messages
from helpers import COX, data_of, scenario, warned

FRAME = scenario()
ROW = np.arange(len(FRAME))


def test_many_clusters_of_which_a_few_hold_most_subjects_are_warned_of_until_they_are_merged():
    site = np.where(ROW < 300, ROW % 3, ROW // 2)
    assert warned(COX.fit(data_of(FRAME, cluster=site)), "the 103 have an effective number of only 8.*Merge small ones")
    merged = COX.fit(data_of(FRAME, cluster=np.where(ROW < 300, site, site // 2 + 3)))
    assert not warned(merged, "clusters") and merged.summary().test.item() == "t"
    assert not warned(COX.fit(data_of(FRAME, cluster=ROW // 4)), "clusters")


@pytest.mark.parametrize(("propensity", "says"), [(None, "as a linear term"), ("logistic", "difference in risk")])
def test_a_rare_arm_is_sent_to_a_linear_term_only_where_that_is_allowed(propensity, says):
    result = drcox.AIPCW("cox", "cox", propensity=propensity).fit(data_of(FRAME.assign(arm=ROW % 25 == 0)))
    assert warned(result, f"has only .* event.*{says}")


def test_of_two_arms_none_can_be_left_out():
    _, messages = outcome_and_messages(lambda: COX.fit(data_of(FRAME.assign(event=FRAME.event * FRAME.arm))))
    assert "report the difference in risk" in messages[0] and "leave the arm out" not in messages[0]
