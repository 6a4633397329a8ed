//! Checking curves that come from outside.

use crate::control::Control;
use crate::error::Result;

/// How far a curve may rise or stray outside \[0, 1\] through rounding alone.
const SLACK: f64 = 1e-9;

/// The rows of a row-major matrix that are not survival curves, and a checksum of all its values.
pub fn inspect(control: &Control, values: &[f64], width: usize) -> Result<(Vec<usize>, u64)> {
    if width == 0 {
        return Ok((Vec::new(), 0));
    }
    let level = control.level;
    let tasks = values.chunks(width * (1 + 65_536 / width));
    let parts = control.map(tasks, values.len() / 4, |part| {
        level.enable(
            #[inline(always)]
            || {
                let mut found = Vec::with_capacity(part.len() / width);
                for row in part.chunks_exact(width) {
                    found.push(inspect_row(row));
                }
                found
            },
        )
    })?;
    let (mut faulty, mut checksum) = (Vec::new(), 0u64);
    for (row, (sound, sum)) in parts.into_iter().flatten().enumerate() {
        checksum = checksum.wrapping_mul(0x0100_0000_01b3).wrapping_add(sum);
        if !sound {
            faulty.push(row);
        }
    }
    Ok((faulty, checksum))
}

#[inline(always)]
fn inspect_row(row: &[f64]) -> (bool, u64) {
    let (mut steps_down, mut sum) = (0, row[0].to_bits());
    for ((before, after), odd) in row.iter().zip(&row[1..]).zip((3..).step_by(2)) {
        steps_down += usize::from(*after <= before + SLACK);
        // Each column has a factor of its own, so the order within a row counts too.
        sum = sum.wrapping_add(after.to_bits().wrapping_mul(odd));
    }
    (steps_down == row.len() - 1 && row[0] <= 1.0 + SLACK && row[row.len() - 1] >= -SLACK, sum)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn inspect_finds_rises_strays_and_gaps() {
        let values = [1.0, 0.5, 0.5, 0.6, 1.1, 0.2, 0.3, -0.1, f64::NAN, 0.0, 0.0, 0.0];
        assert_eq!(inspect(&Control::with_threads(1), &values, 2).unwrap().0, [1, 2, 3, 4]);
    }
}
