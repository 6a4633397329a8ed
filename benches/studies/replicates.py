"""Resumable replicates, for studies that need more of a result than its coefficient."""

import warnings
from collections.abc import Callable
from typing import Any

import drcox
import joblib

from benches.tables import RUNS


def _quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    warnings.simplefilter("ignore", drcox.DrcoxWarning)
    return function(*arguments)


def replicate(function: Callable[..., Any], count: int, *arguments: Any, first_seed: int = 10_000) -> list[Any]:
    """`function(seed, *arguments)` for `count` seeds, each kept on disk once it is known."""
    kept = joblib.Memory(RUNS, verbose=0).cache(function)
    return joblib.Parallel(-1)(
        joblib.delayed(_quietly)(kept, seed, *arguments) for seed in range(first_seed, first_seed + count)
    )
