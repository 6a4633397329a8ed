"""A program written against a release keeps working, and gets the same numbers."""

import json
import shutil
from pathlib import Path

import drcox
import numpy as np
import pytest
from helpers import FIXTURES, ROOT, close

from released import fits, surface

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/signatures.json"))
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


def positional(parameters):
    return [parameter["name"] for parameter in parameters if parameter["kind"].startswith("POSITIONAL")]


def test_every_release_is_recorded():
    assert {"0.1.0", "0.2.0", "0.3.0", drcox.__version__} <= {release.name for release in RELEASES}
    assert f"version: {drcox.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@each_release
def test_every_call_still_binds(release):
    signatures = surface.signatures()
    for name, old in recorded(release, "signatures").items():
        assert positional(signatures[name])[: len(positional(old))] == positional(old), name
        new = {parameter["name"]: parameter for parameter in signatures[name]}
        for parameter in old:
            now = new.pop(parameter["name"])
            assert now["kind"] in (parameter["kind"], "POSITIONAL_OR_KEYWORD"), (name, parameter)
            assert parameter["default"] in (now["default"], None), (name, parameter)
        assert [added for added in new.values() if added["default"] is None] == [], name


@each_release
def test_every_command_line_still_parses(release):
    flags, old_flags = surface.flags(), recorded(release, "flags")
    for name, old in old_flags.items():
        new = flags[name]
        assert (new["takes_value"], new["default"]) == (old["takes_value"], old["default"]), name
        assert new["choices"] is None or set(old["choices"]) <= set(new["choices"]), name
    old_commands = {name.split()[0] for name in old_flags}
    required = {name for name, flag in flags.items() if flag["required"] and name.split()[0] in old_commands}
    assert required <= {name for name, flag in old_flags.items() if flag["required"]}


@each_release
def test_no_name_key_or_column_is_lost(release):
    names = surface.names()
    for what, old in recorded(release, "names").items():
        assert set(old) - set(names[what]) == set(), what
        if what.startswith("CSV"):
            assert names[what][: len(old)] == old, what


@pytest.mark.parametrize(
    ("release", "case"),
    [(release, case) for release in RELEASES for case in recorded(release, "fits")],
    ids=lambda value: getattr(value, "name", value),
)
def test_fits_give_the_same_numbers(release, case):
    found, record = fits.outputs(case), recorded(release, "fits")
    wanted = record[case]
    # With strata, 0.1.0 let a censored row leave the pooled risk sets at the last failure of its own stratum.
    if (release.name, case) == ("0.1.0", "MPLE, strata"):
        wanted |= {
            name: record["MPLE, plain"][name] for name in ("survival", "survival difference", "rmst", "rmst difference")
        }
    if release.name == "0.1.0" and case in ("IPCW cox, everything", "IPCW km, everything"):
        # That was also where it read such a row's time weight, for the effective sample size.
        del wanted["sizes"][0], found["sizes"][0]
    for name, expected in wanted.items():
        close(found[name], expected, 1e-9)


@each_release
def test_learners_curves_resamples_and_trials_give_the_same_numbers(release):
    found = fits.other_outputs()
    record = recorded(release, "other")
    # 0.2.0 carried late entrants on to tau by the failure model alone, and its intervals were too narrow.
    if release.name == "0.2.0":
        del record["delayed entry"]
    # 0.3.0 let late starters who lived to the deadline stand for those who miss it, which lost their early deaths.
    if release.name == "0.3.0":
        del record["strategies"]
    # All but the first of these six areas rest on 3 to 15 effective events, and one of Wald's limits was below 0.
    for table in (record, found) if release.name in ("0.2.0", "0.3.0") else ():
        first, *others = np.reshape(table["time lost"], (6, -1))
        table["time lost"] = np.concatenate([first, *(row[:-2] for row in others)])
    for name, expected in record.items():
        close(found[name], expected, 1e-9)


@each_release
def test_a_stored_checkpoint_resumes(release, tmp_path, monkeypatch):
    folder = shutil.copytree(release / "checkpoint", tmp_path / "checkpoint")
    (file,) = folder.iterdir()
    stored = file.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(drcox.MPLE, "fit", lambda *args, **kwargs: pytest.fail("a stored replicate ran again"))
        table = fits.run_study(4, folder)
    for name, expected in recorded(release, "study").items():
        close(table[name], expected, 1e-12)

    longer = fits.run_study(5, folder)
    assert (longer.replicates == 5).all() and longer.failed.sum() == 0
    assert list(folder.iterdir()) == [file] and file.read_bytes().startswith(stored)
    assert file.read_bytes().count(b"\n") == stored.count(b"\n") + 1


@pytest.mark.parametrize("release", [own for own in RELEASES if (own / "batch").exists()], ids=lambda own: own.name)
def test_a_stored_checkpoint_of_a_batch_resumes(release, tmp_path, monkeypatch):
    folder = shutil.copytree(release / "batch", tmp_path / "batch")
    monkeypatch.setattr(drcox.MPLE, "_fitting", lambda *args: pytest.fail("a stored fit ran again"))
    table = fits.run_batch(folder)
    for name, expected in recorded(release, "batch").items():
        close(table[name], expected, 1e-12)


def test_a_stored_checkpoint_of_data_with_visits_resumes(tmp_path, monkeypatch):
    folder = shutil.copytree(FIXTURES / "checkpoint_with_visits", tmp_path / "checkpoint")
    monkeypatch.setattr(drcox.MPLE, "fit", lambda *args, **kwargs: pytest.fail("a stored replicate ran again"))
    assert fits.run_study_with_visits(folder).replicates.item() == 2 and len(list(folder.iterdir())) == 1
