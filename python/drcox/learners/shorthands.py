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
from drcox.learners.scikit_learn import final_step, gives_probabilities
from drcox.learners.scikit_survival import ScikitSurvival
from drcox.learners.spline import SplineHazard
from drcox.learners.stack import Stack


def _accelerated(name: str) -> Lifelines:
    import lifelines

    return Lifelines(getattr(lifelines, f"{name}AFTFitter")())


def _automatic(role: str) -> Stack:
    """Cox where it fits, and beside it a different flexible learner for each model, so that they rarely fail together.

    The spline extrapolates failure into regions that censoring has emptied. The forest follows abrupt censoring.
    """
    flexible = SurvivalForest(trees=100) if role == "censoring" else SplineHazard(patience=4, clock="events")
    return Stack([Cox(), flexible], folds=2)


SHORTHANDS: dict[str, Callable[[], Any]] = {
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
        check_choice(setting, given, ["auto", *SHORTHANDS])
        return _automatic(setting) if given == "auto" else SHORTHANDS[given]()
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
    if gives_probabilities(given) or ("sklearn" in libraries and hasattr(given, "predict")):
        return DiscreteHazard(given)
    return given
