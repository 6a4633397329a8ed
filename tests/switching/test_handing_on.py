"""The methods side by side, the curves, the report and the command."""

import json

import docx
import drcox
import numpy as np
import pandas as pd
import pytest
from drcox import MPLE, RPSFTM, TwoStage
from drcox.cli import main
from helpers import COX, close
from lifelines import KaplanMeierFitter

from .trials import people, trial

TABLE = people(300, delay=3, leaving=0.2)
FIT = (
    "fit trial.csv --id id --time days --event died --treatment arm --reference control --covariates unfit "
    "--onset progression=progression --censor-at switch=switch --cutoff cutoff"
)
_STAGES = "--estimator two-stage --after progression --replicates 4"
# By flag: its words, and then the other words that it needs.
FLAGS = {
    "--switch-arms": ["control", "--estimator mple"],
    "--switch": ["rescue", "--estimator rpsftm --censor-at rescue=late --switch switch"],
    "--recensor": ["no", "--estimator rpsftm"],
    "--effect-ratio": ["0.5", "--estimator rpsftm"],
    "--method": ["ipe", "--estimator rpsftm --recensor no"],
    "--after": ["other", f"{_STAGES} --onset other=early"],
    "--first-stage-covariates": ["progression", _STAGES],
    "--distribution": ["lognormal", _STAGES],
    "--replicates": ["5", _STAGES],
}
FLAGS_OF_OUTPUTS = {"--all-methods", "--times", "--extrapolate", "--families", "--curves"}


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE.assign(late=(TABLE.progression + 90).where(TABLE.unfit > 1), early=TABLE.progression / 2).to_csv("trial.csv")

    def run(line):
        assert main(f"{FIT} {line} --json".split()) == 0
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("flag", FLAGS)
def test_a_flag_moves_the_numbers(command, flag):
    words, others = FLAGS[flag]
    assert command(others)["lower"] != command(f"{others} {flag} {words}")["lower"]


def test_each_method_of_the_table_equals_its_own_fit():
    found = drcox.compare(trial(TABLE), "all", switch_arms="control").set_index("estimator")
    data = trial(TABLE.assign(switch=TABLE.switch.where(TABLE.arm == "control")))
    expected = {
        "intention to treat": MPLE().fit(trial(TABLE, censor_at=None)),
        "censored at switch": MPLE().fit(data),
        "IPCW": drcox.IPCW(drcox.learners.ByArm("cox")).fit(data),
        "AIPCW": drcox.AIPCW().fit(data),
        "RPSFTM": RPSFTM().fit(data),
        "two stages": TwoStage(after="progression").fit(data),
    }
    assert list(found.index) == list(expected) and found.assumption.nunique() == 6
    close(found[["coef", "se"]], [[own.coef.item(), own.se.item()] for own in expected.values()])


@pytest.mark.parametrize("estimator", ["rpsftm", "ipcw", "mple"])
def test_the_seed_and_the_replicates_reach_all_the_methods(command, estimator):
    found = command(f"--estimator {estimator} --switch-arms control --replicates 5 --seed 3 --all-methods")
    se = {row["estimator"]: row["se"] for row in found["methods"]}
    close(se["two stages"], TwoStage(after="progression", replicates=5, seed=3).fit(trial(TABLE)).se.item())
    of_controls = trial(TABLE.assign(switch=TABLE.switch.where(TABLE.arm == "control")))
    close(se["AIPCW"], drcox.AIPCW(seed=3).fit(of_controls).se.item())


def test_all_the_methods_are_of_the_main_ones_hazard(command, capsys):
    table = people(300).assign(died=lambda own: own.died * (1 + (own.id % 3 == 0)))
    table.to_csv("trial.csv")
    flags = "--event-value 1 --competing 2 --estimator mple --hazard subdistribution --all-methods"
    coef = {row["estimator"]: row["coef"] for row in command(flags)["methods"]}
    data = trial(table, event=("died", 1), competing=2)
    close(coef["AIPCW"], drcox.AIPCW(hazard="subdistribution").fit(data).coef.item())
    close(coef["censored at switch"], MPLE(hazard="subdistribution").fit(data).coef.item())
    main(f"{FIT} {flags}".split())
    assert "side by side, as ratios of the subdistribution hazard" in capsys.readouterr().out


def test_methods_that_fail_do_not_lose_the_others():
    found = drcox.compare(trial(cutoff=None, onset=None), "all").set_index("estimator")
    assert found.coef.notna().tolist() == found.error.isna().tolist() == [True] * 4 + [False] * 2
    assert "cutoff" in found.error["RPSFTM"] and "onset" in found.error["two stages"]


def test_each_curve_goes_on_to_its_own_arms_end():
    table = people().query("arm == 'drug' or days < 500")
    found = MPLE().fit(trial(table, censor_at=None)).curves()
    for arm, own in table.groupby("arm"):
        curve = found[found.arm == arm]
        assert curve.time.iloc[0] == 0 and curve.time.iloc[-1] == own.days.max()
        close(curve.estimate, KaplanMeierFitter().fit(own.days, own.died).predict(curve.time))
        assert curve.at_risk.tolist() == [np.sum(own.days >= time) for time in curve.time]


def test_the_command_writes_curves_and_a_report_with_everything(command, tmp_path):
    plain = "--estimator rpsftm --switch-arms control --replicates 20"
    found = command(f"{plain} --all-methods --families weibull --times 123 --report r.html --curves c.csv")
    result = RPSFTM(switch_arms="control", replicates=20).fit(trial(TABLE))
    curves = pd.read_csv("c.csv")
    close(curves[["time", "estimate", "lower"]], result.curves()[["time", "estimate", "lower"]])
    assert set(curves.format_version) == {1} and len(found["methods"]) == 6
    close([row["mean"] for row in found["extrapolation"]["table"]], result.extrapolate("weibull").table["mean"])
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert all(words in page for words in (">123<", "two stages", "Weibull")) and "Gompertz" not in page

    assert len(command("--estimator mple --extrapolate --curves c.json")["extrapolation"]["table"]) == 12
    assert json.loads((tmp_path / "c.json").read_text(encoding="utf-8"))["format_version"] == 1


def test_a_users_text_stays_text_in_word(tmp_path):
    label = "<w:b/> & $x^{$ {{1}}\x07"
    result = COX.fit(trial(TABLE.replace({"arm": {"drug": label}})))
    result.report(tmp_path / "report.docx", times=[200], extrapolate="weibull", tipping_point=False)
    document = docx.Document(tmp_path / "report.docx")
    cells = {cell.text for table in document.tables for row in table.rows for cell in row.cells}
    assert {label.replace("\x07", r"\x07"), f"{result.hazard_ratio.item():.3f}", "200", "Weibull"} <= cells
    assert len(document.inline_shapes) > 4 and document.core_properties.version == "1"


@pytest.mark.parametrize("name", ["plot_psi", "plot_untreated", "counterfactual"])
def test_outputs_of_a_model_of_time_are_refused_elsewhere(name):
    with pytest.raises(drcox.DataError, match="RPSFTM"):
        getattr(MPLE().fit(trial()), name)()
