"""Each episode's curves from the failure models."""

from bisect import bisect_left

import numpy as np
from drcox import reference

from . import grids
from .models import CrossFit, Row, learner_of
from .subjects import ONSETS

_LANDMARKS = 8


def _kept_records(analysis):
    """By subject. Where there are many, they are the onsets, and the first in each span of time."""
    changes = [analysis.changes_of(subject) for subject in analysis.subjects]
    times, most = [record.time for own in changes for record in own], analysis.most_records
    if len(times) <= most * len(changes):
        return changes
    borders, kept = list(np.quantile(times, np.arange(1, most) / most)), []
    for subject, own in zip(analysis.subjects, changes, strict=True):
        spans = [bisect_left(borders, record.time) for record in own]
        onsets = [each[:2] for each in subject.records if set(each.values) & set(ONSETS)]
        kept.append([each for k, each in enumerate(own) if spans[k] not in spans[:k] or each[:2] in onsets])
    return kept


def _landmarks(analysis):
    """By subject: the time of each episode's start, and whether it is late."""
    censorings = sorted(subject.time for subject in analysis.subjects if subject.group and subject.time > 0)
    count = min(len(censorings), _LANDMARKS)
    common = sorted({censorings[(2 * k + 1) * len(censorings) // (2 * count)] for k in range(count)})
    for subject, records in zip(analysis.subjects, _kept_records(analysis), strict=True):
        joins = subject.move.joins if subject.move else 0.0
        starts = [(subject.entry, subject.entry > 0), *(record[:2] for record in records if record.time >= joins)]
        for previous, landmark in zip([-1, *common], common, strict=False):
            has_news = any(previous < record.time <= landmark for record in records)
            if max(subject.entry, joins) < landmark < subject.time and not has_news:
                starts.append((landmark, True))
        yield sorted(starts)


class Failure:
    """The model of one cause. It is a landmark model if covariates change."""

    def __init__(self, analysis, cause):
        subjects, self._is_landmark = analysis.subjects, analysis.varies
        starts = list(_landmarks(analysis)) if self._is_landmark else [[(each.entry, False)] for each in subjects]
        onsets = analysis.onsets(ONSETS)
        self._rows, self._starts, episodes = [], [], []
        for place, (subject, own) in enumerate(zip(subjects, starts, strict=True)):
            for start, late in own:
                columns = analysis.columns(subject.known_at(start, late), subject.entry)
                row = Row(subject, columns, subject.time, subject.cause == cause, subject.entry)
                if self._is_landmark:
                    since = [max(0.0, start - subject.onset(name)) for name in onsets]
                    row = row._replace(columns=[*columns, *since, start], time=subject.time - start, start=0.0)
                self._rows.append(row)
                self._starts.append(start if start > 0 or late else -np.inf)
                episodes.append((place, start, late) if (start, late) != own[0] else (place, 0.0, False))
        self.episodes = reference.Episodes(*map(np.array, zip(*episodes, strict=True)))
        self.first = np.unique(self.episodes.subject, return_index=True)[1]

        learner = learner_of(analysis.case, "failure")
        has_start = analysis.is_delayed and not self._is_landmark
        self._model = CrossFit(analysis, learner.plain, learner.by_arm, self._rows, analysis.coding, has_start)
        exits = [subject.time for subject in subjects]
        self.knots = self._steps = grids.thinned(exits, analysis.knots, "failure")
        if self._is_landmark:
            lags = [row.time for row in self._rows if row.subject.is_training]
            self._steps = grids.thinned(lags, analysis.lags, "failure")
            if analysis.knots is None:
                self.knots = grids.exact([subject.time for subject in subjects if subject.cause == cause])
        self._own = self._model.curves(self._rows, self._steps.read)
        self._least = 0.05 if analysis.case.floor == "rescaled" else 0.0

    def _floored(self, values):
        lowest = self._own.min()
        return 1 - (1 - values) * (1 - self._least) / (1 - lowest) if lowest < self._least else values

    def _from_start(self, values, starts, times):
        curves = np.ones((len(values), len(self.knots.at)))
        for curve, own, start in zip(curves, self._floored(values), starts, strict=True):
            has_begun = self.knots.at > start
            if self._is_landmark:
                curve[has_begun] = self._steps.held(own, self.knots.read[has_begun] - max(start, 0))
            else:
                curve[has_begun] = own[has_begun] / max(self._steps.held(own, start), 1e-300)
        return self.knots.held(curves, times)

    def curves(self, times):
        """Episodes × times; each is 1 up to its start."""
        return self._from_start(self._own, self._starts, times)

    def predicted(self, times, arm):
        """Subjects × times: the prediction at baseline, in that arm."""
        values = self._model.curves([self._rows[first] for first in self.first], self._steps.read, arm)
        return self._from_start(values, [self._starts[first] for first in self.first], times)

    def observed_and_expected(self):
        """By subject: the failures of its training rows, and those that the model expects there."""
        observed, expected = np.zeros((2, len(self.first)))
        for place, row, own in zip(self.episodes.subject, self._rows, self._own, strict=True):
            at_entry = self._steps.held(own, row.start) if row.start else 1.0
            observed[place] += row.event
            expected[place] -= np.log(np.clip(self._steps.held(own, row.time) / max(at_entry, 1e-300), 1e-3, 1))
        return observed, expected
