"""The docs' examples run, and their links lead somewhere."""

import re

import pytest
from helpers import ROOT, needs_actg175
from matplotlib import pyplot

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run(name):
    scope = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(encoding="utf-8"), re.DOTALL):
        exec(block, scope)
    pyplot.close("all")
    return scope


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@needs_actg175
def test_the_worked_analysis_says_what_it_finds(tmp_path):
    scope = run("docs/analysis.md")
    result = scope["result"]
    assert result.hazard_ratio.between(0.47, 0.62).all() and result.diagnostics.warnings == []
    assert result.diagnostics.effective_events > 510 and result.proportional_hazards_test().p_value < 0.05
    assert (scope["adjusted"].se < result.se).all() and (tmp_path / "actg175.html").exists()


def test_the_switching_analysis_says_what_it_finds():
    scope = run("docs/switching.md")
    ignored, censored, _, robust = scope["comparison"].itertuples()
    assert robust.lower < -0.5 < robust.upper and robust.coef < min(ignored.coef, censored.coef)
    assert scope["result"].diagnostics.warnings == []


@pytest.mark.parametrize("name", ["README.md", "docs/competing-risks.md", "docs/learners.md", "docs/tipping-points.md"])
def test_examples(name):
    assert (run(name)["result"].se > 0).all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([\w./-]+)[#)]", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
