"""Following the messages about start–stop rows, entries, dates and visits gives the right estimate."""

from functools import partial

import drcox
import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow
from helpers import close, data_of
from histories import ROLES, start_stop_rows, trial
from right_values import FRAME, ROW, TRUTH, analysed, by_hand, cox_coef, in_halves, ordinary, three_ses, with_cell

WHOLE = partial(by_hand, FRAME)
HALVES = in_halves(FRAME)
IS_SECOND = HALVES.index % 2 == 1
UNNAMED = HALVES.rename(columns={"id": "who"})
BELOW_0 = HALVES.assign(start=HALVES.start - 0.1, time=HALVES.time - 0.1)


def joined(rows=HALVES, **roles):
    return analysed(rows, **{"id": "id", "start": "start", **roles})


def mended(says, slip, followed=joined):
    return Advice(says, slip, followed, WHOLE)


def restarted(rows):
    return rows.assign(start=rows.groupby("id").time.shift(fill_value=0))


def with_rows(*rows):
    return pd.concat([HALVES, *rows], ignore_index=True)


def recurrent():
    """Every third subject's first row ends in an event too."""
    return HALVES.assign(event=HALVES.event.mask(~IS_SECOND & (HALVES.id % 3 == 0), 1))


def up_to_the_first_event(rows):
    earlier_events = rows.groupby("id").event.cumsum() - rows.event
    return rows[earlier_events == 0]


def first_events_by_hand():
    is_early = ROW % 3 == 0
    return by_hand(FRAME.assign(time=FRAME.time.mask(is_early, FRAME.time / 2), event=FRAME.event.mask(is_early, 1)))


EVERY_ROW = HALVES.assign(event=FRAME.event.to_numpy().repeat(2))
OVERLAP, GAP = (with_cell(HALVES, "start", 7, share * HALVES.start[7]) for share in (0.5, 1.5))
NO_LENGTH = HALVES.loc[[7]].assign(time=HALVES.start[7], event=0)
SWITCHES = IS_SECOND & (HALVES.id % 5 == 0)
UNTIL_SWITCH = FRAME.assign(time=FRAME.time.mask(ROW % 5 == 0, FRAME.time / 2), event=FRAME.event * (ROW % 5 > 0))
START_STOP = {
    "id and start": mended("for start–stop rows give id='id' and their start", lambda: data_of(HALVES)),
    "id beside start": mended("for start–stop rows give id='id';", lambda: data_of(HALVES, start="start")),
    "start beside id": mended("for start–stop rows name their start", lambda: data_of(HALVES, id="id")),
    "start, and an id of another name": mended(
        "give start='start'; rows of one subject must be joined too, so name its column in id",
        lambda: data_of(UNNAMED),
        lambda: joined(UNNAMED, id="who"),
    ),
    "id for rows that join up": mended(
        "to join a subject's rows, name its column in id",
        lambda: data_of(UNNAMED, start="start"),
        lambda: joined(UNNAMED, id="who"),
    ),
    "id beside cluster": Advice(
        "to join a subject's rows, give id='id'",
        lambda: data_of(HALVES, start="start", cluster="id"),
        lambda: joined(cluster="id"),
        lambda: by_hand(FRAME, cluster=ROW),
    ),
    "every row's subject": mended("give every row its subject", lambda: joined(with_cell(HALVES, "id", 7, np.nan))),
    "the first of recurrent events": Advice(
        "; recurrent events are not supported, so keep each subject's rows up to its first event",
        lambda: joined(recurrent()),
        lambda: joined(up_to_the_first_event(recurrent())),
        first_events_by_hand,
    ),
    "the outcome on the last row alone": mended(
        "if every row repeats how the subject ended, keep that on its last row alone",
        lambda: joined(EVERY_ROW),
        lambda: joined(EVERY_ROW.assign(event=EVERY_ROW.event.where(IS_SECOND))),
    ),
    **{
        f"restarted after {name}": mended(
            f"{name}.*start each row where the one before stops",
            partial(joined, rows),
            partial(joined, restarted(rows)),
        )
        for name, rows in {"overlaps": OVERLAP, "a gap": GAP}.items()
    },
    "the missing row": mended(
        "leaves a gap.*add the missing row",
        lambda: joined(GAP),
        lambda: joined(pd.concat([GAP, NO_LENGTH.assign(time=GAP.start[7])])),
    ),
    "one of a repeated row": mended(
        "repeats the row before.*keep one of them",
        lambda: joined(with_rows(NO_LENGTH, NO_LENGTH)),
        lambda: joined(with_rows(NO_LENGTH)),
    ),
    "a reversed row": mended("stops before its start.*correct", lambda: joined(with_cell(HALVES, "time", 7, 0))),
    "no negative time": mended(
        "add 0.1 to every time",
        lambda: joined(BELOW_0, tau=5),
        lambda: joined(BELOW_0.assign(start=BELOW_0.start + 0.1, time=BELOW_0.time + 0.1)),
    ),
    "a switch in censor_at": Advice(
        "give the arm as randomized on every row, and the time of a switch in censor_at",
        lambda: joined(HALVES.assign(arm=HALVES.arm ^ SWITCHES)),
        lambda: cox_coef(HALVES, id="id", start="start", censor_at={"switch": HALVES.start.where(SWITCHES)}),
        lambda: ordinary(UNTIL_SWITCH).coef,
    ),
    "the stratum at baseline": Advice(
        "changes over time.*give each subject its value at baseline",
        lambda: joined(strata=HALVES.site + HALVES.event),
        lambda: cox_coef(HALVES, id="id", start="start", strata="site"),
        lambda: ordinary(FRAME, strata=FRAME.site).coef,
    ),
    "one cluster a subject": Advice(
        "changes over time.*give each subject one value",
        lambda: joined(cluster=HALVES.family + SWITCHES),
        lambda: joined(cluster="family"),
        lambda: by_hand(FRAME, cluster=FRAME.family),
    ),
}

