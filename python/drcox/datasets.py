"""Example data."""

import importlib.util
from pathlib import Path

import pandas as pd

from drcox._errors import DrcoxError
from drcox._options import check_flag
from drcox.data.survival_data import SurvivalData

__all__ = ["actg175"]

# Only what was known at randomization; zprior is constant and str2 follows from strat.
_BASELINE = "age wtkg hemo homo drugs karnof oprior z30 preanti race gender strat symptom cd40 cd80"
_ARMS = ["zidovudine", "zidovudine + didanosine", "zidovudine + zalcitabine", "didanosine"]


def _actg175_file() -> Path | None:
    spec = importlib.util.find_spec("lifelines")
    path = Path(spec.origin).parent / "datasets" / "ACTG175.csv" if spec and spec.origin else None
    return path if path and path.is_file() else None


def actg175(*, named_arms: bool = False) -> SurvivalData:
    """AIDS Clinical Trials Group study 175 (Hammer and others, 1996), read from the copy inside lifelines.

    2,139 adults with HIV were randomized to zidovudine (arm 0), zidovudine with didanosine (1), zidovudine with
    zalcitabine (2), or didanosine (3). Time is in days, and failure is a halving of the CD4 count, AIDS or death.

    Parameters
    ----------
    named_arms : bool, default False
        Whether the arms are the drugs' names, in the place of the codes.

    Returns
    -------
    SurvivalData
        With fifteen baseline covariates.
    """
    path = _actg175_file()
    if path is None:
        raise DrcoxError("the installed lifelines lacks ACTG175; use Python 3.11 or later, with lifelines>=0.30.3")
    frame = pd.read_csv(path).astype({"strat": "category"})
    frame["arm"] = pd.Categorical.from_codes(frame["arms"], pd.Index(_ARMS))
    treatment = "arm" if check_flag("named_arms", named_arms) else "arms"
    return SurvivalData(frame, time="days", event="cens", treatment=treatment, covariates=_BASELINE.split())
