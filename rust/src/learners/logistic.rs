//! Logistic regression, for propensities and for the probability of being censored at a discrete time.

use serde::{Deserialize, Serialize};

use super::moments::moments;
use super::{Query, Sample, Scaling};
use crate::control::Control;
use crate::error::{Result, require};
use crate::linalg::{Cholesky, mirror};
use crate::newton::{Evaluation, Newton, Stop};
use crate::simd::{Math, add_scaled, dot};
use crate::table::{Columns, Table, add_multiple};

/// Keeps the intercept finite where every row is of one class.
const RIDGE_ON_INTERCEPT: f64 = 1e-12;

const NEWTON: Newton =
    Newton { stop: Stop::Gain(1e-11), iterations: 200, longest_step: f64::INFINITY, bound: f64::INFINITY };

/// For each class but the first: an intercept, and then a slope for each column.
#[derive(Serialize, Deserialize)]
pub(crate) struct Coefficients {
    classes: usize,
    values: Vec<f64>,
}

/// The rows of one fit.
pub(crate) struct Classified<'a> {
    /// Standardized.
    pub columns: &'a Columns,
    pub class: &'a [usize],
    /// Their mean is 1.
    pub weights: &'a [f64],
}

impl Coefficients {
    /// With more than two classes, the ridge is on each class's distance from their mean, so that none is the reference.
    pub fn fit(control: &Control, rows: &Classified, classes: usize, ridge: f64) -> Result<Coefficients> {
        let (others, width) = (classes - 1, 1 + rows.columns.count());
        let penalty = Table::from_fn(others * width, others * width, |a, b| {
            let between_classes = f64::from(a == b) - if classes > 2 { 1.0 / classes as f64 } else { 0.0 };
            match (a % width, b % width) {
                (0, 0) => RIDGE_ON_INTERCEPT * f64::from(a == b),
                (column, other) => ridge * between_classes * f64::from(column == other),
            }
        });
        let evaluate = |beta: &[f64]| {
            let mut here = likelihood(control, rows, others, beta)?;
            for (term, penalties) in penalty.each_row().enumerate() {
                let pull = crate::table::inner_product(penalties, beta);
                here.value -= 0.5 * beta[term] * pull;
                here.score[term] -= pull;
            }
            add_multiple(&mut here.information, 1.0, penalty.values());
            Ok(here)
        };
        let (mut values, last) = NEWTON.maximize(vec![0.0; others * width], evaluate)?;
        // The step that was too small to check still squares the error.
        add_multiple(&mut values, 1.0, &Cholesky::new(&last.information, others * width).solve(&last.score));
        Ok(Coefficients { classes, values })
    }

    /// Classes × rows.
    pub fn probabilities(&self, columns: &Columns) -> Table {
        let mut table = log_odds::<crate::simd::Scalar>(columns, self.classes - 1, &self.values);
        normalize::<crate::simd::Scalar>(&mut table);
        table
    }
}

/// Of each class against the first, as classes × rows.
#[inline(always)]
fn log_odds<M: Math>(columns: &Columns, others: usize, beta: &[f64]) -> Table {
    let mut table = Table::zeros(1 + others, columns.rows());
    for (out, beta) in table.each_row_mut().skip(1).zip(beta.chunks_exact(1 + columns.count())) {
        out.fill(beta[0]);
        for (column, &slope) in columns.each().zip(&beta[1..]) {
            add_scaled::<M>(out, slope, column);
        }
    }
    table
}

/// Turns log odds into probabilities, and returns the logarithm of each row's total odds.
#[inline(always)]
fn normalize<M: Math>(table: &mut Table) -> Vec<f64> {
    let (mut largest, mut totals) = (vec![0.0; table.columns()], vec![0.0; table.columns()]);
    for log_odds in table.each_row() {
        for (largest, &own) in largest.iter_mut().zip(log_odds) {
            *largest = if own > *largest { own } else { *largest };
        }
    }
    for values in table.each_row_mut() {
        for ((value, total), largest) in values.iter_mut().zip(&mut totals).zip(&largest) {
            *value = M::exp(*value - largest);
            *total += *value;
        }
    }
    for values in table.each_row_mut() {
        for (value, total) in values.iter_mut().zip(&totals) {
            *value /= total;
        }
    }
    for (total, largest) in totals.iter_mut().zip(largest) {
        *total = M::ln(*total) + largest;
    }
    totals
}

