"""Follow-up as clinics record it: whole days, visits that stray or are missed, and things that happen on one day.

Each patient has a hidden day of death, whose marginal hazards are proportional. Labs drift as it nears, progression
foretells it, and patients leave for reasons that follow those. Recruitment is staggered, up to one data cut-off.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import drcox
import numpy as np
import pandas as pd

EFFECT = -0.5
MEAN_DAYS, TAU = 500, 900


class Trial:
    """The lives of some patients, to which a design adds what the clinic saw and why they left."""

    def __init__(self, seed: int, n: int, effect: float, days_apart: int = 90) -> None:
        self.random = random = np.random.default_rng(seed)
        frailty = random.exponential(size=n)
        self.arm = random.integers(2, size=n)
        self.z = random.normal(-0.4 * np.log(frailty))
        self.life = np.ceil(MEAN_DAYS * frailty * np.exp(-effect * self.arm))
        self.progression = np.ceil(self.life * random.uniform(0.3, 1.2, n))
        self.cutoff = random.integers(700, 1400, n)
        self.leaves, self.switches = np.full((2, n), np.inf)
        planned = np.arange(0, TAU + days_apart, days_apart)
        self.days = planned + random.integers(-7, 8, (n, len(planned))) * (planned > 0)
        self.is_later = np.broadcast_to(planned > 0, self.days.shape)

    def by_arm(self, control: float, treated: float) -> np.ndarray:
        return np.where(self.arm, treated, control)[:, None]

    def illness(self, days: np.ndarray) -> np.ndarray:
        """It rises from 0 to 1 as death nears."""
        return np.exp(-np.maximum(self.life[:, None] - days, 0) / 200)

    def lab(self, days: np.ndarray) -> np.ndarray:
        return 2.5 * self.illness(days) + self.random.normal(0, 0.4, days.shape)

    def leave_between_visits(self, rate: np.ndarray, delay: int = 0) -> None:
        """At a daily rate that holds from `delay` days after each visit until the next."""
        day = self.days + delay + np.ceil(self.random.exponential(1 / np.maximum(rate, 1e-12)))
        next_visit = np.column_stack([self.days[:, 1:], np.full(len(day), np.inf)])
        self.leaves = np.minimum(self.leaves, np.where(day < next_visit, day, np.inf).min(axis=1))

    def leave_at_visits(self, chance: np.ndarray) -> None:
        decides = self.is_later & (self.random.uniform(size=self.days.shape) < chance)
        self.leaves = np.minimum(self.leaves, np.where(decides, self.days, np.inf).min(axis=1))

    def miss_visits(self) -> tuple[np.ndarray, np.ndarray]:
        """The ill stay at home. Half of the missed visits leave a blank row, and half leave none."""
        missed = self.is_later & (self.random.uniform(size=self.days.shape) < 0.05 + 0.6 * self.illness(self.days))
        return missed, missed & (self.random.uniform(size=missed.shape) < 0.5)

    def switch_at_progression(self, chance: np.ndarray | float, delay: np.ndarray | int = 0) -> None:
        decides = (self.arm == 0) & (self.random.uniform(size=len(self.arm)) < chance)
        self.switches = np.where(decides, self.progression + delay, np.inf)

    @property
    def end(self) -> np.ndarray:
        return np.minimum.reduce([self.life, self.leaves, self.cutoff])

    def rows(self, days: np.ndarray, has_row: Any = True, **values: np.ndarray) -> pd.DataFrame:
        """Of the visits that took place."""
        held = has_row & (days <= self.end[:, None]) & (days < self.life[:, None])
        columns = {name: each[held] for name, each in values.items()}
        return pd.DataFrame({"id": np.nonzero(held)[0], "day": days[held], **columns})

    def exit_rows(self, routine: pd.DataFrame, **values: np.ndarray) -> pd.DataFrame:
        """With an early-termination visit for those who leave on another day than that of a visit."""
        last = self.rows(self.end[:, None], (self.leaves == self.end)[:, None], **values)
        return pd.concat([routine, last]).drop_duplicates(["id", "day"])

    def data(self, visits: pd.DataFrame | None = None) -> drcox.SurvivalData:
        end = self.end
        frame = pd.DataFrame(
            {"id": range(len(end)), "arm": self.arm, "z": self.z, "day": end, "died": self.life == end}
        )
        frame["reason"] = np.where(self.leaves == end, "withdrew", "cut-off")
        roles: dict[str, Any] = {"reason": "reason", "administrative": "cut-off", "covariates": ["z"], "tau": TAU}
        if visits is not None:
            roles["visits"] = drcox.Visits(visits, id="id", time="day")
        if np.isfinite(self.switches).any():
            frame["progression"] = np.where(self.progression <= end, self.progression, np.nan)
            frame["switch"] = np.where(self.switches <= end, self.switches, np.nan)
            roles |= {"onset": {"progressed": "progression"}, "censor_at": {"switch": "switch"}}
        return drcox.SurvivalData(frame, id="id", time="day", event="died", treatment="arm", **roles)


def _weight(trial: Trial, days: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Patients differ far more than any of them changes."""
    return usual - 8 * trial.illness(days) + trial.random.normal(0, 0.7, days.shape)


