"""Learners of a binary outcome. To a learner, that is an event or none among rows that all have one time."""

from typing import Any

from drcox.learners.adapting.foreign import fitter_of
from drcox.learners.by_arm import ByArm
from drcox.learners.discrete_hazard import DiscreteHazard
from drcox.learners.forest import SurvivalForest
from drcox.learners.kaplan_meier import KaplanMeier
from drcox.learners.logistic import Logistic
from drcox.learners.stack import DEFAULT_FOREST, SHARED, Stack

ONE_TIME = 1.0
_SHRUNK = Logistic(ridge=1.0)


def flexible(has_several_arms: bool) -> Stack:
    """The plain share is a member, since a probability often depends on nothing but the arm."""
    by_arm = [ByArm(_SHRUNK)] if has_several_arms else []
    return Stack([KaplanMeier(by_arm=has_several_arms), _SHRUNK, *by_arm, DEFAULT_FOREST], folds=SHARED)


def counterpart(learner: Any) -> Any:
    """The binary learner that goes with a learner of times: of its own kind if that needs no time, or logistic."""
    match fitter_of(learner):
        case KaplanMeier() | DiscreteHazard():
            return learner
        case SurvivalForest():
            # Its leaves are made for curves. With one time their shares are noisy, which would inflate 1 / (1 - p).
            return Stack([KaplanMeier(by_arm=False), learner], folds=SHARED)
        case ByArm(learner=inner):
            return ByArm(counterpart(inner))
        case Stack(learners=members, folds=folds):
            binary = [counterpart(member) for member in members]
            return Stack([each for place, each in enumerate(binary) if each not in binary[:place]], folds)
    return Logistic()