/// The log likelihood and its score, and the probabilities.
#[inline(always)]
fn value_and_score<M: Math>(rows: &Classified, others: usize, beta: &[f64]) -> (f64, Vec<f64>, Table) {
    let mut table = log_odds::<M>(rows.columns, others, beta);
    let mut by_row = Vec::from_iter(rows.class.iter().enumerate().map(|(row, &class)| table[[class, row]]));
    add_multiple(&mut by_row, -1.0, &normalize::<M>(&mut table));
    let (value, mut score) = (dot::<M>(rows.weights, &by_row), Vec::with_capacity(beta.len()));
    for class in 1..=others {
        for (((residual, &own), probability), weight) in
            by_row.iter_mut().zip(rows.class).zip(table.row(class)).zip(rows.weights)
        {
            *residual = weight * (f64::from(own == class) - probability);
        }
        score.push(by_row.iter().sum());
        for column in rows.columns.each() {
            score.push(dot::<M>(&by_row, column));
        }
    }
    (value, score, table)
}

fn likelihood(control: &Control, rows: &Classified, others: usize, beta: &[f64]) -> Result<Evaluation> {
    let (value, score, probabilities) = dispatch!(control.level, value_and_score(rows, others, beta));
    let ones = vec![1.0; rows.weights.len()];
    let columns = Vec::from_iter([&ones[..]].into_iter().chain(rows.columns.each()));
    let (width, mut information) = (columns.len(), Table::zeros(beta.len(), beta.len()));
    for (k, l) in (0..others).flat_map(|k| (0..=k).map(move |l| (k, l))) {
        let by_row = rows.weights.iter().zip(probabilities.row(1 + k)).zip(probabilities.row(1 + l));
        let covariances = Vec::from_iter(by_row.map(|((weight, p), q)| weight * p * (f64::from(k == l) - q)));
        let mut block = moments(control, &columns, &covariances)?.1;
        mirror(&mut block, width);
        for (a, values) in block.chunks_exact(width).enumerate() {
            information.row_mut(k * width + a)[l * width..][..width].copy_from_slice(values);
        }
    }
    mirror(information.values_mut(), beta.len());
    Ok(Evaluation { value, score, information: information.into_values() })
}

/// A model of an event or none, among rows that all have one time.
#[derive(Serialize, Deserialize)]
pub struct LogisticModel {
    pub(super) time: f64,
    scaling: Scaling,
    coefficients: Coefficients,
}

impl LogisticModel {
    pub(super) fn new(control: &Control, sample: &Sample, ridge: f64) -> Result<LogisticModel> {
        require(sample.time.first() == sample.time.last(), "a logistic model needs rows that all have one time")?;
        let (scaling, columns) = Scaling::new(control, &sample.columns)?;
        let class = Vec::from_iter(sample.event.iter().map(|&event| usize::from(event)));
        let rows = Classified { columns: &columns, class: &class, weights: &sample.unit_mean_weights() };
        Ok(LogisticModel { time: sample.time[0], scaling, coefficients: Coefficients::fit(control, &rows, 2, ridge)? })
    }

    pub(super) fn curves(&self, query: &Query, times: &[f64]) -> Table {
        let probabilities = self.coefficients.probabilities(&self.scaling.apply(&query.columns));
        Table::from_fn(
            query.count(),
            times.len(),
            |row, step| if times[step] >= self.time { probabilities[[0, row]] } else { 1.0 },
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_indicator_gives_the_shares_of_its_two_groups() {
        let columns = Columns::new(1, 9, [0.0, 0.0, 0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0].into()).unwrap();
        let rows = Classified { columns: &columns, class: &[0, 0, 1, 2, 0, 1, 2, 2, 2], weights: &[1.0; 9] };
        let found = Coefficients::fit(&Control::with_threads(1), &rows, 3, 0.0).unwrap().probabilities(&columns);
        for (row, shares) in [(0, [0.5, 0.25, 0.25]), (8, [0.2, 0.2, 0.6])] {
            assert!(found.column(row).iter().zip(shares).all(|(found, share)| (found - share).abs() < 1e-10));
        }
    }
}
