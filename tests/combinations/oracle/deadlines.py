"""The copies that are moved to a deadline: who they are, their curves of not being censored, and their odds."""

from dataclasses import replace

import numpy as np

from . import grids
from .censoring import INSTANT, Censoring
from .models import CrossFit, Row, learner_of
from .subjects import ADMINISTRATIVE, DEADLINES, Move


def _moved(source, move, tau):
    shift = move.shift - (source.move.shift if source.move else 0.0)
    records = [record._replace(time=record.time + shift) for record in source.records]
    copy = replace(source, time=source.time + shift, records=records, move=move, is_training=False)
    if copy.time > tau or (copy.time == tau and not copy.cause):
        copy.time, copy.cause, copy.group = tau, 0, None
    copy.records = [record for record in records if record[:2] < (copy.time, copy.group is not None)]
    return copy


def with_moved_clones(clones):
    subjects, tau = list(clones), max(clone.time for clone in clones)
    for group in DEADLINES:
        for place, source in enumerate(list(subjects)):
            parent, _, shift, *_ = source.move or (place, None, 0.0)
            due, choice = clones[parent].deadlines.get(group, (np.inf, np.inf))
            is_missed = any(each.group == group and each.arm == source.arm for each in clones)
            if is_missed and due + shift < tau and choice <= clones[parent].time:
                subjects.append(_moved(source, Move(parent, place, shift + due - choice, due + shift, group), tau))
    return subjects


class MovedCensoring(Censoring):
    """Each moved copy has its parent's G, moved. The models know the clones alone."""

    def __init__(self, analysis, moments, by_arm, records_follow_dropout, least):
        self._everyone, exits = analysis, [subject.time for subject in analysis.subjects]
        super().__init__(analysis.unmoved, moments, by_arm, records_follow_dropout, least, exits)
        moves = [subject.move or Move(place, -1, 0.0, -np.inf, "") for place, subject in enumerate(analysis.subjects)]
        self._parent, _, self._shift, self._joins, _ = map(np.array, zip(*moves, strict=True))
        self._steps = grids.thinned(exits, analysis.knots, "censoring")
        self._of_clones = grids.exact(self.times)
        self._between = {name: self._on_study_clock(group.between(self._lags)) for name, group in self.groups.items()}
        self._pooled = super().pooled()
        for group in self.groups.values():
            group.moments += [
                {time + move.shift: staying for time, staying in group.moments[move.parent].items()}
                for move in moves[len(group.moments) :]
            ]
            group.exits = exits
        moments = [time for group in self.groups.values() for own in group.moments for time in own if time < max(exits)]
        self.times = np.unique([*self.times, *exits, *moments, *self._joins[np.isfinite(self._joins)]])

    def _moved_curves(self, of_clones):
        at_steps = [
            self._of_clones.held(of_clones[parent], self._steps.read - shift if shift else self._steps.at)
            for parent, shift in zip(self._parent, self._shift, strict=True)
        ]
        return self._steps.held(np.array(at_steps), self.times)

    def pooled(self, arm=None):
        return self._of_clones.held(self._pooled, self.times)[self._parent]

    def pooled_as_moved(self):
        return self._moved_curves(self._pooled) / self.pooled()

    def modelled(self, names, arm=None):
        product = self.pooled_as_moved() if ADMINISTRATIVE in names else np.ones((len(self._parent), len(self.times)))
        for name in set(names) & set(self.groups):
            product *= self._moved_curves(self._between[name]) * self.groups[name].at_moments(self.times)
        return product

    def entry_weight(self):
        return np.ones((len(self._parent), len(self.times)))

    def curves(self):
        """Until a copy joins it has no weight, as is so where G is 0."""
        return np.where(self.times < self._joins[:, None], 0.0, super().curves())

    def odds(self):
        """By subject: 1 unless it is moved."""
        analysis, subjects, G = self._everyone, self._everyone.subjects, self.curves()
        learner, odds = learner_of(analysis.case, "censoring"), np.ones(len(subjects))
        for group in DEADLINES:
            copies = {
                each.move.source: k for k, each in enumerate(subjects) if each.move and each.move.deadline == group
            }
            rows = {}
            for place, subject in enumerate(subjects):
                if place in copies or subject.group == group:
                    due, choice = subject.deadlines[group]
                    staying = grids.exact(self.times).held(G[self._parent[place]], min(due, choice) - INSTANT)
                    record = subject.known_at(min(due, choice) + self._shift[place], False)
                    weighted = replace(subject, weight=subject.weight * odds[place] / staying, is_training=True)
                    columns = [*analysis.columns(record, 0.0), due + self._shift[place]]
                    rows[place] = Row(weighted, columns, event=place not in copies)
            model = CrossFit(analysis, learner.binary, learner.by_arm, rows.values(), analysis.coding)
            for source, (late,) in zip(copies, model.curves([rows[each] for each in copies], np.ones(1)), strict=True):
                own = [row for row in rows.values() if row.subject.arm == subjects[source].arm]
                missed, acted = ([row.subject.weight for row in own if row.event == side] for side in (True, False))
                most = len(acted) ** 0.5 * sum(missed) / sum(acted)
                odds[copies[source]] = odds[source] * min((1 - late) / max(late, 0.01), most)
        return odds