def after_a_change(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """The treated are withdrawn once they have lost 2 kg."""
    trial = Trial(seed, n, effect)
    weight = _weight(trial, trial.days, trial.random.normal(70, 15, (n, 1)))
    trial.leave_between_visits(np.where(weight - weight[:, :1] < -2, trial.by_arm(1 / 2000, 1 / 200), 1 / 3000))
    return trial.data(trial.rows(trial.days, weight=weight))


def after_a_missed_visit(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """A clinic tries for a month to reach a patient who did not come, and may then give up."""
    trial = Trial(seed, n, effect)
    missed, has_no_row = trial.miss_visits()
    trial.leave_between_visits(missed * trial.by_arm(1 / 600, 1 / 100), delay=30)
    trial.leave_between_visits(np.full(missed.shape, 1 / 3000))
    lab = np.where(missed, np.nan, trial.random.normal(size=missed.shape))
    return trial.data(trial.rows(trial.days, ~has_no_row, lab=lab))


def at_a_visit(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """Patients leave on the day of a visit, on that day's value."""
    trial = Trial(seed, n, effect)
    lab = trial.lab(trial.days)
    trial.leave_at_visits(1 - np.exp(-trial.by_arm(0.02, 0.06) * np.exp(0.9 * lab)))
    return trial.data(trial.rows(trial.days, lab=lab))


def with_exit_visits(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """Dropout depends on the arm alone, and ends with an early-termination visit."""
    trial = Trial(seed, n, effect, days_apart=180)
    trial.leaves = np.ceil(trial.random.exponential(trial.by_arm(3000, 700)[:, 0]))
    routine = trial.rows(trial.days, lab=trial.lab(trial.days))
    return trial.data(trial.exit_rows(routine, lab=trial.lab(trial.end[:, None])))


def on_the_day_of_progression(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """About 60% of progressed controls switch that same day."""
    trial = Trial(seed, n, effect)
    trial.switch_at_progression(1 / (1 + np.exp(-0.3 - 0.4 * trial.z)))
    trial.leaves = np.ceil(trial.random.exponential(3000, n))
    return trial.data()


def all_switch(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """Every progressed control switches within six weeks."""
    trial = Trial(seed, n, effect)
    trial.switch_at_progression(1.0, delay=trial.random.integers(14, 43, n))
    return trial.data()


def everything(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """All of those that leave someone to stand for the rest, with 30 labs of which 3 matter."""
    trial = Trial(seed, n, effect)
    usual = trial.random.normal(70, 15, (n, 1))

    def labs(days: np.ndarray) -> dict[str, np.ndarray]:
        noise = {f"lab {j}": trial.random.normal(size=days.shape) for j in range(27)}
        return {"ldh": trial.lab(days), "crp": trial.lab(days), "weight": _weight(trial, days, usual), **noise}

    values = labs(trial.days)
    missed, has_no_row = trial.miss_visits()
    last_attended = np.maximum.accumulate(np.where(missed, 0, np.arange(missed.shape[1])), axis=1)
    known = {name: np.take_along_axis(values[name], last_attended, axis=1) for name in ("weight", "crp")}
    has_lost_weight = known["weight"] - known["weight"][:, :1] < -2
    trial.leave_between_visits(has_lost_weight * trial.by_arm(1 / 4000, 1 / 700) + np.exp(0.6 * known["crp"]) / 8000)
    trial.leave_between_visits(missed * trial.by_arm(1 / 1200, 1 / 250), delay=30)
    trial.leave_at_visits(~missed * (1 - np.exp(-trial.by_arm(0.01, 0.025) * np.exp(0.9 * values["ldh"]))))
    trial.switch_at_progression(0.4)
    routine = trial.rows(trial.days, ~has_no_row, **{name: np.where(missed, np.nan, v) for name, v in values.items()})
    return trial.data(trial.exit_rows(routine, **labs(trial.end[:, None])))


def on_an_unrecorded_value(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    """Patients leave when they feel ill, which only their exit visit shows. The record does not explain that."""
    trial = Trial(seed, n, effect, days_apart=180)
    weeks = np.broadcast_to(np.arange(7, TAU, 7), (n, TAU // 7))
    decides = trial.random.uniform(size=weeks.shape) < trial.by_arm(0.001, 0.003) * np.exp(2.5 * trial.illness(weeks))
    trial.leaves = np.where(decides, weeks, np.inf).min(axis=1)
    routine = trial.rows(trial.days, lab=trial.lab(trial.days))
    return trial.data(trial.exit_rows(routine, lab=trial.lab(trial.end[:, None])))


# In the cohorts, the untreated die at this yearly rate at the age of 60, and it grows by this share a year.
_FIRST_AGE, _FIRST_RATE, _AGEING = 60, 0.02, 0.09


def _cumulative_hazard(age: Any) -> Any:
    return _FIRST_RATE / _AGEING * np.expm1(_AGEING * (age - _FIRST_AGE))


def on_the_age_scale(seed: int, n: int, effect: float, confounded: bool = False) -> drcox.SurvivalData:
    """People enter at 60 to 80, and the study follows each for 3 to 6 years. The treated who are frail drop out.

    Treatment begins at entry. If it is `confounded`, the frail are more often given it.
    """
    random = np.random.default_rng(seed)
    entry = random.uniform(_FIRST_AGE - 3, 80, n).clip(min=_FIRST_AGE)
    frailty = random.exponential(size=n)
    z = random.normal(-0.8 * np.log(frailty) - 0.46).clip(-2.5, 2.5)
    arm = random.uniform(size=n) < 1 / (1 + np.exp(-0.6 * z * confounded))
    reached = _cumulative_hazard(entry) + frailty * np.exp(-effect * arm)
    death = _FIRST_AGE + np.log1p(reached * _AGEING / _FIRST_RATE) / _AGEING
    leaves = entry + random.exponential(np.where(arm, 10 * np.exp(-0.6 * z), 25))
    age = np.minimum.reduce([death, leaves, entry + random.uniform(3, 6, n)])
    frame = pd.DataFrame({"entry": entry, "age": age, "died": death == age, "arm": arm.astype(int), "z": z})
    return drcox.SurvivalData(frame, start="entry", time="age", event="died", treatment="arm", covariates=["z"])


def confounded_on_the_age_scale(seed: int, n: int, effect: float) -> drcox.SurvivalData:
    return on_the_age_scale(seed, n, effect, confounded=True)


class Design(NamedTuple):
    generate: Callable[[int, int, float], drcox.SurvivalData]
    late_time: float = 700
    cumulative_hazard: float = 700 / MEAN_DAYS
    """Of the controls, at that time."""
    propensity: str | None = None


_AT_78 = (78, float(_cumulative_hazard(78)))
SOUND = {
    "after a change": Design(after_a_change),
    "after a missed visit": Design(after_a_missed_visit),
    "at a visit": Design(at_a_visit),
    "exit visits": Design(with_exit_visits),
    "on the day of progression": Design(on_the_day_of_progression),
    "age scale": Design(on_the_age_scale, *_AT_78),
    "age scale, confounded": Design(confounded_on_the_age_scale, *_AT_78, propensity="logistic"),
    "everything, 30 labs": Design(everything),
}
UNSOUND = {"all switch": Design(all_switch), "on an unrecorded value": Design(on_an_unrecorded_value)}
