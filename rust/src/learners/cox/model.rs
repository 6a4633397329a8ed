//! The Cox model as a working model.

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::control::Control;
use crate::error::Result;
use crate::learners::{HazardTable, Observations, Query, Sample, Window};
use crate::simd::{Math, exp_scaled};
use crate::sorted::{Side, after, passed, passed_by};
use crate::table::{Columns, Table};

/// Keeps a risk score finite.
const LARGEST_LOG_RISK: f64 = 300.0;

/// A jump under this share of a cumulative hazard cannot be read back from it.
const LEAST_JUMP: f64 = 1e-8;

/// S(t | x) = exp(-Λ(t) r(x)), with the risk score r = exp(Σ coefficient × (x - center)).
///
/// Constant and collinear columns get a coefficient of 0. If a column separates the outcomes, so that the likelihood
/// has no maximum, a weak ridge keeps the coefficients finite.
#[derive(Serialize, Deserialize)]
pub struct CoxModel {
    /// On the scale of the columns.
    pub coefficients: Vec<f64>,
    center: Vec<f64>,
    /// The distinct event times, with the jump of Λ at each and its value then.
    pub(in crate::learners) times: Array<f64>,
    jumps: Vec<f64>,
    cumulative: Array<f64>,
}

fn with_observations<T>(sample: &Sample, work: impl FnOnce(Observations) -> T) -> T {
    // A start of 0 is at risk of an event at 0 too.
    let from_beginning = |&start: &f64| if start > 0.0 { start } else { -1.0 };
    let meets_zero = sample.time.first().is_some_and(|&first| first <= 0.0);
    let start =
        sample.start.clone().map(|start| if meets_zero { start.iter().map(from_beginning).collect() } else { start });
    let (weights, columns) = (&sample.unit_mean_weights(), sample.columns.values());
    work(Observations { start: start.as_deref(), time: &sample.time, event: &sample.event, weights, columns })
}

impl CoxModel {
    /// The standard errors of the coefficients, from the observed information of the `sample` it was fitted to.
    pub fn standard_errors(&self, control: &Control, sample: &Sample) -> Result<Vec<f64>> {
        with_observations(sample, |rows| super::standard_errors(control, rows, &self.coefficients))
    }

    pub(crate) fn new(control: &Control, sample: &Sample) -> Result<CoxModel> {
        let fitted = with_observations(sample, |rows| super::fit(control, rows))?;
        let super::CoxFit { center, coefficients, times, jumps } = fitted;
        let mut total = 0.0;
        let step_up = |jump: &f64| {
            total += jump;
            total
        };
        Ok(CoxModel {
            cumulative: jumps.iter().map(step_up).collect(),
            coefficients,
            center,
            times: times.into(),
            jumps,
        })
    }

    /// By row.
    pub fn risks(&self, control: &Control, columns: &Columns) -> Vec<f64> {
        dispatch!(control.level, risks(self, columns))
    }

    /// Λ at each of `times`.
    pub fn cumulative_hazard(&self, times: &[f64]) -> Array<f64> {
        if std::ptr::eq(times, &*self.times) {
            return self.cumulative.clone();
        }
        passed_by(&self.times, times, Side::At).into_iter().map(|steps| after(&self.cumulative, steps, 0.0)).collect()
    }

    pub(in crate::learners) fn curves(&self, control: &Control, query: &Query, times: &[f64]) -> Table {
        let (mut curves, cumulative) = (Table::zeros(query.count(), times.len()), self.cumulative_hazard(times));
        for (curve, risk) in curves.each_row_mut().zip(self.risks(control, &query.columns)) {
            dispatch!(control.level, exp_scaled(curve, -risk, &cumulative));
        }
        curves
    }

    /// The jumps themselves are added, since a late row with a large score has a hazard where Λ no longer shows one.
    pub(in crate::learners) fn add_hazards(
        &self,
        control: &Control,
        query: &Query,
        windows: &[Window],
        weight: f64,
        table: &mut HazardTable,
    ) {
        let passed = passed_by(&self.times, table.times, Side::At);
        let since_the_step_before =
            |step: usize| self.jumps[after(&passed, step, 0)..passed[step]].iter().fold(0.0, |sum, jump| sum + jump);
        let hazards = Vec::from_iter((0..passed.len()).map(since_the_step_before));
        let factors = Vec::from_iter(self.risks(control, &query.columns).into_iter().map(|risk| weight * risk));
        table.add_proportional(control, windows, &factors, &hazards, 0..hazards.len());
    }

    /// Each row's cumulative hazard over its time at risk.
    pub fn expected_events(&self, control: &Control, sample: &Sample) -> Vec<f64> {
        // The sum of the jumps starts again wherever one would be lost in it.
        let mut pieces: Vec<(usize, Vec<f64>)> = Vec::new();
        for (step, &jump) in self.jumps.iter().enumerate() {
            match pieces.last_mut() {
                Some((_, sums)) if jump >= LEAST_JUMP * sums[sums.len() - 1] => sums.push(sums[sums.len() - 1] + jump),
                _ => pieces.push((step, vec![jump])),
            }
        }
        let between = |entry: usize, exit: usize| {
            let within = |(first, sums): &(usize, Vec<f64>)| {
                let up_to = |steps: usize| after(sums, steps.saturating_sub(*first).min(sums.len()), 0.0);
                up_to(exit) - up_to(entry)
            };
            pieces.iter().map(within).sum::<f64>()
        };
        let missed = |row: usize| {
            let start = sample.start.as_ref().map_or(0.0, |start| start[row]);
            if start > 0.0 { passed(&self.times, start, Side::At) } else { 0 }
        };
        let by_row =
            self.risks(control, &sample.columns).into_iter().zip(passed_by(&self.times, &sample.time, Side::At));
        by_row.enumerate().map(|(row, (risk, exit))| risk * between(missed(row), exit)).collect()
    }
}

#[inline(always)]
fn risks<M: Math>(model: &CoxModel, columns: &Columns) -> Vec<f64> {
    let mut values = vec![0.0; columns.rows()];
    for ((column, &coefficient), center) in columns.each().zip(&model.coefficients).zip(&model.center) {
        for (value, x) in values.iter_mut().zip(column) {
            *value = M::fma(coefficient, x - center, *value);
        }
    }
    for value in &mut values {
        *value = M::exp(if *value < LARGEST_LOG_RISK { *value } else { LARGEST_LOG_RISK });
    }
    values
}
