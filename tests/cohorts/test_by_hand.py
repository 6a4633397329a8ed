"""Small cohorts whose copies, weights and risks are worked by hand."""

import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import Strategy
from helpers import close
from registry import NEVER, STRATEGIES

NAN = np.nan
SHARES = drcox.IPCW("km", stabilize=False, censoring_floor=0)
# At the deadline, time 6, D starts, E dies, and H is lost.
EIGHT = pd.DataFrame(
    {"started": [NAN, 1, 5, 6, NAN, NAN, 7, NAN], "end": [2, 10, 8, 10, 6, 10, 9, 6], "died": [1, 0, 1, 0, 1, 0, 1, 0]},
    index=list("ABCDEFGH"),
)


def cohort(people, **roles):
    named = {role: role for role in ("started", "stopped") if role in people}
    return drcox.Cohort(people.rename_axis("id").reset_index(), id="id", time="end", event="died", **named, **roles)


def ends(trial, arm):
    """Each copy's time, negative for a failure."""
    frame = trial.to_frame()
    last = frame[frame.iloc[:, frame.columns.get_loc("event") + 1] == arm].groupby(level=0).last()
    return (last.time * np.where(last.event, -1, 1)).to_dict()


def last_weights(result, arm):
    rows = result.weights()
    return rows[rows.arm == arm].groupby(rows.id.str.replace(r"#\d", "", regex=True)).weight.last().to_dict()


def test_clones_are_censored_when_they_leave_their_strategy():
    trial = cohort(EIGHT).emulate(STRATEGIES)
    assert ends(trial, "never") == {"A": -2, "B": 1, "C": 5, "D": 6, "E": -6, "F": 10, "G": 7, "H": 6}
    assert ends(trial, "soon") == {"A": -2, "B": 10, "C": -8, "D": 10, "E": -6, "F": 6, "G": 6, "H": 6}
    counts = SHARES.fit(trial).diagnostics.censorings.set_index(["arm", "group"]).censored
    assert counts[counts > 0].to_dict() == {
        ("never", "started too soon"): 4,
        ("never", "other"): 1,
        ("soon", "not started in time"): 3,
    }


def test_late_starters_represent_those_who_miss_the_deadline():
    result = SHARES.fit(cohort(EIGHT).emulate(STRATEGIES))
    close([last_weights(result, "soon")[copy] for copy in [*"ABCDE", "C+1", "D+1"]], [1] * 5 + [3 / 2] * 2)
    # C's death, 3 after the start, comes at 8 in its own copy and at 9 in the one that is moved.
    close(result.cumulative_incidence([8, 9]).query("arm == 'soon'").estimate, [3 / 8, 4.5 / 8])
    never, soon = (8 / 7 + 8 / 7 * 6 / 5) / 8, (1 + 1 + 5 / 2) / 8
    close(result.cumulative_incidence(10).estimate, [never, soon])
    close(result.risk_ratio(10).estimate, [soon / never])


@pytest.mark.parametrize("output", ["incidence_difference", "survival_difference", "rmst_difference", "risk_ratio"])
def test_strategies_are_not_tested_on_shared_failures_alone(output):
    # The deaths at 2 and 6 count in both, and that at 8 only in "soon".
    table = getattr(SHARES.fit(cohort(EIGHT).emulate(STRATEGIES)), output)([7, 8])
    assert table.estimate.notna().all()
    assert table[["se", "lower", "upper", "p_value"]].isna().to_numpy().tolist() == [[True] * 4, [False] * 4]


def test_the_printout_and_report_say_when_the_difference_has_no_interval(tmp_path):
    result = SHARES.fit(cohort(EIGHT).emulate(STRATEGIES, tau=7.5))
    result.report(tmp_path / "report.html")
    assert "no interval" in str(result) and "no interval" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("share", "weights"), [(1, [1, 1, 1]), (1 / 6, [0, 1.5, 1.5]), (0.1, [0, 0, 3])])
def test_the_late_share_says_who_represents_them(share, weights):
    found = last_weights(SHARES.fit(cohort(EIGHT).emulate(STRATEGIES, late_share=share)), "soon")
    close([found.get(f"{person}+1", 0) for person in "BCD"], weights)


def test_a_window_after_an_onset():
    people = EIGHT.assign(low=[NAN, 1, 7, 3, 2, NAN, 4, 1])
    trial = cohort(people, onset={"low": "low"}).emulate({"never": NEVER, "low": Strategy((0, 3), after="low")})
    assert ends(trial, "low") == {"A": -2, "B": 10, "C": 5, "D": 10, "E": 5, "F": 10, "G": -9, "H": 4}
    # At time 5, only C and F have had no onset, and so could start too soon. Of D, E, G and H, two start late.
    found = last_weights(SHARES.fit(trial), "low")
    close([found[copy] for copy in [*"BDFG", "D+1", "G+1"]], [1, 1, 2, 1, 1, 1])


def test_a_length_of_treatment():
    columns = {"started": [0, 1, 1, 2, 2, NAN], "stopped": [1, 3, 5, NAN, 6, NAN], "end": [9, 9, 8, 9, 9, 1]}
    people = pd.DataFrame(columns, index=list("ABCDEF")).assign(died=[0, 0, 1, 0, 0, 1])
    trial = cohort(people).emulate({"on": Strategy((0, 2)), "short": Strategy((0, 2), stop=(2, 4))})
    assert ends(trial, "on") == {"A": 1, "B": 3, "C": 5, "D": 9, "E": 6, "F": -1}
    assert ends(trial, "short") == {"A": 1, "B": 9, "C": -8, "D": 6, "E": 9, "F": -1}


def test_to_start_again_leaves_a_strategy_that_stops():
    treated = {"A": [1, 1, 0, 1, 1], "B": [1, 1, 0, 0, 0], "C": [1, 1, 1, 1, 1]}
    rows = pd.DataFrame(treated).melt(var_name="id", value_name="on", ignore_index=False).reset_index(names="period")
    rows["died"] = (rows.period == 4) * 1
    found = drcox.Cohort(rows, id="id", period="period", event="died", treated="on")
    trial = found.emulate({"any": Strategy((0, 0), "any"), "short": Strategy((0, 0), (2, 2))})
    assert ends(trial, "short") == {"A": 3, "B": -5, "C": 2}
    assert ends(trial, "any") == dict.fromkeys("ABC", -5)


def test_sequential_trials_enter_everyone_at_a_start():
    frame = cohort(EIGHT).sequential_trials().to_frame()
    by_trial = frame.groupby(["time of entry", "arm"]).time.apply(lambda own: [own.sort_index().to_dict()]).str[0]
    assert by_trial[1, "treated"] == {"B": 9}
    assert by_trial[1, "untreated"] == {"A": 1, "C": 4, "D": 5, "E": 5, "F": 9, "G": 6, "H": 5}
    # Those who die or leave at 6 are not there just after it.
    assert by_trial[6, "untreated"] == {"F": 4, "G": 1}
    as_started = cohort(EIGHT).sequential_trials(per_protocol=False).to_frame()
    assert as_started.query("`time of entry` == 6").loc["G"].iloc[-1][["time", "event"]].tolist() == [3, 1]


def test_only_the_eligible_enter():
    people = EIGHT.assign(low=[1, 2, 5, 3, 4, 6, 7, 0])
    frame = cohort(people, onset={"low": "low"}).sequential_trials(eligible="low").to_frame()
    entries = sorted(set(zip(frame["time of entry"], frame.index, strict=True)))
    assert entries == [(5, "C"), (5, "D"), (5, "E"), (5, "H"), (6, "D"), (6, "F"), (7, "F"), (7, "G")]
