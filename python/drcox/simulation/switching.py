"""A trial in which controls switch treatment after their disease progresses."""

import numpy as np

from drcox import _limits as limits
from drcox._options import check_count
from drcox._types import Array
from drcox.data.survival_data import SurvivalData

# Large enough for a bias to stand out from chance.
DEMO_SUBJECTS = 10_000
TRUE_LOG_HAZARD_RATIO = -0.5
CONTROL_MEAN_WEEKS = 60
_WEEKS = 96


def switching_columns(n: int, seed: int, effect: float) -> dict[str, Array]:
    """The table of `switching_trial`, for any log hazard ratio."""
    random = np.random.default_rng(check_count("seed", seed, 0))
    n = check_count("n", n, 2, limits.ROWS)
    frailty = random.exponential(size=n)
    arm = random.integers(2, size=n)
    z = random.normal(-0.4 * np.log(frailty))
    stretch = np.exp(-effect)
    unswitched_death = CONTROL_MEAN_WEEKS * frailty * stretch**arm
    progression = np.ceil(unswitched_death * random.uniform(0.3, 1.1, n))
    leaves = np.minimum(np.ceil(random.exponential(1 / 0.002, n)), _WEEKS)

    # A switch can come in the week in which the progression is seen.
    switch = progression + np.floor(random.exponential(1 / (0.045 * np.exp(0.3 * z))))
    switches = (arm == 0) & (switch < unswitched_death) & (switch <= leaves)
    death = np.ceil(np.where(switches, switch + (unswitched_death - switch) * stretch, unswitched_death))
    week = np.minimum(death, leaves)
    return {
        "subject": np.arange(1, n + 1),
        "week": week,
        "died": np.where(death <= leaves, 1, 0),
        "arm": np.array(["control", "treated"])[arm],
        "z": z,
        "progression": np.where(progression <= week, progression, np.nan),
        "switch": np.where(switches, switch, np.nan),
    }


def switching_trial(n: int, seed: int = 0) -> SurvivalData:
    """A trial of 96 weeks with a log hazard ratio of -0.5 had nobody switched, and a baseline covariate z.

    Progression foretells death. Anyone may leave for no reason. Controls who have progressed may also switch to the
    treatment, which from then on slows their clock; the data are censored at the switch.

    Parameters
    ----------
    n : int
        The number of subjects.
    seed : int, default 0
        Fixes the draws.

    Returns
    -------
    SurvivalData
        With the onset "progressed", and "switch" in `censor_at`.
    """
    return SurvivalData(
        switching_columns(n, seed, TRUE_LOG_HAZARD_RATIO),
        id="subject",
        time="week",
        event="died",
        treatment="arm",
        covariates=["z"],
        onset={"progressed": "progression"},
        censor_at={"switch": "switch"},
        tau=_WEEKS,
    )
