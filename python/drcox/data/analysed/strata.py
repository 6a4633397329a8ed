"""What the strata allow: which arms they compare, and whether they are too small to treat row by row."""

from dataclasses import dataclass

import numpy as np

from drcox._types import Array

# Up to this size, the residuals within a stratum are correlated enough to cost an interval its coverage.
_LARGEST_SMALL = 29
# With fewer strata there is nothing to average over, and with fewer of the failures little is at stake.
_FEWEST_STRATA, _LEAST_SHARE_OF_FAILURES = 5, 0.1


def arms_present(stratum: Array, arm: Array, strata: int, arms: int) -> Array:
    """Whether each stratum has a subject in each arm, as strata × arms."""
    present = np.zeros((strata, arms), bool)
    present[stratum, arm] = True
    return present


def connected_to_reference(present: Array) -> Array:
    """The arms that a chain of shared strata links to the first."""
    reached = np.arange(present.shape[1]) == 0
    while True:
        shared_strata = present[:, reached].any(axis=1)
        grown = reached | present[shared_strata].any(axis=0)
        if np.array_equal(grown, reached):
            return reached
        reached = grown


@dataclass(frozen=True)
class SmallStrata:
    """Strata whose members cannot be taken as independent in the variance.

    Every residual is centred on its own stratum's risk set. In a large stratum that hardly ties the
    residuals together; in a matched pair the two are nearly the same, and the row-wise sandwich is
    halved. So each small stratum counts as one cluster.
    """

    merged: Array
    """By stratum: whether it counts as one cluster."""
    group: Array
    """By row: its merged stratum, or else its own cluster or the row itself."""
    correction: Array
    """By group: 1 / (1 - a merged stratum's share of the failures), which undoes its pull on the estimate."""
    crossed: bool
    """Whether clusters reach across so many small strata that those could not be merged."""


def find_small_strata(stratum: Array, cluster: Array | None, failures: Array, strata: int) -> SmallStrata | None:
    """`failures` is each row's weight if it failed, and 0 otherwise. `None` means that no correction is needed."""
    if strata < _FEWEST_STRATA:
        return None
    member = np.arange(len(stratum)) if cluster is None else cluster
    if cluster is None:
        pair_member, pair_stratum = member, stratum
    else:
        pair_member, pair_stratum = np.divmod(np.unique(cluster * strata + stratum), strata)
    size = np.bincount(pair_stratum, minlength=strata)
    share = np.bincount(stratum, failures, strata) / failures.sum()
    # A variance from a few strata of many rows each would be noisier than the row-wise one is biased.
    small = (size >= 2) & (size <= min(_LARGEST_SMALL, strata)) & (share < 1)
    if share[small].sum() < _LEAST_SHARE_OF_FAILURES:
        return None

    in_several_strata = np.bincount(pair_member) > 1
    crossed = np.bincount(pair_stratum, in_several_strata[pair_member], strata) > 0
    merged = small & ~crossed
    label = np.where(merged[stratum], -1 - stratum, member)
    # Numbered by first appearance, so that the strata's names change no resample.
    _, first_row, sorted_group = np.unique(label, return_index=True, return_inverse=True)
    group = np.argsort(np.argsort(first_row))[sorted_group]
    group_stratum = stratum[np.sort(first_row)]
    pull = np.where(merged, share, 0.0)[group_stratum]
    return SmallStrata(merged, group, 1 / (1 - pull), bool(share[small & crossed].sum() >= _LEAST_SHARE_OF_FAILURES))
