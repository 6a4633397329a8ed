//! Risk sets, and the product-limit estimate. Rows are sorted by time.

use serde::{Deserialize, Serialize};

use crate::array::take;
use crate::sorted::{Side, after, passed_by};
use crate::thresholds::Thresholds;

/// When some rows are under observation.
#[derive(Clone, Copy)]
pub struct FollowUp<'a> {
    /// With left truncation, a row is at risk on (start, time], or from the very beginning if its start is 0.
    pub start: Option<&'a [f64]>,
    /// Ascending.
    pub time: &'a [f64],
}

/// How a row leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    /// With the event.
    Event,
    /// Without it, and ahead of the events at its time.
    Ahead,
    /// Without it, and after those.
    Behind,
}

impl Exit {
    /// The usual rule, by which a row that is censored at the time of an event was at risk of it.
    pub fn event_if(has_event: bool) -> Exit {
        if has_event { Exit::Event } else { Exit::Behind }
    }
}

/// The places of the values in each band: values of like size, of which ordinary data make one.
///
/// A running sum keeps the rounding of every value that has passed through it. So where rows are taken out of a sum,
/// each band has a sum of its own, which counts only where it has someone at risk.
pub(crate) fn bands(values: &[f64], width: usize) -> Vec<Vec<usize>> {
    let (least, most) = crate::table::range(values);
    if values.is_empty() || most <= width as f64 * least {
        return vec![(0..values.len()).collect()];
    }
    let band = |value: &f64| ((most.ln() - value.max(f64::MIN_POSITIVE).ln()) / (width as f64).ln()) as usize;
    let mut places = crate::array::places_by_code(values.iter().map(band), band(&least) + 1);
    places.retain(|places| !places.is_empty());
    places
}

/// Σ values over the places where `ascending` is at or after each of `times`, and the number of those places.
fn total_from(ascending: &[f64], values: &[f64], times: &[f64]) -> Vec<(f64, usize)> {
    let mut from_each = vec![0.0; values.len() + 1];
    (0..values.len()).rev().for_each(|place| from_each[place] = from_each[place + 1] + values[place]);
    passed_by(ascending, times, Side::Before)
        .into_iter()
        .map(|first| (from_each[first], values.len() - first))
        .collect()
}

impl FollowUp<'_> {
    /// Σ values over the rows at risk at each of `times`. No value may be negative.
    pub fn total_at_risk(&self, values: &[f64], times: &[f64]) -> Vec<f64> {
        let Some(start) = self.start else {
            return total_from(self.time, values, times).into_iter().map(|(total, _)| total).collect();
        };
        let mut totals = vec![0.0; times.len()];
        for band in bands(values, Thresholds::default().band_width) {
            let mut late: Vec<usize> = band.iter().copied().filter(|&row| start[row] > 0.0).collect();
            late.sort_by(|&a, &b| start[a].total_cmp(&start[b]));
            let not_left = total_from(&take(self.time, &band), &take(values, &band), times);
            let not_entered = total_from(&take(start, &late), &take(values, &late), times);
            for ((total, not_left), not_entered) in totals.iter_mut().zip(not_left).zip(not_entered) {
                *total += if not_left.1 > not_entered.1 { not_left.0 - not_entered.0 } else { 0.0 };
            }
        }
        totals
    }
}

/// The weighted events and risk set at each distinct event time.
pub(crate) struct RiskTable {
    pub times: Vec<f64>,
    pub events: Vec<f64>,
    pub at_risk: Vec<f64>,
    /// With left truncation: the last time at which anyone is at risk.
    others_enter_until: Option<f64>,
}

