"""From one split's curves to the processes, and from those to estimates with their influences."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from drcox import reference
from drcox.reference.subjects import before, hazard, ratio
from scipy.optimize import isotonic_regression

from ..axes import SEQUENTIAL
from ..calls import DELTA
from ..world import HORIZON
from .censoring import followed, kaplan_meier
from .failure import Failure
from .models import KnownClassifier
from .subjects import ADMINISTRATIVE

_EPSILON = 1e-5


class Estimate(NamedTuple):
    value: np.ndarray
    influence: np.ndarray
    """Subjects × values."""


class Processes(NamedTuple):
    """Of each subject in each arm, with its weight."""

    at_risk: np.ndarray
    """Arms × subjects × times."""
    failures: np.ndarray
    """Arms × causes × subjects × times."""


class Split:
    def __init__(self, analysis, censoring, by_arm):
        """`censoring` is `None` for the ordinary estimate."""
        self.analysis, self.case, self.censoring, self.by_arm = analysis, analysis.case, censoring, by_arm
        self.subjects = subjects = analysis.subjects
        for name in ("time", "cause", "arm", "entry", "weight", "stratum"):
            setattr(self, name, np.array([getattr(subject, name) for subject in subjects]))
        self.is_observed = np.array([subject.move is None for subject in subjects])
        self.times = np.unique(self.time) if censoring is None else censoring.times
        self.has_propensity = self.case.design not in ("trial", "strategies") and censoring is not None
        self.is_augmented = self.case.estimator == "AIPCW" and (bool(censoring.names) or self.has_propensity)
        self.causes = 1 if self.case.causes == "one" else 2
        self.failures = [Failure(analysis, 1 + cause) for cause in range(self.causes * self.is_augmented)]
        self.is_open = np.array([np.isin(self.stratum, self.stratum[self.arm == arm]) for arm in range(analysis.arms)])

    def _propensities(self):
        """Subjects × arms."""
        analysis, arms = self.analysis, range(self.analysis.arms)
        if self.case.design == "randomized":
            shares = [[self.weight[(self.stratum == s) & (self.arm == a)].sum() for a in arms] for s in self.stratum]
            return shares / np.sum(shares, axis=1, keepdims=True)
        X = np.array([analysis.columns(each.baseline, each.entry) for each in self.subjects], float)
        X = np.column_stack([X, *(self.stratum == each for each in analysis.strata[1:])])
        recency = np.array([subject.recency for subject in self.subjects])
        X = np.column_stack([X, *(recency == each for each in np.unique(recency)[1:])])
        X, chances = ratio(X - X.mean(axis=0), X.std(axis=0)), np.empty((len(X), len(arms)))
        folds = np.array([subject.fold for subject in self.subjects])
        for fold in np.unique(folds):
            others = (folds != fold) | (analysis.folds == 1)
            model = KnownClassifier().fit(X[others], self.arm[others], self.weight[others])
            chances[folds == fold] = model.predict_proba(X[folds == fold])
        chances *= self.is_open.T
        return chances / chances.sum(axis=1, keepdims=True)

    @cached_property
    def _loads(self):
        """As arms × subjects: the weight of a subject's own process, and its weight in the population."""
        own = self.weight * (self.arm == np.arange(self.analysis.arms)[:, None])
        if not self.has_propensity:
            return own * (1.0 if self.censoring is None else self.censoring.odds()), own * self.is_observed
        chances = self._propensities()
        received, members = chances[np.arange(len(chances)), self.arm], self.weight * self.is_open
        received = received if self.case.design == "randomized" else received.clip(0.01, 0.99)
        if self.case.design in ("treated", *SEQUENTIAL):
            received = np.where(self.arm == 1, 1.0, received / chances[:, 1].clip(1e-100))
            members = members * (self.arm == 1)
        return own / received, members if self.is_augmented else own / received

    @cached_property
    def _curves(self):
        if self.censoring is None:
            return None, np.ones((len(self.time), len(self.times))), []
        failures = [failure.curves(self.times) for failure in self.failures]
        return self.censoring.curves(), before(self.censoring.entry_weight()), failures

    def _own(self, scaled):
        G, _, failures = self._curves
        episodes = self.failures[0].episodes if failures else None
        given = (self.time, self.cause, self.times, scaled(failures) or None, G)
        at_risk, by_cause = reference.cause_processes(*given, entry=self.entry, episodes=episodes)
        at_risk[~self.is_observed, 0] = 0.0
        return at_risk, np.concatenate([by_cause, np.zeros((self.causes - len(by_cause), *at_risk.shape))])

    def _predicted(self, scaled, arm):
        hazards = np.array([hazard(each) for each in scaled([own.predicted(self.times, arm) for own in self.failures])])
        hazards /= np.maximum(hazards.sum(axis=0), 1)
        has_entered = (self.entry[:, None] < self.times) | (self.entry[:, None] == 0)
        at_risk = before(np.cumprod(1 - hazards.sum(axis=0), axis=1)) * has_entered
        return at_risk, at_risk * hazards

    def _shifted(self, scaled, is_predicted):
        """The second arm's processes, if its dropouts fail `DELTA` times as fast."""
        censoring, (failure,) = self.censoring, self.failures
        chosen = [name for name in censoring.names if name in ("switch", "other")]
        spared = [name for name in censoring.names if name not in chosen]
        dropped_out = np.array([subject.group in chosen for subject in self.subjects])
        floor = censoring.floor(censoring.modelled(censoring.names))
        has_moments = any(any(group.moments) for group in censoring.groups.values())
        if not (self.analysis.varies or censoring.is_chained or has_moments):
            arm = 1 if is_predicted else None
            (S,) = scaled([failure.predicted(self.times, arm)])
            others = floor(censoring.modelled(spared, arm)) * (censoring.pooled(arm) if ADMINISTRATIVE in spared else 1)
            everything = censoring.modelled(censoring.names, arm)
            time = np.full(len(S), -1.0) if is_predicted else self.time
            given = (time, self.cause, dropped_out, self.times, S, censoring.modelled(chosen, arm), others)
            at_risk, events = reference.shifted_processes(*given, delta=DELTA, scale=everything / floor(everything))
            return at_risk, events[None]
        if is_predicted:
            return self._predicted(scaled, 1)

        # The imposed groups act ahead of a dropout at its own time, and the cut-off after it.
        exits = np.arange(len(self.time)), self.times.searchsorted(self.time)
        imposed = censoring.modelled(set(spared) - {ADMINISTRATIVE})[exits] * before(censoring.pooled_as_moved())[exits]
        for name in set(spared) & set(censoring.groups):
            imposed *= [own.get(time, 1.0) for own, time in zip(censoring.groups[name].moments, self.time, strict=True)]
        transfer = dropped_out / (floor(imposed) * before(censoring.pooled())[exits])
        G, _, failures = self._curves
        # A moved copy adds only what it learns after it joins, and so has no prediction at baseline.
        is_moved, (S,) = ~self.is_observed[:, None], scaled(failures)
        S[failure.first] /= np.where(is_moved, S[failure.first, :1], 1.0)
        G, S_0 = np.where(is_moved & (G == 0), np.inf, G), S[failure.first]
        given = (self.time, self.cause, transfer, self.times, S, G, censoring.modelled(chosen), failure.episodes)
        at_risk, events = reference.shifted_episode_processes(*given, delta=DELTA)
        return at_risk - is_moved * before(S_0), (events - is_moved * (before(S_0) - S_0))[None]

    def processes(self, is_shifted, shrunk_cause=None):
        def scaled(curves):
            factors = [1 - _EPSILON * (cause == shrunk_cause) for cause in range(len(curves))]
            # A curve that has reached 0 has a hazard of 1, but only where it may step.
            steps = [
                factor * np.isin(self.times, own.knots.at) for factor, own in zip(factors, self.failures, strict=False)
            ]
            return [np.cumprod(1 - step * hazard(each), axis=1) for each, step in zip(curves, steps, strict=True)]

        own, weight, by_arm = self._own(scaled), self._curves[1], []
        for arm, (load, members) in enumerate(zip(*self._loads, strict=True)):
            shifts = is_shifted and arm == 1 and any(each.group in ("switch", "other") for each in self.subjects)
            parts = [load[:, None] * each for each in (self._shifted(scaled, False) if shifts else own)]
            if self.has_propensity and self.is_augmented:
                predicted = self._shifted(scaled, True) if shifts else self._predicted(scaled, arm)
                parts = [part + (members - load)[:, None] * each for part, each in zip(parts, predicted, strict=True)]
            by_arm.append([weight * part for part in parts])
        return Processes(*map(np.array, zip(*by_arm, strict=True)))

    def _time_weights(self):
        if self.censoring is None or self.case.stabilize == "no" or self.analysis.is_delayed:
            return np.ones(len(self.times))
        if self.by_arm:
            return followed(self.analysis.unmoved.subjects, self.censoring.names, self.times, by_arm=True, before=True)
        is_censored = np.array([subject.group is not None for subject in self.subjects])
        return reference.stabilizing_weights(self.time, ~is_censored, self.times, self.weight * self.is_observed)

    def _risk_sets(self, at_risk, failures):
        if self.case.causes != "subdistribution":
            return at_risk
        if self.censoring is not None:
            return reference.subdistribution_risk_sets(at_risk, failures)
        pooled = [type(each)(**vars(each) | {"group": each.group and "other"}) for each in self.subjects]
        K = before(kaplan_meier(pooled, "other", self.times)[None]).clip(1e-100)
        return at_risk + K * before(np.cumsum(failures[1] / K, axis=1), 0.0)

    def ratios(self, processes):
        """The log hazard ratios, and the information."""
        arms, count = self.analysis.arms, len(self.time)
        at_risk = np.array([self._risk_sets(*each) for each in zip(*processes, strict=True)])
        events = processes.failures[:, 0].copy()
        for arm in range(arms) if self.by_arm and not self.analysis.is_delayed else []:
            has_closed = self.times > self.time[self.arm == arm].max()
            at_risk[arm, :, has_closed] = events[arm, :, has_closed] = 0.0
        x = np.repeat(np.eye(arms)[:, 1:], count, axis=0)
        if self.case.is_linear:
            x = np.array([subject.terms for subject in self.subjects])
        has_event = np.concatenate([(self.cause == 1) & (self.arm == arm) for arm in range(arms)])
        options = {"ties": self.case.ties, "time_weights": self._time_weights(), "strata": np.tile(self.stratum, arms)}
        given = (np.concatenate(at_risk), np.concatenate(events))
        x = self._with_adjusters(x)
        solve = partial(reference.fit, np.tile(self.time, arms), has_event, x, self.times, given=given, **options)
        if not self.case.has_curves:
            self._leave_out_improper(x, *given, np.zeros(x.shape[1]))
        fit = solve()
        while not self.case.has_curves and self._leave_out_improper(x, *given, fit.coef):
            fit = solve()
        return Estimate(fit.coef, fit.influence.reshape(arms, count, -1).sum(axis=0)), fit.information

    def _with_adjusters(self, x):
        names = [{"sex": "sex[male]"}.get(name, name) for name in self.case.adjusters]
        columns = [[subject.baseline[name] for subject in self.subjects] * self.analysis.arms for name in names]
        return np.column_stack([x, *columns])

    def _leave_out_improper(self, x, at_risk, events, beta):
        """Whether any time was lost. Only in small strata do the adjusters' variances count."""
        count = np.count_nonzero(at_risk)
        tested = x[:, : x.shape[1] - len(self.case.adjusters) * (self.case.strata != "small")]
        for stratum in np.unique(self.stratum):
            own = np.tile(self.stratum == stratum, self.analysis.arms)
            failures = (self.time[(self.stratum == stratum) & (self.cause == 1), None] == self.times).sum(axis=0)
            removed = 1 - 1 / np.maximum(failures, 1) if self.case.ties == "efron" else 0.0
            is_improper = np.zeros(len(self.times), bool)
            risk = np.exp(x[own] @ beta)
            for members in (at_risk[own], at_risk[own] - removed * events[own]):
                total, first, second = ((risk[:, None] * tested[own] ** power).T @ members for power in range(3))
                is_improper |= ((total < 1e-9) | (second * total - first**2 < -1e-8 * total**2)).any(axis=0)
            at_risk[np.ix_(own, is_improper)] = events[np.ix_(own, is_improper)] = 0.0
        return np.count_nonzero(at_risk) < count

    def _steps_of_incidences(self, processes, arm):
        """dF as causes × times, and each subject's influence on it, as causes × subjects × times."""
        at_risk, failures = processes.at_risk[arm], processes.failures[arm]
        if self.is_augmented and not self.analysis.is_delayed:
            members = self._loads[1][arm]
            steps = failures.sum(axis=1) / members.sum()
            return steps, (failures - members[:, None] * steps[:, None]) / members.sum()
        total = at_risk.sum(axis=0)
        total = np.where(total > 1e-9, np.maximum(total, failures.sum(axis=(0, 1))), 0.0)
        hazards = ratio(failures.sum(axis=1), total)
        on_hazards = ratio(failures - at_risk * hazards[:, None], total)
        alive = before(np.cumprod(1 - hazards.sum(axis=0))[None])[0]
        on_log_alive = before(np.cumsum(ratio(-on_hazards.sum(axis=0), 1 - hazards.sum(axis=0)), axis=1), 0.0)
        return alive * hazards, alive * (on_hazards + hazards[:, None] * on_log_alive)

    def curves(self, processes):
        """The incidence at the horizon, and then the time lost by it; each by cause and then by arm."""
        by_arm = [self._steps_of_incidences(processes, arm) for arm in range(self.analysis.arms)]
        gains = [self.times <= HORIZON, (HORIZON - self.times).clip(0)]
        found = [
            (steps[cause] @ gain, influence[cause] @ gain)
            for gain in gains
            for cause in range(self.causes)
            for steps, influence in by_arm
        ]
        return Estimate(np.array([value for value, _ in found]), np.transpose([each for _, each in found]))

    def monotone(self, processes):
        """The incidences at the horizon, by cause and then by arm, once each curve is made to rise."""
        arms = [self.is_observed & (self.arm == arm) for arm in range(self.analysis.arms)]
        ends = [(self.time[own], self.cause[own]) for own in arms]
        end = min([self.time.max(), *(time.max() for time, cause in ends if not cause[time == time.max()].all())])
        inside = self.times <= end
        spans = np.maximum(np.diff(self.times[inside], append=end) / end, 1e-9)
        by_arm = [self._steps_of_incidences(processes, arm)[0].cumsum(axis=1) for arm in range(self.analysis.arms)]
        rising = [isotonic_regression(own[c, inside], weights=spans).x for c in range(self.causes) for own in by_arm]
        return np.array(rising).clip(0)[:, self.times.searchsorted(HORIZON, "right") - 1]

    def calibrated(self, estimate_of, processes, shrunk_by_cause):
        """An estimate whose influences have the failure model's own error in them."""
        value, influence = estimate_of(processes)
        for failure, shrunk in zip(self.failures, shrunk_by_cause, strict=False):
            observed, expected = (self.weight * self.is_observed * each for each in failure.observed_and_expected())
            for arm in range(self.analysis.arms):
                lower, higher = (Processes(*(each.copy() for each in processes)) for _ in range(2))
                for down, up, own in zip(lower, higher, shrunk, strict=True):
                    down[arm], up[arm] = own[arm], 2 * up[arm] - own[arm]
                slope, own = (estimate_of(higher).value - estimate_of(lower).value) / (2 * _EPSILON), self.arm == arm
                if observed[own].any() and expected[own].any():
                    on_epsilon = own * (observed / observed[own].sum() - expected / expected[own].sum())
                    influence = influence + np.outer(on_epsilon, slope)
        return Estimate(value, influence)
