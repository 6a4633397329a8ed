"""The same subjects, followed through some of their `censor_at` times."""

from copy import deepcopy
from dataclasses import replace

import numpy as np

from drcox._types import Array
from drcox.data.analysed.rows import Rows, by_appearance
from drcox.data.assembly import Origin, assemble
from drcox.data.forms.longitudinal import BySubject, Rules


class FollowThrough:
    """It keeps the input, since the rows hold no record from after a `censor_at`."""

    def __init__(self, subjects: BySubject, rules: Rules, origin: Origin) -> None:
        self._subjects = subjects._replace(roles=deepcopy(subjects.roles))
        self._rules, self._origin = rules, origin
        self._known: dict[tuple[int, bytes], Rows] = {}

    @property
    def tau(self) -> float:
        """As it was given; otherwise infinite."""
        return self._rules.tau or np.inf

    def times(self, entry: int) -> Array:
        """Those of one entry of `censor_at`, by `position`; infinite for never."""
        return np.asarray(np.nan_to_num(self._subjects.roles.censor_at[entry].numbers(), nan=np.inf))

    def _assembled(self, entry: int, is_passed: Array) -> Rows:
        if (key := (entry, np.packbits(is_passed).tobytes())) not in self._known:
            columns, timed = list(self._subjects.roles.censor_at), self._subjects.timed
            if is_passed.all():
                del columns[entry]
                # The times of `censor_at` come first.
                timed = (*timed[:entry], *timed[entry + 1 :])
            else:
                columns[entry] = columns[entry].blanked(is_passed)
            subjects = self._subjects._replace(roles=self._subjects.roles._replace(censor_at=columns), timed=timed)
            self._known[key] = assemble(subjects, self._rules, self._origin)
        return self._known[key]

    def rows(self, like: Rows, entry: int, is_passed: Array | None = None) -> Rows:
        """The subjects of `like`, which may be a resample. Those that `is_passed` marks by `position`, or else all,
        are not censored at that entry."""
        whole = self._assembled(entry, np.ones(len(like.layout.index), bool) if is_passed is None else is_passed)
        place = np.argsort(whole.position)[like.position]
        order = np.argsort(place, kind="stable")
        cluster, unit = (None if own is None else by_appearance(own[order]) for own in (like.cluster, like.unit))
        layout = replace(whole.layout, strata=like.layout.strata, notes=like.layout.notes)
        return replace(whole.take(place[order]), layout=layout, stratum=like.stratum[order], cluster=cluster, unit=unit)
