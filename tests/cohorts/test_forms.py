"""Every form of a cohort, in any order, gives one result; and no copy's model inputs look ahead."""

import pickle

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import Strategy
from drcox.result import fit_of
from helpers import close
from hypothesis import given, settings
from hypothesis import strategies as st
from registry import COX, NEVER, PEOPLE, ROWS, STRATEGIES, VISITS, by_period, by_person, figures, people_of, periods

SHORT = {"never": NEVER, "short": Strategy((1, 6), stop=(2, 5))}
DESIGNS = {
    "a grace period": lambda cohort: cohort.emulate(STRATEGIES),
    "a length": lambda cohort: cohort.emulate(SHORT),
    "sequential": lambda cohort: cohort.sequential_trials(comparators=3, tau=10),
    "as started": lambda cohort: cohort.sequential_trials(comparators=3, tau=10, per_protocol=False),
}
each_design = pytest.mark.parametrize("design", DESIGNS.values(), ids=DESIGNS)
seeded = settings(max_examples=4, deadline=None, derandomize=True)


def in_dates():
    """Time 0 is the day of the origin."""
    origin = pd.Timestamp("2020-01-01") + pd.to_timedelta(PEOPLE.id, "D")

    def dated(times, people):
        return origin.to_numpy()[people] + pd.to_timedelta((2 * times - 1).clip(lower=0), "D")

    people = PEOPLE.assign(
        origin=origin, **{name: dated(PEOPLE[name], PEOPLE.id) for name in ("end", "started", "stopped")}
    )
    return by_person(people, VISITS.assign(period=dated(VISITS.period, VISITS.id)), origin="origin")


@each_design
@pytest.mark.parametrize("estimator", [COX, drcox.IPCW()], ids=repr)
def test_the_forms_agree(design, estimator):
    spans = ROWS.assign(stop=ROWS.period + 1)
    forms = [
        by_person(),
        by_period(spans, period=None, start="period", time="stop"),
        by_period(
            spans.merge(PEOPLE[["id", "started", "stopped"]]), treated=None, started="started", stopped="stopped"
        ),
        by_period(ROWS.assign(period=ROWS.period + 1)),
        by_period(spans.assign(start=ROWS.period - 1), period=None, start="start", time="period"),
    ]
    for form in forms:
        close(figures(design(form), estimator), figures(design(by_period()), estimator))


def test_the_forms_agree_under_the_default():
    first, second = (figures(form.emulate(STRATEGIES), drcox.AIPCW()) for form in (by_person(), by_period()))
    close(first, second)


def test_dates_give_the_result_of_their_days():
    trial = in_dates().emulate({"never": NEVER, "soon": Strategy((0, 12))})
    close(figures(trial, drcox.IPCW("km"), 20), figures(by_person().emulate(STRATEGIES), drcox.IPCW("km")))


def test_a_start_on_the_day_of_the_origin_is_at_once():
    at_once = {"never": NEVER, "at once": Strategy((0, 0))}
    close(
        figures(in_dates().emulate(at_once), drcox.IPCW("km"), 20),
        figures(by_person().emulate(at_once), drcox.IPCW("km")),
    )


@pytest.mark.parametrize("after", [None, "high"])
def test_the_unit_of_time_changes_nothing(after):
    def in_unit(step):
        people = PEOPLE.assign(**{name: step * PEOPLE[name] for name in ("end", "started", "stopped", "high")})
        cohort = by_person(people, VISITS.assign(period=step * VISITS.period), onset={"high": "high"})
        strategy = Strategy((step, 4 * step), stop=(2 * step, 5 * step), after=after)
        trials = [
            cohort.emulate({"never": NEVER, "it": strategy}),
            cohort.sequential_trials(eligible=after, comparators=2),
        ]
        return [figures(trial, time=10 * step) for trial in trials]

    close(in_unit(7 / 365.25), in_unit(1), 1e-6)


