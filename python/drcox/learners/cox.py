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
    """The Cox model, by Efron's partial likelihood and its matching baseline. Its shorthand is "cox".

    Constant and collinear columns get a coefficient of 0. If a column separates the outcomes, a weak ridge keeps the
    coefficients finite. An outlier or a trend in a column does not disturb the risk sets. In predictions, a risk
    score is capped at exp(300) times that of the mean row, so a column that drifts by over 200 of its standard
    deviations at one time gets a warning. The fitted model has `coefficients`, on the scale of the columns.
    """

    kind = "cox"
    model_type = CoxModel

    @property
    def traits(self) -> Traits:
        return _TRAITS
