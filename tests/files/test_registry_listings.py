"""A cancer registry's listing, which has words for its gaps and units in its cells."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from advice import Advice, follow, outcome_and_messages
from drcox import DataError, SurvivalData, read_table
from drcox.cli import main
from exports import PEOPLE, data

SIZE = pd.Series(np.arange(300) % 80 + 5)
LISTING = PEOPLE[["died", "arm"]].assign(
    months=PEOPLE.end.map("{:04.0f}".format).mask(PEOPLE.id % 50 == 0, "Unknown"),
    size=SIZE.map("{:03}".format).mask(PEOPLE.id % 3 > 0, "Blank(s)"),
    grade=np.resize(["I", "II", "Not done"], 300),
)


@pytest.fixture
def path(tmp_path):
    LISTING.to_csv(tmp_path / "listing.csv", index=False)
    return tmp_path / "listing.csv"


def test_one_refusal_names_the_words_of_every_column(path):
    def sizes(words=None):
        roles = {"time": "months", "event": "died", "treatment": "arm", "covariates": ["size", "grade"]}
        return SurvivalData(read_table(path, missing_words=words), **roles, missing="drop").to_frame()["size"]

    words = ["Unknown", "Blank(s)"]
    right = SIZE[(PEOPLE.id % 50 > 0) & (PEOPLE.id % 3 == 0)]
    follow(Advice(re.escape(f"give missing_words={words}"), sizes, lambda: sizes(words), lambda: right))


def test_the_flags_in_that_refusal_work(path, capsys):
    roles = "--time months --event died --treatment arm --covariates size --missing drop --estimator mple"
    command = ["fit", str(path), *roles.split()]
    assert main(command) == 2
    flags = re.search("so give (.*), and add", capsys.readouterr().err)[1]
    assert main([*command, *shlex.split(flags)]) == 0
    assert "6 in 'months', 200 in 'size'" in capsys.readouterr().err


@pytest.mark.parametrize("form", ["{} years", "{}y", "{}%", "${},000", "{},5", "{} kg/m2", "<{}"])
def test_numbers_with_a_unit_are_no_levels(form):
    worded = PEOPLE.assign(age=PEOPLE.age.map(form.format).mask(PEOPLE.age > 77, "78+ years"))
    bare = worded.assign(age=worded.age.str.extract(r"(\d+)")[0].astype(int))
    advice = Advice(
        "'age' holds numbers within text.* each of its 39 values is a level; keep only the numbers",
        lambda: data(worded),
        lambda: data(bare).to_frame().age,
        lambda: PEOPLE.age.clip(upper=78),
    )
    follow(advice)


def test_many_such_numbers_are_not_taken_for_an_identifier():
    with pytest.raises(DataError, match="'age' holds numbers within text, such as '0 kg', '1 kg'"):
        data(PEOPLE.assign(age=PEOPLE.id.map("{} kg".format)))


@pytest.mark.parametrize(
    "labels",
    [
        (PEOPLE.age // 2 * 2).map(lambda age: f"{age}-{age + 1} years"),
        PEOPLE.age.map("Site {}".format),
        PEOPLE.age.map("{} years".format).astype("category"),
    ],
)
def test_labels_that_hold_digits_pass(labels):
    assert outcome_and_messages(lambda: data(PEOPLE.assign(age=labels)))[1] == []
