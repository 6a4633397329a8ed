"""The terms that a conditional hazard ratio is adjusted for. They are covariates that enter the Cox model itself."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from drcox import _core
from drcox import _limits as limits
from drcox._errors import DataError, Note
from drcox._options import listing, shown
from drcox._types import Array
from drcox.data.analysed.rows import Rows
from drcox.data.meanings.encoding import Covariates

# A term is a combination of others if less than this share of its sum of squares is left.
_COLLINEAR = 1e-9


class Terms(NamedTuple):
    values: Array
    """One a row."""
    names: tuple[str, ...]


def are_independent(values: Array, stratum: Array | None) -> Array:
    """By term: whether it varies within strata as no combination of those before it does."""
    count = values.shape[1]
    x = values - values[:, :1]
    x /= np.maximum(np.abs(x).max(axis=1, keepdims=True), 1 / limits.MAGNITUDE)
    whole = np.einsum("ji,ji->j", x, x)
    centred = _core.centred_within(np.zeros(count, np.int64) if stratum is None else stratum, x.T, np.ones(count))
    left = _core.outer_sum(centred)
    is_independent = np.zeros(len(values), bool)
    for term in range(len(values)):
        if left[term, term] > _COLLINEAR * whole[term]:
            is_independent[term] = True
            left -= np.outer(left[term], left[term] / left[term, term])
    return is_independent


def independent_terms(treatment: Terms, adjusters: Terms, stratum: Array | None) -> tuple[Terms, list[Note]]:
    """Both in turn, without the adjusters that add nothing to the earlier ones."""
    is_kept = are_independent(np.vstack([adjusters.values, treatment.values]), stratum)
    is_kept, is_own_kept = np.split(is_kept, [len(adjusters.names)])
    # A treatment that the strata alone decide has a message of its own.
    if not is_own_kept.all() and are_independent(treatment.values, stratum).all():
        raise DataError(
            f"the treatment's term {shown(treatment.names[is_own_kept.argmin()])} is a combination of the terms in "
            "adjust, so it has no hazard ratio beside them; leave out of adjust what decides it"
        )
    names = np.array(adjusters.names, object)
    notes = []
    if not is_kept.all():
        message = (
            f"the Cox model leaves out {listing(names[~is_kept])} of adjust, being constant, or decided by "
            f"{'' if stratum is None else 'the strata and '}the other terms; that moves no other hazard ratio"
        )
        notes.append(Note("collinear-adjusters", message))
    return Terms(np.vstack([treatment.values, adjusters.values[is_kept]]), (*treatment.names, *names[is_kept])), notes


def adjusters_among(covariates: Covariates, adjusted: Sequence[str], treatment: Terms) -> Terms:
    """The encoded columns of the `adjusted` covariates."""
    for name in (name for name in adjusted if name in covariates.changing):
        raise DataError(
            f"adjust column {shown(name)} changes over time, but a hazard ratio is adjusted for baseline values; "
            "give those a column with a name of its own, and keep this one in covariates or visits"
        )
    chosen = [j for name in adjusted for j in covariates.of(name) if j < covariates.as_labelled]
    way_out = "adjust for fewer variables, merge levels, or give one with many levels in strata"
    limits.check(len(treatment.names) + len(chosen), limits.TERMS, "terms of the treatment and adjust", way_out)
    values = np.reshape([covariates.values[j] for j in chosen], (len(chosen), treatment.values.shape[1]))
    return Terms(values, tuple(covariates.names[j] for j in chosen))


def _levels(rows: Rows) -> Iterator[tuple[str, Array]]:
    """Each level of the adjusters, in words and as a mask. A number that has just two values has two levels."""
    layout = rows.layout
    for name in layout.adjusted:
        columns = [j for j in layout.as_labelled if layout.encoded_sources[j] == name]
        if name in layout.levels:
            yield shown(f"{name}[{layout.levels[name][0]}]"), rows.covariates[columns].sum(axis=0) == 0
        for column in columns:
            values, own = rows.covariates[column], layout.encoded_names[column]
            ends = (values.min(), values.max())
            if own != name:
                yield shown(own), values == 1
            if np.isin(values, ends).all() and name not in layout.levels:
                yield from ((f"{shown(own)} = {end:g}", values == end) for end in ends if own == name or end == 0)


def without_events(rows: Rows) -> tuple[Array, list[Note]]:
    """By row: whether it is of a level of the adjusters in which nobody has the event.

    That level's hazard ratio is 0, at which its subjects have left every risk set.
    """
    barren = {words: is_in for words, is_in in _levels(rows) if is_in.any() and not rows.has_event[is_in].any()}
    if not barren:
        return np.zeros(len(rows), bool), []
    is_in_one = np.any(list(barren.values()), axis=0)
    message = (
        f"left out the {is_in_one.sum():,} {rows.layout.noun}(s) with {' or '.join(barren)} of adjust, none of whom "
        "had the event: their hazard ratio is 0, so they say nothing of the others. To keep them, merge such a level "
        "with another"
    )
    return is_in_one, [Note("level-without-events", message)]
