"""The tests of combinations at length: random cases with every output, and large ones beside their truth."""

import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benches.studies.replicates import replicate
from benches.tables import show

FIRST_SEED = 1_000

# The tests import each other from their own folder.
sys.path.append(str(Path(__file__).parents[2] / "tests"))


def _fault(check: Callable[[], Any]) -> str | None:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", category=RuntimeWarning, module="drcox.*")
            check()
    except Exception as error:
        return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
    return None


def small(seed: int) -> dict[str, str | None]:
    """By check: what went wrong in one random case, if anything did."""
    # These need the packages of the tests, which the other studies do not.
    from combinations import axes, calls, exactness, outputs, restatements, world

    case = axes.drawn(seed)
    drawn = world.World(case, calls.people_in(case), seed)
    tables = calls.Tables(drawn.people, drawn.visits)
    with tempfile.TemporaryDirectory() as folder, calls.at_size(case):
        # Pictures take longer than all the rest.
        every_output = partial(outputs.check, folder=Path(folder) if seed % 5 == 0 else None)
        checks = {"nothing breaks": every_output, "exact": exactness.check, "restated": restatements.check}
        return {name: _fault(partial(check, case, tables)) for name, check in checks.items()}


def large(seed: int) -> tuple[str, str, float, float]:
    """The case, its design and estimator, and the errors of its estimate and of the ordinary one, in SEs."""
    from combinations import axes, truth

    case = truth.consistent(axes.drawn(seed))
    return repr(case), f"{case.design}, {case.estimator}", *truth.errors(case, seed)


def main(small_cases: int = 200, large_cases: int = 140) -> None:
    found = replicate(small, small_cases, first_seed=FIRST_SEED)
    faults = [(seed, *each) for seed, own in enumerate(found, FIRST_SEED) for each in own.items() if each[1]]
    counts = Counter((name, error.startswith("ConvergenceError")) for _, name, error in faults)
    by_check = ([name, small_cases, counts[name, True], counts[name, False]] for name in found[0])
    show("Random cases", ["check", "cases", "no root", "failed"], by_check)
    show("Faults", ["seed", "check", "error"], faults)

    cases, kinds, errors, ordinary = map(
        np.array, zip(*replicate(large, large_cases, first_seed=FIRST_SEED), strict=True)
    )

    def row(name: str, own: Any) -> list[object]:
        sizes = np.abs(errors[own])
        return [
            name,
            len(sizes),
            errors[own].mean(),
            np.sqrt(np.mean(sizes**2)),
            sizes.max(),
            np.mean(np.abs(ordinary[own]) > 4),
        ]

    header = ["design", "cases", "mean", "root mean square", "largest", "ordinary: share over 4"]
    by_kind = [row(kind, kinds == kind) for kind in np.unique(kinds)]
    show("Errors in standard errors", header, [*by_kind, row("all", slice(None))])
    show("Over 3", ["case", "error"], (each for each in zip(cases, errors, strict=True) if abs(each[1]) > 3))
