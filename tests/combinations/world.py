"""One generator of lives for every case, and what is true of them.

A hidden frailty sets each untreated life. The covariate z, a marker and a progression each tell something of it, and
drive who is treated, who stops, who switches and who drops out. Treatment stretches what is left of a life.
Times are in weeks. They are multiples of a power of two, so that their differences are exact.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .axes import SEQUENTIAL

END, EARLY_TAU, HORIZON, DEADLINE = 20.0, 14.0, 10.0, 6.0
LOG_RATIOS = {"two arms": [-0.6], "three arms": [-0.6, 0.3], "one term": [-0.4], "two terms": [-0.4, 0.3]}
LOG_RATIOS["skewed term"] = [-0.1]
ARMS = ["a", "b", "c"]
_TICKS = {"untied": 2.0**-12, "days": 1 / 8, "weeks": 1.0}
# No hazard passes this.
_MOST_HAZARD = 0.6


def first(times, is_chosen):
    return np.where(is_chosen, times, np.inf).min(axis=1)


def blank_for_never(times):
    return np.where(np.isfinite(times), times, np.nan)


class World:
    def __init__(self, case, n, seed):
        self.case, self.n, self.tick = case, n, _TICKS[case.times]
        # Timestamps count to the millisecond.
        self.tick = self.tick if case.clock == "numbers" else max(self.tick, 2.0**-7)
        self.random = np.random.default_rng(seed)
        self._draw_people()
        self._draw_arms()
        self.life = self.untreated if case.is_emulated else self.treated_from(self.entry, self.log_ratio)
        self._draw_records()
        self.started = self.stopped = np.full(n, np.inf)
        if case.is_emulated:
            self._draw_treatment()
        if not case.has_ratios:
            self.life = np.where(
                self.started < self.untreated if case.is_emulated else self.arm == 1, np.inf, self.life
            )
        self._draw_exits()
        self.cutoff = self.entry + self.rounded(self.random.uniform(9, 35, n))
        if case.starts == "tied with failures":
            dies_at_once = (self.random.uniform(size=n) < 0.12) & (self.started > 0)
            self.life = np.where(dies_at_once, np.minimum(self.life, self.started), self.life)

    def rounded(self, times):
        return np.ceil(times / self.tick) * self.tick

    def _draw_people(self):
        case, random, n = self.case, self.random, self.n
        self.family = np.arange(n) % 30 if case.clusters == "few" else np.arange(n) // 2 + np.arange(n) % 7 // 6
        frailty, other_frailty, noise = random.normal(size=(3, n))
        if case.clusters != "none":
            frailty = 0.3 * random.normal(size=n)[self.family] + 0.91**0.5 * frailty
        self.z = 0.6 * frailty + 0.3 * other_frailty + 0.74 * noise
        self.is_female = random.uniform(size=n) < 0.5
        self.site = np.arange(n) // 8 if case.strata == "small" else random.integers(3, size=n)
        site_ratio = np.exp(0.3 * (self.site % 3 - 1)) if case.strata != "none" else 1.0
        self.untreated = -np.log(ndtr(frailty)) / (0.06 * site_ratio)
        self.other_death = -np.log(ndtr(other_frailty)) / 0.025 if case.causes != "one" else np.full(n, np.inf)
        enters_late = (random.uniform(size=n) < 0.5) & (case.entry == "delayed")
        self.entry = self.rounded(random.uniform(0, 7, n)) * enters_late
        self.weight = np.round(random.uniform(0.5, 1.5, n) + self.is_female, 2)
        self.count = random.choice([0, 1, 2, 3], n, p=[0.05, 0.7, 0.2, 0.05])

    def _draw_arms(self):
        case, random, n = self.case, self.random, self.n
        log_ratios = LOG_RATIOS[case.treatment]
        confounding = 0.7 * (case.design in ("propensity", "treated"))
        utilities = np.outer(self.z, [0, confounding, -confounding / 2]) + random.gumbel(size=(n, 3))
        self.arm = utilities[:, : len(log_ratios) + 1].argmax(axis=1)
        self.terms = np.column_stack([np.round(random.uniform(-1.5, 1.5, n), 2), random.integers(2, size=n)])
        self.terms = self.terms[:, : len(log_ratios)]
        if case.treatment == "skewed term":
            self.terms = np.round(random.lognormal(0, 1.5, (n, 1)).clip(max=25), 2)
        self.log_ratio = self.terms @ log_ratios if case.is_linear else np.array([0, *log_ratios])[self.arm]

    def treated_from(self, start, log_ratio, stop=np.inf):
        """The life of each who is treated from `start` until `stop`."""
        start = np.minimum(start, self.untreated)
        if_kept_on = start + (self.untreated - start) * np.exp(-log_ratio)
        stop = np.clip(stop, start, if_kept_on)
        return stop + (if_kept_on - stop) * np.exp(log_ratio)

    def _draw_records(self):
        random, n = self.random, self.n
        gaps = self.rounded(random.uniform(2, 5, (n, 7)))
        self.visit = np.column_stack([np.zeros(n), gaps.cumsum(axis=1)])
        # What is recorded up to the entry owes nothing to the arm.
        life = np.where(self.visit <= self.entry[:, None], self.untreated[:, None], self.life[:, None])
        marker = 2 * np.exp(-np.abs(life - self.visit) / 10) + random.normal(0, 0.5, self.visit.shape)
        is_blank = (random.uniform(size=marker.shape) < 0.08) & (self.visit > 0)
        self.marker = np.where(is_blank, np.nan, np.round(marker, 3))
        progression = self.untreated * random.uniform(0.2, 1.2, n)
        stretch = 1.0 if self.case.is_emulated else np.exp(-self.log_ratio)
        self.progression = self.rounded(
            np.minimum(progression, self.entry) + stretch * (progression - self.entry).clip(0)
        )

    def prognosis(self, times, sees_that_day=True):
        """What the record says at subjects × times, as a log hazard."""
        times = times if sees_that_day else times - self.tick / 2
        known = 0.5 * self.z[:, None] + np.zeros(times.shape)
        if self.case.has_marker:
            carried = pd.DataFrame(self.marker).ffill(axis=1).to_numpy()
            latest = sum(visit[:, None] <= times for visit in self.visit.T[1:])
            known += 0.5 * (np.take_along_axis(carried, latest, axis=1) - 0.8)
        if self.case.has_onset:
            known += 0.6 * (self.progression[:, None] <= times) - 0.2
        return known

    def _occasions(self, log_hazard, sees_that_day=True):
        """Times after each entry, and at which of them something happens whose hazard follows the record."""
        if self.case.times == "weeks":
            times = np.tile(np.arange(1, END + 1), (self.n, 1))
        else:
            times = self.rounded(self.random.exponential(1 / _MOST_HAZARD, (self.n, 24)).cumsum(axis=1))
        hazard = np.exp(log_hazard[:, None] + self.prognosis(times, sees_that_day))
        chance = -np.expm1(-hazard) if self.case.times == "weeks" else hazard / _MOST_HAZARD
        return times, (self.random.uniform(size=times.shape) < chance) & (times > self.entry[:, None])

    def _draw_treatment(self):
        times, happens = self._occasions(np.full(self.n, np.log(0.07 if self.case.design == "strategies" else 0.04)))
        self.wish = first(times, happens)
        if self.case.times == "weeks":
            at_once = self.random.uniform(size=self.n) < 0.06 * np.exp(self.prognosis(np.zeros((self.n, 1)))[:, 0])
            self.wish = np.where(at_once & (self.entry == 0), 0.0, self.wish)
        self.next_wish = first(times, happens & (times > self.wish[:, None]))
        self.time_on = self.rounded(self.random.exponential(25 * np.exp(-0.3 * self.z)))
        if self.case.stopping == "in a window":
            self.time_on = self.rounded(self.random.beta(2, 1.2, self.n) * 4.6 * np.exp(-0.1 * self.z))
        self.started, self.stopped = self.wish, self.wish + self.time_on
        self.life = self.treated_from(self.started, -0.6, self.stopped)

    def _draw_exits(self):
        case, random, n = self.case, self.random, self.n
        leaves_at_visits = case.leaving == "at visits" and not case.has_rows
        treated = 0.0 if case.is_emulated else -self.log_ratio
        self.dropout = first(*self._occasions(np.log(0.018) + treated + 0.2 * self.is_female, not case.has_rows))
        if leaves_at_visits and case.has_marker:
            chance = 1 / (1 + np.exp(2.6 - self.prognosis(self.visit)))
            leaves = (random.uniform(size=chance.shape) < chance) & (self.visit > self.entry[:, None])
            self.dropout = np.minimum(self.dropout, first(self.visit, leaves))
        if case.censoring == "none":
            self.dropout[:] = np.inf

        self.cut_off = np.full(n, np.inf)
        if case.censoring in ("reasons", "cut-off by arm", "switching"):
            opened_late = (case.censoring == "cut-off by arm") & (self.arm == 1)
            self.cut_off = self.entry + self.rounded(random.uniform(6, np.where(opened_late, 17, 40)))

        self.switch = np.full(n, np.inf)
        if case.censoring == "switching":
            self.switch = first(*self._occasions(np.full(n, np.log(0.03)), not case.has_rows))
            if leaves_at_visits and case.has_onset:
                on_the_day = (random.uniform(size=n) < 0.3) & (self.progression > self.entry)
                self.switch = np.minimum(self.switch, np.where(on_the_day, self.progression, np.inf))
            may_switch = case.is_emulated or case.is_linear or self.arm == 0
            self.switch = np.where(may_switch, self.switch, np.inf)

    @cached_property
    def people(self):
        """A row for each person who lived to enter. Nothing in it lies after that person's end."""
        death, other_death = self.rounded(self.life), self.rounded(self.other_death)
        end = np.min([death, other_death, self.dropout, self.cut_off, np.full(self.n, END)], axis=0)
        status = np.select([(death == end) & (self.life < self.other_death), other_death == end], [1, 2], 0)
        reason = np.where(self.dropout == end, np.where(self.z > 0.3, "toxicity", "moved"), "cut-off")

        def while_followed(times, may_be_at_exit=not self.case.has_rows):
            return blank_for_never(
                np.where((times < end) | (may_be_at_exit & (times == end) & (status == 0)), times, np.inf)
            )

        is_tied = (self.started == end) & (status > 0) & (self.case.starts == "tied with failures")
        table = {
            "id": [f"p{k:06}" for k in range(self.n)],
            "entry": self.entry,
            "end": end,
            "status": status,
            "arm": np.array(ARMS)[self.arm],
            **dict(zip(["dose", "boost"], self.terms.T, strict=False)),
            "z": self.z,
            "sex": np.where(self.is_female, "female", "male"),
            "site": [f"site {k:05}" for k in self.site],
            "family": self.family,
            "weight": self.weight,
            "count": self.count,
            "reason": np.where(status == 0, reason, None),
            "switch": while_followed(self.switch, True),
            "progression": while_followed(self.progression),
            "cutoff": self.cutoff,
            "started": np.where(is_tied, self.started, while_followed(self.started)),
            "stopped": while_followed(self.stopped),
        }
        return pd.DataFrame(table)[self.entry < end].reset_index(drop=True)

    @cached_property
    def visits(self):
        ids = np.repeat([f"p{k:06}" for k in range(self.n)], self.visit.shape[1])
        table = pd.DataFrame({"id": ids, "week": self.visit.ravel(), "marker": self.marker.ravel()})
        return table[table.week <= table.id.map(self.people.set_index("id").end)].reset_index(drop=True)

    def _risk(self, life, among, zero=0.0, entry=0.0):
        """By the horizon, had nobody been censored: the incidence of the first cause, by Aalen and Johansen."""
        end, entry = self.rounded(np.minimum(life, self.other_death)) - zero, np.broadcast_to(entry, self.n)
        among = among & (entry < end)
        end, entry, fails = end[among], np.sort(entry[among]), (life < self.other_death)[among]
        times, place, exits = np.unique(end, return_inverse=True, return_counts=True)
        at_risk = entry.searchsorted(times) - (exits.cumsum() - exits)
        alive_before = np.append(1, np.cumprod(1 - exits / at_risk)[:-1])
        return np.sum((alive_before * np.bincount(place, fails) / at_risk)[times <= HORIZON])

    def risk_difference(self):
        """Of the second arm against the first. In a large world, that is the truth."""
        design, everyone = self.case.design, np.ones(self.n, bool)
        if design == "strategies":
            soon = self.treated_from(np.minimum(self.wish, DEADLINE), -0.6)
            return self._risk(soon, everyone) - self._risk(self.untreated, everyone)
        if design not in SEQUENTIAL:
            among = self.arm == 1 if design == "treated" else everyone
            lives = [self.treated_from(self.entry, log_ratio) for log_ratio in (0.0, -0.6)]
            return self._risk(lives[1], among, entry=self.entry) - self._risk(lives[0], among, entry=self.entry)
        last_seen = np.min([self.dropout, self.cut_off, self.switch, np.full(self.n, END)], axis=0)
        starts = (self.started < last_seen) & (self.started < np.minimum(self.untreated, self.other_death))
        zero = np.where(starts, self.started, 0.0)
        lives = [self.untreated, self.treated_from(self.started, -0.6)]
        if design == "as started":
            lives = [self.treated_from(self.next_wish, -0.6, self.next_wish + self.time_on), self.life]
        return self._risk(lives[1], starts, zero) - self._risk(lives[0], starts, zero)
