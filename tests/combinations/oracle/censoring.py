"""Each subject's curve of not being censored, group by group."""

from bisect import bisect_right
from dataclasses import replace
from math import ceil, inf

import numpy as np

from . import grids
from .models import CrossFit, Row, learner_of
from .subjects import ADMINISTRATIVE, DEADLINES, ONSETS, Exposure

# Far less than the gap between any two times.
INSTANT = 2.0**-20
_ALWAYS = Exposure(-inf)


def on_own_clock(subject):
    records = [record._replace(time=record.time - subject.entry) for record in subject.records]
    return replace(subject, entry=0.0, time=subject.time - subject.entry, records=records)


def _with_late_records(subject):
    return replace(subject, records=[each._replace(late=True) for each in subject.records if each.time < subject.time])


def kaplan_meier(subjects, group, times):
    """Of one group of censorings, at `times`."""
    steps = sorted({subject.time for subject in subjects if subject.group == group})
    time, weight = np.array([(subject.time, subject.weight) for subject in subjects]).T
    stays, leaves = np.array([(subject.stays_for(group), subject.group == group) for subject in subjects]).T
    hazards = [weight[leaves & (time == t)].sum() / weight[(time > t) | (stays & (time == t))].sum() for t in steps]
    return grids.exact(steps).held(np.cumprod(1 - np.array(hazards)), times)


def followed(subjects, groups, times, by_arm, before=False):
    """The pooled chance of not being censored. A cut-off `by_arm` counts by the lowest of the arms still followed."""
    read, chance = times - INSTANT / 2 * before, np.ones(len(times))
    for group in groups:
        if group != ADMINISTRATIVE or not by_arm:
            chance *= kaplan_meier(subjects, group, read)
            continue
        arms = [[each for each in subjects if each.arm == arm] for arm in {each.arm for each in subjects}]
        curves = np.array([kaplan_meier(own, group, read) for own in arms])
        is_open = (curves > 0) & np.array([times <= max(each.time for each in own) for own in arms])
        chance *= np.where(is_open, curves, 1).min(axis=0) * (is_open.sum(axis=0) > 1)
    return chance