LATE = FRAME.assign(entry=FRAME.time * (1 + ROW % 3) / 4)
# Rows 1 to 3 leave at times that each differ from the next by rounding alone, and row 3 enters at the first of them.
NEARLY_TIED = LATE.assign(
    time=LATE.time.mask(LATE.index.isin([1, 2, 3]), 0.5 * (1 + 8e-11 * (ROW - 1))),
    entry=LATE.entry.mask(LATE.index.isin([1, 2]), 0).mask(ROW == 3, 0.5),
)
EARLY_SWITCH = LATE.assign(switch=(LATE.entry / 2).where(ROW == 3))


def entering_by_hand(frame):
    time, event, times = frame.time.to_numpy()[:, None], frame.event.to_numpy()[:, None], np.unique(frame.time)
    at_risk = (frame.entry.to_numpy()[:, None] < times) & (times <= time)
    return ordinary(frame, given=(1.0 * at_risk, 1.0 * event * (time == times))).coef


def with_entry(says, slip, frame=LATE, **roles):
    return Advice(says, slip, lambda: cox_coef(frame, start="entry", **roles), lambda: entering_by_hand(frame))


ENTRIES = {
    "start for delayed entry": with_entry("for delayed entry.*give start='entry'", lambda: data_of(LATE)),
    "the time of entry": with_entry("name the time of entry", lambda: data_of(LATE, start="time")),
    "a later tau": with_entry("nobody enters before.*raise tau", lambda: data_of(LATE, start="entry", tau=1e-6), tau=9),
    "without those who enter at their exit": with_entry(
        "is at the exit but for rounding.*leave those out",
        lambda: data_of(NEARLY_TIED, start="entry"),
        NEARLY_TIED.drop(index=3),
    ),
    "without those censored before entry": with_entry(
        "were never at risk, so leave them out",
        lambda: data_of(EARLY_SWITCH, start="entry", censor_at={"switch": "switch"}),
        EARLY_SWITCH.drop(index=3),
        censor_at={"switch": "switch"},
    ),
}

DAYS = FRAME.assign(time=np.ceil(FRAME.time * 365))
FIRST = pd.Timestamp("2020-01-01") + pd.to_timedelta(ROW, "D")
LAST = FIRST + pd.to_timedelta(DAYS.time - 1, "D")
DATES = FRAME.assign(first=FIRST, time=LAST)
SAS_DAYS = DATES.assign(first=(FIRST - pd.Timestamp("1960-01-01")).days)


def dated(frame=DATES, **roles):
    return cox_coef(frame, origin="first", **roles)


def in_full():
    return dated(DATES.assign(first=FIRST.strftime("%Y-%m-%d"), time=LAST.dt.strftime("%Y-%m-%d")))


def by_days(says, slip, followed=in_full):
    return Advice(says, slip, followed, lambda: ordinary(DAYS).coef)


def written_as(texts):
    return lambda: dated(DATES.assign(first=texts))


def with_weeks(**units):
    frame = DAYS.assign(switch=(DAYS.time / 14).where(ROW % 5 == 0))
    return cox_coef(frame, censor_at={"switch": "switch"}, time_unit={"switch": "weeks", **units})


