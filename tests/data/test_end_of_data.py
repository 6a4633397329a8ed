"""The cutoff, and deaths that are known after the last contact."""

import drcox
import numpy as np
import pandas as pd
import pytest
from helpers import close

random, N = np.random.default_rng(0), 4000
ORIGIN = pd.Series(pd.Timestamp("2015-01-01") + pd.to_timedelta(random.integers(0, 700, N), "D"))
CLOSED = pd.Timestamp("2019-12-31")
CUTOFF, DEATH = (CLOSED - ORIGIN).dt.days + 1, np.ceil(random.exponential(3000, N))
CONTACT = np.minimum(np.ceil(random.exponential(1200, N)), np.minimum(DEATH, CUTOFF))
PEOPLE = pd.DataFrame({"id": range(N), "arm": np.arange(N) % 2, "z": random.normal(size=N), "origin": ORIGIN})
PEOPLE = PEOPLE.assign(days=np.minimum(DEATH, CONTACT + 300), cutoff=CUTOFF, closed=CLOSED)
PEOPLE["died"] = PEOPLE.days == DEATH


def data(people=PEOPLE, **roles):
    return drcox.SurvivalData(
        people, **{"time": "days", "event": "died", "treatment": "arm", "covariates": ["z"]} | roles
    )


def figures(found):
    result = drcox.AIPCW("cox", "cox").fit(found)
    return [*result.coef, *result.se]


@pytest.mark.parametrize("cutoff", ["cutoff", "closed", CLOSED, CLOSED.date(), "2019-12-31", CUTOFF], ids=type)
def test_a_cutoff_is_an_administrative_censoring_that_never_lengthens_follow_up(cutoff):
    is_cut = (PEOPLE.days > CUTOFF) | ((PEOPLE.days == CUTOFF) & ~PEOPLE.died)
    by_hand = PEOPLE.assign(days=PEOPLE.days.clip(upper=CUTOFF), died=PEOPLE.died & ~is_cut, why=is_cut)
    with pytest.warns(drcox.DataWarning, match=rf"{np.sum(is_cut & PEOPLE.died)} event\(s\) come after"):
        found = data(cutoff=cutoff, origin="origin")
    close(figures(found), figures(data(by_hand, reason="why", administrative=True)))


def test_one_time_for_all_is_tau():
    close(figures(data(cutoff=1000)), figures(data(tau=1000)))


def test_a_cutoff_before_the_origin_is_refused():
    with pytest.raises(drcox.DataError, match=r"cutoff.* is before the origin"):
        data(cutoff="2015-06-01", origin="origin")


def dated(days):
    return ORIGIN + pd.to_timedelta(days - 1, "D")


REGISTRY = PEOPLE.assign(
    died=DEATH <= CUTOFF, death=dated(pd.Series(DEATH).where(DEATH <= CUTOFF)), seen=dated(CONTACT)
)


def test_deaths_after_the_last_contact_get_a_warning_whose_remedy_is_right():
    biased, mended = (data(REGISTRY, time=["death", end], origin="origin") for end in ("seen", "closed"))
    assert "'registry end'" in repr(biased) and "last contact" not in repr(mended)
    too_high, found = (drcox.MPLE().fit(each).cumulative_incidence(1000) for each in (biased, mended))
    truth = 1 - np.exp(-1 / 3)
    assert (abs(found.estimate - truth) < 3 * found.se).all() and (too_high.lower > truth + 0.03).all()


def test_the_visits_may_show_it_too():
    visits = pd.DataFrame({"id": np.repeat(range(N), 25), "day": np.tile(90 * np.arange(25), N), "lab": 1.0})
    visits = visits[visits.day <= CONTACT[visits.id].to_numpy()].assign(lab=lambda f: np.sin(f.index))
    last, roles = visits.groupby("id").day.max(), {"id": "id", "visits": drcox.Visits(visits, id="id", time="day")}
    biased, mended = (REGISTRY.assign(days=np.where(REGISTRY.died, DEATH, end)) for end in (last, CUTOFF))
    assert "long after the last contact in the visits" in repr(data(biased, **roles))
    assert "last contact" not in repr(data(mended, **roles))
