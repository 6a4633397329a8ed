"""The figures of each case, which no rearrangement of the code may move.

After a change that is meant to move some, or a new axis, run `python -m combinations.pinned` in `tests`.
"""

import json
import warnings
from functools import cache
from pathlib import Path

import drcox
import numpy as np

from . import axes, calls, restatements
from .world import World

_PATH = Path(__file__).with_suffix(".json")
_FORMAT_VERSION = 1


@cache
def _recorded():
    return json.loads(_PATH.read_text(encoding="utf-8"))["figures"]


def figures_of(case):
    """Missing ones are `None` in the file."""
    return np.array(_recorded()[repr(case)], float)


def record():
    warnings.simplefilter("ignore", drcox.DrcoxWarning)
    lines = []
    for case in axes.alone_and_in_pairs():
        world = World(case, calls.people_in(case), 0)
        with calls.at_size(case):
            figures = restatements.figures(restatements.Statement(case, calls.Tables(world.people, world.visits)))
        values = [None if np.isnan(value) else float(f"{value:.10g}") for value in figures.ravel()]
        lines.append(f"{json.dumps(repr(case))}: {json.dumps(values)}")
    body = ",\n".join(lines)
    _PATH.write_text(f'{{"format_version": {_FORMAT_VERSION}, "figures": {{\n{body}\n}}}}\n', encoding="utf-8")


if __name__ == "__main__":
    record()
