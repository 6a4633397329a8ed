"""What makes two studies the same, and so lets one resume the other's checkpoint.

These descriptions name files that users keep. They must not change for any study that can be described today.
"""

import hashlib
import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from drcox._errors import FitWarning, Note, recording, warn
from drcox._options import describe
from drcox._types import Array
from drcox.batch.checkpoint import Checkpoint, file_of
from drcox.batch.identity import estimator_identity, hidden_settings
from drcox.batch.runner import replicate_seed
from drcox.data.analysed.rows import Rows, by_appearance
from drcox.data.survival_data import SurvivalData, rows_of

Generate = Callable[[int], SurvivalData]


def _first_rows(generate: Generate, seed: int) -> Rows | None:
    """Generators are told apart by the first data set that they manage to make."""
    for replicate in range(100):
        try:
            with recording(quiet=True):
                return rows_of(generate(replicate_seed(seed, replicate)))
        except Exception:
            continue
    return None


def _arrays_without_attendance(rows: Rows) -> list[Array]:
    """As release 0.2.0 had them: it kept only the records that change a value, and let labels settle ties."""
    if rows.history is None or rows.labelled_rank is None:
        return rows.arrays
    rows = rows.take(np.argsort(rows.labelled_rank))
    shown = rows.layout.as_labelled
    cluster = None if rows.cluster is None else by_appearance(rows.cluster)
    arrays = replace(rows, covariates=rows.covariates[: len(shown)], cluster=cluster, history=None, reasons=None).arrays
    if rows.changes:
        episodes = rows.changing_episodes()
        later = episodes.take(~episodes.is_first)
        arrays += [episodes.counts - 1, later.start, *(later.column(j) for j in shown if j in later.columns)]
    return arrays + ([] if rows.reasons is None else [rows.reasons.code, np.array(rows.reasons.administrative)])


def _fingerprint(rows: Rows | None, arrays_of: Callable[[Rows], list[Array]]) -> str:
    if rows is None:
        return "no data"
    values = np.concatenate([np.ravel(array) for array in arrays_of(rows)])
    return hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()


def checkpoint_for(folder: str | os.PathLike[str], plan: list[tuple[Any, Generate]], seed: int) -> Checkpoint:
    makers = {id(maker): maker for _, maker in plan}
    first_rows = {key: _first_rows(maker, seed) for key, maker in makers.items()}

    def description(
        name_of: Callable[[Any], str], arrays_of: Callable[[Rows], list[Array]] = lambda rows: rows.arrays
    ) -> dict[str, Any]:
        prints = {key: _fingerprint(rows, arrays_of) for key, rows in first_rows.items()}
        return {"seed": seed, "plan": [[name_of(estimator), prints[id(maker)]] for estimator, maker in plan]}

    whole, earlier = description(estimator_identity), description(estimator_identity, _arrays_without_attendance)
    if file_of(folder, earlier).exists() and not file_of(folder, whole).exists():
        return Checkpoint(folder, earlier)
    # Release 0.1.0 cut long names short, so that such a file may hold the results of other settings.
    ambiguous = file_of(folder, description(lambda estimator: describe(estimator) + hidden_settings(estimator)))
    if ambiguous.exists() and not file_of(folder, whole).exists():
        warn(
            Note(
                "ambiguous-checkpoint",
                f"{ambiguous} does not record all of its estimators' settings, so it is left as it is "
                "and the study starts again in a new file",
            ),
            FitWarning,
        )
    return Checkpoint(folder, whole)
