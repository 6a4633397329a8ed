"""Following the messages about times, events, causes and blanks gives the right estimate."""

from functools import partial

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow, outcome_and_messages
from helpers import data_of
from lifelines import AalenJohansenFitter
from right_values import FRAME, ROW, analysed, by_hand, cox_coef, cut_at, ordinary, with_cell

WHOLE = partial(by_hand, FRAME)
WITHOUT_3 = FRAME.drop(index=3)


def mended(says, slip, followed=analysed):
    return Advice(says, slip, followed, WHOLE)


def without_row_3(says, slip, followed=lambda: analysed(WITHOUT_3)):
    return Advice(says, slip, followed, lambda: by_hand(WITHOUT_3))


def worded(censored, failed):
    return FRAME.assign(event=np.where(FRAME.event, failed, censored))


def with_the_example(frame):
    (message,) = outcome_and_messages(partial(data_of, frame))[1]
    example = message.partition("as in event=('event', ")[2].partition(")")[0]
    return analysed(frame, event=("event", example.strip("'")))


CODINGS = [(1, 2), ("Alive", "Dead"), ("LIVING", "DECEASED"), ("lost", "death"), ("no relapse", "relapse")]
CODINGS += [("not dead", "dead"), ("event-free", "event"), ("censored", "AIDS")]
UNKNOWN = with_cell(worded("alive", "dead"), "event", 3, "unknown")
CNSR = FRAME.assign(cnsr=1 - FRAME.event).drop(columns="event")
TWO_ENDPOINTS = pd.concat([FRAME.assign(PARAMCD="OS"), cut_at(FRAME, 0.3).assign(PARAMCD="PFS")], ignore_index=True)
EVENTS = {
    **{
        f"the example for {coding}": mended(
            "say which value means failure",
            partial(data_of, worded(*coding)),
            partial(with_the_example, worded(*coding)),
        )
        for coding in CODINGS
    },
    "one of event and censored": mended("give exactly one of event", lambda: data_of(FRAME, censored="event")),
    "a flag of censoring": mended(
        "if 1 means censored, give it as censored='cnsr'",
        lambda: data_of(CNSR, event="cnsr"),
        lambda: analysed(CNSR, event=None, censored="cnsr"),
    ),
    "codes of censoring": mended(
        "use 0 for failure and 1, 2, ... for censoring",
        lambda: data_of(worded(-1, 0), event=None, censored="event"),
        lambda: analysed(worded(1 + ROW % 2, 0), event=None, censored="event"),
    ),
    "the failure in the place of codes of censoring": mended(
        r"or name the failure: event=\('event', value\)",
        lambda: data_of(worded("left", "died"), event=None, censored="event"),
        lambda: analysed(worded("left", "died"), event=("event", "died")),
    ),
    "the suggested failure value": mended(
        "never holds the failure value 'daed'; did you mean 'dead'",
        lambda: data_of(worded("alive", "dead"), event=("event", "daed")),
        lambda: analysed(worded("alive", "dead"), event=("event", "dead")),
    ),
    "the coding": mended("is never 1, the code for a failure; check its coding", lambda: data_of(worded(0, 0))),
    "text for a time": mended("has text in row 3.*correct it", lambda: data_of(with_cell(FRAME, "time", 3, "1.5+"))),
    "one endpoint": mended(
        "mixes the endpoints 'OS', 'PFS'; keep the rows of one",
        lambda: data_of(TWO_ENDPOINTS),
        lambda: analysed(TWO_ENDPOINTS.query("PARAMCD == 'OS'")),
    ),
    "an unknown outcome as missing": without_row_3(
        "if the outcome is not known, mark it as missing",
        lambda: data_of(UNKNOWN, event=("event", "dead")),
        lambda: analysed(UNKNOWN.mask(UNKNOWN == "unknown"), event=("event", "dead"), missing="drop"),
    ),
    **{
        f"{verb} a time that {problem}": advice(
            f"{problem} in row 3.*; .*correct or remove those rows", partial(data_of, with_cell(FRAME, "time", 3, time))
        )
        for problem, time in {"is negative": -1, "is infinite": np.inf}.items()
        for verb, advice in {"correct": mended, "remove": without_row_3}.items()
    },
    **{
        f"a later tau {words}": Advice(
            f"{words}.*or raise tau",
            partial(analysed, tau=tau),
            lambda: analysed(tau=0.5),
            lambda: by_hand(cut_at(FRAME, 0.5)),
        )
        for words, tau in {
            "there are no events": FRAME.time.min() / 2,
            "has no events": FRAME.query("event == 1").time.min(),
        }.items()
    },
}


def incidences(frame=FRAME, **roles):
    table = drcox.MPLE().fit(data_of(frame, **roles)).cumulative_incidence([0.5])
    return table.estimate[:2]


def aalen_johansen():
    fits = [AalenJohansenFitter(False).fit(own.time, own.cause, 1) for _, own in FRAME.groupby("arm")]
    return [fit.cumulative_density_.loc[:0.5].iloc[-1, 0] for fit in fits]


