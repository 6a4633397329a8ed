"""Any scikit-learn classifier as a model of the hazard in bins of time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drcox._core import TimeBins
from drcox._errors import DataError
from drcox._memory import check_memory
from drcox._options import settle_count
from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.learners.adapting.adapter import AdaptedModel, Adapter, in_slices, pooled_kaplan_meier, shuffled
from drcox.learners.adapting.scikit_learn import (
    InputRange,
    fit_with_weights,
    gives_probabilities,
    needs_several_outputs,
    seeded_clone,
    weighted_rows,
)
from drcox.learners.base import Classifier, ForeignModel
from drcox.learners.sample import Sample

# Past this many subjects the expanded table is built from an even sample of them.
_MOST_SUBJECTS = 100_000
# A classifier that is certain of an event would give infinite odds.
_MOST_PROBABILITY = 0.95


@dataclass(frozen=True, repr=False)
class DiscreteHazard(Adapter):
    """A classifier that predicts, for each of `bins` intervals, an event in it given none before.

    It sees one row for each subject and interval at risk: the standardized columns of `X`, the interval's position,
    and an indicator of each interval. It is cloned, never fitted in place.

    With `start`, a row may cover only a part of an interval. The classifier then tells the interval's events from
    the rows at risk in its middle, and the odds are the hazard.

    Parameters
    ----------
    classifier : scikit-learn classifier
        It must give probabilities; wrap one that does not in `CalibratedClassifierCV`. If it can memorize its rows,
        give `IPCW` some `folds`.
    bins : int, default 20
        The number of intervals.

    Notes
    -----
    It sees at most 100,000 subjects, in a seeded random order, so that inner folds are not stretches of time. One that
    refuses negative values sees columns that start at 0. Case weights go as `sample_weight`, through pipelines and
    searches, whether or not metadata routing is on. Where that cannot reach every model inside, subjects are drawn in
    proportion to their weights, with a warning. Order and weights are the same for a propensity classifier, and for
    scikit-survival.
    """

    classifier: Classifier
    bins: int = 20

    def __post_init__(self) -> None:
        settle_count(self, "bins", 1, 500)
        if not gives_probabilities(self.classifier):
            way_out = "choose a classifier that gives probabilities"
            if hasattr(self.classifier, "decision_function"):
                way_out += ", or wrap this one in scikit-learn's CalibratedClassifierCV"
            raise DataError(f"{self.classifier!r} has no predict_proba; {way_out}")
        if needs_several_outputs(self.classifier):
            raise DataError(f"{self.classifier!r} predicts several outcomes at once; give the classifier inside it")

    def _fit_model(self, sample: Sample) -> ForeignModel:
        first_event_time = sample.time[sample.event][0]
        if first_event_time == sample.time[-1] and sample.event[sample.time == first_event_time].all():
            # Everyone at risk has the event, which leaves a classifier a single class.
            return pooled_kaplan_meier(sample)
        return DiscreteHazardModel(self, sample) if sample.start is None else CaseBaseModel(self, sample)


class _Examples(NamedTuple):
    """What the classifier learns from."""

    row: Array
    interval: Array
    has_event: Array


class DiscreteHazardModel(AdaptedModel):
    """Within an interval a curve falls in step with the pooled events."""

    def __init__(self, settings: DiscreteHazard, sample: Sample) -> None:
        super().__init__(sample, independent=False)
        event_times = sample.time[sample.event]
        self.step_times, self._bins = distinct(event_times), TimeBins(event_times, settings.bins)
        self._classifier = seeded_clone(settings.classifier, sample.seed)

        subjects = sample.systematic_sample(_MOST_SUBJECTS)
        subjects = subjects[shuffled(sample.units[subjects], sample.seed)]
        weights = None if sample.weights is None else sample.weights[subjects]
        chosen, weights = weighted_rows(self._classifier, weights, len(subjects), sample.seed)
        subjects = subjects[chosen]

        subject, interval, has_event = self._examples(sample, subjects)
        table = self._expand(self._features(sample.columns.T[subjects])[subject], interval)
        self._input_range = InputRange.of(self._classifier, table)
        row_weights = None if weights is None else weights[subject]
        fit_with_weights(self._classifier, self._input_range.apply(table), has_event, row_weights)

    def _check_size(self, examples: int, sample: Sample) -> None:
        cells = examples * (len(sample.columns) + 1 + len(self._bins))
        check_memory(16 * cells, "the table of subjects × intervals", "use fewer bins or covariates")

    def _examples(self, sample: Sample, rows: Array) -> _Examples:
        outcomes = self._bins.outcomes(sample.time[rows], sample.event[rows])
        self._check_size(int(((outcomes + 1) // 2).sum()), sample)
        row, interval = np.nonzero(2 * np.arange(len(self._bins)) < outcomes[:, None])
        return _Examples(row, interval, (outcomes[row] == 2 * interval + 1).astype(int))

    def _expand(self, features: Array, interval: Array) -> Array:
        count = len(self._bins)
        return np.column_stack([features, (2 * interval + 1) / count - 1, interval[:, None] == np.arange(count)])

    def _hazards(self, features: Array) -> Array:
        rows, count = len(features), len(self._bins)
        table = self._expand(np.repeat(features, count, axis=0), np.tile(np.arange(count), rows))
        probabilities = self._classifier.predict_proba(self._input_range.apply(table))
        event_class = np.asarray(self._classifier.classes_) == 1
        return np.asarray(probabilities[:, event_class].sum(axis=1, dtype=float).reshape(rows, count))

    def _predict(self, features: Array, times: Array) -> Array:
        rows, count = len(features), len(self._bins)
        hazard = in_slices(self._hazards, features, count * (features.shape[1] + 1 + count))
        curves = np.cumprod(np.column_stack([np.ones(rows), 1 - hazard, np.ones(rows)]), axis=1)
        whole, part = self._bins.locate(times)
        before, after = curves[:, whole], curves[:, whole + 1]
        return np.asarray(np.maximum(before - part * (before - after), after))


class CaseBaseModel(DiscreteHazardModel):
    """For rows with a start. An interval that is a single time keeps its discrete hazard."""

    def _examples(self, sample: Sample, rows: Array) -> _Examples:
        assert sample.start is not None
        bins = self._bins
        start, time, event = sample.start[rows, None], sample.time[rows, None], sample.event[rows, None]
        has_event = event & (bins.ends.searchsorted(time) == np.arange(len(bins)))
        is_at_risk = ((start < bins.middles) | (start == 0)) & (bins.middles <= time)
        is_base = is_at_risk & ~(has_event & bins.is_one_time)
        self._check_size(int(has_event.sum() + is_base.sum()), sample)
        row, interval, is_case = np.nonzero(np.stack([is_base, has_event], axis=2))
        return _Examples(row, interval, is_case)

    def _predict(self, features: Array, times: Array) -> Array:
        count = len(self._bins)
        probability = in_slices(self._hazards, features, count * (features.shape[1] + 1 + count))
        probability = np.minimum(probability, _MOST_PROBABILITY)
        hazard = np.where(self._bins.is_one_time, -np.log1p(-probability), probability / (1 - probability))
        whole, part = self._bins.locate(times)
        share_passed = (whole + part - np.arange(count)[:, None]).clip(0, 1)
        return np.asarray(np.exp(-np.einsum("ib,bt->it", hazard, share_passed)))
