//! Under left truncation, the mean of an exposure in the risk set drifts over time, as on the age scale.
//!
//! The baseline hazard takes up that drift, so it holds no information. It is taken to be a cubic in time, whose
//! terms b_j(t) are fitted as the other terms are.

use std::array::from_fn;

use super::projection::{COLLINEAR_BELOW, Projection};
use crate::control::Control;
use crate::equation::{Equation, Solution};
use crate::error::Result;
use crate::simd::{Math, add_scaled, dot};
use crate::table::{Table, inner_product};

const DEGREE: usize = 3;

/// The columns of the moments: ∫ tᵐ de for m from 1 to twice the degree, and then ∫ tᵐ dr up to the degree.
pub(super) const MOMENTS: usize = 3 * DEGREE;

/// Subjects × moments, with the time standardized among the events.
pub(super) fn moments(control: &Control, solution: &Solution, equation: &Equation) -> Result<Table> {
    let (subjects, timeline) = (&equation.process.subjects, &equation.process.timeline);
    let events =
        Vec::from_iter((0..subjects.count()).filter(|&own| subjects.has_event(own)).map(|own| subjects.time[own]));
    let mean = events.iter().sum::<f64>() / events.len() as f64;
    let deviation = (events.iter().map(|time| (time - mean).powi(2)).sum::<f64>() / events.len() as f64).sqrt();
    let standardized = |time: f64| if time.is_finite() && deviation > 0.0 { (time - mean) / deviation } else { 0.0 };

    let mut table = Table::zeros(subjects.count(), MOMENTS);
    let mut weights = solution.time_weights.to_vec();
    for power in 0..2 * DEGREE {
        weights.iter_mut().zip(&*timeline.time).for_each(|(weight, &time)| *weight *= standardized(time));
        let counts = equation.counts(control, &solution.beta, &weights)?;
        for (own, row) in table.each_row_mut().enumerate() {
            row[power] = counts.expected[own];
            if power < DEGREE {
                row[2 * DEGREE + power] = counts.observed[own] - counts.expected[own];
            }
        }
    }
    Ok(table)
}

/// One of the b_j, once it is orthonormal to the strata, the terms and those before it.
pub(super) struct Drift {
    /// By subject: ∫ b de. Its product with x̃ is the exposure's coefficient on b.
    pub expected: Vec<f64>,
    /// Σ ∫ b dr, which is 0 unless some subjects have no value.
    pub score: f64,
}

/// `moments` has one a row. `mask` is 1 for the subjects who have a value, and `residual` is r times that.
#[inline(always)]
pub(super) fn drifts<M: Math>(moments: &Table, projection: &Projection, mask: &[f64], residual: &[f64]) -> Vec<Drift> {
    let total = |row: usize| dot::<M>(moments.row(row), mask);
    let mut expected: [Vec<f64>; DEGREE] = from_fn(|j| moments.row(j).iter().zip(mask).map(|(a, b)| a * b).collect());
    let fitted = expected.each_ref().map(|own| projection.coordinates::<M>(own));
    let of_residual = projection.coordinates::<M>(residual);
    let mut score: [f64; DEGREE] = from_fn(|j| total(2 * DEGREE + j) - inner_product(&fitted[j], &of_residual));
    let mut gram: [[f64; DEGREE]; DEGREE] =
        from_fn(|j| from_fn(|k| total(j + k + 1) - inner_product(&fitted[j], &fitted[k])));

    let mut found = Vec::new();
    for j in 0..DEGREE {
        if gram[j][j] <= COLLINEAR_BELOW * total(2 * j + 1).abs() {
            continue;
        }
        let (pivot, length) = (gram[j], gram[j][j].sqrt());
        let own = Drift { expected: expected[j].iter().map(|each| each / length).collect(), score: score[j] / length };
        for k in j + 1..DEGREE {
            add_scaled::<M>(&mut expected[k], -pivot[k] / length, &own.expected);
            score[k] -= pivot[k] / length * own.score;
            gram[k] = from_fn(|l| gram[k][l] - pivot[k] * pivot[l] / pivot[j]);
        }
        found.push(own);
    }
    found
}
