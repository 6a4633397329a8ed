"""The Cox model as a working model."""

from dataclasses import dataclass

from drcox._types import Array
from drcox.learners.base import BuiltIn, Fitted, Traits

_TRAITS = Traits(contains_kaplan_meier=True)


class CoxModel(Fitted):
    """A fitted Cox model."""

    @property
    def coefficients(self) -> Array:
        """On the scale of the columns of `X`."""
        return self._model.coefficients


@dataclass(frozen=True, repr=False)
class Cox(BuiltIn):
    """Proportional hazards by Efron's partial likelihood, with the matching baseline.

    Constant and collinear columns get a coefficient of 0. If a column separates the outcomes, so that
    the likelihood has no maximum, a weak ridge keeps the coefficients finite.
    """

    kind = "cox"
    model_type = CoxModel

    @property
    def traits(self) -> Traits:
        return _TRAITS