class Group:
    """One modelled group: its chances at the moments that have a model, and its hazard between them."""

    def __init__(self, analysis, name, kinds, sees_records_late):
        self._analysis, self._name = analysis, name
        self._learner = learner_of(analysis.case, "censoring")
        self._subjects = analysis.subjects
        self._is_imposed = any(name in subject.exposures for subject in self._subjects)
        if sees_records_late and not self._is_imposed:
            self._subjects = list(map(_with_late_records, self._subjects))
        self._onsets = analysis.onsets(ONSETS)
        self.moments = [{} for _ in self._subjects]
        """By subject: the chance of staying at each of its moments."""
        self.exits = [subject.time for subject in self._subjects]
        for kind in kinds:
            self._fit_moments(kind)
        self._between = [
            subject.group == name and subject.time not in own
            for subject, own in zip(self._subjects, self.moments, strict=True)
        ]
        self.is_chained = any(self._between) and (analysis.varies or self._is_imposed)

    def _exposure(self, subject):
        return subject.exposures.get(self._name, Exposure()) if self._is_imposed else _ALWAYS

    def _times_of(self, kind, subject):
        exposure = self._exposure(subject)
        if kind == "time zero":
            return [exposure.moment]
        onset = kind.removeprefix("the onset of ")
        assert kind == "a visit" or onset in self._onsets, kind
        records = [record for record in subject.records if not record.late and exposure.is_open(record.time)]
        return sorted({each.time for each in records if (each.is_visit if kind == "a visit" else onset in each.values)})

    def _fit_moments(self, kind):
        analysis, found = self._analysis, []
        for subject, own in zip(self._subjects, self.moments, strict=True):
            for time in self._times_of(kind, subject):
                if time in own or time > subject.time or (time == subject.time and not subject.stays_for(self._name)):
                    continue
                since = [max(0.0, time - subject.onset(name)) for name in self._onsets]
                columns = [*analysis.columns(subject.known_at(time, False), subject.entry), *since, time]
                leaves = time == subject.time and subject.group == self._name
                found.append((own, time, Row(subject, columns, event=leaves)))
        arms = {row.subject.arm for _, _, row in found if row.event}
        found = [(own, time, row) for own, time, row in found if row.subject.arm in arms]
        rows = [row for _, _, row in found]
        model = CrossFit(analysis, self._learner.binary, self._learner.by_arm, rows, analysis.coding)
        for (own, time, _), (staying,) in zip(found, model.curves(rows, np.ones(1)), strict=True):
            own[time] = staying

    def at_moments(self, times):
        curves = np.ones((len(self.moments), len(times)))
        for curve, exit, own in zip(curves, self.exits, self.moments, strict=True):
            for time, staying in own.items():
                curve[times >= time] *= staying if time < exit else 1.0
        return curves

    def _delay_steps(self, exposed, onset):
        """The cuts of the time since an onset, and its value before, between and after them."""
        since = [(each.time - each.onset(onset), leaves) for each, leaves in exposed if each.onset(onset) <= each.time]
        delays, observed = sorted(delay for delay, leaves in since if leaves), sorted({delay for delay, _ in since})
        if len(delays) < 10:
            return None
        longer = {bisect_right(observed, delays[ceil(q * len(delays)) - 1]) for q in (0.25, 0.5, 0.75, 0.9, 1)}
        cuts = [(observed[k - 1] + observed[k]) / 2 for k in sorted(longer) if k < len(observed)]
        if not cuts:
            return None
        of_everyone = np.array([each.time - each.onset(onset) for each in self._subjects])
        borders = np.array([0, *cuts, of_everyone[of_everyone > cuts[-1]].mean()])
        return cuts, (borders[:-1] + borders[1:]) / 2

    def _episodes(self, subject, entry, delays):
        """Each one's start, whether that is late, and its columns."""
        closes = self._exposure(subject).closes
        starts = {(0.0, False), *(each[:2] for each in self._analysis.changes_of(subject) if each.time < closes)}
        for onset, (cuts, _) in delays.items():
            times = [subject.onset(onset) + cut for cut in cuts]
            starts |= {
                (time, True) for time in times if 0 < time < subject.time and not self._repeats(subject, time, starts)
            }
        for start, late in sorted(starts):
            since = [
                values[bisect_right(cuts, start - subject.onset(onset))] if subject.onset(onset) <= start else 0.0
                for onset, (cuts, values) in delays.items()
            ]
            yield start, late, [*self._analysis.columns(subject.known_at(start, late), entry), *since]

    @staticmethod
    def _repeats(subject, time, starts):
        """A cut adds nothing at the time of a record."""
        return (time, False) in starts and all(record[:2] != (time, True) for record in subject.records)

    def fit_between(self, serves_every_arm):
        subjects = [on_own_clock(subject) for subject in self._subjects]
        arms = {subject.arm for subject, leaves in zip(subjects, self._between, strict=True) if leaves}
        self._arms = set(range(self._analysis.arms)) if serves_every_arm else arms
        exposed = [
            (subject, leaves)
            for subject, leaves in zip(subjects, self._between, strict=True)
            if subject.arm in self._arms and self._exposure(subject).opens <= subject.time
        ]
        delays = {onset: steps for onset in self._onsets if (steps := self._delay_steps(exposed, onset))}

        self._spans, training = [], []
        for place, (subject, leaves) in enumerate(zip(subjects, self._between, strict=True)):
            exposure = self._exposure(subject)
            episodes = list(self._episodes(subject, self._subjects[place].entry, delays))
            stays = leaves or (subject.stays_for(self._name) and subject.group != self._name)
            # An episode has the censorings in (first, last].
            borders = [start if late else start - INSTANT for start, late, _ in episodes]
            borders.append(subject.time if stays else subject.time - INSTANT)
            for k, (_, _, columns) in enumerate(episodes):
                first = max(borders[k], exposure.opens - INSTANT * exposure.includes_opening)
                last = min(borders[k + 1], exposure.closes - INSTANT)
                is_last = k == len(episodes) - 1
                row = Row(subject, columns, last, leaves and is_last, max(first, 0.0))
                training += [row] if first < last and subject.arm in self._arms else []
                if is_last:
                    last = min(subject.time, exposure.closes - INSTANT) if self.ends_at_exit else inf
                self._spans.append((place, first, last, row))
        learner, analysis = self._learner, self._analysis
        self._model = CrossFit(analysis, learner.plain, learner.by_arm, training, analysis.coding_since_entry, True)

    def between(self, steps, arm=None):
        """Subjects × steps, on the time since entry."""
        curves = np.ones((len(self._subjects), len(steps.at)))
        if not any(self._between):
            return curves
        spans = [span for span in self._spans if (span[3].subject.arm if arm is None else arm) in self._arms]
        own_curves = self._model.curves([row for *_, row in spans], steps.read, arm)
        for (place, first, last, _), own in zip(spans, own_curves, strict=True):
            before = np.append(1.0, own[:-1])
            holds = (first < steps.at) & (steps.at <= last) & (before > 0)
            curves[place, holds] *= own[holds] / before[holds]
        return np.cumprod(curves, axis=1)


