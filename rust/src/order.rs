//! A row order fixed by the data, so that results do not depend on the order of the input.

use std::cmp::Ordering;

use crate::error::{Result, require};

/// Sorts `order` within each run of equal `first` (given in that order), by each of `keys` in turn.
pub fn break_ties(order: &mut [i64], first: &[f64], keys: &[&[f64]]) -> Result<()> {
    let rows = order.len();
    require(first.len() == rows && keys.iter().all(|key| key.len() == rows), "sort keys differ in length")?;
    require(order.iter().all(|&row| (0..rows as i64).contains(&row)), "row out of range")?;
    let mut runs = Vec::new();
    push_runs(&mut runs, first, 0, 0, |a, b| a == b);
    let mut pairs: Vec<(f64, i64)> = Vec::new();
    while let Some((start, end, depth)) = runs.pop() {
        let Some(key) = keys.get(depth) else { continue };
        pairs.clear();
        // Adding zero turns -0 into 0, which `total_cmp` would tell apart.
        pairs.extend(order[start..end].iter().map(|&row| (key[row as usize] + 0.0, row)));
        pairs.sort_unstable_by(|a, b| a.0.total_cmp(&b.0));
        order[start..end].iter_mut().zip(&pairs).for_each(|(row, pair)| *row = pair.1);
        push_runs(&mut runs, &pairs, start, depth + 1, |a, b| a.0.total_cmp(&b.0) == Ordering::Equal);
    }
    Ok(())
}

fn push_runs<T>(
    runs: &mut Vec<(usize, usize, usize)>,
    sorted: &[T],
    mut start: usize,
    depth: usize,
    equal: impl FnMut(&T, &T) -> bool,
) {
    for run in sorted.chunk_by(equal) {
        if run.len() > 1 {
            runs.push((start, start + run.len(), depth));
        }
        start += run.len();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn later_keys_settle_what_earlier_ones_leave() {
        let mut order = [0, 1, 2, 3];
        let keys: [&[f64]; 2] = [&[9.0, 5.0, 0.0, -0.0], &[0.0, 0.0, 2.0, 3.0]];
        break_ties(&mut order, &[1.0, 2.0, 2.0, 2.0], &keys).unwrap();
        assert_eq!(order, [0, 2, 3, 1]);
    }
}
