"""From a name, or another library's estimator, to a single learner."""

import inspect
from collections.abc import Callable
from typing import Any

from drcox._errors import DataError
from drcox._options import shown
from drcox.learners.adapting.scikit_learn import final_step, gives_probabilities
from drcox.learners.cox import Cox
from drcox.learners.discrete_hazard import DiscreteHazard
from drcox.learners.forest import SurvivalForest
from drcox.learners.kaplan_meier import KaplanMeier
from drcox.learners.lifelines import Lifelines
from drcox.learners.scikit_survival import ScikitSurvival
from drcox.learners.spline import SplineHazard


def _accelerated(name: str) -> Lifelines:
    import lifelines

    return Lifelines(getattr(lifelines, f"{name}AFTFitter")())


SINGLE_LEARNERS: dict[str, Callable[[], Any]] = {
    "km": KaplanMeier,
    "km-pooled": lambda: KaplanMeier(by_arm=False),
    "cox": Cox,
    "spline": SplineHazard,
    "forest": SurvivalForest,
    "weibull": lambda: _accelerated("Weibull"),
    "lognormal": lambda: _accelerated("LogNormal"),
    "loglogistic": lambda: _accelerated("LogLogistic"),
}


def _call_of(kind: type) -> str:
    """The class's name, with the arguments that it cannot do without."""
    try:
        parameters = inspect.signature(kind).parameters.values()
    except ValueError:
        return f"{kind.__name__}()"
    named = [each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
    return f"{kind.__name__}({', '.join(each.name for each in named if each.default is each.empty)})"


def adapted(setting: str, given: Any) -> Any:
    """An adapter around another library's object, or else the learner as it is."""
    if isinstance(given, type):
        raise DataError(f"{setting} is the class {given.__name__}; pass an instance: {_call_of(given)}")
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
