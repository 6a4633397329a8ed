//! A subject's censoring curve, chained from the hazards of its episodes.

use crate::control::Control;
use crate::curves::{Lag, Tile};
use crate::error::{Result, all_below, require};
use crate::simd::Math;

/// Keeps the logarithm of a curve that has reached 0 finite.
const LEAST_SURVIVAL: f64 = 1e-100;

/// For each episode: its subject's row of the table, and the steps `first..last` that fall within it.
#[derive(Clone, Copy)]
pub struct Windows<'a> {
    pub row: &'a [usize],
    pub first: &'a [usize],
    pub last: &'a [usize],
}

/// Adds `weight` × each episode's hazard, -log (S_k / S_{k-1}), to its window of `out`, which is subjects × `width`.
///
/// `source` has a curve for each episode. It begins at step `offset`, which is 0 or before every window.
pub fn add_hazards(
    source: &Tile,
    offset: usize,
    windows: Windows,
    weight: f64,
    out: &mut [f64],
    width: usize,
) -> Result<()> {
    let curves = source;
    curves.validate()?;
    let count = curves.rows();
    require(
        [windows.row, windows.first, windows.last].iter().all(|part| part.len() == count),
        "one window is needed a curve",
    )?;
    require(width > 0 && all_below(windows.row, out.len() / width), "row out of range")?;
    for episode in 0..count {
        let (first, last) = (windows.first[episode], windows.last[episode]);
        if first >= last {
            continue;
        }
        let is_covered = (offset == 0 || offset < first) && last <= width.min(offset + curves.steps());
        require(is_covered, "window out of range")?;
        let cells = &mut out[windows.row[episode] * width..][first..last];
        let cumulative_after = |steps: usize| match source {
            Tile::Proportional { cumulative, .. } => steps.checked_sub(1).map_or(0.0, |step| cumulative[step]),
            Tile::Dense { .. } => -curves.after(episode, steps).max(LEAST_SURVIVAL).ln(),
        };
        let factor = match source {
            Tile::Proportional { risk, .. } => weight * risk[episode],
            Tile::Dense { .. } => weight,
        };
        let mut before = cumulative_after(first - offset);
        for (steps, cell) in (first - offset + 1..).zip(cells) {
            let after = cumulative_after(steps);
            *cell += factor * (after - before).max(0.0);
            before = after;
        }
    }
    Ok(())
}

/// Turns each row of hazards into its survival curve, exp(-Σ hazards).
pub fn to_survival(control: &Control, table: &mut [f64], width: usize) -> Result<()> {
    if table.is_empty() {
        return Ok(());
    }
    require(width > 0 && table.len().is_multiple_of(width), "the table is not rectangular")?;
    let (level, cost) = (control.level, table.len());
    control.map(table.chunks_mut(64 * width), cost, |rows| dispatch!(level, survive(rows, width)))?;
    Ok(())
}

#[inline(always)]
fn survive<M: Math>(rows: &mut [f64], width: usize) {
    for row in rows.chunks_exact_mut(width) {
        let mut cumulative = 0.0;
        for cell in row {
            cumulative += *cell;
            *cell = cumulative;
        }
    }
    for cell in rows {
        *cell = M::exp(-*cell);
    }
}

/// Curves that run on the time since each row's start, times a `factor` at their steps, as rows × knots.
pub fn at_knots(curves: &Tile, lag: &Lag, factor: &[f64], out: &mut [f64]) -> Result<()> {
    curves.validate()?;
    let knots = lag.read.len();
    require(factor.len() == lag.lags.len() && out.len() == curves.rows() * knots, "the table does not fit the curves")?;
    for (row, cells) in out.chunks_exact_mut(knots.max(1)).enumerate() {
        let (mut passed, mut value) = (0, 1.0);
        for (knot, cell) in cells.iter_mut().enumerate() {
            let before = passed;
            while knot >= lag.knots_missed[row]
                && lag.lags.get(passed).is_some_and(|&step| step <= lag.read[knot] - lag.start[row])
            {
                passed += 1;
            }
            if passed > before {
                value = curves.after(row, passed) * factor[passed - 1];
            }
            *cell = value;
        }
    }
    Ok(())
}

/// The curve after 0, 1, 2, … of some rows, which are in the order in which they leave.
pub fn kaplan_meier(weights: &[f64], is_event: &[bool]) -> Result<Vec<f64>> {
    require(weights.len() == is_event.len(), "one weight is needed per row")?;
    let mut curve = vec![1.0; weights.len() + 1];
    let mut at_risk = 0.0;
    for row in (0..weights.len()).rev() {
        at_risk += weights[row];
        curve[row + 1] = if is_event[row] { 1.0 - weights[row] / at_risk } else { 1.0 };
    }
    (1..curve.len()).for_each(|row| curve[row] *= curve[row - 1]);
    Ok(curve)
}
