//! The log loss of predicted curves, and the weights of a stack that make it least.
//!
//! The loss is minus the log likelihood of the outcome, with time in bins. It is a proper score under the censoring
//! that the estimator assumes, and needs no censoring weights. For rows with a start it is the Poisson form of that
//! likelihood, since such a row may cover little of a bin.

use super::mixture::{self, Mixture};
use crate::array::{places_where, take};
use crate::control::Control;
use crate::error::Result;
use crate::learners::event_clock::EventClock;
use crate::learners::{Sample, TimeBins};
use crate::sorted::{Side, after, passed};
use crate::table::{Table, inner_product};

/// Added to every probability, so that one impossible outcome does not decide a comparison.
const SMOOTHING: f64 = 1e-4;

/// Likewise for a hazard, as a share of the pooled one.
const LEAST_RELATIVE_HAZARD: f64 = 1e-2;

/// A weight under this share of the largest becomes 0.
const NEGLIGIBLE: f64 = 1e-3;

/// Scores the curves of some rows of a sample that has events.
pub(crate) enum Scorer {
    Binned {
        ends: Vec<f64>,
        outcomes: Vec<usize>,
    },
    /// Within a bin, every hazard is taken to be in proportion to the pooled one. The bins are few, since the noise in a
    /// cross-validated baseline would count against a model and hide the rest.
    Poisson {
        /// The bins' ends, but short of the last events, where risk sets are tiny.
        times: Vec<f64>,
        /// The pooled cumulative hazard between those.
        pooled: Vec<f64>,
        /// Rows × bins: that while the row is at risk.
        exposure: Table,
        event_bins: Vec<Option<usize>>,
    },
}

/// By row. Its loss is `expected` - log `likelihood`, and both are linear in what a stack averages.
pub(crate) struct Terms {
    /// The probability of its outcome; or the hazard at its event over the pooled one, and 1 if it has none.
    likelihood: Vec<f64>,
    /// For the Poisson form: the cumulative hazard while it is at risk.
    expected: Vec<f64>,
}

impl Terms {
    pub fn losses(&self) -> impl Iterator<Item = f64> {
        self.expected.iter().zip(&self.likelihood).map(|(expected, likelihood)| expected - likelihood.ln())
    }
}

impl Scorer {
    pub fn new(sample: &Sample, scored: &[usize]) -> Scorer {
        let event_times = sample.event_times();
        let events = event_times.len();
        let Some(start) = &sample.start else {
            let bins = TimeBins::new(event_times, (events / 20).clamp(2, 20));
            let outcomes = bins.outcomes(&take(&sample.time, scored), &take(&sample.event, scored));
            return Scorer::Binned { ends: bins.ends().to_vec(), outcomes };
        };
        let (bins, clock) = (TimeBins::new(event_times, (events / 60).clamp(1, 6)), EventClock::new(sample));
        let times = [&bins.ends()[..bins.count() - 1], &bins.middles()[bins.count() - 1..]].concat();
        let (readings, edges, exits) = (clock.read(&times), clock.read(bins.ends()), clock.exits(sample));
        let entries = Vec::from_iter(scored.iter().map(|&row| clock.entry(start[row])));
        let exposure = |place: usize, bin: usize| {
            let within = |reading: f64| reading.clamp(after(&edges, bin, 0.0), edges[bin]);
            within(exits[scored[place]]) - within(entries[place])
        };
        let event_bin = |&row: &usize| sample.event[row].then(|| passed(bins.ends(), sample.time[row], Side::Before));
        Scorer::Poisson {
            pooled: (0..times.len()).map(|bin| readings[bin] - after(&readings, bin, 0.0)).collect(),
            exposure: Table::from_fn(scored.len(), bins.count(), exposure),
            event_bins: scored.iter().map(event_bin).collect(),
            times,
        }
    }

    /// Where the curves are to be read.
    pub fn times(&self) -> &[f64] {
        match self {
            Scorer::Binned { ends, .. } => ends,
            Scorer::Poisson { times, .. } => times,
        }
    }

