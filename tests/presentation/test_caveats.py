"""What a plot or a printout must say, lest it be taken for something else."""

import html

import drcox
import numpy as np
import pytest
import registry
from helpers import COX, data_of, design_frame
from matplotlib.figure import Figure

pytestmark = pytest.mark.filterwarnings("ignore::drcox.DrcoxWarning")

FRAME = design_frame().assign(switch=lambda frame: np.where(frame.index % 5 == 0, frame.time / 2, np.nan))
SWITCH = {"censor_at": {"switch": "switch"}}


def legend(ax):
    return [" ".join(each.get_text().split()) for each in ax.get_legend().get_texts()]


def axes():
    return Figure().subplots()


def page_of(result, tmp_path):
    result.report(tmp_path / "report.html", tipping_point=False)
    return html.unescape((tmp_path / "report.html").read_text("utf-8"))


def test_the_overlay_says_what_it_is_censored_at(tmp_path):
    result = COX.fit(data_of(FRAME, **SWITCH))
    assert legend(result.plot_survival(axes()))[-1] == "Kaplan–Meier, censored at switch"
    assert "The dashed curves are Kaplan–Meier estimates, censored at switch" in page_of(result, tmp_path)
    assert legend(COX.fit(data_of(FRAME)).plot_survival(axes()))[-1] == "Kaplan–Meier"


def test_so_does_that_of_an_incidence():
    result = COX.fit(data_of(FRAME, event="cause", competing=[2, 3], **SWITCH))
    assert legend(result.plot_incidence(axes(), cause=1))[-1] == "Aalen–Johansen, censored at switch"


def test_so_does_the_title_of_the_ordinary_curves():
    ax = drcox.MPLE().fit(data_of(FRAME, **SWITCH)).plot_survival(axes())
    assert "(Kaplan–Meier, censored at switch, 95% intervals)" in ax.get_title("left")


def test_so_does_that_of_an_emulated_trial(tmp_path):
    result = drcox.IPCW().fit(registry.by_period().sequential_trials(tau=8))
    assert legend(result.plot_incidence(axes()))[-1] == "Kaplan–Meier, censored at deviation from the strategy"
    assert "estimates, censored at deviation from the strategy" in page_of(result, tmp_path)


@pytest.mark.parametrize("estimator", [COX, drcox.MPLE()], ids=repr)
def test_the_name_of_a_censoring_is_no_formula(estimator):
    ax = estimator.fit(data_of(FRAME, censor_at={r"$\nothing{$": "switch"})).plot_survival(axes())
    ax.figure.draw_without_rendering()
    assert r"censored at $\nothing{$" in " ".join([*legend(ax), ax.get_title("left")])


@pytest.mark.parametrize("estimator", [COX, drcox.MPLE()], ids=repr)
def test_a_linear_term_is_said_to_be_unadjusted(estimator, tmp_path):
    result = estimator.fit(data_of(FRAME, treatment=["z1"], covariates=["z2"]))
    for words in (" ".join(str(result).split()), html.unescape(result._repr_html_()), page_of(result, tmp_path)):
        assert "a marginal hazard ratio, not adjusted for the covariates ('z2')" in words


@pytest.mark.parametrize("roles", [{"covariates": []}, {"adjust": ["z1", "z2"]}], ids=["none", "all adjusted for"])
def test_there_is_no_such_note_without_a_further_covariate(roles):
    assert "not adjusted" not in " ".join(str(COX.fit(data_of(FRAME, **roles))).split())
