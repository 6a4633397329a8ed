//! Whether a few subjects, or the floor, decide the estimate.

use crate::equation::Solution;
use crate::error::Result;
use crate::table::{Table, View};

/// A lower floor is worth trying if it is forecast to multiply a standard error by this,
const FORECAST_GROWTH: f64 = 1.4;

/// or to move an estimate by this many.
const FORECAST_SHIFT: f64 = 1.0;

/// The subject, cluster or small stratum that holds the largest share of some term's variance.
pub struct LargestInfluence {
    /// Its number among the independent groups.
    pub group: usize,
    /// That term.
    pub term: usize,
    /// That share.
    pub share: f64,
    /// How far it moves the term's estimate, in standard errors.
    pub shift: f64,
}

impl Solution {
    fn by_group<T>(&self, influence: View, work: impl FnOnce(View) -> T) -> Result<T> {
        Ok(work(self.process().subjects.grouped(influence, None)?.as_ref().map_or(influence, Table::view)))
    }

    /// A forecast that needs no sweep: the influence of each subject under the floor grows as its last weight does.
    pub(super) fn floor_may_matter(&self, floor: f64, lower: f64) -> Result<bool> {
        let uncensored = &self.equation.sums.uncensored;
        if uncensored.iter().fold(true, |all, &own| all & (own >= floor)) {
            return Ok(false);
        }
        let mut grown = self.influence.to_table();
        grown.scale_rows(|subject| uncensored[subject].max(floor) / uncensored[subject].max(lower));
        let totals_and_variances = |summed: View| (summed.column_sums(), summed.sums_of_squares());
        let (totals, variances) = self.by_group(self.influence.view(), totals_and_variances)?;
        let (grown_totals, grown_variances) = self.by_group(grown.view(), totals_and_variances)?;
        Ok((0..totals.len()).any(|term| {
            let spread = variances[term].sqrt();
            grown_variances[term].sqrt() > FORECAST_GROWTH * spread
                || (grown_totals[term] - totals[term]).abs() > FORECAST_SHIFT * spread
        }))
    }

    /// Of a solution that has a root.
    pub fn largest_influence(&self) -> Result<LargestInfluence> {
        let se = self.se();
        self.by_group(self.influence.view(), |summed| {
            let mut largest = LargestInfluence { group: 0, term: 0, share: 0.0, shift: 0.0 };
            for (term, variance) in summed.sums_of_squares().into_iter().enumerate() {
                let sizes = summed.each_row().map(|row| row[term].abs()).enumerate();
                let (group, size) = sizes.fold((0, 0.0), |most, own| if own.1 > most.1 { own } else { most });
                let share = size * size / variance.max(1e-300);
                if share > largest.share {
                    largest =
                        LargestInfluence { group, term, share, shift: size / self.equation.scale[term] / se[term] };
                }
            }
            largest
        })
    }

    /// Kish's (Σ w)² / Σ w² over the events' weights in the equation, apart from their case weights.
    pub fn effective_events(&self) -> f64 {
        let (subjects, mut total, mut squares) = (&self.process().subjects, 0.0, 0.0);
        for (subject, weight) in self.exit_weights().into_iter().enumerate() {
            let weight = if subjects.has_event(subject) { weight } else { 0.0 };
            total += weight;
            squares += weight * weight;
        }
        if squares > 0.0 { total * total / squares } else { 0.0 }
    }
}
