"""Dropout that follows a change, or a missed visit."""

import json

import drcox
import numpy as np
import pandas as pd
import pytest
from clinics import Clinic
from drcox import AIPCW, IPCW, MPLE, SurvivalData, Visits
from drcox.result import fit_of
from helpers import Recorder, close
from histories import ROLES, trial, with_visits


def test_the_history_features_worked_by_hand():
    subjects = pd.DataFrame({"id": list("abcd"), "arm": [0, 1, 0, 1], "time": [70, 35, 33, 80], "event": [1, 1, 0, 1]})
    records = {
        "a": [(0, 5), (10, 7), (20, np.nan), (30, 6), (60, 6)],
        "b": [(10, 3), (20, 4), (30, 4)],
        "c": [(0, 1), (10, 1), (20, 1), (30, 1)],
        "d": [(0, 2)],
    }
    visits = pd.DataFrame([(key, *row) for key, own in records.items() for row in own], columns=["id", "day", "lab"])
    data = SurvivalData(subjects, visits=Visits(visits, id="id", time="day"), missing="impute", **ROLES)
    task = fit_of(AIPCW("cox", "cox", folds=1, memory=True).fit(data)).splits[0].tasks["censoring (other)"]
    model = task.training
    table = pd.DataFrame(model.sample.columns.T, columns=model.sample.names)
    table = table.assign(id=np.array(list("abcd"))[model.sample.subjects], start=model.sample.start)
    shown = ["start", "lab change from baseline", "lab last change", "last visit blank", "visit overdue"]
    # The usual gap is 10 days, so a visit is overdue after 12.5.
    first = [
        [0, 0, 0, 0, 0],
        [10, 2, 2, 0, 0],
        [20, 2, 2, 1, 0],
        [30, 1, -1, 0, 0],
        [42.5, 1, -1, 0, 1],
        [60, 1, 0, 0, 0],
    ]
    close(table.query("id == 'a'").sort_values("start")[shown], first)
    # An imputed baseline is no value to change from.
    second = [[0, 0, 0, 0, 0], [10, 0, 0, 0, 0], [20, 1, 1, 0, 0], [30, 1, 0, 0, 0]]
    close(table.query("id == 'b'").sort_values("start")[shown], second)


def test_dropout_that_follows_a_change_needs_history_features():
    clinic = Clinic(3000)
    days = np.tile([0, 30], (3000, 1))
    declines = clinic.random.uniform(size=3000) < np.where(clinic.life < 400, 0.8, 0.1)
    weight = clinic.random.normal(70, 15, (3000, 1)) - 8 * np.outer(declines, [0, 1])
    leaves = 30 + np.ceil(clinic.random.exponential(np.where(declines & (clinic.arm == 1), 300, 3000)))
    data = clinic.data(leaves, clinic.visits(days, weight=weight))
    assert clinic.error(AIPCW(), data) < 1 < 3 < clinic.error(AIPCW(memory=False), data)


@pytest.mark.parametrize(("leaves_a_row", "column"), [(True, "last visit blank"), (False, "visit overdue")])
def test_dropout_that_follows_a_missed_visit(leaves_a_row, column):
    clinic = Clinic(2500)
    days, random = clinic.days, clinic.random
    missed = (random.uniform(size=days.shape) < np.where(clinic.life[:, None] - days < 250, 0.6, 0.05)) & (days > 0)
    wait = 30 + random.exponential(np.where(missed, np.where(clinic.arm, 80, 600)[:, None], 3000))
    leaves = np.ceil(np.where(wait < 83, days + wait, np.inf).min(axis=1))
    visits = clinic.visits(days, lab=np.where(missed, np.nan, random.normal(size=days.shape)))
    data = clinic.data(leaves, visits if leaves_a_row else visits.dropna())
    assert clinic.error(AIPCW(), data) < 1.5 < 4 < clinic.error(MPLE(), data)
    result = IPCW("auto", folds=2).fit(data)
    assert column in json.loads(json.dumps(result.to_dict()))["memory_columns"]["censoring (other)"]
    assert column in " ".join(repr(result).partition("history features:")[2].split())


def test_a_named_learner_gets_history_features_only_on_request_and_the_default_only_what_matters():
    subjects, visits = trial(300)
    data, widths = with_visits(subjects, visits), []
    for memory in ("auto", False, True):
        recorder = Recorder()
        AIPCW(recorder, "cox", folds=1, memory=memory).fit(data)
        widths.append(recorder.calls[0].X.shape[1])
    assert widths == [4, 4, 7]
    noise = np.random.default_rng(0).normal(size=(10, len(visits)))
    noisy = with_visits(subjects, visits.assign(**{f"lab {j}": values for j, values in enumerate(noise)}))
    assert len(IPCW("auto").fit(noisy).to_dict().get("memory_columns", {}).get("censoring (other)", [])) <= 1
    with pytest.raises(drcox.DataError, match="memory must be True, False or 'auto'"):
        AIPCW(memory="yes")
