"""Bad input is refused by its cause."""

import drcox
import numpy as np
import pytest
from drcox import Strategy
from registry import COX, NEVER, PEOPLE, ROWS, SOON, STRATEGIES, by_period, by_person

STARTER = PEOPLE.id[PEOPLE.stopped.notna()].iloc[0]
ALL_AT_ONCE = PEOPLE.assign(started=0, stopped=np.nan)


def changed(**values):
    return PEOPLE.assign(**{name: PEOPLE[name].mask(PEOPLE.id == STARTER, value) for name, value in values.items()})


def against_never(strategy, cohort=None, **settings):
    return (cohort or by_period()).emulate({"never": NEVER, "it": strategy}, **settings)


def entering_late():
    return by_period(
        ROWS[(ROWS.period > 0) | (ROWS.id % 2 == 0)].groupby("id").filter(lambda own: not own.treated.iloc[0])
    )


CASES = {
    rf"is before the origin in subject {STARTER} \(-3\); a trial cannot take": lambda: by_person(changed(started=-3)),
    "is 1 before the origin in subject": lambda: by_period(ROWS.assign(period=ROWS.period - ROWS.id % 2)),
    "is after the end of follow-up in subject": lambda: by_person(changed(started=40, stopped=np.nan)),
    "is after the end .* may be in days and .* in months": lambda: by_person(
        PEOPLE.assign(end=PEOPLE.end / 30.4), None
    ),
    "is before the start in subject": lambda: by_person(changed(started=2, stopped=1)),
    "has a time but no start": lambda: by_person(changed(started=np.nan)),
    "exactly one of started": lambda: by_period(started="period"),
    "stopped goes with started": lambda: by_period(stopped="period"),
    "give either time": lambda: by_period(time="period"),
    "treated needs several rows": lambda: by_person(started=None, stopped=None, treated="died"),
    "is not a whole number": lambda: by_period(ROWS.assign(period=ROWS.period / 2)),
    "is neither true nor false": lambda: by_period(ROWS.assign(treated=2 * ROWS.treated)),
    "is missing .* say on every row": lambda: by_period(ROWS.assign(treated=ROWS.treated.where(ROWS.index > 0))),
    "reaches 16, but follow-up ends at tau=16": lambda: against_never(Strategy((0, 16))),
    "reaches 9, but follow-up ends at tau=8": lambda: against_never(Strategy((0, 2), stop=(0, 9)), tau=8),
    "cannot be told apart": lambda: by_person(stopped=None).emulate({"a": SOON, "b": Strategy((0, 6), "any")}),
    "nobody follows strategy 'it', .* seen to start in its window of 0.2 to 0.8": lambda: against_never(
        Strategy((0.2, 0.8))
    ),
    "nobody follows strategy 'it', .* seen to stop": lambda: against_never(
        Strategy((0, 6), (2, 4)), by_person(stopped=None)
    ),
    "nobody follows strategy 'never', since everyone starts": lambda: against_never(SOON, by_person(ALL_AT_ONCE)),
    "nobody who did so late .* raise late_share": lambda: against_never(Strategy((0, 6.5)), late_share=0.01),
    "nobody starts treatment": lambda: by_period(ROWS.assign(treated=0)).emulate(STRATEGIES),
    "nobody starts treatment while": lambda: by_period(ROWS.assign(treated=0)).sequential_trials(),
    "there is no comparator": lambda: by_person(ALL_AT_ONCE).sequential_trials(),
    "who start treatment is eligible": lambda: by_period(ROWS.assign(ok=1 - ROWS.treated)).sequential_trials(
        eligible="ok"
    ),
    "eligible='il' is no onset or variable": lambda: by_period().sequential_trials(eligible="il"),
    "eligible='marker' is neither true nor false": lambda: by_period().sequential_trials(eligible="marker"),
    "after='low' is not an onset": lambda: against_never(Strategy((0, 3), after="low")),
    "enter after time 0.*use sequential_trials": lambda: entering_late().emulate(STRATEGIES),
    "two or more names": lambda: by_period().emulate({"never": NEVER}),
    "reference='late' is not an arm": lambda: by_period().emulate(STRATEGIES, reference="late"),
    "late_share must be": lambda: by_period().emulate(STRATEGIES, late_share=0),
    r"start=90 must be 'never', or \(earliest, latest\)": lambda: Strategy(90),
    r"stop=\(4, 2\) must be": lambda: Strategy((0, 1), (4, 2)),
    "never starts has no after": lambda: Strategy("never", after="low"),
    "the arms are alike; leave propensity out": lambda: drcox.IPCW(propensity="auto").fit(against_never(SOON)),
    "were not randomized": lambda: drcox.AIPCW(propensity="randomized").fit(by_period().sequential_trials()),
    "represent no population": lambda: drcox.IPCW(population="untreated").fit(by_period().sequential_trials()),
    "does not support propensity": lambda: COX.fit_curves(by_period().sequential_trials(), [1], [[1]], [[1]]),
}


@pytest.mark.parametrize("says", CASES)
def test_a_refusal_names_the_cause(says):
    with pytest.raises(drcox.DataError, match=says):
        CASES[says]()


def test_late_entrants_join_sequential_trials_from_their_entry():
    frame = entering_late().sequential_trials().to_frame()
    assert (frame["time of entry"] >= frame.index % 2).all()


@pytest.mark.parametrize("design", [lambda c: c.emulate(STRATEGIES), lambda c: c.sequential_trials()])
def test_clones_are_counted_before_they_are_made(monkeypatch, design):
    monkeypatch.setattr("drcox._limits.CLONES", 599)
    monkeypatch.setattr("drcox.cohorts.clones.Clones.__init__", None)
    monkeypatch.setattr("drcox.cohorts.sequential.draw", None)
    with pytest.raises(drcox.DataError, match="clones are over the limit of 599"):
        design(by_period())