IN_FULL = ".*write dates in full, as in 2020-04-28"
CALENDAR = {
    "an origin": by_days("name the column of dates to count from in origin", lambda: data_of(DATES), dated),
    "days for dates": by_days("holds dates; give numbers", lambda: data_of(DATES), lambda: cox_coef(DAYS)),
    "no origin for numbers": by_days(
        "if the times are numbers, leave origin out", lambda: dated(DAYS.assign(first=0)), lambda: cox_coef(DAYS)
    ),
    "the day that numbers count from": by_days(
        "time_unit={'first': 'days since 1960-01-01'}",
        lambda: dated(SAS_DAYS),
        lambda: dated(SAS_DAYS, time_unit={"first": "days since 1960-01-01"}),
    ),
    "whole dates": by_days("no whole date" + IN_FULL, lambda: dated(with_cell(DATES, "first", 3, "2020-01"))),
    "ambiguous dates": by_days("ambiguous date" + IN_FULL, written_as(FIRST.strftime("%m/01/%Y"))),
    "mixed orders": by_days(
        "day first in some dates" + IN_FULL,
        written_as(np.where(ROW % 2, FIRST.strftime("%d/%m/%Y"), FIRST.strftime("%m/%d/%Y"))),
    ),
    "short years": by_days("year of two digits" + IN_FULL, written_as(FIRST.strftime("%y/%m/%d"))),
    "dates after the origin": by_days(
        "before the origin.*correct those dates",
        lambda: dated(DATES.assign(time=LAST.mask(ROW == 3, pd.Timestamp("1920-06-01")))),
    ),
    "the unit of the follow-up": Advice(
        "nothing says the unit of the follow-up; give it in time_unit",
        with_weeks,
        lambda: with_weeks(time="days"),
        lambda: ordinary(UNTIL_SWITCH.assign(time=DAYS.time.mask(ROW % 5 == 0, DAYS.time / 2))).coef,
    ),
}

# No visit is at the time of an exit.
SUBJECTS, TABLE = trial(apart=0.5)
LONG = TABLE.rename(columns={"marker": "aval"}).assign(test="marker")
SECOND_VALUES = TABLE[:20].assign(marker=TABLE.marker[:20] + 1)
TWICE = pd.concat([TABLE, SECOND_VALUES], ignore_index=True)
WORST = TABLE.groupby("id", as_index=False).marker.max().assign(week=0.25, DTYPE="WOCF")
DERIVED = pd.concat([TABLE, WORST], ignore_index=True)
# The first values were taken before time 0, but are dated a week and a half after it.
DATED_LATE = TABLE.query("week == 0 or week > 2").replace({"week": {0: 1.5}})


def episodes(table=TABLE, subjects=SUBJECTS, roles=(), **options):
    visits = drcox.Visits(table, **{"id": "id", "time": "week", **options})
    frame = drcox.SurvivalData(subjects, **{**ROLES, "visits": visits, **dict(roles)}).to_frame()
    return frame[["start", "time", "event", "marker"]]


def episodes_by_hand(table=TABLE, subjects=SUBJECTS):
    changes = table[table.marker != table.groupby("id").marker.shift()]
    return start_stop_rows(subjects, changes)[["start", "time", "event", "marker"]]


def of_visits(says, slip, followed=episodes):
    return Advice(says, slip, followed, episodes_by_hand)


def long_form(table=LONG, **options):
    return episodes(table, **{"parameter": "test", "value": "aval", **options})


def with_ids(write):
    return TABLE.assign(id=TABLE.id.map(write))


def with_baseline(values):
    return episodes(TABLE.query("week > 0"), SUBJECTS.assign(marker=values), {"covariates": ["marker"]})


