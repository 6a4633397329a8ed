"""Doubly robust hazard ratios under informative censoring."""

from drcox import _core, datasets, learners, reference, simulation
from drcox._errors import (
    ConvergenceError,
    DataError,
    DataWarning,
    DrcoxError,
    DrcoxWarning,
    FitWarning,
    PositivityWarning,
)
from drcox.batch.bootstrap import Bootstrap, bootstrap
from drcox.batch.tables import compare, fit_many
from drcox.cohorts.cohort import Cohort
from drcox.cohorts.dispensings import Dispensings
from drcox.cohorts.strategy import Strategy
from drcox.data.forms.visits import Visits
from drcox.data.survival_data import SurvivalData
from drcox.estimators.aipcw import AIPCW
from drcox.estimators.ipcw import IPCW
from drcox.estimators.mple import MPLE
from drcox.estimators.rpsftm import RPSFTM
from drcox.estimators.two_stage import TwoStage
from drcox.files.reading import read_table
from drcox.result import Result, TippingPoint
from drcox.result.extrapolation import Extrapolation
from drcox.screening.screen import Screen, screen

__version__ = _core.VERSION

__all__ = [
    "AIPCW",
    "IPCW",
    "MPLE",
    "RPSFTM",
    "Bootstrap",
    "Cohort",
    "ConvergenceError",
    "DataError",
    "DataWarning",
    "Dispensings",
    "DrcoxError",
    "DrcoxWarning",
    "Extrapolation",
    "FitWarning",
    "PositivityWarning",
    "Result",
    "Screen",
    "Strategy",
    "SurvivalData",
    "TippingPoint",
    "TwoStage",
    "Visits",
    "bootstrap",
    "compare",
    "datasets",
    "fit_many",
    "learners",
    "read_table",
    "reference",
    "screen",
    "simulation",
]