impl RiskTable {
    /// A row of weight 0 is left out.
    pub fn new(follow_up: FollowUp, weight: impl Fn(usize) -> f64, exit: impl Fn(usize) -> Exit) -> RiskTable {
        let time = follow_up.time;
        let (mut times, mut events, mut at_risk, mut ahead) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        let (mut outlasting, mut tied_events, mut tied_ahead) = (0.0, 0.0, 0.0);
        for row in (0..time.len()).rev() {
            let (weight, exit) = (weight(row), exit(row));
            tied_events += if exit == Exit::Event { weight } else { 0.0 };
            tied_ahead += if exit == Exit::Ahead { weight } else { 0.0 };
            outlasting += if exit == Exit::Behind { weight } else { 0.0 };
            if row > 0 && time[row - 1] == time[row] {
                continue;
            }
            if tied_events > 0.0 {
                times.push(time[row]);
                events.push(tied_events);
                at_risk.push(outlasting + tied_events);
                ahead.push(tied_ahead);
            }
            outlasting += std::mem::take(&mut tied_events) + std::mem::take(&mut tied_ahead);
        }
        [&mut times, &mut events, &mut at_risk, &mut ahead].into_iter().for_each(|values| values.reverse());

        if follow_up.start.is_none() {
            return RiskTable { times, events, at_risk, others_enter_until: None };
        }
        let weights: Vec<f64> = (0..time.len()).map(weight).collect();
        let totals = follow_up.total_at_risk(&weights, &times);
        let at_risk = totals.iter().zip(ahead).map(|(total, ahead)| total - ahead).collect();
        let last = weights.iter().rposition(|&weight| weight > 0.0);
        RiskTable { times, events, at_risk, others_enter_until: last.map(|row| time[row]) }
    }

    pub fn curve(&self) -> KaplanMeier {
        KaplanMeier::from_hazards(self.times.clone(), self.hazards())
    }

    /// Events over the risk set. A small risk set that is emptied must not end the curve for the rows that enter
    /// later, and so counts as a hazard of one half.
    pub fn hazards(&self) -> impl Iterator<Item = f64> {
        (0..self.times.len()).map(|step| {
            let (events, at_risk) = (self.events[step], self.at_risk[step]);
            let others_enter = self.others_enter_until.is_some_and(|last| self.times[step] < last);
            if others_enter && at_risk <= events * (1.0 + 1e-9) { 0.5 } else { events / at_risk }
        })
    }
}

/// A product-limit curve.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct KaplanMeier {
    times: Vec<f64>,
    survival: Vec<f64>,
}

impl KaplanMeier {
    /// `weight` and `exit` take a row. One of weight 0 is left out.
    pub fn new(follow_up: FollowUp, weight: impl Fn(usize) -> f64, exit: impl Fn(usize) -> Exit) -> KaplanMeier {
        RiskTable::new(follow_up, weight, exit).curve()
    }

    pub(crate) fn from_hazards(times: Vec<f64>, hazards: impl Iterator<Item = f64>) -> KaplanMeier {
        let mut product = 1.0;
        let step_down = |hazard: f64| {
            product *= (1.0 - hazard).max(0.0);
            product
        };
        KaplanMeier { times, survival: hazards.map(step_down).collect() }
    }

    /// The distinct event times.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The curve's value at, or just before, each of `times`.
    pub fn read(&self, times: &[f64], side: Side) -> Vec<f64> {
        passed_by(&self.times, times, side).into_iter().map(|steps| after(&self.survival, steps, 1.0)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIME: [f64; 5] = [1.0, 2.0, 2.0, 2.0, 3.0];

    #[test]
    fn a_row_that_leaves_ahead_is_not_at_risk_at_its_time() {
        let exits = [Exit::Event, Exit::Ahead, Exit::Event, Exit::Behind, Exit::Event];
        let curve = KaplanMeier::new(FollowUp { start: None, time: &TIME }, |row| 1.0 + row as f64, |row| exits[row]);
        let second = (1.0 - 1.0 / 15.0) * (1.0 - 3.0 / 12.0);
        assert_eq!(curve.read(&[0.5, 2.0, 3.0], Side::At), [1.0, second, 0.0]);
        assert_eq!(curve.read(&[3.0], Side::Before), [second]);
    }

    #[test]
    fn an_emptied_risk_set_does_not_end_the_curve_for_later_entries() {
        let follow_up = FollowUp { start: Some(&[0.0, 1.0, 1.5, 1.0, 2.0]), time: &TIME };
        let curve = KaplanMeier::new(follow_up, |_| 1.0, |row| Exit::event_if(row != 2 && row != 3));
        assert_eq!(curve.read(&[1.0, 2.0, 3.0], Side::At), [0.5, 0.5 * (1.0 - 1.0 / 3.0), 0.0]);
    }

    #[test]
    fn a_huge_value_that_has_yet_to_enter_leaves_no_rounding() {
        let follow_up = FollowUp { start: Some(&[0.0, 0.0, 0.5, 0.0, 2.0]), time: &TIME };
        let totals = follow_up.total_at_risk(&[1.0, 2.0, 4.0, 8.0, 1e30], &[0.25, 2.0, 2.5, 4.0]);
        assert_eq!(totals, [11.0, 14.0, 1e30, 0.0]);
    }
}
