"""Records the installed drcox in a folder named after its version. Run it once, on the commit that is released:

cd tests && python -m released.record
"""

import json
import warnings
from pathlib import Path

import drcox

from released import fits, surface


def _write(path, content):
    """One entry a line, so that the file can be searched."""
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def main():
    warnings.simplefilter("ignore", drcox.DrcoxWarning)
    folder = Path(__file__).parent / drcox.__version__
    # A record is never rewritten, so an existing folder is an error.
    folder.mkdir()
    _write(folder / "signatures.json", surface.signatures())
    _write(folder / "flags.json", surface.flags())
    _write(folder / "names.json", surface.names())
    _write(folder / "fits.json", {case: fits.outputs(case) for case in fits.CASES})
    _write(folder / "other.json", fits.other_outputs())
    _write(folder / "study.json", fits.run_study(4, folder / "checkpoint")[["bias", "se"]].to_dict("list"))
    _write(folder / "batch.json", fits.run_batch(folder / "batch")[["coef", "se"]].to_dict("list"))


if __name__ == "__main__":
    main()
