"""Working models for the time to failure and the time to censoring."""

from drcox.learners.base import Learner, Model
from drcox.learners.by_arm import ByArm
from drcox.learners.cox import Cox
from drcox.learners.discrete_hazard import DiscreteHazard
from drcox.learners.forest import SurvivalForest
from drcox.learners.kaplan_meier import KaplanMeier
from drcox.learners.lifelines import Lifelines
from drcox.learners.scikit_survival import ScikitSurvival
from drcox.learners.spline import SplineHazard
from drcox.learners.stack import Stack

__all__ = [
    "ByArm",
    "Cox",
    "DiscreteHazard",
    "KaplanMeier",
    "Learner",
    "Lifelines",
    "Model",
    "ScikitSurvival",
    "SplineHazard",
    "Stack",
    "SurvivalForest",
]
