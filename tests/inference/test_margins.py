"""Tipping points against a margin of non-inferiority."""

import pytest
from drcox.cli import main
from helpers import COX, close, data_of, design_frame, scenario
from matplotlib import pyplot

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

FRAME = design_frame()
RESULT = COX.fit(data_of(scenario()))
NO_EFFECT = COX.fit(data_of(FRAME, treatment="site"))


@pytest.mark.parametrize("reference_arm", [0, 1])
def test_a_margin_shifts_the_tested_arm_even_if_it_did_a_little_worse(reference_arm):
    result = COX.fit(data_of(FRAME, treatment="site", reference=reference_arm))
    point = result.tipping_point(margin=1.6)
    assert point.delta > 1 and point.to_dict()["arm"] == 1 - reference_arm and point.to_dict()["margin"] == 1.6
    close(result.shifted({1 - reference_arm: point.delta}).summary().hazard_ratio_upper, 1.6, 1e-4)
    close(point.table.set_index("delta").p_value[point.delta], 0.05, 1e-4)
    assert "stays non-inferior at the margin of 1.6 until" in point.sentence
    assert "is not non-inferior at the margin of 1.01 to begin" in result.tipping_point(margin=1.01).sentence


def test_a_margin_on_the_restricted_mean_and_one_that_is_a_gain():
    point = NO_EFFECT.tipping_point(horizon=0.8, margin=-0.08)
    close(NO_EFFECT.shifted({1: point.delta}).rmst_difference(0.8).lower, -0.08, 1e-5)
    assert "non-inferior at the margin of -0.08" in point.sentence and "a gain" not in repr(point)
    mistaken = " ".join(repr(NO_EFFECT.tipping_point(horizon=0.8, margin=0.08)).split())
    assert "wholly below the margin of 0.08" in mistaken and "non-inferior, give one below 0" in mistaken
    point = RESULT.tipping_point(margin=0.8)
    close(RESULT.shifted({1: point.delta}).summary().hazard_ratio_upper, 0.8, 1e-4)
    assert "wholly below the margin of 0.8" in point.sentence


def test_the_plots_the_report_and_the_command_follow_the_margin(tmp_path, monkeypatch, capsys):
    point = NO_EFFECT.tipping_point(margin=1.6)
    assert point.plot().lines[2].get_ydata()[0] == 1.6
    treated, control = NO_EFFECT.plot_tipping_map(margin=1.6).collections[1].get_paths()[0].vertices[5]
    close(NO_EFFECT.shifted({1: treated, 0: control}).summary().hazard_ratio_upper, 1.6, 0.01)
    pyplot.close("all")
    monkeypatch.chdir(tmp_path)
    NO_EFFECT.report("r.html", tipping_point={"margin": 1.6})
    assert "non-inferior at the margin of 1.6" in (tmp_path / "r.html").read_text(encoding="utf-8")
    FRAME.to_csv("trial.csv", index=False)
    line = "fit trial.csv --time time --event event --treatment site --covariates z1,z2 --failure cox --censoring cox"
    assert main(f"{line} --tipping-margin 1.6".split()) == 0
    assert point.sentence in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("margin", [{"margin": 1.3}, {"margin": -0.02, "horizon": 0.8}])
def test_an_arm_that_is_clearly_inferior_has_no_tipping_point(margin):
    point = COX.fit(data_of(FRAME, reference=1)).tipping_point(**margin)
    assert point.delta is None and "is not non-inferior" in point.sentence
    assert (point.to_dict()["significant"], point.to_dict()["arm"]) == (False, 0)