def with_causes(says, slip, followed):
    return Advice(says, slip, followed, aalen_johansen)


CAUSES = FRAME.assign(cause=FRAME.cause.clip(upper=2))
NAMED = FRAME.assign(cause=CAUSES.cause.map({0: "alive", 1: "relapse", 2: "death"}))
FLAGS = FRAME.assign(
    relapse=FRAME.cause == 1,
    cnsr=1 - (FRAME.cause == 1),
    state=NAMED.cause.replace("death", "alive"),
    other_death=FRAME.cause > 1,
)
MANY_CAUSES = FRAME.assign(cause=np.where(FRAME.cause > 1, 2 + ROW % 11, FRAME.cause))


def combined(is_event):
    return incidences(FLAGS.assign(event=np.select([is_event, FLAGS.other_death], [1, 2])), competing=2)


def two_causes(frame=CAUSES):
    return incidences(frame, event=("cause", 1), competing=2)


def named_causes(frame=NAMED, competing="death"):
    return incidences(frame, event=("cause", "relapse"), competing=competing)


COMPETING = {
    "a third value": with_causes(
        "say which value means failure.*if another is a competing event, name its value in competing",
        lambda: data_of(CAUSES, event="cause"),
        two_causes,
    ),
    **{
        f"one column for both causes, from {name}": with_causes(
            f"make one column that is 1 where {words}, 2 where 'other_death' is true.*with competing=2",
            partial(data_of, FLAGS, competing="other_death", **roles),
            partial(combined, is_event),
        )
        for name, words, roles, is_event in [
            ("a flag", "'relapse' is true", {"event": "relapse"}, FLAGS.relapse),
            ("CNSR", "'cnsr' is 0", {"event": None, "censored": "cnsr"}, FLAGS.cnsr == 0),
            ("a word", "'state' is 'relapse'", {"event": ("state", "relapse")}, FLAGS.state == "relapse"),
        ]
    },
    "the event out of competing": with_causes(
        "leave it out of competing", lambda: data_of(CAUSES, event="cause", competing=[1, 2]), two_causes
    ),
    "another event": with_causes(
        r"name another event, as in event=\('cause', value\)",
        lambda: data_of(CAUSES.assign(cause=-CAUSES.cause % 3), event="cause", competing=1),
        lambda: incidences(CAUSES.assign(cause=-CAUSES.cause % 3), event=("cause", 2), competing=1),
    ),
    "the suggested cause": with_causes(
        "never holds the competing value 'deaths'; did you mean 'death'",
        lambda: named_causes(competing="deaths"),
        named_causes,
    ),
    "a listed cause": with_causes(
        "taken not to occur here; if that is a slip, the choices are 0, 1, 2",
        lambda: data_of(CAUSES, event=("cause", 1), competing=3),
        two_causes,
    ),
    "merged causes": with_causes(
        "merge the rarer ones into one value",
        lambda: data_of(MANY_CAUSES, event=("cause", 1), competing=range(2, 13)),
        lambda: two_causes(MANY_CAUSES.assign(cause=MANY_CAUSES.cause.clip(upper=2))),
    ),
}

ONLY_ONES = FRAME.assign(event=FRAME.event.where(FRAME.event == 1))
CAUSE_IF_ANY = NAMED.assign(cause=NAMED.cause.mask(NAMED.cause == "alive"))
CNSR_IF_ANY = CNSR.assign(cnsr=(1 + ROW % 2) * CNSR.cnsr.where(CNSR.cnsr == 1))
TWO_TIMES = FRAME.assign(died=FRAME.time.where(FRAME.event == 1), seen=FRAME.time.where(FRAME.event == 0))
FLAGGED = FRAME.assign(z2=pd.Series("Y", FRAME.index).where(FRAME.z2 > 0))
GAP = with_cell(FRAME, "z1", 3, np.nan)


def imputed_by_hand():
    frame = GAP.assign(z1=GAP.z1.fillna(GAP.z1.median()), gap=GAP.z1.isna())
    return by_hand(frame, columns=["arm", "z1", "gap", "z2"])


