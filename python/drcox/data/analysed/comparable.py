"""Whether the strata leave any hazard ratio to estimate. Only subjects of one stratum are compared."""

import numpy as np

from drcox._errors import DataError
from drcox._options import listing
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.analysed.strata import connected_to_reference

_WAY_OUT = "use coarser strata or none (a site that gave one treatment belongs in cluster)"


def check_comparable(rows: Rows) -> None:
    if rows.stratum_count == 1 or rows.why_no_ratio:
        return
    has_failure = np.bincount(rows.stratum[rows.has_event], minlength=rows.stratum_count) > 0
    if rows.layout.arms:
        _check_arms(rows, has_failure)
    if rows.linear_terms is not None and rows.layout.terms:
        _check_terms(rows, rows.linear_terms, has_failure)


def _check_arms(rows: Rows, has_failure: Array) -> None:
    if rows.open_arms.sum(axis=1).max() == 1:
        raise DataError(
            "the treatment does not vary within strata: the arms are nested in the strata, "
            f"so no hazard ratio can be estimated; {_WAY_OUT}"
        )
    reached = connected_to_reference(rows.open_arms[has_failure])
    if not reached.all():
        arms = rows.layout.arms
        linked = listing(arm for arm, flag in zip(arms, reached, strict=True) if flag)
        apart = listing(arm for arm, flag in zip(arms, reached, strict=True) if not flag)
        raise DataError(
            f"no stratum with a failure connects arm(s) {apart} to arm(s) {linked}, so no hazard ratio between "
            f"them can be estimated; analyse each set of arms on its own, or {_WAY_OUT}"
        )


def _check_terms(rows: Rows, terms: Array, has_failure: Array) -> None:
    noun = "term" if rows.layout.adjusted else "treatment term"
    example = np.zeros(rows.stratum_count, np.int64)
    example[rows.stratum] = np.arange(len(rows))
    within = (terms - terms[:, example[rows.stratum]])[:, has_failure[rows.stratum]]
    spread = np.abs(within).max(axis=1)
    if constant := [name for name, size in zip(rows.layout.terms, spread, strict=True) if size == 0]:
        raise DataError(
            f"the {noun}(s) {listing(constant)} do not vary within any stratum that has a failure, "
            f"so no hazard ratio can be estimated; leave them out, or {_WAY_OUT}"
        )
    scaled = within / spread[:, None]
    products = np.einsum("ai,bi->ab", scaled, scaled)
    lengths = np.sqrt(products.diagonal())
    if np.linalg.eigvalsh(products / np.outer(lengths, lengths))[0] < 1e-12:
        raise DataError(
            f"the {noun}s {listing(rows.layout.terms)} are collinear within strata; leave one out, or {_WAY_OUT}"
        )
