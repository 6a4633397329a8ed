"""The two-stage method against lifelines' first stage, and the trial in which nobody switched."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import TwoStage
from helpers import close, identical
from lifelines import LogLogisticAFTFitter, LogNormalAFTFitter, WeibullAFTFitter

from .trials import ROLES, codes, ordinary, people, trial

FITTERS = {"weibull": WeibullAFTFitter, "lognormal": LogNormalAFTFitter, "loglogistic": LogLogisticAFTFitter}


def two_stage(**settings):
    return TwoStage(**{"after": "progression", "replicates": 4} | settings)


@pytest.mark.parametrize("distribution", FITTERS)
def test_the_first_stage_equals_lifelines(distribution):
    table = people(delay=5, leaving=0.4)
    estimator = two_stage(distribution=distribution, recensor=False, switch_arms=["control", "drug"])
    result = estimator.fit(trial(table))
    for arm, own in table.dropna(subset="progression").groupby("arm"):
        terms = {"switch": 1 * own.switch.notna(), "unfit": own.unfit, "onset": own.progression / 100}
        model = FITTERS[distribution]()
        model.fit(pd.DataFrame(terms).assign(time=own.days - own.progression, died=own.died), "time", "died")
        expected = model.summary.droplevel(0).loc[list(terms), ["coef", "se(coef)"]].div([1, 1, 100], axis=0)
        found = result.diagnostics.first_stage.query("arm == @arm")
        close(found[["log_time_ratio", "se"]], expected, 3e-4)
        close(result.acceleration.set_index("arm").psi[arm], -found.log_time_ratio.iloc[0])


@pytest.mark.parametrize("recensor", [False, True, "weights"])
def test_the_switchers_times_are_shrunk_from_the_onset(recensor):
    table = people(delay=5)
    result = two_stage(recensor=recensor).fit(trial(table))
    factor = np.exp(result.acceleration.psi.item())
    time = table.days.mask(table.switch.notna(), table.progression + factor * (table.days - table.progression))
    end = np.where((table.arm == "control") & (recensor is True), factor * table.cutoff, np.inf)
    expected = pd.DataFrame({"arm": table.arm, "time": time.clip(upper=end), "event": table.died & (time <= end)})
    close(result.counterfactual().sort_values("id")[["time", "event"]], expected[["time", "event"]])
    assert np.isclose(result.coef, ordinary(expected).coef, rtol=1e-7).item() == (recensor != "weights")


def test_a_large_trial_finds_what_would_be_had_nobody_switched():
    table = people(20_000, log_odds=1)
    truth = ordinary(table.assign(time=table.life.clip(upper=table.cutoff), event=table.life < table.cutoff))
    result = two_stage(replicates=2).fit(trial(table))
    assert abs(result.coef.item() - truth.coef.item()) < 0.03
    close(result.survival(500).estimate, truth.survival(500).estimate, 0.01)
    assert abs(drcox.MPLE().fit(trial(table)).coef.item() - truth.coef.item()) > 5 * 0.03


def test_the_interval_covers_both_stages():
    result = two_stage(recensor=False, replicates=200).fit(trial(people(log_odds=2)))
    assert result.se.item() > 1.15 * ordinary(result.counterfactual()).se.item()


def test_no_model_sees_a_controls_visit_after_the_onset():
    table, random = people(), np.random.default_rng(0)
    visits = table.merge(pd.DataFrame({"day": np.arange(0, 1100, 60)}), how="cross").query("day < days")
    visits = visits.assign(lab=random.normal(size=len(visits)))
    is_later = (visits.arm == "control") & (visits.day > visits.progression)
    betraying = visits.assign(lab=visits.lab.mask(is_later, visits.switch.notna() * 2.0))
    given = (drcox.Visits(own, id="id", time="day", values="lab") for own in (visits, betraying))
    first, second = (two_stage().fit(trial(table, visits=own)) for own in given)
    close(first.coef, second.coef, 1e-7)


def test_a_switch_with_no_onset_stands_for_one():
    table = people()
    lacks = table.index.isin(table.index[table.switch.notna()][:7])
    result = two_stage().fit(trial(table.assign(progression=table.progression.mask(lacks))))
    assert "switch-without-onset" in codes(result)
    assert result.diagnostics.switches.switched_without_onset.item() == 7
    close(result.coef, two_stage().fit(trial(table)).coef, 1e-7)


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        ({"delay": 1}, set()),
        ({"delay": 120}, {"long-delays"}),
        ({"delay": 8, "log_odds": 2.5}, {"long-delays"}),
        ({"log_odds": 4}, {"few-who-stayed"}),
    ],
)
def test_doubts_about_the_first_stage_are_told(design, expected):
    assert codes(two_stage(recensor=False).fit(trial(people(**design)))) - {"failed-fits", "few-resamples"} == expected


def test_threads_and_row_order_change_nothing():
    table = people(delay=5)
    shuffled = trial(table.sample(frac=1, random_state=0))
    identical(two_stage().fit(trial(table), n_jobs=1), two_stage().fit(shuffled, n_jobs=2))


def test_a_bar_shows_the_bootstrap(capsys):
    two_stage().fit(trial(), progress=True)
    assert "bootstrap" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("settings", "table", "roles", "says"),
    [
        ({"after": "progresion"}, people(), {}, "progression"),
        ({}, people(), {"onset": None}, "names no onset"),
        ({}, people(log_odds=50), {}, "who did not switch"),
        ({"switch_arms": "drug"}, people(), {}, "nobody switched"),
        ({"covariates": "age"}, people(), {}, "age"),
        ({"recensor": True}, people(), {"cutoff": None}, "as cutoff"),
    ],
)
def test_a_mistake_is_named(settings, table, roles, says):
    with pytest.raises(drcox.DataError, match=says):
        two_stage(**settings).fit(drcox.SurvivalData(table, **ROLES | {"cutoff": "cutoff"} | roles))
