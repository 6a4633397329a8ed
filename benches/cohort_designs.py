"""Cohorts in which treatment follows a marker that it also lowers. The truth comes from the same lives under a rule.

A marker drifts, and is measured at visits. Doctors start and stop treatment by its last measured value, people are
lost by it too, and they die by its true value. Recruitment is staggered, and the study closes on one date.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import drcox
import numpy as np
import pandas as pd
from drcox import Strategy

WEEKS = 104
NEVER = Strategy("never")
_HIGH = 1.0


@dataclass(frozen=True)
class Design:
    """Rates are by week. The times of strategies and `tau` are in steps, which are weeks or days."""

    strategy: Strategy | None = None
    """It is compared with never starting. `None` stands for sequential trials."""
    tau: int = 78
    steps_a_week: int = 1
    effect: float = 1.0
    """Scales what treatment does to death, directly and through the marker."""
    stopping: float = 0.0
    other_deaths: float = 0.0
    unrecorded: float = 0.0
    """How much a frailty that nobody records adds to starting and to death."""
    weeks: int = WEEKS
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def is_daily(self) -> bool:
        """Visits then stray or are missed, and most treatments start at one."""
        return self.steps_a_week > 1


class Lives(NamedTuple):
    """By person, with infinite times for never."""

    z: np.ndarray
    death: np.ndarray
    cause: np.ndarray
    lost: np.ndarray
    closes: np.ndarray
    started: np.ndarray
    stopped: np.ndarray
    high: np.ndarray
    visits: pd.DataFrame


def _is_chosen(is_wanted: np.ndarray, since: np.ndarray | float, window: Any) -> np.ndarray:
    """As is wanted within the window, and at its end whether or not."""
    if window in ("any", "never"):
        return is_wanted & (window == "any")
    return (is_wanted & (since >= window[0])) | (since >= window[1])


def live(design: Design, seed: int, n: int, rule: Strategy | None = None, further_steps: int = 0) -> Lives:
    """Every rule meets the same random numbers."""
    random, a_week = np.random.default_rng(seed), design.steps_a_week
    z, frailty = random.normal(size=(2, n))
    marker = 0.5 * z + random.normal(size=n)
    closes = np.minimum(np.ceil(random.uniform(0.6, 1.6, n) * design.weeks * a_week), design.weeks * a_week)
    death, lost, started, stopped, high = np.full((5, n), np.inf)
    cause, measured, next_visit, visits = np.zeros(n, int), np.zeros(n), np.zeros(n), []
    for step in range(design.weeks * a_week + further_steps):
        chance = random.uniform(size=(5, n))
        is_treated = (started < step) & (stopped >= step)
        if step and step % (2 * a_week) == 0:
            marker = 0.945 * marker + 0.027 - 0.068 * design.effect * is_treated + random.normal(0, 0.33, n)

        is_due = next_visit == step
        attends = is_due & ((chance[0] > 0.1) | (step == 0) | (not design.is_daily))
        next_visit[is_due] += 8 * a_week + (random.integers(-14, 15, is_due.sum()) if design.is_daily else 0)
        measured = np.where(attends, marker, measured)
        high[attends & (measured > _HIGH) & np.isinf(high)] = step
        if rule is None and attends.any():
            visits.append(pd.DataFrame({"id": np.flatnonzero(attends), "time": step, "marker": measured[attends]}))

        seen = measured.clip(-2, 2)
        odds = 0.02 * np.exp(0.3 * z + 0.6 * seen + design.unrecorded * frailty)
        odds *= np.where(attends, 6.0, 0.25 / a_week) if design.is_daily else 1.0
        starts = chance[1] < odds / (1 + odds)
        stops = chance[2] < design.stopping / a_week * np.exp(-0.4 * seen)
        if rule is not None:
            starts = _is_chosen(starts, step - (high if rule.after else 0), rule.start)
            stops = _is_chosen(stops, step - started, rule.stop)
        stopped[stops & is_treated & np.isinf(stopped)] = step
        started[starts & np.isinf(started)] = step

        is_treated = (started <= step) & (stopped > step)
        log_ratio = 0.3 * z + 0.6 * marker - 0.5 * design.effect * is_treated + design.unrecorded * frailty
        first = 0.005 / a_week * np.exp(log_ratio)
        dies = np.isinf(death) & (chance[3] < first + design.other_deaths / a_week * np.exp(0.5 * z))
        death[dies], cause[dies] = step + 1, np.where(chance[3] < first, 1, 2)[dies]
        lost[np.isinf(lost) & (chance[4] < 0.002 / a_week * np.exp(0.3 * seen))] = step + 1
    return Lives(z, death, cause, lost, closes, started, stopped, high, pd.concat(visits) if visits else pd.DataFrame())


def tables(design: Design, seed: int, n: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """What a registry would hold: the people, and their visits."""
    lives = live(design, seed, n)
    end = np.minimum.reduce([lives.death, lives.lost, lives.closes])
    times = {
        name: np.where(getattr(lives, name) < end, getattr(lives, name), np.nan)
        for name in ("started", "stopped", "high")
    }
    status = np.where(lives.death == end, lives.cause, 0)
    why = np.where(lives.closes == end, "closed", "lost")
    people = pd.DataFrame({"id": np.arange(n), "z": lives.z, "end": end, "status": status, "why": why, **times})
    return people, lives.visits[lives.visits.time < end[lives.visits.id]]


def generate(design: Design, seed: int, n: int) -> drcox.SurvivalData:
    people, visits = tables(design, seed, n)
    cohort = drcox.Cohort(
        people,
        id="id",
        time="end",
        event=("status", 1),
        competing=2 if design.other_deaths else None,
        started="started",
        stopped="stopped",
        covariates=["z"],
        visits=drcox.Visits(visits, id="id", time="time"),
        onset={"high": "high"} if design.strategy and design.strategy.after else None,
        reason="why",
        administrative="closed",
    )
    if design.strategy is None:
        return cohort.sequential_trials(tau=design.tau, seed=seed, **design.options)
    return cohort.emulate({"never": NEVER, "treat": design.strategy}, tau=design.tau, **design.options)


def true_risks(design: Design, n: int = 1_000_000, seed: int = 0) -> np.ndarray:
    """By `tau`, without treatment and with it. In sequential trials that is among the starters, from their starts."""
    zero, among, rule, further = 0.0, np.ones(n, bool), design.strategy, 0
    if rule is None:
        natural = live(design, seed, n, Strategy((0, np.inf), "any"))
        among = natural.started < np.minimum.reduce([natural.death, natural.lost, natural.closes])
        zero, rule, further = natural.started, Strategy((0, np.inf)), design.tau
    lives = [live(design, seed, n, each, further) for each in (NEVER, rule)]
    return np.array([np.mean(((each.death <= zero + design.tau) & (each.cause == 1))[among]) for each in lives])


_GRACE = Strategy((0, 24))
SOUND = {
    "a grace period": Design(_GRACE, stopping=0.003),
    "after an onset": Design(Strategy((0, 12), after="high")),
    "a length of treatment": Design(Strategy((0, 24), stop=(12, 36)), stopping=0.03),
    "sequential trials": Design(tau=52, stopping=0.003),
    "no effect": Design(_GRACE, effect=0.0),
    "a competing cause": Design(_GRACE, other_deaths=0.002),
    "daily, irregular visits": Design(Strategy((0, 180)), tau=540, steps_a_week=7),
    "sequential, daily": Design(tau=365, steps_a_week=7),
}
UNSOUND = {"an unrecorded frailty": Design(_GRACE, unrecorded=0.6)}
