"""Registries in which the order of things matters: deaths just after a start, stops after a side effect, stale records.

Lives run in continuous time, and are recorded in whole days or months. A marker drifts, and is measured at visits that
stray or are missed. Most treatments start at a visit. People are lost by the last measured value, most of them early,
and die by the true one. The truth comes from the same lives under a rule.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import drcox
import numpy as np
import pandas as pd
from drcox import Strategy

FORTNIGHT, MONTH, DAYS, DEADLINE = 14.0, 30.0, 728.0, 180.0
_STEPS = 2 * int(DAYS / FORTNIGHT)
_MOST_VISITS = 24
SHIFTED_BY = 2.0


@dataclass(frozen=True)
class Design:
    """Times are in days, and rates by day."""

    people: int = 2000
    is_sequential: bool = False
    starting: tuple[float, float] = (0.15, 0.6)
    """The usual odds of starting at a visit, and the slope of their logarithm on the record."""
    tau: float = 540
    ratio: float = 1.0
    """What treatment multiplies the hazard by."""
    helps_until: float = np.inf
    """A later start has no effect."""
    early_deaths: float = 0.0
    """The share who die within a month of a start; likewise the next, within hours."""
    deaths_at_once: float = 0.0
    has_side_effects: bool = False
    """The frail, whom nobody records as such, get one just after the start. Most of them then stop."""
    rise_matters: bool = False
    """The lab has a harmless level of each person's own, and what counts is its rise from the first value."""
    has_rare_visits: bool = False
    """Then treatment starts at visits alone, and the marker soon moves on."""
    contraindications: float = 0.0
    """Their rate. One triples the hazard, and ends eligibility. The table has a row a month."""
    recorded_in: float = 1.0
    is_shifted: bool = False
    """The dropouts of the treated arm fail `SHIFTED_BY` times as fast. No marker matters, so the record is all."""


def _first(times: np.ndarray, is_chosen: np.ndarray) -> np.ndarray:
    return np.where(is_chosen, times, np.inf).min(axis=1)


