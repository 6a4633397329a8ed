//! Time measured by the pooled cumulative hazard.

use serde::{Deserialize, Serialize};

use super::Sample;
use crate::array::Array;
use crate::sorted::{Side, after, passed, passed_by};

/// Multiples of this, which is (√5 - 1) / 2, fill the unit interval evenly.
const GOLDEN: f64 = 0.618_033_988_749_894_9;

/// -log Kaplan–Meier of a sample that has events.
#[derive(Serialize, Deserialize)]
pub(super) struct EventClock {
    pub times: Array<f64>,
    hazards: Vec<f64>,
    readings: Vec<f64>,
}

impl EventClock {
    pub fn new(sample: &Sample) -> EventClock {
        let table = sample.risk_table(|_| true);
        let hazards = Vec::from_iter(table.hazards().map(|hazard| hazard.clamp(1e-12, 1.0 - 1e-9)));
        let mut reading = 0.0;
        let step_up = |hazard: &f64| {
            reading -= (-hazard).ln_1p();
            reading
        };
        EventClock { readings: hazards.iter().map(step_up).collect(), times: table.times.into(), hazards }
    }

    /// The reading after any events at each time.
    pub fn read(&self, times: &[f64]) -> Vec<f64> {
        passed_by(&self.times, times, Side::At).into_iter().map(|steps| after(&self.readings, steps, 0.0)).collect()
    }

    /// The reading when a row with this start enters.
    pub fn entry(&self, start: f64) -> f64 {
        if start > 0.0 { after(&self.readings, passed(&self.times, start, Side::At), 0.0) } else { 0.0 }
    }

    /// The reading when each row of the clock's own sample leaves.
    ///
    /// The events of one time are spread over its step as a constant hazard would spread them, in an order unrelated to
    /// the rows'. Ties and events at time 0 thus need no special case in a continuous likelihood.
    pub fn exits(&self, sample: &Sample) -> Vec<f64> {
        let (mut exits, mut step, mut tied_before) = (self.read(&sample.time), 0, 0.0);
        for row in (0..sample.count()).filter(|&row| sample.event[row]) {
            if sample.time[row] > self.times[step] {
                (step, tied_before) = (step + 1, 0.0);
            }
            let quantile = (0.5 + GOLDEN * tied_before).fract();
            exits[row] = after(&self.readings, step, 0.0) - (-quantile * self.hazards[step]).ln_1p();
            tied_before += 1.0;
        }
        exits
    }
}