BASELINE = TABLE.query("week == 0").marker.to_numpy()
PAST_THE_WINDOW = SUBJECTS.query("time > 1.5")
VISITS = {
    "both parameter and value": of_visits("needs both parameter and value", lambda: long_form(value=None), long_form),
    "neither for a wide table": of_visits("for a wide table, give neither", lambda: episodes(value="marker")),
    "a table": of_visits("Visits needs a table", lambda: episodes(None)),
    "some values": of_visits(
        "name the columns or parameters to use in values",
        lambda: episodes(values=[]),
        lambda: episodes(values="marker"),
    ),
    "the suggested parameter": of_visits(
        "did you mean 'marker'", lambda: long_form(values="markr"), lambda: long_form(values="marker")
    ),
    "what was measured": of_visits(
        "say what was measured", lambda: long_form(LONG.assign(test=LONG.test.mask(LONG.index == 3))), long_form
    ),
    "wrapped": of_visits(r"must be drcox.Visits\(table", lambda: episodes(roles={"visits": TABLE})),
    "the subject": of_visits("joined on the subject; name its column in id", lambda: episodes(roles={"id": None})),
    "ids in one case": of_visits("does not match.*write the ids the same way", lambda: episodes(with_ids(str.upper))),
    "ids in one form": of_visits("is among those.*check the id columns", lambda: episodes(with_ids("A-{}".format))),
    "one value a visit": of_visits(
        "two values.*keep one", lambda: episodes(TWICE), lambda: episodes(TWICE.drop_duplicates(["id", "week"]))
    ),
    **{
        f"the {rule} of two values": Advice(
            f'combine them with duplicates=.*"{rule}"',
            lambda: episodes(TWICE),
            partial(episodes, TWICE, duplicates=rule),
            partial(episodes_by_hand, TWICE.groupby(["id", "week"], as_index=False).agg(rule)),
        )
        for rule in ("mean", "min", "max")
    },
    "no derived rows": of_visits(
        "keep the rows where DTYPE is blank",
        lambda: episodes(DERIVED, values="marker"),
        lambda: episodes(DERIVED[DERIVED.DTYPE.isna()], values="marker"),
    ),
    "numbers in both tables": of_visits(
        "both as numbers, or both as labels",
        lambda: with_baseline(np.where(BASELINE > 0.5, "high", "low")),
        lambda: with_baseline(BASELINE),
    ),
    "values from before time 0": Advice(
        "give the values from before time 0",
        lambda: episodes(DATED_LATE, baseline=1.5),
        lambda: episodes(DATED_LATE.replace({"week": {1.5: -1}})),
        lambda: episodes_by_hand(DATED_LATE.replace({"week": {1.5: 0}})),
    ),
    "values from before time 0, where everyone has one": of_visits(
        "if that matters, give the values from before time 0", lambda: episodes(baseline=1.5)
    ),
    "follow-up from the end of the window": Advice(
        "start everyone's follow-up at 1.5",
        lambda: episodes(DATED_LATE, baseline=1.5),
        lambda: episodes(DATED_LATE, PAST_THE_WINDOW.assign(entry=1.5), {"start": "entry"}, baseline=1.5),
        lambda: episodes_by_hand(DATED_LATE, PAST_THE_WINDOW),
    ),
}
CASES = START_STOP | ENTRIES | CALENDAR | {f"visits: {name}": advice for name, advice in VISITS.items()}


@pytest.mark.usefixtures("plain_sandwich")
@pytest.mark.parametrize("name", CASES)
def test_following_the_advice(name):
    follow(CASES[name])


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_a_status_on_the_last_row_alone_needs_no_remedy(missing):
    close(joined(HALVES.assign(event=HALVES.event.where(IS_SECOND)), missing=missing), WHOLE())


def leaving_as_a_lab_value_rises(n=1500):
    """Start–stop rows. The value rises before death, and it is mostly controls who leave when it is high."""
    random = np.random.default_rng(0)
    arm, days = np.arange(n) % 2, np.arange(0, 1000, 60)[:, None]
    life = 400 * random.exponential(size=n) * np.exp(-TRUTH * arm)
    lab = 200 + 150 * np.exp(-np.abs(life - days) / 200) + random.normal(0, 15, (len(days), n))
    wait = random.exponential(500 * np.exp((280 - lab) / 35) / np.where(arm, 0.15, 1))
    leaves = np.where(wait < 60, days + wait, 1000).min(axis=0).clip(max=1000)
    subjects = pd.DataFrame(
        {"id": range(n), "arm": arm, "time": np.minimum(life, leaves), "event": 1 * (life <= leaves)}
    )
    visits = pd.DataFrame(
        {"id": np.repeat(range(n), len(days)), "week": np.tile(days.ravel(), n), "lab": lab.T.ravel()}
    )
    return start_stop_rows(subjects, visits)


def test_joining_the_rows_of_a_cluster_corrects_for_informative_dropout():
    def fit(**roles):
        return drcox.AIPCW().fit(data_of(rows, start="start", covariates=["lab"], cluster="id", **roles)).coef

    rows = leaving_as_a_lab_value_rises()
    follow(Advice("give id='id'", fit, partial(fit, id="id"), lambda: TRUTH, three_ses(950)))
    assert abs(fit().item() - TRUTH) > three_ses(950)
