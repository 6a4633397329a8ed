//! The residuals as r = s R: a spread s that follows from what is known at baseline, and a draw R.
//!
//! The variance s² is r² regressed with a log link. The shape of R changes with the risk too, so the subjects are cut
//! into classes by s, and each class has a distribution of its own.

use std::ops::Range;

use super::projection::Projection;
use super::residuals::Residuals;
use super::saddlepoint::CumulantFunction;
use crate::array::take;
use crate::control::Control;
use crate::equation::{Solution, terms_of};
use crate::error::Result;
use crate::linalg::mirror;
use crate::newton::{Evaluation, Newton, Stop};
use crate::simd::{Scalar, dot};
use crate::table::{Columns, Table, add_multiple, inner_product};

/// A class has at least so many subjects, and there are at most so many classes.
const LEAST_CLASS: usize = 200;
const MOST_CLASSES: usize = 5;

/// The ridge penalty on each slope, where the predictors are orthonormal and r² has the mean 1.
const PENALTY: f64 = 10.0;

/// Case weights follow the outcome if their correlation with the residuals is so many standard errors from 0.
const CLEARLY: f64 = 3.0;

/// Spreads within this share of each other are one, and stay in one class.
const ROUNDING: f64 = 1e-9;

const SOLVER: Newton = Newton { stop: Stop::Step(1e-7), iterations: 200, longest_step: 2.0, bound: 200.0 };

/// Subjects whose R have one distribution.
pub(super) struct Class {
    pub subjects: Range<usize>,
    pub cumulants: CumulantFunction,
}

/// Its lists are in its own order of the subjects.
pub(super) struct Spread {
    /// By class. Those of a stratum in which nothing is expected come last, and are in no class.
    pub order: Vec<usize>,
    /// s.
    pub spread: Vec<f64>,
    pub classes: Vec<Class>,
}

/// The case weights, as far as they are known at baseline. Those of a case-cohort study are a part of R instead.
fn known_weights(weights: &[f64], residual: &[f64]) -> Vec<f64> {
    let centred = |values: Vec<f64>| {
        let mean = values.iter().sum::<f64>() / values.len() as f64;
        Vec::from_iter(values.iter().map(|value| value - mean))
    };
    let logs = centred(weights.iter().map(|weight| (weight / weights[0]).ln()).collect());
    let unweighted = centred(residual.iter().zip(weights).map(|(r, weight)| r / weight).collect());
    let products = Vec::from_iter(logs.iter().zip(unweighted).map(|(a, b)| a * b));
    let follow_outcome = products.iter().sum::<f64>().abs() > CLEARLY * inner_product(&products, &products).sqrt();
    if follow_outcome { vec![1.0; weights.len()] } else { weights.to_vec() }
}

/// Subjects × (1 + predictors), orthonormal so that the penalty owes nothing to units or to reference levels.
fn design(solution: &Solution, weights: &[f64], predictors: &Columns) -> Table {
    let subjects = &solution.process().subjects;
    let (count, x) = (subjects.count(), terms_of(subjects));
    // A residual's variance levels off where nearly all fail.
    let curvature = Vec::from_iter(x.each_row().map(|x| inner_product(x, &solution.beta).powi(2)));
    let log_weights = Vec::from_iter(weights.iter().map(|weight| weight.ln()));
    let (x, one_stratum) = (x.transposed(), vec![0; count]);
    let columns = x.each_row().chain([&curvature[..], &log_weights]).chain(predictors.each());
    let basis = Projection::new::<Scalar>(vec![1.0 / count as f64; count], &one_stratum, 1, columns).basis;
    Table::from_fn(count, 1 + basis.len(), |own, column| if column == 0 { 1.0 } else { basis[column - 1].values[own] })
}

