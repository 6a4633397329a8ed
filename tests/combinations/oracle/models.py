"""Learners whose curves are known, and how the oracle fits a learner outside each fold."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from drcox.learners import ByArm, Cox, KaplanMeier
from drcox.learners.logistic import Logistic
from sklearn.base import BaseEstimator, ClassifierMixin


class NoMaximum(Exception):
    """A Cox model has none, or several, so that its fit rests on a ridge or on the order of its columns."""


class Known:
    """Weibull curves in which every column counts, each in a way of its own.

    The rate moves a little with the events that it was fitted to, so that a wrong row, weight or fold shows.
    """

    def __init__(self, rate):
        self.rate = rate

    def fit(self, time, event, X, weights=None, seed=0, start=None):
        weights = np.ones(len(X)) if weights is None else weights
        return Known(self.rate * (1 + 0.2 * np.cos(weights[event] @ self._score(X[event]))))

    @staticmethod
    def _score(X):
        return np.sin(X) @ (0.45 * np.cos(np.arange(X.shape[1]) ** 2))

    def predict_survival(self, X, times):
        return np.exp(-self.rate * np.outer(np.exp(self._score(X)), times**1.2))


class KnownClassifier(ClassifierMixin, BaseEstimator):
    """A class is likelier near the weighted mean of its own rows."""

    def fit(self, X, y, sample_weight=None):
        weights = np.ones(len(X)) if sample_weight is None else sample_weight
        self.classes_ = np.unique(y)
        self.sizes_ = np.array([weights[y == each].sum() for each in self.classes_])
        self.means_ = np.array([np.average(X[y == each], 0, weights[y == each]) for each in self.classes_])
        return self

    def predict_proba(self, X):
        odds = self.sizes_ * np.exp(np.tanh(X) @ self.means_.T / 2)
        return odds / odds.sum(axis=1, keepdims=True)


class Learner(NamedTuple):
    given: object
    """As drcox gets it."""
    plain: object
    binary: object
    by_arm: bool = False


def learner_of(case, role):
    """Those that the oracle cannot follow give way to known curves."""
    if case.learners in ("cox", "default", "spline"):
        return Learner("cox", Cox(), Logistic())
    if case.learners == "km":
        return Learner("km", KaplanMeier(by_arm=False), KaplanMeier(by_arm=False), by_arm=True)
    if case.learners == "by arm":
        return Learner(ByArm("cox"), Cox(), Logistic(), by_arm=True)
    known = Known(0.03 if role == "failure" else 0.012)
    return Learner(known, known, Logistic())


class Row(NamedTuple):
    subject: object
    columns: list
    """The covariates, and then those that follow the strata."""
    time: float = 1.0
    event: bool = False
    start: float = 0.0


class Coding(NamedTuple):
    """The arm and the stratum that have no column."""

    arm: int
    stratum: str


class CrossFit:
    """A learner that is fitted to the rows of the subjects who teach, outside each fold."""

    def __init__(self, analysis, learner, by_arm, rows, coding, has_start=False):
        self._analysis, self._learner, self._by_arm, self._has_start = analysis, learner, by_arm, has_start
        self._coding = Coding(0, min(analysis.strata, default="")) if isinstance(learner, Known) else coding
        self._rows, self._folds, self._models = [row for row in rows if row.subject.is_training], analysis.folds, {}

    def _X(self, rows, arm=None):
        arms = [] if self._by_arm else [each for each in range(self._analysis.arms) if each != self._coding.arm]
        strata = [each for each in self._analysis.strata if each != self._coding.stratum]
        covariates, table = len(self._analysis.covariates), []
        for subject, columns, *_ in rows:
            treatment = [*subject.terms, *((subject.arm if arm is None else arm) == each for each in arms)]
            in_stratum = [subject.stratum == each for each in strata]
            table.append([*treatment, *columns[:covariates], *in_stratum, *columns[covariates:]])
        return np.array(table, float)

    def _model(self, fold, arm):
        if (fold, arm) not in self._models:
            others = [row for row in self._rows if self._folds == 1 or row.subject.fold != fold]
            rows, learner = [row for row in others if arm in (None, row.subject.arm)], self._learner
            if not rows:
                rows, learner = others, KaplanMeier(by_arm=False)
            self._models[fold, arm] = self._fit(learner, rows) if any(row.event for row in rows) else None
        return self._models[fold, arm]

    def _fit(self, learner, rows):
        time, event, start = (np.array([getattr(row, name) for row in rows]) for name in Row._fields[2:])
        options = {"weights": np.array([row.subject.weight for row in rows])}
        options |= {"start": start} if self._has_start else {}
        X = self._X(rows)
        model = learner.fit(time, event, X, **options)
        if isinstance(learner, Cox):
            # One maximum of the likelihood is the same however the columns are coded.
            recoded, last = X[:, ::-1].cumsum(axis=1), [time.max()]
            other = learner.fit(time, event, recoded, **options).predict_survival(recoded, last)
            if not np.allclose(model.predict_survival(X, last), other, rtol=0, atol=1e-8):
                raise NoMaximum
        return model

    def curves(self, rows, times, arm=None):
        """Each row's out-of-fold curve, as if it were in `arm`."""
        places = {}
        for place, row in enumerate(rows):
            own = row.subject.arm if arm is None else arm
            places.setdefault((row.subject.fold, own if self._by_arm else None), []).append(place)
        curves = np.ones((len(rows), len(times)))
        for key, own in places.items():
            if (model := self._model(*key)) is not None:
                curves[own] = model.predict_survival(self._X([rows[place] for place in own], arm), times)
        return curves


@dataclass(frozen=True)
class Analysis:
    """What the working models of one fit have in common."""

    case: object
    subjects: list
    arms: int
    covariates: list
    """In the order in which a learner gets them."""
    strata: list
    """Empty if the models leave them out."""
    coding: Coding
    coding_since_entry: Coding
    knots: int | None
    lags: int | None
    most_records: int

    @property
    def folds(self):
        return 3 if self.case.folds == "three" else 1

    @cached_property
    def unmoved(self):
        return replace(self, subjects=[subject for subject in self.subjects if subject.move is None])

    @cached_property
    def is_delayed(self):
        return any(subject.entry for subject in self.subjects)

    def changes_of(self, subject):
        """The records that change a covariate."""
        values, changes = dict(subject.baseline), []
        for record in subject.records:
            if any(values[name] != value for name, value in record.values.items()):
                changes.append(record)
            values |= record.values
        return list({record[:2]: record for record in changes}.values())

    @cached_property
    def varies(self):
        return any(map(self.changes_of, self.subjects))

    def onsets(self, candidates):
        records = [record for subject in self.subjects for record in subject.records]
        return [name for name in self.covariates if name in candidates and any(name in each.values for each in records)]

    def columns(self, values, entry):
        return [*(values[name] for name in self.covariates), *([entry] if self.is_delayed else [])]
