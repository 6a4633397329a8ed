"""What looks like a mistake gets a warning that names its remedy, and the remedy ends the warning."""

import drcox
import numpy as np
import pandas as pd
import polars as pl
import pytest
from drcox import DataError, DataWarning
from helpers import data_of, identical, scenario

FRAME = scenario()[:120].drop(columns="fold")


def notes(frame, **roles):
    return " ".join(data_of(frame, **roles)._rows.layout.notes)


@pytest.mark.parametrize("name", ["CNSR", "censored", "OS_CNSR", "Is Censored"])
def test_a_flag_of_censoring_given_as_the_event(name):
    frame = FRAME.assign(**{name: 1 - FRAME.event})
    with pytest.warns(DataWarning, match=f"named like a flag of censoring.* censored='{name}'"):
        data_of(frame, event=name)
    assert notes(frame, event=None, censored=name) == notes(frame, event=(name, 0)) == ""
    assert bool(notes(frame, event=(name, 1))) == ("CNSR" in name)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("name", ["USUBJID", "id", "patient_id", "Subject ID", "bcr_patient_barcode"])
def test_an_identifier_that_repeats(name, kind):
    frame = kind(FRAME.assign(**{name: [f"S{i // 2}" for i in range(120)]}))
    with pytest.warns(DataWarning, match=f"'{name}' repeats a value in 60 row.* cluster='{name}'"):
        result = drcox.MPLE().fit(data_of(frame))
    assert "repeats a value" in str(result)
    assert notes(frame, cluster=name) == notes(frame, strata=name) == notes(frame[::2]) == ""


def test_other_columns_may_repeat():
    assert notes(FRAME.assign(STUDYID="X", SITEID=1, cens=1, USUBJID=range(120), SUBJID=FRAME.index % 10)) == ""


@pytest.mark.parametrize("name", ["tstart", "_t0", "entry"])
def test_start_times_that_were_not_used(name):
    frame = FRAME.assign(**{name: FRAME.time * FRAME.arm / 2})
    with pytest.warns(DataWarning, match=f"'{name}' has {FRAME.arm.sum()} start time.* start='{name}'"):
        data_of(frame)
    assert notes(frame, start=name) == ""
    for values in (0, 2020, "soon", pd.Timestamp("2020")):
        assert notes(FRAME.assign(**{name: values})) == ""


def test_the_values_taken_as_censoring_are_listed(tmp_path):
    status = pd.Series(np.where(FRAME.event, "Dead", "Alive")).mask(FRAME.index < 3, "Lost")
    result = drcox.MPLE().fit(data_of(FRAME.assign(event=status), event=("event", "Dead")))
    alive = (status == "Alive").sum()
    assert f"taken as censoring: 'Alive' ({alive}), 'Lost' (3)" in str(result) and not result.diagnostics.warnings
    assert result.to_dict()["censoring_values"] == {"Alive": alive, "Lost": 3}
    result.report(tmp_path / "report.html")
    assert "taken as censoring" in (tmp_path / "report.html").read_text()
    for word in ("[Not Available]", "Unknown", "not reported", "'--"):
        with pytest.warns(DataWarning, match="for 3 row.*counts as censoring.*missing_words"):
            data_of(FRAME.assign(event=status.replace("Lost", word)), event=("event", "Dead"))


def test_words_never_quietly_turn_numbers_into_levels():
    def with_age(word, values):
        return FRAME.assign(age=pd.Series(FRAME.index % values).astype(str).mask(FRAME.index < 70, word))

    with pytest.raises(DataError, match=r"'age' must hold numbers .*\[Not Available\].*missing_words"):
        data_of(with_age("[Not Available]", 30), covariates=["age"])
    assert "each of its 30 numbers became a level" in notes(with_age("see notes", 30), covariates=["age"])
    assert "each of its 4 numbers became a level" in notes(with_age("Unknown", 4), covariates=["age"])
    assert notes(with_age("X", 4), covariates=["age"]) == ""
    assert notes(with_age("Unknown", 30).astype({"age": "category"}), covariates=["age"]) == ""


@pytest.mark.parametrize(
    ("value", "roles"),
    [("Y", {}), ("Y", {"missing": "drop"}), ("Yes", {"event": ("event", "yes")}), (1, {"event": ("event", 1)})],
)
def test_a_flag_that_is_blank_for_no_event(value, roles):
    frame = FRAME.assign(event=pd.Series([value] * 120).where(FRAME.event == 1))
    with pytest.warns(DataWarning, match=f"{(FRAME.event == 0).sum()} blank.*taken as no event"):
        data = data_of(frame, **roles)
    identical(drcox.IPCW().fit(data), drcox.IPCW().fit(data_of(FRAME)))


def test_blanks_that_may_be_unknown_outcomes_are_not_guessed_at():
    frame = FRAME.assign(event=FRAME.event.where(FRAME.event == 1))
    with pytest.raises(DataError, match=r"if a blank means no event, say so with event=\('event', 1\)"):
        data_of(frame)
    assert "nobody who is kept is censored" in notes(frame, missing="drop")
    with pytest.raises(DataError, match="missing values"):
        data_of(FRAME.assign(event=FRAME.event.map({0: "N", 1: "Y"}).mask(FRAME.index == 5)))
