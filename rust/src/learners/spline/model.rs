//! The spline's settings, and its model on the scale of the data.

use serde::{Deserialize, Serialize};

use super::{Factor, Limits, Term, predict};
use crate::array::{Array, places_where, take};
use crate::control::Control;
use crate::error::Result;
use crate::learners::event_clock::EventClock;
use crate::learners::{Observations, Query, Sample, Scaling};
use crate::sorted::{distinct, evenly_spread};
use crate::table::{Columns, Table};

/// The scale of time on which the hazard is modelled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clock {
    /// `Time`, unless a tenth of the events are tied, one is at 0, or the rows have starts.
    Auto,
    /// Time itself.
    Time,
    /// The pooled cumulative hazard, which leaves the baseline free.
    Events,
}

/// A log hazard that is a linear spline in time and covariates, with products of two variables.
#[derive(Clone, Copy, Debug)]
pub struct Spline {
    /// The largest model tried; by default min(6 n^0.2, n / 4, 52).
    pub max_terms: Option<usize>,
    /// The price of a term in -2 log likelihood; by default log n.
    pub penalty: Option<f64>,
    /// Adding stops after this many terms that did not improve the criterion; by default, never.
    pub patience: Option<usize>,
    /// The scale of time.
    pub clock: Clock,
}

impl Spline {
    /// Whether the clock is time itself, so that the curves change between event times too.
    pub fn is_smooth(&self, sample: &Sample) -> bool {
        if self.clock == Clock::Events || sample.time.last().is_none_or(|&last| last < 1e-250) {
            return false;
        }
        if self.clock == Clock::Time || sample.start.is_some() {
            return self.clock == Clock::Time;
        }
        // The bootstrap's copies of one subject share a time, and are no ties.
        let (steps, subjects) = (distinct(sample.event_times()), sample.subject_count(|row| sample.event[row]));
        steps.len() as f64 >= 0.9 * subjects as f64 && steps.first().is_none_or(|&first| first > 0.0)
    }

    /// For a search on that many of the sample's rows.
    fn limits(&self, sample: &Sample, searched: usize) -> Limits {
        // Landmark rows repeat each event, and the likelihood grows with them; fewer of the repeats are in a subsample.
        let repeats = 1.0 + (sample.replication - 1.0) * searched as f64 / sample.count() as f64;
        let size = match sample.start {
            None => searched as f64 / repeats,
            Some(_) => searched.min(sample.subject_count(|_| true)) as f64,
        };
        let max_terms = self.max_terms.unwrap_or(((6.0 * size.powf(0.2)).min(size / 4.0) as usize).clamp(1, 52));
        let penalty = repeats * self.penalty.unwrap_or(size.max(1.0).ln());
        Limits { max_terms, penalty, patience: self.patience.unwrap_or(max_terms) }
    }
}

/// Rows on the model's own scales.
struct Rows {
    start: Option<Vec<f64>>,
    time: Vec<f64>,
    event: Vec<bool>,
    weights: Vec<f64>,
    columns: Columns,
}

impl Rows {
    fn take(&self, rows: &[usize]) -> Rows {
        Rows {
            start: self.start.as_ref().map(|start| take(start, rows)),
            time: take(&self.time, rows),
            event: take(&self.event, rows),
            weights: take(&self.weights, rows),
            columns: self.columns.take(rows),
        }
    }

    fn observations(&self) -> Observations<'_> {
        let Rows { time, event, weights, .. } = self;
        Observations { start: self.start.as_deref(), time, event, weights, columns: self.columns.values() }
    }

    /// At most `most` rows, evenly spread in time, among which rare events keep up to a third of the places. Weights
    /// undo that. An event counts once, since events carry the information.
    fn subsample(&self, most: usize) -> Option<Rows> {
        let count = Some(self.time.len()).filter(|&count| count > most)?;
        let (events, others) =
            (places_where(count, |row| self.event[row]), places_where(count, |row| !self.event[row]));
        let for_events = events.len().min((most / 3).max((most as u64 * events.len() as u64 / count as u64) as usize));
        let chosen =
            |rows: &[usize], places| Vec::from_iter(evenly_spread(rows.len(), places).map(|place| rows[place]));
        let mut rows = [chosen(&events, for_events), chosen(&others, most - for_events)].concat();
        rows.sort();

        let share = (others.len() as f64 / (most - for_events).max(1) as f64)
            / (events.len() as f64 / for_events.max(1) as f64);
        let mut subsample = self.take(&rows);
        subsample
            .weights
            .iter_mut()
            .zip(&subsample.event)
            .for_each(|(weight, &event)| *weight *= if event { 1.0 } else { share });
        Some(subsample)
    }
}

/// One factor of a term of the log hazard.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum SplineVariable {
    /// A column less this offset.
    Linear(usize, f64),
    /// The same where that is positive, and otherwise 0.
    Hinge(usize, f64),
    /// This knot less the time on the model's clock, where that is positive.
    Time(f64),
}

/// A term of the log hazard, on the scale of the data.
pub struct SplineTerm {
    /// None for the intercept.
    pub factors: Vec<SplineVariable>,
    /// What their product is multiplied by.
    pub coefficient: f64,
}