class Censoring:
    """G on the study's clock, by group, with its floor and with the weight of delayed entry."""

    def __init__(self, analysis, moments, by_arm, records_follow_dropout, least, all_exits=None):
        """`moments` are the kinds that have a model, by group. A thinned grid may be for further exits too."""
        self._analysis, self._by_arm, self._least = analysis, by_arm, least
        subjects = analysis.subjects
        self.names = sorted({subject.group for subject in subjects} - {None})
        self.groups = {
            name: Group(analysis, name, moments.get(name, []), records_follow_dropout)
            for name in self.names
            if name not in (ADMINISTRATIVE, *DEADLINES)
        }
        is_plain = self.names == ["other"] and not analysis.varies and not analysis.is_delayed
        self.is_chained = any(group.is_chained for group in self.groups.values())
        for group in self.groups.values():
            group.ends_at_exit = self.is_chained
            group.fit_between(is_plain)

        exits = [subject.time for subject in subjects]
        self._own_clock = [on_own_clock(subject) for subject in subjects]
        self._lags = grids.thinned([subject.time for subject in self._own_clock], analysis.knots, "censoring")
        self._grid = grids.thinned(exits, analysis.knots, "censoring")
        if all_exits and analysis.knots:
            self._lags = self._grid = grids.thinned(all_exits, analysis.knots, "censoring")
        if analysis.is_delayed and analysis.knots is None:
            self._grid = grids.exact([*exits, *(each.time - INSTANT for each in subjects if each.cause and each.time)])
        moments = [time for group in self.groups.values() for own in group.moments for time in own]
        self.times = np.unique([*exits, *self._grid.at, *moments])

    def _on_study_clock(self, by_lag):
        if not self._analysis.is_delayed:
            return self._lags.held(by_lag, self.times)
        curves = np.ones((len(self._own_clock), len(self._grid.at)))
        by_lag = np.broadcast_to(by_lag, (len(curves), len(self._lags.at)))
        for curve, own, subject in zip(curves, by_lag, self._analysis.subjects, strict=True):
            has_begun = self._grid.at > (subject.entry or -1)
            curve[has_begun] = self._lags.held(own, self._grid.read[has_begun] - subject.entry)
        return self._grid.held(curves, self.times)

    def modelled(self, names, arm=None):
        product = np.ones((len(self._own_clock), len(self.times)))
        for name in set(names) & set(self.groups):
            group = self.groups[name]
            product *= self._on_study_clock(group.between(self._lags, arm)) * group.at_moments(self.times)
        return product

    def pooled(self, arm=None):
        """The administrative curve."""
        if not self._by_arm:
            curve = kaplan_meier(self._own_clock, ADMINISTRATIVE, self._lags.read).clip(1e-50)
            return self._on_study_clock(curve) * np.ones((len(self._own_clock), 1))
        by_arm = []
        for each in range(self._analysis.arms):
            own = [subject for subject in self._own_clock if subject.arm == each]
            steps = self._lags
            if self._analysis.knots and len(steps.at) < len({subject.time for subject in self._own_clock}):
                steps = grids.thinned([subject.time for subject in own], len(steps.at), "censoring")
            curve = kaplan_meier(own, ADMINISTRATIVE, steps.read).clip(1e-50)
            by_arm.append(steps.held(curve, self._lags.at if self._analysis.is_delayed else self.times))
        curves = np.array([by_arm[subject.arm if arm is None else arm] for subject in self._own_clock])
        return self._on_study_clock(curves) if self._analysis.is_delayed else curves

    def pooled_as_moved(self):
        """The share of a subject's own part of G that is owed to the administrative curve."""
        return np.ones((len(self._own_clock), len(self.times)))

    def odds(self):
        return np.ones(len(self._own_clock))

    def entry_weight(self):
        """K(t - e), where that takes the place of the time weights."""
        if not (self._analysis.is_delayed and self._analysis.case.stabilize == "yes"):
            return np.ones((len(self._own_clock), len(self.times)))
        curve = followed(self._own_clock, self.names, self._lags.read, self._by_arm)
        return self._on_study_clock(np.minimum.accumulate(curve).clip(1e-50))

    def floor(self, curves):
        """The function that the rule comes to, for a fit with these curves."""
        if self._analysis.case.floor != "rescaled":
            return lambda values: np.maximum(values, self._least)
        shrink = min(1.0, (1 - self._least) / max(1 - curves.min(), 1e-300))
        return lambda values: 1 - shrink * (1 - values)

    def curves(self):
        """G, as the process has it."""
        modelled, pooled = self.modelled(self.names), self.pooled()
        if not self._analysis.is_delayed:
            return self.floor(modelled)(modelled) * pooled
        weight = self.entry_weight()
        relative = np.where(weight > 1e-50, modelled * pooled / weight, 1e50)
        return self.floor(relative)(relative) * weight