BLANKS = {
    "a blank as no event": mended(
        r"if a blank means no event, say so with event=\('event', 1\), and otherwise",
        lambda: data_of(ONLY_ONES),
        lambda: analysed(ONLY_ONES, event=("event", 1)),
    ),
    "a blank as no event, and not dropped": mended(
        r"nobody who is kept is censored.*event=\('event', 1\) and without missing='drop'",
        lambda: data_of(ONLY_ONES, missing="drop"),
        lambda: analysed(ONLY_ONES, event=("event", 1)),
    ),
    "a blank among causes": with_causes(
        "if a blank in 'cause' stands for an outcome, such as no event, write that in",
        lambda: named_causes(CAUSE_IF_ANY),
        lambda: named_causes(CAUSE_IF_ANY.fillna({"cause": "no event"})),
    ),
    "a blank among codes of censoring": mended(
        "if a blank in 'cnsr' stands for an outcome, such as no event, write that in",
        lambda: data_of(CNSR_IF_ANY, event=None, censored="cnsr"),
        lambda: analysed(CNSR_IF_ANY.fillna({"cnsr": 0}), event=None, censored="cnsr"),
    ),
    **{
        f"a further column beside {first}": mended(
            rf"'{first}' is blank for nearly all with one outcome.* as in time=\['{first}', 'other'\]",
            partial(data_of, TWO_TIMES, time=first),
            partial(analysed, TWO_TIMES, time=[first, other]),
        )
        for first, other in [("died", "seen"), ("seen", "died")]
    },
    "a further column, and not dropped": mended(
        "dropped 125 of 200.*leaving them out biases the estimate",
        lambda: data_of(TWO_TIMES, time="died", missing="drop"),
        lambda: analysed(TWO_TIMES, time=["died", "seen"], missing="drop"),
    ),
    "a blank as no": Advice(
        "'z2' holds only 'Y', so if a blank means no, write that in",
        lambda: data_of(FLAGGED),
        lambda: analysed(FLAGGED.fillna({"z2": "no"})),
        lambda: by_hand(FRAME.assign(z2=FRAME.z2 > 0)),
    ),
    **{
        f"drop a blank in {column}": without_row_3(
            'use missing="drop" to leave those rows out',
            partial(data_of, with_cell(FRAME, column, 3, np.nan)),
            partial(analysed, with_cell(FRAME, column, 3, np.nan), missing="drop"),
        )
        for column in ("time", "event", "arm", "z1")
    },
    "impute": Advice(
        'missing="impute" to fill covariates',
        lambda: data_of(GAP),
        lambda: analysed(GAP, missing="impute"),
        imputed_by_hand,
    ),
    "without the emptiest column": mended(
        "leave out the emptiest columns",
        lambda: data_of(FRAME.assign(z3=np.nan), covariates=["z1", "z2", "z3"], missing="drop"),
        lambda: analysed(missing="drop"),
    ),
}

WHY = FRAME.assign(why=np.where(ROW % 2, "moved", "cut-off"))
SWITCHED = FRAME.assign(switch=(FRAME.time / 2).where(ROW % 5 == 0))
UNTIL_SWITCH = FRAME.assign(time=SWITCHED.switch.fillna(FRAME.time), event=FRAME.event * SWITCHED.switch.isna())


def counts_by_group(censoring="km", **roles):
    """How many each group censors."""
    data = data_of(WHY, **{"reason": "why", "administrative": "cut-off", **roles})
    return drcox.IPCW(censoring).fit(data).diagnostics.censorings.groupby("group", sort=False).censored.sum()


def counts_by_hand():
    return WHY.query("event == 0 and time < time.max()").why.value_counts()[["moved", "cut-off"]]


def until_switch(frame=SWITCHED, name="switch", column="switch"):
    return cox_coef(frame, censor_at={name: column})


REASONS = {
    **{
        says: Advice(says, slip, counts_by_group, counts_by_hand)
        for says, slip in {
            "name that column in reason": lambda: counts_by_group(reason=None),
            "administrative value 'cutoff'; did you mean 'cut-off'": lambda: counts_by_group(administrative="cutoff"),
        }.items()
    },
    "the suggested reason": Advice(
        "no reason for censoring; did you mean 'moved'",
        lambda: counts_by_group({"move": "km", "other": "km"}),
        lambda: counts_by_group({"moved": "km", "other": "km"}),
        counts_by_hand,
    ),
    **{
        says: Advice(says, slip, followed, lambda: ordinary(UNTIL_SWITCH).coef)
        for says, (slip, followed) in {
            "which is a group's; choose another": (lambda: until_switch(name="other"), until_switch),
            "is negative.*if that means never, leave it blank": (
                lambda: until_switch(with_cell(SWITCHED, "switch", 3, -99)),
                until_switch,
            ),
            r"is negative.*give a flag as in censor_at={'switch': \('switch', flag\)}": (
                lambda: until_switch(with_cell(SWITCHED, "switch", 3, -99)),
                lambda: until_switch(with_cell(SWITCHED, "switch", 3, -99), column=("switch", ROW % 5 == 0)),
            ),
        }.items()
    },
}
CASES = EVENTS | COMPETING | BLANKS | REASONS


@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


@pytest.mark.parametrize("coding", [("A", "B"), ("progression", "death")])
def test_no_example_is_given_where_either_word_may_mean_failure(coding):
    with pytest.raises(drcox.DataError, match=r"as in event=\('event', value\)"):
        data_of(worded(*coding))


@pytest.mark.parametrize("column", ["time", "event", "z1"])
def test_stray_blanks_are_not_said_to_mean_something(column):
    (message,) = outcome_and_messages(lambda: data_of(with_cell(FRAME, column, 3, np.nan)))[1]
    assert "blank" not in message