    /// From the scored rows' curves at those times.
    pub fn terms(&self, curves: &Table) -> Terms {
        let (likelihood, expected) = match self {
            Scorer::Binned { outcomes, .. } => {
                let probability = |(curve, outcome): (&[f64], &usize)| {
                    let later = if outcome % 2 == 1 { curve[outcome / 2] } else { 0.0 };
                    ((after(curve, outcome / 2, 1.0) - later).max(0.0) + SMOOTHING, 0.0)
                };
                curves.each_row().zip(outcomes).map(probability).unzip()
            }
            Scorer::Poisson { pooled, exposure, event_bins, .. } => {
                let mut relative = vec![0.0; pooled.len()];
                let terms = |(row, curve): (usize, &[f64])| {
                    let mut before = 0.0;
                    for ((relative, survival), pooled) in relative.iter_mut().zip(curve).zip(pooled) {
                        let cumulative = -survival.max(1e-30).ln();
                        *relative = (cumulative - std::mem::replace(&mut before, cumulative)).max(0.0) / pooled;
                    }
                    let at_event = event_bins[row].map_or(1.0, |bin| relative[bin] + LEAST_RELATIVE_HAZARD);
                    (at_event, inner_product(&relative, exposure.row(row)))
                };
                curves.each_row().enumerate().map(terms).unzip()
            }
        };
        Terms { likelihood, expected }
    }
}

/// The rows on which a stack's members are scored, and the scores so far.
pub(super) struct Scores {
    /// The places of those rows in the sample.
    pub chosen: Vec<usize>,
    pub rows: Sample,
    pub scorer: Scorer,
    by_member: Vec<Terms>,
}

impl Scores {
    pub fn new(control: &Control, sample: &Sample) -> Scores {
        let chosen = sample.systematic_sample(control.thresholds.stack_rows_scored);
        Scores { rows: sample.take(&chosen), scorer: Scorer::new(sample, &chosen), chosen, by_member: Vec::new() }
    }

    /// The next member's curves.
    pub fn add(&mut self, curves: &Table) {
        self.by_member.push(self.scorer.terms(curves));
    }

    /// Those with the least loss on the rows that pass a test. They sum to 1.
    pub fn weights(&self, control: &Control, is_scored: impl Fn(usize) -> bool) -> Result<Vec<f64>> {
        let (members, is_poisson) = (self.by_member.len(), matches!(self.scorer, Scorer::Poisson { .. }));
        let mut row_weights = self.rows.unit_mean_weights();
        row_weights.iter_mut().enumerate().for_each(|(row, weight)| *weight *= f64::from(is_scored(row)));
        // The Poisson loss is that of a mixture over the events, in which a member costs the events that it expects.
        let counted =
            places_where(row_weights.len(), |row| (row_weights[row] != 0.0) & (self.rows.event[row] | !is_poisson));
        if counted.is_empty() {
            return Ok(vec![1.0 / members as f64; members]);
        }
        let total: f64 = counted.iter().map(|&row| row_weights[row]).sum();
        let cost = |terms: &Terms| {
            if is_poisson { inner_product(&terms.expected, &row_weights) / total + NEGLIGIBLE } else { 1.0 }
        };
        let mixture = Mixture {
            probabilities: &Vec::from_iter(self.by_member.iter().flat_map(|terms| take(&terms.likelihood, &counted))),
            shares: &Vec::from_iter(counted.iter().map(|&row| row_weights[row] / total)),
            costs: &Vec::from_iter(self.by_member.iter().map(cost)),
        };
        let mut weights = mixture::weights(control, &mixture)?;
        let least = NEGLIGIBLE * weights.iter().copied().fold(0.0, f64::max);
        weights.iter_mut().filter(|weight| **weight < least).for_each(|weight| *weight = 0.0);
        let sum: f64 = weights.iter().sum();
        Ok(weights.into_iter().map(|weight| weight / sum).collect())
    }
}
