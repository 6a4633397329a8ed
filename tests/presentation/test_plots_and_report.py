import io
import os
import re
import shutil
import subprocess

import drcox
import numpy as np
import pytest
from drcox.inference.contents.figures_and_tables import plotted_curves
from drcox.inference.survival.curves import SURVIVAL
from drcox.result import fit_of
from helpers import COX, close, data_of, design_frame, scenario
from matplotlib import pyplot
from matplotlib.text import Text

LABELS = ["$\\nonsense{$", "<script>document.title='hit'</script>", "_=1+1"]


@pytest.fixture(scope="module")
def result():
    frame = design_frame().assign(three=lambda f: np.array(LABELS)[f.three]).rename(columns={"time": "$t^$"})
    return COX.fit(data_of(frame, time="$t^$", treatment="three"))


@pytest.mark.parametrize("plot", ["survival", "estimates", "weights", "hazard_ratio"])
def test_plots_draw_on_the_given_axes_and_keep_labels_as_text(result, plot):
    figure, ax = pyplot.subplots()
    assert getattr(result, f"plot_{plot}")(ax=ax) is ax and ax.lines
    figure.savefig(io.BytesIO())
    texts = " ".join(text.get_text() for text in figure.findobj(Text))
    assert ("$t^$" if plot == "weights" else "_=1+1") in texts
    pyplot.close(figure)


def test_the_survival_plot_shows_the_curves_and_numbers_at_risk():
    result = COX.fit(data_of(scenario()))
    ax = result.plot_survival()
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(result.survival(1.0).estimate[0])
    assert str((scenario().query("arm == 0").time >= 0.4).sum()) in [text.get_text() for text in ax.texts]
    pyplot.close(ax.figure)


def test_limits_that_are_joined_up_stay_near_the_exact_ones(monkeypatch):
    result = COX.fit(drcox.simulation.paper_trial(4000, 1, 0))
    exact = plotted_curves(fit_of(result), SURVIVAL, 0.95)[-1].curves
    monkeypatch.setattr("drcox.inference.contents.figures_and_tables._CELLS_FOR_LIMITS", 0)
    for found, wanted in zip(plotted_curves(fit_of(result), SURVIVAL, 0.95)[-1].curves, exact, strict=True):
        close(found[["time", "estimate", "ordinary"]], wanted[["time", "estimate", "ordinary"]])
        assert 0 < np.abs(found[["lower", "upper"]].to_numpy() - wanted[["lower", "upper"]].to_numpy()).max() < 0.01


@pytest.mark.parametrize(
    "estimator", [drcox.MPLE(), drcox.IPCW(), drcox.AIPCW(propensity="logistic", repeats=2)], ids=repr
)
def test_every_kind_of_fit_has_a_report(tmp_path, estimator):
    treatment = ["arm"] if isinstance(estimator, drcox.IPCW) else "arm"
    fitted = estimator.fit(data_of(scenario(), treatment=treatment))
    fitted.report(tmp_path / "report.html")
    assert f"{fitted.hazard_ratio.item():.3f}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert os.listdir(tmp_path) == ["report.html"]


def test_a_report_never_replaces_its_input(tmp_path):
    scenario().to_csv(path := tmp_path / "trial.csv")
    with pytest.raises(drcox.DataError, match="data came from"):
        COX.fit(data_of(drcox.read_table(path).query("z1 < 2"))).report(path)


def test_the_report_in_a_browser(tmp_path, result):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None and not os.environ.get("CI"):
        pytest.skip("Chromium is not installed")
    result.report(page := tmp_path / "report.html")
    source = page.read_text(encoding="utf-8")
    assert all(link.startswith("data:") for link in re.findall(r'(?:src|href)="([^"]*)', source))
    # With the page's own policy removed a script would run, so a probe can look at what was rendered.
    probe = """<script>onload = () => document.body.dataset.found = [
        document.scripts.length, [...document.images].filter(image => image.naturalWidth > 500).length,
        document.documentElement.scrollWidth <= innerWidth,
        document.body.innerText.includes("<" + "script>document.title"),
        getComputedStyle(document.querySelector(".facts td")).whiteSpace
    ]</script>"""
    page.write_text(re.sub("<meta http-equiv[^>]*>", probe, source), encoding="utf-8")
    flags = [
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    dom = subprocess.run(
        [browser, *flags, "--dump-dom", page.as_uri()], capture_output=True, text=True, timeout=120, check=True
    ).stdout
    assert 'data-found="1,7,true,true,pre-wrap"' in dom and "<title>Doubly robust hazard ratio (AIPCW)</title>" in dom
