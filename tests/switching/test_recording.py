"""Switches, later therapies and cut-offs, as trials record them."""

import drcox
import numpy as np
import pytest
from drcox import MPLE, RPSFTM, TwoStage
from drcox.cli import main
from helpers import COX, close, identical

from .trials import codes, people, trial

TABLE = people(300)
LATER = TABLE.assign(therapy=(TABLE.progression + 60).where(TABLE.unfit > 0.5))
BOTH = {"switch": "switch", "therapy": "therapy"}
RECENSORING = [RPSFTM(), TwoStage(after="progression", recensor=True, replicates=50)]


def page_of(result, tmp_path, **options):
    result.report(tmp_path / "page.html", tipping_point=False, **options)
    return (tmp_path / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("order", [BOTH, dict(reversed(BOTH.items()))])
def test_a_switch_that_is_also_a_later_therapy_is_told_and_counted(order):
    table = TABLE.assign(therapy=TABLE.switch.where(TABLE.id % 2 == 0))
    result = RPSFTM("switch").fit(trial(table, censor_at=order))
    assert "censored-at-switch" in codes(result)
    assert f"Censoring at 'therapy': {table.therapy.count()} censored there, 0 " in str(result)
    assert f"Switch 'switch': {table.switch.count() - table.therapy.count()} adjusted for" in str(result)


def test_a_trial_with_no_switch_is_told():
    assert "nobody-switched" in codes(RPSFTM(switch_arms="drug").fit(trial(TABLE)))


@pytest.mark.parametrize("estimator", RECENSORING, ids=["RPSFTM", "TwoStage"])
def test_recensoring_needs_the_cutoff_of_those_who_died(estimator):
    blank = TABLE.assign(cutoff=TABLE.cutoff.mask(TABLE.died))
    with pytest.raises(drcox.DataError, match="also for those who had the event"):
        estimator.fit(trial(blank))
    identical(estimator.fit(trial(blank, tau=390)), estimator.fit(trial(TABLE, tau=390)))
    assert "doubtful-cutoff" not in codes(estimator.fit(trial(TABLE)))
    for cutoff in (TABLE.cutoff.mask(TABLE.died & (TABLE.id % 2 == 0), TABLE.days), 30 * TABLE.cutoff):
        assert "doubtful-cutoff" in codes(estimator.fit(trial(TABLE.assign(cutoff=cutoff))))


def test_the_intention_to_treat_ignores_every_censor_at(tmp_path):
    data = trial(LATER, censor_at=BOTH)
    found = drcox.compare(data, "all", switch="switch").set_index("estimator")
    close(found.coef["intention to treat"], MPLE().fit(trial(LATER, censor_at=None)).coef.item())
    close(found.coef["censored at switch and therapy"], MPLE().fit(data).coef.item())
    assert "'progression'" in found.assumption["two stages"]

    result = RPSFTM("switch", replicates=50).fit(data)
    assert "censored at therapy" in result.logrank().name and "censored at therapy, with no weights" in str(result)
    page = page_of(result, tmp_path)
    assert page.count("Follow-up was censored at therapy") == 2 and "are only censored at therapy" in page


def test_the_command_takes_the_switch_for_all_methods(tmp_path, capsys):
    LATER.to_csv(tmp_path / "trial.csv")
    roles = "--time days --event died --treatment arm --censor-at switch=switch --censor-at therapy=therapy"
    assert main(f"fit {tmp_path / 'trial.csv'} {roles} --estimator mple --switch switch --all-methods".split()) == 0
    assert "censored at switch and therapy" in capsys.readouterr().out


def test_the_assumption_follows_the_effect_ratio(tmp_path):
    result = RPSFTM(effect_ratio=0.5, replicates=50).fit(trial(TABLE))
    assert all("whoever takes it" not in own and "0.5 times" in own for own in (str(result), page_of(result, tmp_path)))


def test_a_table_of_methods_that_does_not_go_with_the_report_is_told(tmp_path):
    table = people(200, leaving=0.3)
    methods = drcox.compare(trial(table, onset=None), "all", switch_arms="control")
    differences = {
        "other subjects, times or tau": trial(table, tau=400, censor_at=None),
        "give switch_arms to make them agree": trial(table),
    }
    for words, data in differences.items():
        with pytest.warns(drcox.DataWarning, match=words):
            assert words in page_of(MPLE().fit(data), tmp_path, methods=methods)
    assert "table of methods" not in page_of(MPLE().fit(trial(table, censor_at=None)), tmp_path, methods=methods)


@pytest.mark.parametrize(
    ("setting", "words"),
    [({"hazard": "subdistribution"}, "is of the subdistribution hazard"), ({"propensity": "logistic"}, "confounding")],
)
def test_a_table_of_methods_with_another_estimand_is_told(tmp_path, setting, words):
    table = people(300).assign(died=lambda own: own.died * (1 + (own.id % 3 == 0)))
    data = trial(table, event=("died", 1), competing=2)
    methods = drcox.compare(data, "all")
    with pytest.warns(drcox.DataWarning, match=words):
        assert words in page_of(drcox.AIPCW("cox", "cox", **setting).fit(data), tmp_path, methods=methods)
    assert "table of methods" not in page_of(COX.fit(data), tmp_path, methods=methods)


def test_few_resamples_are_told():
    for replicates, expected in ((49, {"few-resamples"}), (50, set())):
        assert codes(TwoStage(after="progression", recensor=False, replicates=replicates).fit(trial())) == expected
    with pytest.warns(drcox.FitWarning, match="from 49 resamples"):
        drcox.bootstrap(MPLE(), trial(), 49)


def test_the_hazard_at_time_zero_is_its_limit():
    for power, expected in ((3.0, np.inf), (1.0, 0.0)):
        table = TABLE.assign(days=TABLE.days**power)
        found = MPLE().fit(trial(table, censor_at=None, onset=None, cutoff=None)).extrapolate()
        hazard = found.survival(0).query("arm == 'drug'").set_index("family").hazard
        assert hazard[["weibull", "loglogistic", "lognormal"]].tolist() == [expected, expected, 0.0]
        rate = found.parameters.query("arm == 'drug' and family == 'exponential'").estimate.item()
        assert hazard["exponential"] == pytest.approx(rate)


def test_the_extrapolation_of_a_shifted_result_says_so():
    found = COX.fit(trial(TABLE)).shifted({"control": 2}).extrapolate("weibull")
    assert "2 times" in " ".join(str(found).split()) and "2 times" in found.to_dict()["assumption"]
