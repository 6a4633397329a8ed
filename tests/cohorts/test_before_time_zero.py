"""In sequential trials: the record before a copy's time zero, how fresh it is, and who is eligible then."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox.data.survival_data import rows_of
from helpers import close, warned
from registry import COX, ROWS, VISITS, by_period, by_person, figures


def monthly(n, month_of):
    """A row a month while each lives. `month_of` gives the columns, with the probabilities `starts` and `dies`."""
    random, rows = np.random.default_rng(0), []
    is_alive, is_treated = np.ones(n, bool), np.zeros(n, bool)
    for month in range(16):
        columns = month_of(month, random)
        is_treated = is_treated | (random.uniform(size=n) < columns.pop("starts"))
        died = random.uniform(size=n) < columns.pop("dies")
        rows.append(pd.DataFrame({"id": range(n), "period": month, "treated": is_treated, "died": died, **columns}))
        rows[-1], is_alive = rows[-1][is_alive], is_alive & ~died
    return pd.concat(rows, ignore_index=True)


def difference(trial, estimator=COX):
    return estimator.fit(trial).incidence_difference(4).iloc[0]


def test_a_rise_that_prompts_treatment_is_no_effect_of_it():
    n = 9000
    level, rise = np.random.default_rng(1).normal(0, 4, n), np.zeros(n)

    def month_of(month, random):
        rise[:] += random.normal(0, 0.35, n) * (month > 0)
        return {"lab": level + rise, "starts": 0.025 * np.exp(0.7 * rise), "dies": 0.02 * np.exp(0.7 * rise)}

    trial = by_period(monthly(n, month_of), covariates=["lab"]).sequential_trials(tau=4, comparators=4)
    result = drcox.AIPCW(folds=2).fit(trial)
    found, blind = result.incidence_difference(4).iloc[0], difference(trial, drcox.AIPCW("cox", "cox", memory=False))
    assert abs(found.estimate) < 3 * found.se and blind.estimate > 4 * blind.se
    assert "History features in the propensity model: lab change from baseline" in str(result)
    balance = result.diagnostics.balance.query("time == 0").set_index("covariate").loc["lab change from baseline"]
    assert balance.before > 0.4 and abs(balance.after) < 0.1


def test_a_copys_history_features_are_those_of_the_persons_whole_record():
    visits = VISITS[VISITS.period % 3 == 0]
    rows = rows_of(by_person(visits=visits).sequential_trials(comparators=2, match_visits=False))
    person, zero = rows.layout.index[rows.position], rows.covariates[rows.layout.encoded_names.index("time of entry")]
    marker, last = visits.set_index(["id", "period"]).marker, 3 * (zero // 3)

    def at(periods):
        return marker[zip(person, periods, strict=True)].to_numpy()

    close(rows.prior.features["marker change from baseline"], at(last) - at(0 * last))
    close(rows.prior.features["marker last change"], at(last) - at((last - 3).clip(0)))
    close(rows.prior.waits["visit"], zero - last)


@pytest.fixture(scope="module")
def at_visits():
    n = 40_000
    marker, seen = np.random.default_rng(1).normal(size=n), np.zeros(n)

    def month_of(month, random):
        marker[:] = 0.75 * marker + random.normal(0, 0.66, n)
        visit = (random.uniform(size=n) < 0.15) | (month == 0)
        seen[visit] = marker[visit]
        starts = visit * (month > 0) / (1 + np.exp(3.3 - 1.3 * seen))
        return {"seen": seen.copy(), "visit": visit, "starts": starts, "dies": 0.012 * np.exp(marker)}

    rows = monthly(n, month_of)
    labs = drcox.Visits(rows.loc[rows.visit, ["id", "period", "seen"]], id="id", time="period")
    return by_period(rows, covariates=None, visits=labs)


def test_where_starts_fall_on_visits_the_comparators_have_as_fresh_a_record(at_visits):
    fresh, stale = (at_visits.sequential_trials(tau=4, comparators=3, match_visits=each) for each in ("auto", False))
    found, biased = difference(fresh), difference(stale)
    assert abs(found.estimate) < 3 * found.se and biased.estimate > 3 * biased.se
    assert "Comparators: 100% of the starts come at a visit" in str(COX.fit(fresh))
    assert not rows_of(fresh).prior.waits["visit"].any()


def test_elsewhere_they_are_matched_only_on_request():
    cohort = by_person(visits=VISITS[(VISITS.period + VISITS.id) % 4 * VISITS.period == 0])
    usual, matched, unmatched = (cohort.sequential_trials(match_visits=each) for each in ("auto", True, False))
    close(figures(usual), figures(unmatched), 0)
    assert "Comparators" in str(COX.fit(matched)) and "Comparators" not in str(COX.fit(usual))


FLAGGED = ROWS.assign(ok=ROWS.marker < 0.8)


@pytest.mark.parametrize("codes", [{True: "Y", False: None}, {True: 1, False: np.nan}], ids=["Y", "1"])
@pytest.mark.parametrize("covariates", [["z"], ["z", "ok"]], ids=["no role", "a covariate"])
def test_a_blank_flag_of_eligibility_is_no(codes, covariates):
    def entered(rows):
        frame = by_period(rows, covariates=covariates).sequential_trials(eligible="ok", comparators=3).to_frame()
        return sorted(set(zip(frame.index, frame["time of entry"], strict=True)))

    found = entered(FLAGGED.assign(ok=FLAGGED.ok.map(codes)))
    assert found == entered(FLAGGED) and FLAGGED.set_index(["id", "period"]).ok[found].all()


def test_a_blank_flag_of_eligibility_at_a_visit_is_no():
    visits = FLAGGED[["id", "period", "marker"]].assign(ok=FLAGGED.ok.map({True: "Y", False: None}))
    cohort = by_person(visits=visits, missing="impute")
    frame = cohort.sequential_trials(eligible="ok", comparators=3).to_frame()
    assert FLAGGED.set_index(["id", "period"]).ok[zip(frame.index, frame["time of entry"], strict=True)].all()


def test_a_y_or_blank_covariate_is_not_carried_forward():
    found, wanted = (
        figures(by_period(rows, covariates=["z", "ok"]).sequential_trials(comparators=2))
        for rows in (FLAGGED.assign(ok=FLAGGED.ok.map({True: "Y", False: None})), FLAGGED)
    )
    close(found, wanted)


def test_events_are_counted_by_people():
    """Three of the untreated die, each in many copies."""
    random, place = np.random.default_rng(0), np.arange(200)
    died = (place < 8) | (place >= 197)
    columns = {"end": np.where(died, random.uniform(13, 24, 200), 36), "died": died, "z": random.normal(size=200)}
    people = pd.DataFrame(
        {"id": place, "started": np.where(place < 100, random.uniform(0, 12, 200), np.nan), **columns}
    )
    result = drcox.IPCW().fit(by_person(people, None, stopped=None).sequential_trials(tau=24))
    assert "events in 11 people" in str(result) and result.to_dict()["emulation"]["people_with_events"] == 11
    assert warned(result, "an arm has only 3 event")
