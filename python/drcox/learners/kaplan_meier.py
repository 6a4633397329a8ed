"""The product-limit estimate."""

from dataclasses import dataclass

from drcox._options import check_flag
from drcox.learners.base import BuiltIn, Traits


@dataclass(frozen=True, repr=False)
class KaplanMeier(BuiltIn):
    """Kaplan–Meier within each arm, or pooled. It ignores covariates.

    Used on its own, it takes the first column of `X` as the arm if that holds at most 20 whole numbers.

    Parameters
    ----------
    by_arm : bool, default True
        Whether each arm has its own curve, as for the shorthand "km"; or not, as for "km-pooled".
    """

    by_arm: bool = True

    kind = "kaplan-meier"

    def __post_init__(self) -> None:
        check_flag("by_arm", self.by_arm)

    @property
    def traits(self) -> Traits:
        return Traits(needs_arms=self.by_arm, uses_covariates=False, contains_kaplan_meier=True, can_overfit=False)
