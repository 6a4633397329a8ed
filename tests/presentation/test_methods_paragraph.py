"""The paragraph that is to be quoted has every step of its own fit, and no other."""

import html
import re

import drcox
import pytest
from helpers import COX, data_of, scenario
from switching.trials import people, trial

TABLE = people()
GAPS = scenario().assign(z2=lambda table: table.z2.mask(table.index % 10 == 0))
LATE = scenario().assign(entry=lambda table: table.time / 2 * (table.index % 2))


@pytest.fixture
def paragraph(tmp_path):
    def of(estimator, data):
        estimator.fit(data).report(tmp_path / "page.html", tipping_point=False)
        page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
        return re.search("We estimated .*? used drcox", page)[0]

    return of


STEPS = {
    "with missing values were left out": (COX, GAPS, {"missing": "drop"}),
    "Missing covariates were imputed": (COX, GAPS, {"missing": "impute"}),
    "never at risk were left out": (COX, LATE, {"start": "entry", "tau": 0.4}),
    "the time of entry says nothing": (COX, LATE, {"start": "entry"}),
    "uncensored were rescaled to stay above": (drcox.AIPCW("cox", "cox", floor_rule="rescale"), scenario(), {}),
    "survival was truncated at 0.2": (drcox.AIPCW("cox", "cox", failure_floor=0.2), scenario(), {}),
    "within each arm, censoring is unrelated": (drcox.IPCW("km"), scenario(), {}),
    "given the terms of the Cox model, censoring": (drcox.MPLE(), scenario(), {"adjust": ["z1"]}),
}


@pytest.mark.parametrize("said", STEPS)
def test_a_step_is_told_only_where_it_was_taken(paragraph, said):
    estimator, table, roles = STEPS[said]
    assert said in paragraph(estimator, data_of(table, **roles))
    assert said not in paragraph(COX, data_of(scenario()))


def test_no_weights_are_neither_truncated_nor_stabilized(paragraph):
    unweighted = drcox.IPCW({"switch": None, "other": None, "administrative": None})
    assert not re.search("truncated|stabilized|covariates recorded", paragraph(unweighted, trial(TABLE)))


def test_the_switch_stays_beside_its_effect(paragraph):
    later = TABLE.assign(therapy=(TABLE.progression + 60).where(TABLE.unfit > 0.5))
    data = trial(later, censor_at={"switch": "switch", "therapy": "therapy"})
    estimator = drcox.TwoStage("switch", after="progression", replicates=4)
    assert "in arm(s) control. Its effect on" in paragraph(estimator, data)


def test_recensoring_shortens_the_span_that_is_compared(paragraph):
    estimator = drcox.RPSFTM(replicates=4)
    ends = estimator.fit(trial(TABLE)).counterfactual().groupby("arm").time.max()
    assert ends.min() < 0.9 * ends.max() and f"up to time {ends.min():.5g}" in paragraph(estimator, trial(TABLE))
