//! Time cut into bins that hold about equal numbers of events.

use serde::{Deserialize, Serialize};

use crate::sorted::{Counter, Side, distinct, passed, passed_by, union};

/// With few enough distinct event times each is a bin of its own, and nothing is approximated.
#[derive(Clone, Serialize, Deserialize)]
pub struct TimeBins {
    event_times: Vec<f64>,
    ends: Vec<f64>,
    /// The events ahead of each bin, and then all of them.
    passed: Vec<usize>,
}

impl TimeBins {
    /// From ascending event times, with their repeats.
    pub fn new(event_times: Vec<f64>, most: usize) -> TimeBins {
        let mut ends = distinct(event_times.iter().copied());
        if ends.len() > most {
            let end_of = |bin: u64| event_times[(bin * event_times.len() as u64 / most as u64) as usize - 1];
            let quantiles = Vec::from_iter((1..=most as u64).map(end_of));
            // A time that fills more than a bin gets one to itself.
            let heavy = quantiles.windows(2).filter(|pair| pair[0] == pair[1]).map(|pair| pair[0]);
            let ahead_of_heavy = heavy.filter_map(|time| Some(ends[passed(&ends, time, Side::Before).checked_sub(1)?]));
            ends = union([&distinct(ahead_of_heavy)[..], &distinct(quantiles.iter().copied())]);
        }
        let passed = [0].into_iter().chain(passed_by(&event_times, &ends, Side::At)).collect();
        TimeBins { event_times, ends, passed }
    }

    /// The number of bins.
    pub fn count(&self) -> usize {
        self.ends.len()
    }

    /// The time of each bin's last event.
    pub fn ends(&self) -> &[f64] {
        &self.ends
    }

    /// The time of each bin's middle event.
    pub fn middles(&self) -> Vec<f64> {
        self.passed.windows(2).map(|events| self.event_times[(events[0] + events[1]) / 2]).collect()
    }

    /// By bin: whether all of its events are at one time.
    pub fn is_one_time(&self) -> Vec<bool> {
        self.passed.iter().zip(&self.ends).map(|(&first, &end)| self.event_times[first] == end).collect()
    }

    /// By row: 2b + 1 for an event in bin b, and 2b for leaving without one after b bins.
    ///
    /// A row that leaves inside a bin counts as having passed it if it outlived half of its events.
    pub fn outcomes(&self, time: &[f64], event: &[bool]) -> Vec<usize> {
        let middles = self.middles();
        let (mut ends, mut middles) = (Counter::new(&self.ends), Counter::new(&middles));
        let outcome = |(&time, &event): (&f64, &bool)| {
            let (own_bin, bins_passed) = (ends.passed(time, Side::Before), middles.passed(time, Side::At));
            if event { 2 * own_bin.min(self.count() - 1) + 1 } else { 2 * bins_passed }
        };
        time.iter().zip(event).map(outcome).collect()
    }

    /// The whole bins up to each time, and the share of the next bin's events up to it.
    pub fn locate(&self, times: &[f64]) -> (Vec<usize>, Vec<f64>) {
        let whole = passed_by(&self.ends, times, Side::At);
        let share = |(&bin, events): (&usize, usize)| {
            let in_bin = self.passed.get(bin + 1).map_or(1, |end| end - self.passed[bin]);
            (events - self.passed[bin]) as f64 / in_bin as f64
        };
        let part = whole.iter().zip(passed_by(&self.event_times, times, Side::At)).map(share).collect();
        (whole, part)
    }
}
