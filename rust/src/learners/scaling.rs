//! Standardizing a column, whatever its size.

use serde::{Deserialize, Serialize};

use crate::control::Control;
use crate::error::Result;
use crate::simd::{Math, dot};
use crate::table::Columns;

/// Standardizes columns. Constant ones become 0.
#[derive(Clone, Serialize, Deserialize)]
pub struct Scaling {
    /// By column: what is taken from it.
    pub center: Vec<f64>,
    /// By column: what it is then multiplied by.
    pub factor: Vec<f64>,
}

impl Scaling {
    /// The scaling, and the standardized columns.
    pub fn new(control: &Control, columns: &Columns) -> Result<(Scaling, Columns)> {
        let mut values = vec![0.0; columns.values().len()];
        let (center, factor) = standardize_all(control, columns.values(), columns.rows(), &mut values)?;
        Ok((Scaling { center, factor }, Columns::new(columns.count(), columns.rows(), values.into())?))
    }

    #[inline(always)]
    pub(super) fn of(&self, column: usize, value: f64) -> f64 {
        (value - self.center[column]) * self.factor[column]
    }

    pub(super) fn apply(&self, columns: &Columns) -> Columns {
        columns.map(|column, value| self.of(column, value))
    }
}

/// Standardizes columns of `rows` values each into `out`, and returns their centres and factors.
pub(super) fn standardize_all(
    control: &Control,
    columns: &[f64],
    rows: usize,
    out: &mut [f64],
) -> Result<(Vec<f64>, Vec<f64>)> {
    let (level, tasks) = (control.level, columns.chunks(rows.max(1)).zip(out.chunks_mut(rows.max(1))));
    Ok(control.map(tasks, columns.len(), |(x, out)| dispatch!(level, standardize(x, out)))?.into_iter().unzip())
}

/// Writes (x - center) × factor to `out` and returns the centre and the factor, which is 0 for a
/// constant column. Dividing by the largest deviation first keeps the squares from overflowing.
#[inline(always)]
fn standardize<M: Math>(column: &[f64], out: &mut [f64]) -> (f64, f64) {
    let Some(&first) = column.first() else { return (0.0, 0.0) };
    let mut largest = 0u64;
    for (out, x) in out.iter_mut().zip(column) {
        *out = 0.5 * x - 0.5 * first;
        largest = largest.max(out.abs().to_bits());
    }
    let largest = f64::from_bits(largest);
    if largest < 1e-150 {
        out.fill(0.0);
        return (first, 0.0);
    }
    let (count, shrink) = (column.len() as f64, 1.0 / largest);
    let mut sum = 0.0;
    for part in out.chunks_mut(256) {
        for value in part.iter_mut() {
            *value *= shrink;
        }
        sum += dot::<M>(part, &[1.0; 256]);
    }
    let mean = sum / count;
    for value in out.iter_mut() {
        *value -= mean;
    }
    let stretch = (count / dot::<M>(out, out)).sqrt();
    for value in out.iter_mut() {
        *value *= stretch;
    }
    (2.0 * (0.5 * first + mean * largest), 0.5 * shrink * stretch)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Scalar;

    #[test]
    fn huge_and_constant_columns() {
        let mut out = [9.0; 2];
        assert_eq!(standardize::<Scalar>(&[-1e300, 1e300], &mut out).0, 0.0);
        assert!((out[0] + 1.0).abs() < 1e-15 && (out[1] - 1.0).abs() < 1e-15);
        assert_eq!((standardize::<Scalar>(&[0.1, 0.1], &mut out), out), ((0.1, 0.0), [0.0; 2]));
    }
}
