//! Weighted sums of columns and of their products, of which an information matrix is made.

use crate::control::Control;
use crate::error::Result;
use crate::simd::{Math, dot};

/// Rows handled together, so that their columns stay in cache.
pub const CHUNK: usize = 1024;

/// Xᵀw and the lower triangle of Xᵀ diag(w) X.
pub fn moments(control: &Control, columns: &[&[f64]], weights: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
    let (level, p, span) = (control.level, columns.len(), 16 * CHUNK);
    let tasks = weights.chunks(span).enumerate();
    let cost = weights.len() * p * p / 16;
    let parts =
        control.map(tasks, cost, |(index, weights)| dispatch!(level, part_moments(columns, index * span, weights)))?;
    let mut sums = vec![0.0; p + p * p];
    parts.iter().for_each(|part| sums.iter_mut().zip(part).for_each(|(sum, part)| *sum += part));
    let second = sums.split_off(p);
    Ok((sums, second))
}

#[inline(always)]
fn part_moments<M: Math>(columns: &[&[f64]], offset: usize, weights: &[f64]) -> Vec<f64> {
    let p = columns.len();
    let (mut sums, mut scaled) = (vec![0.0; p + p * p], [0.0; CHUNK]);
    for (index, weights) in weights.chunks(CHUNK).enumerate() {
        let (start, scaled) = (offset + index * CHUNK, &mut scaled[..weights.len()]);
        for a in 0..p {
            for ((scaled, weight), x) in scaled.iter_mut().zip(weights).zip(&columns[a][start..]) {
                *scaled = weight * x;
            }
            sums[a] += dot::<M>(weights, &columns[a][start..]);
            for b in 0..=a {
                sums[p + a * p + b] += dot::<M>(scaled, &columns[b][start..]);
            }
        }
    }
    sums
}