/// The fitted values of a penalized quasi-Poisson regression, whose means are `offset` × exp(θᵀ row).
fn log_linear_fit(control: &Control, design: &Table, y: &[f64], offset: &[f64]) -> Result<Vec<f64>> {
    let size = design.columns();
    let fitted = |own: usize, theta: &[f64]| offset[own] * inner_product(design.row(own), theta).exp();
    let evaluate = |theta: &[f64]| {
        control.check()?;
        let mut out = Evaluation::zeros(size);
        for (own, row) in design.each_row().enumerate().filter(|&(own, _)| offset[own] > 0.0) {
            let mean = fitted(own, theta);
            out.value += y[own] * inner_product(row, theta) - mean;
            add_multiple(&mut out.score, y[own] - mean, row);
            (0..size).for_each(|a| add_multiple(&mut out.information[a * size..][..=a], mean * row[a], row));
        }
        mirror(&mut out.information, size);
        Ok(out.penalize(theta, |column| if column == 0 { 0.0 } else { PENALTY }))
    };
    let (theta, _) = SOLVER.maximize(vec![0.0; size], evaluate)?;
    Ok((0..y.len()).map(|own| fitted(own, &theta)).collect())
}

fn with_mean_one(values: Vec<f64>) -> Vec<f64> {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    values.iter().map(|value| value / mean.max(f64::MIN_POSITIVE)).collect()
}

/// By subject: s over its case weight, up to a factor.
///
/// The offset is a stratum's mean of e, or of r² if that is larger. Augmentation leaves residuals where nobody failed.
fn relative_spreads(
    control: &Control,
    solution: &Solution,
    Residuals { residual, expected, .. }: &Residuals,
    weights: &[f64],
    predictors: &Columns,
) -> Result<Vec<f64>> {
    let subjects = &solution.process().subjects;
    let squares = Vec::from_iter(residual.iter().zip(weights).map(|(r, weight)| (r / weight).powi(2)));
    let parts = |own: usize| [weights[own], expected[own], weights[own] * squares[own]];
    let by_stratum = Table::from_fn(expected.len(), 3, |own, column| parts(own)[column])
        .summed_within(&subjects.stratum, subjects.stratum_count);
    let rate = |stratum: usize| by_stratum[[stratum, 1]].max(by_stratum[[stratum, 2]]) / by_stratum[[stratum, 0]];
    let rates = subjects.stratum.iter().map(|&own| rate(own)).collect();
    let variances =
        log_linear_fit(control, &design(solution, weights, predictors), &with_mean_one(squares), &with_mean_one(rates));
    Ok(variances?.into_iter().map(f64::sqrt).collect())
}

/// Runs of some descending spreads, up to the last that is not 0.
fn classes_of(descending: &[f64]) -> Vec<Range<usize>> {
    let count = descending.partition_point(|&spread| spread > 0.0);
    let least = LEAST_CLASS.max(count / MOST_CLASSES);
    let (mut classes, mut first) = (Vec::new(), 0);
    for place in 1..count {
        let is_lower = descending[place] < descending[place - 1] * (1.0 - ROUNDING);
        if is_lower && place - first >= least && count - place >= least {
            classes.push(first..place);
            first = place;
        }
    }
    classes.push(first..count);
    classes
}

impl Spread {
    pub fn new(control: &Control, solution: &Solution, residuals: &Residuals, predictors: &Columns) -> Result<Spread> {
        let weights = known_weights(&solution.process().subjects.weights, &residuals.residual);
        let relative = relative_spreads(control, solution, residuals, &weights, predictors)?;
        let mut order = Vec::from_iter(0..relative.len());
        order.sort_by(|&a, &b| relative[b].total_cmp(&relative[a]));
        let mut spread = Vec::from_iter(order.iter().map(|&own| relative[own] * weights[own]));

        let mut classes = Vec::new();
        for subjects in classes_of(&take(&relative, &order)) {
            let draws = Vec::from_iter(subjects.clone().map(|place| residuals.residual[order[place]] / spread[place]));
            // R has the mean square 1 in each class.
            let root_mean_square = (dot::<Scalar>(&draws, &draws) / draws.len() as f64).sqrt();
            spread[subjects.clone()].iter_mut().for_each(|own| *own *= root_mean_square);
            classes.push(Class { subjects, cumulants: CumulantFunction::new(control, &draws)? });
        }
        Ok(Spread { order, spread, classes })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_spreads_stay_in_one_class_and_those_of_zero_are_in_none() {
        let spreads = [vec![3.0; 350], vec![2.0; 250], vec![1.0; 150], vec![0.0; 400]].concat();
        assert_eq!(classes_of(&spreads), [0..350, 350..750]);
    }
}