class Lives:
    """By person, with infinite times for never."""

    def __init__(self, design: Design, seed: int, n: int) -> None:
        self.design, self.n, self.random = design, n, np.random.default_rng(seed)
        random = self.random
        self.z, self.is_frail = random.normal(size=n), random.uniform(size=n) < 0.5
        self.contraindicated = np.full(n, np.inf)
        if design.contraindications:
            self.contraindicated = MONTH * np.ceil(random.exponential(1 / design.contraindications, n) / MONTH)
        self._draw_marker()
        self._draw_visits()
        self.closes = np.minimum(np.ceil(random.uniform(0.7, 1.7, n) * DAYS / MONTH) * MONTH, 720.0)
        self.wish = self._wish()
        self.lost = self._when(lambda times: np.where(times < DEADLINE, 9e-4, 2e-4) * np.exp(0.4 * self._seen(times)))
        self.reserve, self.luck = random.exponential(size=n), random.uniform(size=n)
        self.recovery = MONTH * random.beta(1, 3, n)

    def _draw_marker(self) -> None:
        design, random = self.design, self.random
        keeps = 0.92 if design.has_rare_visits else 0.96
        marker = [0.4 * self.z + 0.9 * random.normal(size=self.n)]
        for _ in range(_STEPS - 1):
            marker.append(keeps * marker[-1] + np.sqrt(1 - keeps**2) * random.normal(size=self.n))
        self.marker = np.transpose(marker) * (not design.is_shifted)
        self.level = np.zeros(self.n)
        if design.rise_matters:
            self.marker, self.level = self.marker - self.marker[:, :1], random.normal(10, 3, self.n)

    def _draw_visits(self) -> None:
        design, random, shape = self.design, self.random, (self.n, _MOST_VISITS)
        gaps = 14 + random.exponential(130, shape) if design.has_rare_visits else random.uniform(42, 70, shape)
        times = gaps.cumsum(axis=1)
        times = MONTH * np.round(times / MONTH) if design.contraindications else times
        times = np.sort(np.where(random.uniform(size=shape) < 0.1, np.inf, times), axis=1)
        self.visit = np.column_stack([np.zeros(self.n), times])
        self.measured = np.take_along_axis(self.marker, self._step(self.visit), axis=1)

    @staticmethod
    def _step(times: np.ndarray) -> np.ndarray:
        return (times / FORTNIGHT).clip(max=_STEPS - 1).astype(int)

    def _seen(self, times: np.ndarray) -> np.ndarray:
        """What the record says at people × times."""
        latest = sum(visit[:, None] <= times for visit in self.visit.T[1:])
        return 0.5 * self.z[:, None] + np.take_along_axis(self.measured, latest, axis=1).clip(-2.5, 2.5)

    def _when(self, hazard_at: Callable[[np.ndarray], np.ndarray], most: float = 0.006) -> np.ndarray:
        """The first event of a hazard that never passes `most`, by thinning."""
        times = self.random.exponential(1 / most, (self.n, 16)).cumsum(axis=1)
        return _first(times, self.random.uniform(size=times.shape) < hazard_at(times) / most)

    def _wish(self) -> np.ndarray:
        design = self.design
        if design.is_shifted:
            return self.random.exponential(1 / self.rate_of_starting)
        usual_odds, slope = design.starting
        odds = usual_odds * np.exp(slope * self._seen(self.visit))
        starts = (self.random.uniform(size=odds.shape) < odds / (1 + odds)) & (self.visit > 0)
        wish = _first(self.visit, starts & (self.visit < self.contraindicated[:, None]))
        if design.has_rare_visits or design.contraindications:
            return wish
        return np.minimum(wish, self._when(lambda times: 4e-4 * np.exp(0.6 * self._seen(times))))

    @property
    def rate_of_starting(self) -> np.ndarray:
        return 0.003 * np.exp(0.4 * self.z)

    @cached_property
    def _cumulative_hazard(self) -> np.ndarray:
        """Without treatment, at the start of each fortnight."""
        design, ends = self.design, FORTNIGHT * np.arange(1, _STEPS + 1)
        log_ratio = (0.6 if design.is_shifted else 0.3) * self.z[:, None] + 0.7 * self.marker
        frailty = np.where(self.is_frail, 2.0, 0.25)[:, None] if design.has_side_effects else 1.0
        ill = 1 + 2 * ((ends - self.contraindicated[:, None]) / FORTNIGHT).clip(0, 1)
        hazard = 4e-4 * FORTNIGHT * np.exp(log_ratio) * frailty * ill
        return np.column_stack([np.zeros(self.n), hazard.cumsum(axis=1)])

    def _hazard_by(self, times: np.ndarray) -> np.ndarray:
        step, everyone = self._step(times), np.arange(self.n)
        before, after = self._cumulative_hazard[everyone, step], self._cumulative_hazard[everyone, step + 1]
        return before + (after - before) * (times / FORTNIGHT - step).clip(max=1)

    def _time_of(self, hazard: np.ndarray) -> np.ndarray:
        step, everyone = (self._cumulative_hazard[:, 1:-1] < hazard[:, None]).sum(axis=1), np.arange(self.n)
        before, after = self._cumulative_hazard[everyone, step], self._cumulative_hazard[everyone, step + 1]
        return FORTNIGHT * (step + (hazard - before) / (after - before))

    def death(self, started: np.ndarray, reserve: np.ndarray | None = None) -> np.ndarray:
        """It comes when the cumulative hazard has used up the `reserve`."""
        design, reserve = self.design, self.reserve if reserve is None else reserve
        at_start = np.minimum(self._hazard_by(started), reserve)
        ratio = np.where(started < design.helps_until, design.ratio, 1.0)
        death = self._time_of(at_start + (reserve - at_start) / ratio)
        harm = np.select(
            [self.luck < design.early_deaths, self.luck < design.deaths_at_once], [self.recovery, 1e-3], np.inf
        )
        return np.minimum(death, started + harm)

    def death_if_shifted(self, started: np.ndarray, deadline: float, zero: np.ndarray) -> np.ndarray:
        """To fail twice as fast as like people is to have the shorter of two lives that go on from one record."""
        random, lost = self.random, self.lost.clip(max=2 * DAYS)
        anew = np.minimum(lost + random.exponential(1 / self.rate_of_starting), deadline)
        second_start = np.where(started <= lost, started, anew)
        used = self._hazard_by(lost) - (1 - self.design.ratio) * (
            self._hazard_by(lost) - self._hazard_by(started)
        ).clip(0)
        second = self.death(second_start, used + random.exponential(size=self.n))
        return np.minimum(self.death(started), np.where(self.lost > zero, second, np.inf))


def _by_month(lives: Lives, people: pd.DataFrame, visits: pd.DataFrame) -> drcox.Cohort:
    rows = people.loc[people.index.repeat(people.end.astype(int))]
    rows = rows.assign(month=rows.groupby(level=0).cumcount())
    rows = rows.assign(
        died=rows.died & (rows.month + 1 == rows.end),
        treated=rows.started <= rows.month,
        eligible=np.where(MONTH * rows.month < lives.contraindicated[rows.id], "Y", None),
    )
    roles = {"id": "id", "event": "died", "covariates": ["z"], "reason": "why", "administrative": "closed"}
    table = drcox.Visits(visits, id="id", time="time")
    return drcox.Cohort(rows, period="month", treated="treated", visits=table, **roles)


