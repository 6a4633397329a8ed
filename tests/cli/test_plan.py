"""`drcox fit @plan.txt`."""

import hashlib
import html
from pathlib import Path

import pytest
from drcox.cli import main
from helpers import scenario

OPTIONS = "--time time --event event --treatment arm --covariates z1,z2 --failure cox --censoring cox --seed 3"
PLAN = """# Fixed before the data were seen.
"my trial.csv" --time time --event event \\
  --treatment arm

--covariates 'z1,z2' --failure cox --censoring cox
  # The seed too.
--seed 3
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    scenario().to_csv("my trial.csv", index=False)
    Path("plan.txt").write_text(PLAN, encoding="utf-8")
    return lambda *words: (main(["fit", *words]), *capsys.readouterr())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [PLAN, PLAN.replace("\n", "\r\n"), f"drcox fit 'my trial.csv' {OPTIONS}"])
def test_a_plan_is_its_options(run, text, encoding):
    Path("plan.txt").write_bytes(text.encode(encoding))
    typed = run("my trial.csv", *OPTIONS.split(), "--json")
    assert run("--json", "@plan.txt") == typed and typed[0] == 0


def test_the_report_has_the_whole_command_and_the_hashes(run):
    assert run("@plan.txt", "--report", "out.html")[0] == 0
    page = html.unescape(Path("out.html").read_text(encoding="utf-8"))
    assert f"drcox fit 'my trial.csv' {OPTIONS} --report out.html" in page
    for name in ("plan.txt", "my trial.csv"):
        assert f"{name}</th><td>{hashlib.sha256(Path(name).read_bytes()).hexdigest()}" in page


def test_a_file_or_a_value_may_still_begin_with_the_sign(run):
    scenario().rename(columns={"time": "@plan.txt"}).to_csv("@trial.csv", index=False)
    assert run("@trial.csv", *OPTIONS.replace("time time", "time @plan.txt").split())[0] == 0


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["@absent.txt"], "cannot read the plan 'absent.txt': there is no such file"),
        (["@plan.txt", "--seed=4"], "--seed is set in the plan 'plan.txt', and again outside it"),
        (["@plan.txt", "--report", "plan.txt"], "would overwrite the input file"),
        (["@open.txt"], "line 2 has a quotation mark that is not closed"),
    ],
)
def test_refusals(run, words, cause):
    Path("open.txt").write_text("--time t\n--event 'died\n", encoding="utf-8")
    status, out, err = run(*words)
    assert (status, out) == (2, "") and cause in err
