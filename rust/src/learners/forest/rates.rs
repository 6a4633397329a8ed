//! Trees for rows with a start, which are often much shorter than any useful bin of time.
//!
//! Time is measured by the pooled cumulative hazard and cut into a few bins. A node counts events
//! and exposure in each bin, so a row that covers a part of a bin counts for just that part.

use super::residuals::{Member, Residual};
use crate::error::{Result, require};

pub const MOST_BINS: usize = 16;

/// Where each training row enters and leaves, in bins: 2.5 is halfway through the third.
#[derive(Clone, Copy)]
pub struct Exposure<'a> {
    pub entry: &'a [f64],
    pub exit: &'a [f64],
    /// The pooled cumulative hazard across each bin.
    pub widths: &'a [f64],
}

/// A node's weighted events and exposure in each bin, the exposure as a number of whole bins.
pub struct Counts {
    pub events: [f64; MOST_BINS + 1],
    pub exposure: [f64; MOST_BINS + 1],
}

impl Exposure<'_> {
    pub fn validate(&self, outcomes: &[u16]) -> Result<()> {
        let bins = self.widths.len();
        require(self.entry.len() == outcomes.len() && self.exit.len() == outcomes.len(), "one span is needed a row")?;
        let inside = self.entry.iter().chain(self.exit).all(|position| (0.0..=bins as f64).contains(position));
        let binned = outcomes.iter().all(|&outcome| usize::from(outcome) < 2 * bins);
        require(bins <= MOST_BINS && inside && binned, "a span lies outside the bins")
    }

    pub fn counts(&self, members: &[Member]) -> Counts {
        let mut counts = Counts { events: [0.0; MOST_BINS + 1], exposure: [0.0; MOST_BINS + 1] };
        // A position is a part of its own bin and the whole of every earlier one. Exposure is exit less entry.
        let mut ending_in = [0.0; MOST_BINS + 1];
        for member in members {
            let row = member.row as usize;
            for (position, weight) in [(self.exit[row], member.weight), (self.entry[row], -member.weight)] {
                let bin = position as usize;
                ending_in[bin] += weight;
                counts.exposure[bin] += weight * (position - bin as f64);
            }
            counts.events[usize::from(member.outcome / 2)] += member.event_weight();
        }
        let mut ending_later = 0.0;
        for bin in (0..=self.widths.len()).rev() {
            counts.exposure[bin] += ending_later;
            ending_later += ending_in[bin];
        }
        counts
    }

    /// The log-rank rule: u is a row's event less e, and e its events expected at the node's rates. Returns Σ e.
    pub fn residuals(&self, members: &[Member], out: &mut [Residual]) -> f64 {
        let counts = self.counts(members);
        let mut rate = [0.0; MOST_BINS + 1];
        let mut cumulative = [0.0; MOST_BINS + 1];
        for bin in 0..self.widths.len() {
            rate[bin] = counts.events[bin] / counts.exposure[bin].max(1e-9);
            cumulative[bin + 1] = cumulative[bin] + rate[bin];
        }
        let hazard_to = |position: f64| {
            let bin = position as usize;
            cumulative[bin] + rate[bin] * (position - bin as f64)
        };
        let mut total_expected = 0.0;
        for (member, out) in members.iter().zip(out) {
            let row = member.row as usize;
            let expected = member.weight * (hazard_to(self.exit[row]) - hazard_to(self.entry[row]));
            total_expected += expected;
            *out = Residual { value: member.event_weight() - expected, size: expected };
        }
        total_expected
    }
}

/// Each bin's hazard relative to the pooled one, from exposure at `counts[2b]` and events at `counts[2b + 1]`.
///
/// A bin with little exposure is drawn towards the ratio over all bins.
pub fn relative_hazards(counts: &[f64], out: &mut [f64]) {
    const PULL: f64 = 0.5;
    let pairs = counts.as_chunks::<2>().0;
    let exposure: f64 = pairs.iter().map(|pair| pair[0]).sum();
    let events: f64 = pairs.iter().map(|pair| pair[1]).sum();
    let share = PULL / out.len() as f64;
    for (out, [own_exposure, own_events]) in out.iter_mut().zip(pairs) {
        *out = if exposure > 0.0 { (own_events + share * events) / (own_exposure + share * exposure) } else { 1.0 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exposure_is_the_part_of_each_bin_that_a_row_covers() {
        let exposure = Exposure { entry: &[0.5, 1.25], exit: &[2.0, 1.5], widths: &[1.0, 1.0] };
        let members = [Member { row: 0, outcome: 0, weight: 1.0 }, Member { row: 1, outcome: 3, weight: 2.0 }];
        let counts = exposure.counts(&members);
        assert_eq!((&counts.exposure[..2], &counts.events[..2]), (&[0.5, 1.5][..], &[0.0, 2.0][..]));
        let mut residuals = [Residual::default(); 2];
        exposure.residuals(&members, &mut residuals);
        assert!((residuals[0].value + 4.0 / 3.0).abs() < 1e-15 && (residuals[1].value - 4.0 / 3.0).abs() < 1e-15);
    }
}
