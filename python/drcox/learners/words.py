"""A learner as a report names it."""

from typing import Any

from drcox._options import joined
from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.adapting.scikit_learn import final_step
from drcox.learners.by_arm import ByArm
from drcox.learners.cox import Cox
from drcox.learners.discrete_hazard import DiscreteHazard
from drcox.learners.forest import SurvivalForest
from drcox.learners.kaplan_meier import KaplanMeier
from drcox.learners.lifelines import Lifelines
from drcox.learners.logistic import Logistic
from drcox.learners.scikit_survival import ScikitSurvival
from drcox.learners.spline import SplineHazard
from drcox.learners.stack import Stack


def _kind(estimator: Any) -> str:
    return type(final_step(estimator)).__name__


def in_words(learner: Any, is_binary: bool = False) -> str:
    """`is_binary` says that its outcome is binary."""
    match fitter_of(learner):
        case Cox():
            return "a Cox model"
        case KaplanMeier(by_arm=by_arm) if is_binary:
            return "the proportion in each arm" if by_arm else "the overall proportion"
        case SurvivalForest(trees=trees) if is_binary:
            return f"a random forest of {trees:,} trees"
        case DiscreteHazard(classifier=classifier) if is_binary:
            return f"a classifier ({_kind(classifier)})"
        case KaplanMeier(by_arm=by_arm):
            return "a Kaplan–Meier curve for each arm" if by_arm else "one Kaplan–Meier curve for everyone"
        case Logistic():
            return "a logistic model"
        case SplineHazard():
            return "an adaptive spline model of the hazard"
        case SurvivalForest(trees=trees):
            return f"a random survival forest of {trees:,} trees"
        case ByArm(learner=inner):
            return f"{in_words(inner, is_binary)} for each arm"
        case Stack(learners=members):
            return f"a stack (super learner) of {joined(in_words(member, is_binary) for member in members)}"
        case Lifelines(fitter=fitter):
            return f"the {_kind(fitter)} of lifelines"
        case ScikitSurvival(estimator=estimator):
            return f"the {_kind(estimator)} of scikit-survival"
        case DiscreteHazard(classifier=classifier):
            return f"a discrete-time hazard model ({_kind(classifier)})"
    return f"a custom learner ({_kind(learner)})"
