"""The docs' examples run, and their links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
import validation
from drcox.simulation import cohort_risk
from helpers import ROOT, needs_actg175, scenario
from matplotlib import pyplot
from released.surface import MODULES

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
# Blocks marked `console` install drcox or run this suite.
EXAMPLE = re.compile(r"```(python|sh)\n(.*?)```", re.DOTALL)
WITH_THEIR_OWN_TESTS = ["dropout.md", "switching.md", "files.md", "cohorts.md", "screening.md"]


def text_of(page):
    return page.read_text(encoding="utf-8")


def run(name):
    """A page's examples in their order, in one folder and one scope."""
    scope, path = {}, os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    for language, block in EXAMPLE.findall(text_of(ROOT / name)):
        if language == "python":
            exec(block, scope)
        else:
            subprocess.run(["bash", "-ec", block], check=True, env=os.environ | {"PATH": path})
    pyplot.close("all")
    return scope


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@needs_actg175
def test_the_worked_analysis_says_what_it_finds(tmp_path):
    scope = run("docs/dropout.md")
    result = scope["result"]
    assert result.hazard_ratio.between(0.47, 0.62).all() and result.diagnostics.warnings == []
    assert result.diagnostics.effective_events > 510 and result.proportional_hazards_test().p_value < 0.05
    assert (scope["adjusted"].se < result.se).all() and (tmp_path / "actg175.html").exists()


def test_the_switching_analysis_says_what_it_finds():
    scope = run("docs/switching.md")
    ignored, censored, _, robust = scope["comparison"].itertuples()
    assert robust.lower < -0.5 < robust.upper and robust.coef < min(ignored.coef, censored.coef)
    assert scope["result"].diagnostics.warnings == []


def test_the_worked_cohort_finds_the_truth():
    result = run("docs/cohorts.md")["result"]
    difference = result.incidence_difference(78).iloc[0]
    assert difference.lower < cohort_risk(24, 78) - cohort_risk(None, 78) < difference.upper


def test_the_screen_finds_the_gene_that_it_fits_alone():
    pytest.importorskip("sksurv")
    scope = run("docs/screening.md")
    top, written = scope["hits"].set_index("exposure"), pd.read_csv("screen.csv")
    assert top.coef["X204540_at"] == pytest.approx(scope["result"].coef.iloc[0]) and scope["found"].inflation > 1
    assert written.p_value.to_numpy() == pytest.approx(scope["found"].table.p_value.to_numpy())


def test_the_commands_analyse_an_adam_file(tmp_path):
    frame = scenario()
    columns = {"AVAL": 1000 * frame.time, "CNSR": 1 - frame.event, "AGE": 60 + 10 * frame.z1, "PARAMCD": "OS"}
    labels = {"TRTP": frame.arm.map({0: "Placebo", 1: "Active"}), "SEX": (frame.z2 > 0).map({True: "F", False: "M"})}
    pyreadstat.write_xport(pd.DataFrame(columns | labels), "adtte.xpt", file_format_version=5)
    run("docs/files.md")
    assert "of Active against Placebo" in text_of(tmp_path / "os.html")
    assert "up to time 730 (AVAL)" in text_of(tmp_path / "primary.html")
    death = text_of(tmp_path / "death.html")
    assert "times are in months" in death and "300 at baseline" in death and "raised no warnings" in death


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if EXAMPLE.search(text_of(page)) and page.name not in WITH_THEIR_OWN_TESTS],
    ids=lambda page: page.name,
)
def test_examples(page):
    assert (run(page)["result"].se > 0).all()


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", text_of(page)):
        linked = page.parent / (target or page.name)
        assert linked.exists() and (not anchor or anchor in anchors(linked)), (target, anchor)


def test_the_benchmarks_that_the_docs_name_exist():
    command = [sys.executable, "-m", "benches", "--help"]
    offered = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    parts = re.findall(r"[\w-]+", re.sub(r"-\n\s+", "-", offered))
    named = re.findall(r"python -m benches((?: [a-z-]+)+)", "".join(map(text_of, PAGES)))
    assert named and set(" ".join(named).split()) <= set(parts)


def test_the_reference_has_every_public_name():
    pages = "".join(map(text_of, PAGES))
    for module in MODULES:
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and not (isinstance(value, type) and issubclass(value, BaseException)):
                assert f":: {module.__name__}.{name}\n" in pages


def test_the_validation_page_is_current():
    assert text_of(validation.PAGE) == validation.page()
    for file, name in (test.split("::") for test in validation.CHECKS):
        assert f"def {name}(" in text_of(ROOT / "tests" / file)


def test_the_study_of_combinations_can_use_the_tests():
    code = "from benches.studies.combinations import small; assert not any(small(1001).values())"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
