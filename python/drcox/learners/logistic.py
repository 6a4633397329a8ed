"""Logistic regression, for the probability of an arm or of being censored at a discrete time."""

from dataclasses import dataclass

from drcox.learners.base import BuiltIn, Traits


@dataclass(frozen=True, repr=False)
class Logistic(BuiltIn):
    """A learner for rows that all have one time.

    `ridge` is on the standardized columns. The default is too weak to matter, except that it keeps collinear or
    separating columns finite.
    """

    ridge: float = 1e-4

    kind = "logistic"

    @property
    def traits(self) -> Traits:
        return Traits(contains_kaplan_meier=True, takes_start=False)