/// A fitted spline hazard.
#[derive(Serialize, Deserialize)]
pub struct SplineModel {
    scaling: Scaling,
    /// By column. Outside it, a spline would extrapolate linearly in the log hazard.
    range: Vec<(f64, f64)>,
    clock: Option<EventClock>,
    /// The mean time on that clock.
    unit: f64,
    terms: Vec<Term>,
    beta: Vec<f64>,
}

impl SplineModel {
    pub(crate) fn new(control: &Control, settings: &Spline, sample: &Sample) -> Result<SplineModel> {
        let (scaling, columns) = Scaling::new(control, &sample.columns)?;
        let (start, weights) = (sample.start.as_deref().map(<[f64]>::to_vec), sample.unit_mean_weights());
        let mut rows = Rows { start, time: sample.time.to_vec(), event: sample.event.to_vec(), weights, columns };
        let clock = (!settings.is_smooth(sample)).then(|| EventClock::new(sample));
        if let Some(clock) = &clock {
            rows.time = clock.exits(sample);
            rows.start.iter_mut().flatten().for_each(|start| *start = clock.entry(*start));
            let mut order = Vec::from_iter(0..sample.count());
            order.sort_by(|&a, &b| rows.time[a].total_cmp(&rows.time[b]));
            rows = rows.take(&order);
        }
        // The mean is found in a way that cannot overflow.
        let latest = rows.time[sample.count() - 1];
        let unit = latest * (rows.time.iter().map(|time| time / latest).sum::<f64>() / sample.count() as f64);
        rows.time.iter_mut().chain(rows.start.iter_mut().flatten()).for_each(|time| *time /= unit);

        let subsample = rows.subsample(control.thresholds.spline_rows_searched);
        let searched = subsample.as_ref().unwrap_or(&rows);
        let limits = settings.limits(sample, searched.time.len());
        let super::Model { terms, beta, .. } =
            super::fit(control, searched.observations(), rows.observations(), limits)?;
        Ok(SplineModel { scaling, range: sample.columns.ranges(), clock, unit, terms, beta })
    }

    pub(in crate::learners) fn step_times(&self) -> Option<Array<f64>> {
        self.clock.as_ref().map(|clock| clock.times.clone())
    }

    /// On the model's clock, and in its unit.
    fn own_times(&self, times: &[f64]) -> Vec<f64> {
        let on_clock = self.clock.as_ref().map_or_else(|| times.to_vec(), |clock| clock.read(times));
        on_clock.into_iter().map(|time| time.min(1e30 * self.unit) / self.unit).collect()
    }

    fn predict(
        &self,
        control: &Control,
        (terms, beta): (&[Term], &[f64]),
        query: &Query,
        times: &[f64],
    ) -> Result<Table> {
        let standardized = |row: usize, column: usize| {
            let (least, most) = self.range[column];
            self.scaling.of(column, query.columns.column(column)[row].clamp(least, most))
        };
        let rows = Table::from_fn(query.count(), self.range.len(), standardized);
        let mut curves = Table::zeros(query.count(), times.len());
        predict(control, terms, beta, rows.values(), times, curves.values_mut()).map(|()| curves)
    }

    pub(in crate::learners) fn curves(&self, control: &Control, query: &Query, times: &[f64]) -> Result<Table> {
        self.predict(control, (&self.terms, &self.beta), query, &self.own_times(times))
    }

    /// Curves given survival to the first of `times`.
    pub(in crate::learners) fn curves_given_first(
        &self,
        control: &Control,
        query: &Query,
        times: &[f64],
    ) -> Result<Table> {
        let mut times = self.own_times(times);
        let origin = times[0];
        times.iter_mut().for_each(|time| *time -= origin);
        let moved = |(&term, &beta): (&Term, &f64)| match term.time_knot() {
            None => Some((term, beta)),
            Some(knot) => (knot > origin).then_some((Term(term.0, Factor::Time(knot - origin)), beta)),
        };
        let (terms, beta): (Vec<Term>, Vec<f64>) = self.terms.iter().zip(&self.beta).filter_map(moved).unzip();
        self.predict(control, (&terms, &beta), query, &times)
    }

    /// The chosen terms. The intercept comes first.
    pub fn terms(&self) -> Vec<SplineTerm> {
        let Scaling { center, factor } = &self.scaling;
        // Each with what the standardized factor is of it.
        let on_own_scale = |own: Factor| match own {
            Factor::One => None,
            Factor::Linear(j) => Some((SplineVariable::Linear(j, center[j]), factor[j])),
            Factor::Hinge(j, knot) => Some((SplineVariable::Hinge(j, center[j] + knot / factor[j]), factor[j])),
            Factor::Time(knot) => Some((SplineVariable::Time(knot * self.unit), 1.0 / self.unit)),
        };
        let described = |(term, beta): (&Term, &f64)| {
            let (factors, scales): (Vec<SplineVariable>, Vec<f64>) =
                [term.0, term.1].into_iter().filter_map(on_own_scale).unzip();
            let coefficient =
                if factors.is_empty() { beta - self.unit.ln() } else { beta * scales.iter().product::<f64>() };
            SplineTerm { factors, coefficient }
        };
        self.terms.iter().zip(&self.beta).map(described).collect()
    }
}
