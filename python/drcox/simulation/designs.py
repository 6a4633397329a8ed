"""The paper's two data-generating processes."""

import numpy as np

from drcox import _limits as limits
from drcox._errors import DataError
from drcox._options import check_count, check_flag, shown
from drcox.data.survival_data import SurvivalData

TRUE_LOG_HAZARD_RATIO = -1.0


def paper_trial(n: int, scenario: int = 1, seed: int = 0, *, full_data: bool = False) -> SurvivalData:
    """A trial from Luo and Xu (2022), with a log hazard ratio of −1.

    Parameters
    ----------
    n : int
        The number of subjects.
    scenario : {1, 2}, default 1
        Censoring follows a Cox model in the first, and a mixture that breaks positivity in the second.
    seed : int, default 0
        Fixes the draws.
    full_data : bool, default False
        Whether to give the same subjects with no censoring at all, not even at tau.

    Returns
    -------
    SurvivalData
        With the covariates z1 and z2, and tau = 1.
    """
    if isinstance(scenario, bool) or scenario not in (1, 2):
        raise DataError(f"scenario must be 1 or 2, not {shown(scenario)}")
    random = np.random.default_rng(check_count("seed", seed, 0))
    n = check_count("n", n, 2, limits.ROWS)
    frailty = random.uniform(-1, 1, n)
    arm = random.integers(2, size=n)
    z1, z2 = random.normal(0.5 * frailty, 1.0), random.normal(frailty**2, 0.3)
    failure = -np.log(0.5 * frailty + 0.5) * np.exp(-TRUE_LOG_HAZARD_RATIO * arm)
    if check_flag("full_data", full_data):
        censoring = np.full(n, np.inf)
    elif scenario == 1:
        censoring = random.exponential(np.exp(1 - 2 * z2))
    else:
        noise, root1, root2 = random.lognormal(size=n), np.sqrt(np.abs(z1)), np.sqrt(np.abs(z2))
        early, late = -0.2 * arm - 2 * root2 + 0.3 * noise, 2.4 - 0.3 * arm + 0.5 * root1 + 0.5 * root2 - noise
        censoring = np.exp(np.minimum(np.where(z1 > 0, early, late), 50.0))
    event = np.where(failure <= censoring, 1, 0)
    columns = {"time": np.minimum(failure, censoring), "event": event, "arm": arm, "z1": z1, "z2": z2}
    tau = None if full_data else 1.0
    return SurvivalData(columns, time="time", event="event", treatment="arm", covariates=["z1", "z2"], tau=tau)
