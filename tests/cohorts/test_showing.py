"""An emulated trial in print, in a report and at the command line."""

import html
import json
import re
import shlex

import drcox
import numpy as np
import pytest
from drcox import Strategy
from drcox.cli import main
from helpers import close
from matplotlib.figure import Figure
from registry import COX, NEVER, PEOPLE, ROWS, STRATEGIES, VISITS, by_period, by_person


@pytest.fixture(scope="module")
def result():
    return COX.fit(by_period(time_unit="months").emulate({"never": NEVER, "<b>$soon$": Strategy((0, 6))}, tau=12))


def test_printouts_count_people_and_lead_with_risks(result):
    shown = repr(result)
    assert "300 people in 600 clones" in shown and "300 people in 600 clones" in repr(by_period().emulate(STRATEGIES))
    assert f"minus never: {result.incidence_difference(12).estimate.item():.3f}" in shown
    assert shown.index("Risk by 12 months") < shown.index("hazard ratio")
    assert f"{PEOPLE.started.count()} start treatment, {PEOPLE.stopped.count()} stop it" in repr(by_period())


def test_the_report(result, tmp_path):
    result.report(path := tmp_path / "report.html")
    page = path.read_text("utf-8")
    headings = re.findall("<h2>(.*)</h2>", page)
    assert headings[:6] == ["Risks", "Hazard ratio", "Protocol", "Data", "Balance", "The end of the grace period"]
    wanted = ["Eligibility", "within 6 months of time zero", "Outcome", "Assumptions", "censored: not started in time"]
    assert all(words in page for words in [*wanted, "the mean censoring weight", "Censoring weights over time"])
    assert "<b>" not in page and "<b>$soon$" in html.unescape(page)
    whole = COX.fit(by_period().emulate(STRATEGIES, tau=12, late_share=1)).incidence_difference(12).estimate.item()
    assert re.search(rf">1\.000</td>.*>{whole:.3f}<", page)


def test_the_plot_of_balance_draws_the_table(result):
    lines = result.plot_balance(Figure().subplots()).get_lines()
    drawn = np.concatenate([line.get_xdata() for line in lines if line.get_marker() == "o"])
    close(np.sort(drawn), np.sort(result.diagnostics.balance[["before", "after"]].to_numpy().ravel()))


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, table in {"rows": ROWS.assign(ill=ROWS.marker > 0), "people": PEOPLE, "visits": VISITS}.items():
        table.to_csv(f"{name}.csv", index=False)

    def run(line):
        status = main(
            shlex.split(f"emulate {line} --id id --event died --failure cox --censoring cox --folds 2 --json")
        )
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


PERIODS = "rows.csv --period period --treated treated --covariates z,marker"
PERSONS = (
    "people.csv --time end --started started --stopped stopped --covariates z --visits visits.csv --visit-time period"
)
HIGH = {"onset": {"high": "high"}}
LINES = {
    f"{PERIODS} --strategy never --strategy soon:start=0..6": lambda: by_period().emulate(STRATEGIES),
    f"{PERIODS} --strategy never --strategy soon:start=0..6 --reference soon --late-share 0.5 --tau 12": lambda: (
        by_period().emulate(STRATEGIES, reference="soon", late_share=0.5, tau=12)
    ),
    f"{PERSONS} --onset high=high --strategy 'a: start=2.., stop=any' --strategy b:start=0..3,after=high,stop=2..5": (
        lambda: by_person(**HIGH).emulate({"a": Strategy((2, np.inf), "any"), "b": Strategy((0, 3), (2, 5), "high")})
    ),
    f"{PERIODS} --sequential": lambda: by_period().sequential_trials(),
    f"{PERIODS} --sequential --eligible ill --comparators 2 --no-per-protocol --tau 9": lambda: by_period(
        ROWS.assign(ill=ROWS.marker > 0)
    ).sequential_trials(eligible="ill", comparators=2, per_protocol=False, tau=9),
}


@pytest.mark.parametrize("line", LINES)
def test_the_flags_are_the_keywords(command, line):
    found, wanted = command(line), COX.fit(LINES[line]())
    close([*found["coef"].values(), *found["se"].values()], [*wanted.coef, *wanted.se])
    (ratio,) = found["emulation"]["risk_ratio"]
    close(ratio["estimate"], wanted.risk_ratio(ratio["time"]).estimate.item())


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("--strategy never", "twice or more"),
        ("--strategy never --strategy soon", "as in 'soon:start=0..90'"),
        ("--strategy never --strategy start=6..2", "as in start=0..90"),
        ("--strategy never --strategy start=0..3,after=low", "as in --onset low=COLUMN"),
        ("--strategy never --strategy start=0..3 --comparators 2", "--comparators does not apply to --strategy"),
        ("--sequential --late-share 1", "--late-share does not apply to --sequential"),
    ],
)
def test_refusals_name_the_flag(command, flags, says):
    assert says in command(f"{PERIODS} {flags}")


def test_the_demo_sets_the_naive_analysis_beside_the_truth(capsys):
    assert main(["demo", "cohort"]) == 0
    rows = {line[:13]: re.findall(r"-?0\.\d+", line) for line in capsys.readouterr().out.splitlines()}
    naive, ours, truth = (list(map(float, rows[name])) for name in ("naive: ever a", "clones, AIPCW", "the truth    "))
    assert ours[3] < truth[2] < ours[4] and naive[4] < truth[2]
    close(truth[2], drcox.simulation.cohort_risk(24) - drcox.simulation.cohort_risk(None), 1e-3)
