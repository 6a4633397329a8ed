"""A printout's counts, labels and assumptions are those of its own fit."""

import drcox
import numpy as np
import pytest
from drcox.cli import main
from helpers import COX, data_of, scenario
from switching.trials import people, trial

TABLE = people()
LATER = TABLE.assign(therapy=(TABLE.progression + 60).where(TABLE.unfit > 0.5))


def words(shown):
    return " ".join(str(shown).split())


@pytest.mark.parametrize("tau", [None, 700, 390])
def test_the_cut_off_counts_only_those_whom_it_censors(tau):
    count = np.sum(~TABLE.died & TABLE.switch.isna() & (TABLE.days <= (tau or np.inf)))
    assert f"cut-off 'cutoff': {count} censored there" in repr(trial(TABLE, tau=tau))


def test_the_counts_add_up():
    count = np.sum((TABLE.days > 500) & ~(TABLE.switch < 500))
    assert f"{count} followed to that end" in words(drcox.MPLE().fit(trial(TABLE, tau=500)))


def test_an_emulated_trial_says_that_some_counts_are_of_the_cohort():
    shown = COX.fit(drcox.simulation.treatment_cohort(300).sequential_trials(tau=20))
    assert "In the whole cohort, treatment start" in words(shown)


@pytest.mark.parametrize(("propensity", "is_assumed"), [("logistic", True), ("randomized", False), (None, False)])
def test_only_an_estimated_propensity_assumes_no_confounding(propensity, is_assumed, tmp_path):
    result = drcox.AIPCW("cox", "cox", propensity=propensity).fit(data_of(scenario()))
    result.report(tmp_path / "page.html", tipping_point=False)
    assert ("no unmeasured confounding" in (tmp_path / "page.html").read_text(encoding="utf-8")) == is_assumed
    assert ("no confounder is unmeasured" in words(result)) == ("made alike" in words(result)) == is_assumed
    assert ("Propensity model:" in words(result)) == (propensity is not None)


def test_the_estimand_says_what_became_of_the_covariates():
    assert "No working model uses them" in words(drcox.IPCW("km").fit(data_of(scenario())))
    data = data_of(scenario(), strata="fold", covariates=["z1", "fold"])
    assert "not adjusted for the covariates ('z1')" in words(COX.fit(data))


def test_a_second_censoring_shows_beside_each_method_that_has_it(tmp_path):
    data = trial(LATER, onset=None, censor_at={"switch": "switch", "therapy": "therapy"})
    assumptions = drcox.compare(data, "all", switch="switch").set_index("estimator").assumption
    assert "censored at therapy, with no weights" in assumptions["RPSFTM"]
    drcox.RPSFTM("switch", replicates=50).fit(data).report(tmp_path / "page.html")
    assert "switch ignored, censored at therapy" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_adjusted_times_are_not_counted_by_reason():
    assert "censored: other" not in str(drcox.TwoStage(after="progression", replicates=4).fit(trial(TABLE)))


def test_the_command_says_whose_tests_it_prints(tmp_path, capsys):
    scenario().to_csv(tmp_path / "trial.csv")
    main(f"fit {tmp_path / 'trial.csv'} --time time --event event --treatment arm --covariates z1".split())
    assert words(capsys.readouterr().out).count("(doubly robust, by AIPCW)") == 2


@pytest.mark.parametrize(
    ("competing", "settings", "said"),
    [
        (None, {}, "a marginal hazard ratio, had there been no dropout."),
        (2, {}, "a marginal cause-specific hazard ratio for event 1,"),
        (2, {"hazard": "subdistribution"}, "a marginal Fine–Gray subdistribution hazard ratio for event 1,"),
        (None, {"propensity": "logistic", "population": 1}, "ratio, among subjects like those of arm 1,"),
    ],
)
def test_a_bootstrap_names_the_hazard_and_the_population(competing, settings, said):
    table = scenario()
    if competing:
        table = table.assign(event=table.event * np.where(table.z2 > 0.5, 2, 1))
    data = data_of(table, event=("event", 1), competing=competing)
    assert said in words(drcox.bootstrap(drcox.AIPCW("cox", "cox", **settings), data, 3))


def test_subgroups_name_the_population(tmp_path, capsys):
    scenario().to_csv(tmp_path / "trial.csv")
    roles = "--time time --event event --treatment arm --covariates z1 --propensity logistic --population 1"
    main(f"fit {tmp_path / 'trial.csv'} {roles} --subgroups z1=0".split())
    assert "subgroup, a marginal hazard ratio, among subjects like those of arm 1," in words(capsys.readouterr().out)


@pytest.mark.parametrize("horizon", [None, 0.5])
def test_a_tipping_point_names_its_population(horizon):
    result = drcox.AIPCW("cox", "cox", propensity="logistic", population=1).fit(data_of(scenario()))
    assert "among subjects like those of arm 1," in words(result.tipping_point(horizon=horizon))


def test_a_bootstrap_names_its_estimator():
    assert "Method: IPCW." in words(drcox.bootstrap(drcox.IPCW("km"), data_of(scenario()), 3))


@pytest.mark.parametrize(
    ("estimator", "said"),
    [
        (drcox.RPSFTM(), "had there been no switch."),
        (COX, "had there been no switch and no dropout."),
        (drcox.MPLE(), "with follow-up censored at switch."),
    ],
)
def test_a_bootstrap_says_what_became_of_the_switch(estimator, said):
    assert said in words(drcox.bootstrap(estimator, trial(TABLE), 3))
