"""Late starters are moved to the deadline, with all that followed their starts."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import Strategy
from helpers import close, warned
from registry import COX, NEVER, STRATEGIES, by_period, periods

WITHIN_180 = {"never": NEVER, "soon": Strategy((0, 180))}


def differences(people, estimators, tau=540, **roles):
    cohort = drcox.Cohort(people, time="end", event="died", started="started", covariates=["z"], **roles)
    trial = cohort.emulate(WITHIN_180, tau=tau)
    return [each.fit(trial).incidence_difference(tau).iloc[0] for each in estimators]


def followed(z, death, lost, **times):
    end = np.minimum(death, lost.clip(max=600))
    return pd.DataFrame(
        {"z": z, "end": end, "died": death == end, **{name: np.where(t < end, t, np.nan) for name, t in times.items()}}
    )


@pytest.fixture(scope="module")
def surgery():
    """It kills 15% within a week or so, and the frail more often. The frail also wait longer, and are lost sooner."""
    random, n = np.random.default_rng(0), 40_000
    z = random.normal(size=n)
    wish, life = random.exponential(250 * np.exp(0.6 * z)), random.exponential(3000 * np.exp(-0.7 * z))
    harm = np.where(random.logistic(size=n) < z - 2, random.exponential(5, n), np.inf)
    truth = np.mean(np.minimum(life, wish.clip(max=180) + harm) <= 540) - np.mean(life <= 540)
    lost = random.exponential(1200 * np.exp(-0.4 * z))
    return followed(z, np.minimum(life, wish + harm), lost, started=wish), truth


def test_deaths_just_after_a_late_start_count_for_those_who_miss_the_deadline(surgery):
    people, truth = surgery
    for found in differences(people, [drcox.IPCW(), COX]):
        assert abs(found.estimate - truth) < 3 * found.se < 0.025


@pytest.mark.parametrize("design", [lambda own: own.emulate(STRATEGIES), lambda own: own.sequential_trials(tau=8)])
def test_the_influential_are_people_with_all_their_clones(design):
    result = COX.fit(design(by_period()))
    by_person = (result.influence / result.se).groupby(level=0).sum().squeeze()
    top, found = by_person[by_person.abs().nlargest(5).index], result.diagnostics.influential
    assert found.row.tolist() == top.index.tolist()
    close(found.shift_in_se, top)


def test_an_influential_clone_that_was_moved_is_marked(surgery):
    people = surgery[0].head(600)
    cohort = drcox.Cohort(people, time="end", event="died", started="started", covariates=["z"])
    found = COX.fit(cohort.emulate(WITHIN_180, tau=540)).diagnostics.influential.query("event == 1")
    is_at_another_time = ~np.isclose(found.time, people.end[found.row])
    assert is_at_another_time.any() and found.moved.tolist() == is_at_another_time.tolist()


def test_either_the_odds_or_the_failure_model_may_be_wrong():
    random, n = np.random.default_rng(1), 30_000
    z = random.normal(size=n)
    wish, life = random.exponential(200 * np.exp(0.8 * z)), random.exponential(2000 * np.exp(-z))
    people, blind = followed(z, life, np.full(n, np.inf), started=wish), {"not started in time": "km"}
    *sound, unsound = differences(people, [drcox.AIPCW("km", "cox"), drcox.AIPCW("cox", blind), drcox.IPCW(blind)])
    assert all(abs(found.estimate) < 3 * found.se for found in sound) and unsound.estimate < -4 * unsound.se


@pytest.mark.parametrize("recorded", [np.asarray, np.ceil], ids=["exactly", "in days"])
def test_stops_after_a_side_effect_leave_an_inert_treatment_inert(recorded):
    """Only the side effect shows who is frail. In whole days it often falls on the day of the start."""
    random, n = np.random.default_rng(2), 40_000
    z, is_frail, started = random.normal(size=n), random.uniform(size=n) < 0.5, random.exponential(500, n)
    effect = np.where(is_frail, started + random.exponential(1, n), np.inf)
    stopped = np.where(random.uniform(size=n) < 0.6, effect + random.exponential(5, n), np.inf)
    times = {"started": started, "effect": effect, "stopped": stopped}
    people = followed(z, random.exponential(np.where(is_frail, 500, 5000)), np.full(n, np.inf), **times)
    people = people.assign(**{name: recorded(people[name]) for name in ("end", *times)})
    (found,) = differences(people, [drcox.IPCW()], stopped="stopped", onset={"effect": "effect"})
    assert abs(found.estimate) < 3 * found.se < 0.05


def test_an_onset_that_may_come_first_stays_ahead_of_a_start_on_its_day():
    started = np.arange(1.0, 31)
    people = pd.DataFrame({"end": 50, "died": [0, 1] * 15, "started": started, "onset": started + np.arange(30) % 2})

    def said(table, **order):
        return repr(drcox.Cohort(table, time="end", event="died", started="started", onset={"it": "onset"}, **order))

    assert "as for 15 people, it is taken to come just after the start" in said(people)
    assert "is taken to come ahead of it" in said(people, tied_events="before")
    assert "date it a day later" in said(people.assign(onset=people.onset.mask(people.index == 9, 3)))
    assert "date it a day later" in said(people.assign(onset=people.started))
    assert "is taken to come" not in said(people.assign(onset=people.onset.mask(people.index > 15, 3)))
    many = pd.concat([people] * 4, ignore_index=True)
    assert "just after the start" in said(many.assign(onset=many.onset.mask(many.index == 9, 3)))


def test_a_covariate_that_grows_with_time_does_not_give_the_deadline_away():
    trial = by_period(periods(1500).assign(months=lambda f: f.period), covariates=["months"]).emulate(STRATEGIES)
    with_it, without = (drcox.IPCW(each).fit(trial).diagnostics.weights for each in ("cox", "km"))
    odds = [each.query("arm == 'soon' and group == 'not started in time'")["max"].item() for each in (with_it, without)]
    close(odds[0], odds[1], 0.05)


def _waiting(n, never_share):
    """Those with z = 1 never start, so that no late starter is like them."""
    random = np.random.default_rng(3)
    z = 1.0 * (random.uniform(size=n) < never_share)
    started = np.where(z, np.inf, random.exponential(150, n))
    people = followed(z + random.normal(0, 0.01, n), random.exponential(900, n), np.full(n, np.inf), started=started)
    return drcox.Cohort(people, time="end", event="died", started="started", covariates=["z"]).emulate(WITHIN_180)


def test_odds_that_do_not_add_up_get_a_warning():
    assert warned(
        drcox.IPCW().fit(_waiting(3000, 0.3)), r"those who acted late are weighted to [34]\d% of those who miss"
    )
    assert not warned(drcox.IPCW().fit(_waiting(3000, 0.0)), "those who acted late weigh")


def test_no_copy_has_odds_over_the_clip_or_the_bound_of_its_sample():
    """One late starter in nine is like 90 of the 99 who miss the deadline."""
    z = np.repeat([0, 1, 0, 1], [8, 1, 9, 90])
    people = pd.DataFrame({"z": z, "end": 10.0, "died": np.arange(108) % 2, "started": [5] * 9 + [np.nan] * 99})
    trial = drcox.Cohort(people, time="end", event="died", started="started", covariates=["z"]).emulate(STRATEGIES)

    def odds(**settings):
        rows = drcox.IPCW(folds=1, stabilize=False, **settings).fit(trial).weights()
        return np.unique(rows.weight[rows.id.str.endswith("+1")].round(6))

    close(odds(), [9 / 8, np.sqrt(9) * 99 / 9], 1e-5)
    close(odds(propensity_clip=0.1), [9 / 8, 90 / 91 / 0.1], 1e-5)
