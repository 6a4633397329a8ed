"""Adaptive spline regression for the hazard (HARE; Kooperberg, Stone and Truong, 1995)."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drcox import _core
from drcox._options import check_choice, check_number, settle_count
from drcox._types import Array
from drcox.data.histories.episodes import distinct
from drcox.learners.base import BuiltIn, Conditional
from drcox.learners.inputs.event_clock import EventClock
from drcox.learners.inputs.sample import Sample, Scaling, evenly_spread

# Terms are chosen on at most this many rows, and then fitted to all.
_MOST_ROWS_SEARCHED = 10_000


@dataclass(frozen=True, repr=False)
class SplineHazard(BuiltIn):
    """A log hazard that is a linear spline in time and covariates, with products of two variables.

    Terms are added by Rao statistic and deleted by Wald statistic; the model with the best BIC is kept.

    Parameters
    ----------
    max_terms : the largest model tried; by default min(6 n^0.2, n / 4, 52)
    penalty : the price of a term in -2 log likelihood; by default log n, with n the subjects
    patience : stop adding terms after this many that did not improve the criterion; by default, never
    clock : "time" models the hazard in time itself, and "events" on the scale of the pooled cumulative
        hazard, which leaves the baseline free. "auto" is "time" unless a tenth of the events are tied, one is at 0,
        or the rows have starts.
    """

    max_terms: int | None = None
    penalty: float | None = None
    patience: int | None = None
    clock: str = "auto"

    def __post_init__(self) -> None:
        check_choice("clock", self.clock, ("auto", "time", "events"))
        for name in ("max_terms", "patience"):
            if getattr(self, name) is not None:
                settle_count(self, name, 1, 200)
        if self.penalty is not None:
            check_number("penalty", self.penalty, 0, closed=True)

    def is_smooth(self, sample: Sample) -> bool:
        """Whether the clock is time itself."""
        if self.clock == "events" or sample.time[-1] < 1e-250:
            return False
        if self.clock == "time" or sample.start is not None:
            return self.clock == "time"
        steps = distinct(sample.time[sample.event])
        # The bootstrap's copies of one subject share a time, and are no ties.
        subjects_with_events = len(np.unique(sample.subjects[sample.event]))
        return bool(len(steps) >= 0.9 * subjects_with_events and np.all(steps[:1] > 0))

    def _fit(self, sample: Sample) -> "SplineModel":
        return SplineModel(self, sample)


class _Limits(NamedTuple):
    max_terms: int
    penalty: float
    patience: int


class SplineModel(Conditional):
    """A fitted spline hazard."""

    def __init__(self, settings: SplineHazard, sample: Sample) -> None:
        self._scaling, columns = Scaling.of(sample.columns)
        self._names = sample.names
        self._range = (sample.columns.min(axis=1), sample.columns.max(axis=1))
        everyone = sample.for_core()._replace(columns=columns, start=sample.start)
        self._clock = None if settings.is_smooth(sample) else EventClock(sample)
        if self._clock is not None:
            self.step_times = self._clock.steps
            exits = self._clock.exits(sample)
            entries = None if sample.start is None else self._clock.entries(sample.start)
            everyone = everyone._replace(time=exits, start=entries).take(np.argsort(exits, kind="stable"))

        # The mean time is the unit; it is found in a way that cannot overflow.
        latest = everyone.time[-1]
        self._unit = float(latest * np.mean(everyone.time / latest))
        entries = None if everyone.start is None else everyone.start / self._unit
        everyone = everyone._replace(time=everyone.time / self._unit, start=entries)

        rows = _searched_rows(everyone.event)
        searched = everyone.take(rows)
        searched = searched._replace(weights=searched.weights * _row_shares(everyone.event, rows))
        # Landmark rows repeat each event, and the likelihood grows with them; fewer of the repeats are in a subsample.
        repeats = 1 + (sample.replication - 1) * len(rows) / len(sample)
        size = len(rows) / repeats if sample.start is None else min(len(rows), len(np.unique(sample.subjects)))
        max_terms = settings.max_terms or max(1, int(min(6 * size**0.2, size / 4, 52)))
        penalty = repeats * (math.log(max(size, 1)) if settings.penalty is None else settings.penalty)
        limits = _Limits(max_terms, penalty, settings.patience or max_terms)
        self._model = _core.fit_spline(searched, everyone, limits)

    def curves(self, X: Array, times: Array, units: Array | None = None) -> Array:
        return self._predict(self._model, X, self._own_times(times))

    def curves_given(self, X: Array, times: Array) -> Array:
        times = self._own_times(times)
        moved = []
        for first, (column, knot), coefficient in self._model:
            if column is not None or knot is None:
                moved.append((first, (column, knot), coefficient))
            elif knot > times[0]:
                moved.append((first, (None, knot - times[0]), coefficient))
        return self._predict(moved, X, times - times[0])

    def _own_times(self, times: Array) -> Array:
        """On the model's clock, and in its unit."""
        if self._clock is not None:
            times = self._clock.read(times)
        return np.asarray(np.minimum(times, 1e30 * self._unit) / self._unit)

    def _predict(self, model: Any, X: Array, times: Array) -> Array:
        # Outside the training range a spline would extrapolate linearly in the log hazard.
        rows = np.ascontiguousarray(self._scaling.apply(np.clip(X, *self._range)))
        curves = np.empty((len(X), len(times)))
        _core.predict_spline(model, rows, times, curves)
        return curves

    @property
    def terms(self) -> pd.Series:
        """The chosen terms of the log hazard and their coefficients, on the scale of the data.

        Under the "events" clock, `u` stands for the pooled cumulative hazard and takes the place of time.
        """
        coefficients = {}
        for first, second, coefficient in self._model:
            factors = [self._describe(*factor) for factor in (first, second) if factor != (None, None)]
            name = " × ".join(text for text, _ in factors) or "1"
            coefficients[name] = coefficient * math.prod(scale for _, scale in factors)
        coefficients["1"] -= math.log(self._unit)
        return pd.Series(coefficients, name="coefficient").rename_axis("term")

    def _describe(self, column: int | None, knot: float | None) -> tuple[str, float]:
        if column is None:
            return f"({(knot or 0) * self._unit:.6g} - {'t' if self.step_times is None else 'u'})+", 1 / self._unit
        center, factor = self._scaling.center[column], self._scaling.factor[column]
        offset = center + (knot or 0) / factor
        return (
            f"({self._names[column]} {'-' if offset >= 0 else '+'} {abs(offset):.6g}){'' if knot is None else '+'}",
            factor,
        )

    def __repr__(self) -> str:
        return f"Spline log hazard\n{self.terms.to_string(header=False)}"


def _searched_rows(event: Array) -> Array:
    """Rows evenly spread in time, among which rare events keep up to a third of the places."""
    if len(event) <= _MOST_ROWS_SEARCHED:
        return np.arange(len(event))
    events, others = np.flatnonzero(event), np.flatnonzero(~event)
    places = min(len(events), max(_MOST_ROWS_SEARCHED // 3, _MOST_ROWS_SEARCHED * len(events) // len(event)))
    chosen_events = events[evenly_spread(len(events), places)]
    chosen_others = others[evenly_spread(len(others), _MOST_ROWS_SEARCHED - places)]
    return np.sort(np.concatenate([chosen_events, chosen_others]))


def _row_shares(event: Array, rows: Array) -> Array:
    """Weights that undo the uneven sampling. An event counts once, since events carry the information."""
    seen, present = np.bincount(event[rows], minlength=2), np.bincount(event, minlength=2)
    stands_for = present / np.maximum(seen, 1)
    return np.asarray((stands_for / stands_for[1])[event[rows].astype(int)])