def cohort(design: Design, seed: int, n: int) -> drcox.Cohort:
    lives = Lives(design, seed, n)
    started, death = lives.wish, lives.death(lives.wish)
    side_effect = np.where(lives.is_frail, started + lives.random.exponential(3, n), np.inf)
    stopped = np.where(lives.random.uniform(size=n) < 0.6, side_effect + lives.random.exponential(5, n), np.inf)
    # On rows of a month, people are lost between two of them.
    lost = MONTH * np.ceil(lives.lost / MONTH) if design.contraindications else lives.lost
    end = np.minimum.reduce([death, lost, lives.closes])

    def recorded(times: np.ndarray) -> np.ndarray:
        return np.ceil(times / design.recorded_in)

    times = {"started": started} | ({"stopped": stopped, "side effect": side_effect} if design.has_side_effects else {})
    people = pd.DataFrame({name: np.where(own < end, recorded(own), np.nan) for name, own in times.items()})
    why = np.where(lives.closes == end, "closed", "lost")
    people = people.assign(id=np.arange(n), z=lives.z, end=recorded(end), died=death == end, why=why)
    person, visit = np.nonzero(lives.visit < end[:, None])
    lab = (lives.measured + lives.level[:, None])[person, visit]
    visits = pd.DataFrame({"id": person, "time": recorded(lives.visit[person, visit]), "lab": lab})
    if design.contraindications:
        return _by_month(lives, people, visits)
    return drcox.Cohort(
        people,
        id="id",
        time="end",
        event="died",
        started="started",
        stopped="stopped" if design.has_side_effects else None,
        onset={"side effect": "side effect"} if design.has_side_effects else None,
        covariates=["z"],
        visits=None if design.is_shifted else drcox.Visits(visits, id="id", time="time"),
        reason="why",
        administrative="closed",
    )


def generate(design: Design, seed: int, n: int) -> drcox.SurvivalData:
    people, tau = cohort(design, seed, n), design.tau / design.recorded_in
    if design.contraindications:
        return people.sequential_trials(eligible="eligible", tau=tau, per_protocol=False, seed=seed)
    if design.is_sequential:
        return people.sequential_trials(tau=tau, seed=seed)
    window = (0, DEADLINE / design.recorded_in)
    return people.emulate({"never": Strategy("never"), "treat": Strategy(window)}, tau=tau)


def _risks(design: Design, seed: int, n: int) -> list[float]:
    lives, never = Lives(design, seed, n), np.full(n, np.inf)
    started, zero, among = np.minimum(lives.wish, DEADLINE), np.zeros(n), np.ones(n, bool)
    if design.is_sequential:
        among = lives.wish < np.minimum.reduce([lives.death(never), lives.lost, lives.closes])
        started = zero = lives.wish
    treated = lives.death_if_shifted(started, DEADLINE, zero) if design.is_shifted else lives.death(started)
    return [float(np.mean((death <= zero + design.tau)[among])) for death in (lives.death(never), treated)]


def true_risks(design: Design, n: int = 2_000_000) -> np.ndarray:
    """By `tau`, without treatment and with it. In sequential trials that is among the starters, from their starts."""
    return np.mean([_risks(design, seed, 100_000) for seed in range(n // 100_000)], axis=0)


SOUND = {
    "early deaths after surgery": Design(ratio=0.8, early_deaths=0.08),
    "stops after a side effect": Design(has_side_effects=True),
    "deaths on the day of the start": Design(deaths_at_once=0.04, tau=360),
    "no effect, in whole months": Design(recorded_in=MONTH),
    "a rise prompts treatment": Design(is_sequential=True, tau=270, starting=(0.07, 0.8), rise_matters=True),
    "starts at visits": Design(5000, is_sequential=True, tau=180, starting=(0.05, 1.3), has_rare_visits=True),
    "eligibility is Y or blank": Design(
        is_sequential=True, tau=180, starting=(0.07, 0.6), contraindications=0.002, recorded_in=MONTH
    ),
    "shifted, a grace period": Design(ratio=0.6, is_shifted=True),
    "shifted, sequential": Design(is_sequential=True, tau=270, ratio=0.6, is_shifted=True),
}
UNSOUND = {"a late start helps less": Design(ratio=0.4, helps_until=150)}
