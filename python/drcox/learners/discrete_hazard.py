"""Any scikit-learn classifier as a model of the hazard in bins of time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from drcox._errors import DataError
from drcox._options import check_count
from drcox._types import Array
from drcox.data.rows import distinct
from drcox.learners.adapter import AdaptedModel, Adapter, seeded_clone, weight_argument
from drcox.learners.base import Sample
from drcox.learners.time_bins import TimeBins

# Past this many subjects the expanded table is built from an even sample of them.
_MOST_SUBJECTS = 100_000


@dataclass(frozen=True, repr=False)
class DiscreteHazard(Adapter):
    """A classifier that predicts, for each of `bins` intervals, an event in it given none before.

    It sees one row for each subject and interval at risk: the standardized columns of `X`, the
    interval's position, and an indicator of each interval. It is cloned, never fitted in place.
    """

    classifier: Any
    bins: int = 20

    def __post_init__(self) -> None:
        check_count("bins", self.bins, 1, 500)
        if isinstance(self.classifier, type) or not hasattr(self.classifier, "predict_proba"):
            raise DataError(f"{self.classifier!r} has no predict_proba; choose a classifier that gives probabilities")

    def _fit_model(self, sample: Sample) -> "DiscreteHazardModel":
        return DiscreteHazardModel(self, sample)


class DiscreteHazardModel(AdaptedModel):
    """Within an interval a curve falls in step with the pooled events."""

    def __init__(self, settings: DiscreteHazard, sample: Sample) -> None:
        super().__init__(sample, independent=False)
        event_times = sample.time[sample.event]
        self._step_times, self._bins = distinct(event_times), TimeBins(event_times, settings.bins)
        sample = sample.take(sample.thinned(_MOST_SUBJECTS))
        slots = self._bins.slots(sample.time, sample.event)
        subject, interval = np.nonzero(2 * np.arange(len(self._bins)) < slots[:, None])
        outcome = (slots[subject] == 2 * interval + 1).astype(int)
        self._classifier = seeded_clone(settings.classifier, sample.seed)
        weights = weight_argument(self._classifier, None if sample.weights is None else sample.weights[subject])
        self._classifier.fit(self._expand(self._features(sample.columns.T)[subject], interval), outcome, **weights)

    def _expand(self, features: Array, interval: Array) -> Array:
        count = len(self._bins)
        return np.column_stack([features, (2 * interval + 1) / count - 1, interval[:, None] == np.arange(count)])

    def _predict(self, features: Array, times: Array) -> Array:
        rows, count = len(features), len(self._bins)
        table = self._expand(np.repeat(features, count, axis=0), np.tile(np.arange(count), rows))
        event_class = np.asarray(self._classifier.classes_) == 1
        hazard = self._classifier.predict_proba(table)[:, event_class].sum(axis=1, dtype=float).reshape(rows, count)
        curves = np.cumprod(np.column_stack([np.ones(rows), 1 - hazard, np.ones(rows)]), axis=1)
        whole, part = self._bins.locate(times)
        before, after = curves[:, whole], curves[:, whole + 1]
        return np.asarray(np.maximum(before - part * (before - after), after))
