//! The sandwich variance from per-cluster influences.

use crate::control::Control;
use crate::error::{Result, require};
use crate::linalg::mirror;

/// Adds `by_row` × `by_column`ᵀ to a row-major table, in place.
pub fn add_outer(table: &mut [f64], by_row: &[f64], by_column: &[f64]) -> Result<()> {
    require(table.len() == by_row.len() * by_column.len(), "the table does not fit its factors")?;
    for (cells, factor) in table.chunks_exact_mut(by_column.len().max(1)).zip(by_row) {
        cells.iter_mut().zip(by_column).for_each(|(cell, value)| *cell += factor * value);
    }
    Ok(())
}

/// Σ v vᵀ over the rows v of a row-major table. For rows ν⁻¹ψ this is the sandwich ν⁻¹ (Σ ψψᵀ) ν⁻¹.
pub fn outer_sum(control: &Control, table: &[f64], width: usize) -> Result<Vec<f64>> {
    require(width > 0 && table.len().is_multiple_of(width), "the table is not rectangular")?;
    let mut sum = vec![0.0; width * width];
    for part in table.chunks(4096 * width) {
        control.check()?;
        for row in part.chunks_exact(width) {
            for (a, first) in row.iter().enumerate() {
                sum[a * width..][..=a].iter_mut().zip(row).for_each(|(cell, second)| *cell += first * second);
            }
        }
    }
    mirror(&mut sum, width);
    Ok(sum)
}
