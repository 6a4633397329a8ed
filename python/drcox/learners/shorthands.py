"""From what a user passes as a working model to a learner."""

from collections.abc import Callable
from typing import Any

from drcox._errors import DataError
from drcox._options import check_choice, shown
from drcox.learners.cox import Cox
from drcox.learners.discrete_hazard import DiscreteHazard
from drcox.learners.forest import SurvivalForest
from drcox.learners.kaplan_meier import KaplanMeier
from drcox.learners.lifelines import Lifelines
from drcox.learners.scikit_survival import ScikitSurvival, final_step
from drcox.learners.spline import SplineHazard
from drcox.learners.stack import Stack


def _accelerated(name: str) -> Lifelines:
    import lifelines

    return Lifelines(getattr(lifelines, f"{name}AFTFitter")())


SHORTHANDS: dict[str, Callable[[], Any]] = {
    "auto": Cox,
    "km": KaplanMeier,
    "km-pooled": lambda: KaplanMeier(by_arm=False),
    "cox": Cox,
    "spline": SplineHazard,
    "forest": SurvivalForest,
    "stack": Stack,
    "weibull": lambda: _accelerated("Weibull"),
    "lognormal": lambda: _accelerated("LogNormal"),
    "loglogistic": lambda: _accelerated("LogLogistic"),
}


def as_learner(setting: str, given: Any) -> Any:
    """A shorthand's learner, an adapter around another library's object, or the user's own learner."""
    if isinstance(given, str):
        return SHORTHANDS[check_choice(setting, given, list(SHORTHANDS))]()
    if isinstance(given, type):
        raise DataError(f"{setting} is the class {given.__name__}; pass an instance: {given.__name__}()")
    if not callable(getattr(given, "fit", None)):
        raise DataError(
            f"{setting}={shown(given)} is no learner; give a name such as 'cox', or an object with a fit method"
        )
    if hasattr(given, "predict_survival"):
        return given
    libraries = {kind.__module__.partition(".")[0] for kind in type(final_step(given)).__mro__}
    if "lifelines" in libraries:
        return Lifelines(given)
    if "sksurv" in libraries or hasattr(given, "predict_survival_function"):
        return ScikitSurvival(given)
    if hasattr(given, "predict_proba") or ("sklearn" in libraries and hasattr(given, "predict")):
        return DiscreteHazard(given)
    return given


def describe(learner: Any) -> str:
    """A learner's repr on one line, or its class name if that would only show an address."""
    text = type(learner).__name__ if type(learner).__repr__ is object.__repr__ else " ".join(repr(learner).split())
    return text if len(text) <= 400 else text[:397] + "..."