@each_design
@seeded
@given(seed=st.integers(0, 1000))
def test_row_order_and_ids_change_nothing(design, seed):
    random = np.random.default_rng(seed)
    names = np.array([f"p{each}" for each in random.permutation(len(PEOPLE))])
    shuffled = ROWS.assign(id=names[ROWS.id]).sample(frac=1, random_state=seed)
    np.testing.assert_array_equal(figures(design(by_period(shuffled))), figures(design(by_period())))


def test_frequency_repeats_the_people():
    counts = PEOPLE.assign(count=1 + PEOPLE.id % 2)
    repeated = counts.loc[counts.index.repeat(counts["count"])].assign(id=lambda f: np.arange(len(f)))
    by_count = by_person(counts, None, frequency="count")
    close(figures(by_count.emulate(STRATEGIES)), figures(by_person(repeated, None).emulate(STRATEGIES)))


def inputs(trial, person, arm, until):
    """What the models may know of a copy up to a time: its episodes that start by then."""
    rows = fit_of(drcox.MPLE().fit(trial)).rows
    (copy,) = np.flatnonzero((rows.layout.index[rows.position] == person) & (rows.arm == arm))
    episodes = rows.history.take(rows.history.of(np.array([copy])))
    episodes = episodes.take((episodes.start < until) | ((episodes.start == until) & ~episodes.late))
    columns = [rows.covariate(j, episodes) for j in rows.layout.as_labelled]
    return pd.DataFrame(np.transpose(columns), episodes.start, rows.layout.encoded_names)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(person=st.sampled_from(PEOPLE.id[PEOPLE.end > 10].tolist()), until=st.integers(0, 9), other=st.integers(1, 50))
def test_no_copy_looks_ahead(person, until, other):
    future = periods(40, other).groupby("id").filter(lambda own: len(own) > 10)
    future = future[(future.id == future.id.iloc[0]) & (future.period > until)].assign(id=person, z=PEOPLE.z[person])
    changed = pd.concat([ROWS[(ROWS.id != person) | (ROWS.period <= until)], future])
    for arm in (0, 1):
        before, after = (inputs(by_period(each).emulate(SHORT), person, arm, until) for each in (ROWS, changed))
        pd.testing.assert_frame_equal(before, after)


def test_no_record_of_a_late_starter_is_hidden():
    person = PEOPLE.query("started == 4 and end > 8 and stopped != stopped").id.iloc[0]
    marker, found = ROWS[ROWS.id == person].marker, inputs(by_period().emulate(STRATEGIES), person, 1, 6)
    close(found[["marker", "treatment started"]].T, [marker[:7], [0, 0, 0, 0, 1, 1, 1]])


def test_a_sequential_copy_starts_from_the_record_of_its_time_zero():
    frame = by_period().sequential_trials(comparators=2).to_frame()
    at_the_time = ROWS.set_index(["id", "period"]).marker[
        zip(frame.index, frame["time of entry"] + frame.start, strict=True)
    ]
    close(frame.marker, at_the_time)


def test_eligibility_may_be_a_column_with_no_role():
    rows = ROWS.assign(ill=ROWS.groupby("id").marker.cummax() > 1)
    found = by_period(rows).sequential_trials(eligible="ill").to_frame()
    by_onset = by_person(people_of(rows), onset={"high": "high"}).sequential_trials(eligible="high").to_frame()
    assert "ill" not in found and found["time of entry"].ge(PEOPLE.high[found.index].to_numpy()).all()
    assert set(found.query("arm == 'treated'").index) == set(by_onset.query("arm == 'treated'").index)


def test_comparators_are_a_fair_draw():
    rows = periods(3000)
    frame = by_period(rows).sequential_trials(comparators=2).to_frame().query("start == 0 and arm == 'untreated'")
    free = rows[rows.groupby("id").treated.cummax() == 0].groupby("period").marker.mean()
    excess = frame.marker - free[frame["time of entry"]].to_numpy()
    assert abs(excess.mean()) < 3 * excess.sem()
    assert not frame.reset_index().duplicated(["id", "time of entry"]).any()


@each_design
def test_a_trial_passes_between_processes(design):
    trial = design(by_period())
    close(figures(pickle.loads(pickle.dumps(trial))), figures(trial), 0)
