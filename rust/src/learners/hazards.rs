//! Subjects' hazards at common steps, pieced together from those of their episodes.

use std::ops::Range;

use super::{Model, Query, SplineModel};
use crate::array::take;
use crate::control::Control;
use crate::error::Result;
use crate::simd::{Math, add_scaled};
use crate::table::Table;

/// Keeps the logarithm of a curve that has reached 0 finite.
const LEAST_SURVIVAL: f64 = 1e-100;

/// A curve that ends below this is too near to underflow for its hazards to be read back.
const RUN_OUT: f64 = 1e-90;

/// An episode's place in a table: its subject's row, and the steps that fall within it, of which there are some.
#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub row: usize,
    pub first: usize,
    pub end: usize,
}

/// Where models add the hazards, -log (S_k / S_{k-1}), of some episodes.
pub(crate) struct HazardTable<'a> {
    /// Subjects × steps.
    pub values: Table<&'a mut [f64]>,
    /// The time at which a model is read for each step.
    pub times: &'a [f64],
}

impl HazardTable<'_> {
    /// Adds each episode's `factor` × a baseline's hazards by step, within some steps.
    pub fn add_proportional(
        &mut self,
        control: &Control,
        windows: &[Window],
        factors: &[f64],
        hazards: &[f64],
        within: Range<usize>,
    ) {
        dispatch!(control.level, add_proportional(&mut self.values, windows, factors, hazards, within));
    }

    /// For a model that gives curves alone. Episodes with similar steps are predicted together.
    pub fn add_from_curves(
        &mut self,
        control: &Control,
        model: &Model,
        query: &Query,
        windows: &[Window],
        weight: f64,
    ) -> Result<()> {
        let mut order = Vec::from_iter(0..windows.len());
        order.sort_by_key(|&episode| windows[episode].first);
        for episodes in order.chunks((control.thresholds.cells_of_episodes / self.times.len().max(1)).max(1)) {
            let (query, windows) = (query.take(episodes), take(windows, episodes));
            let offset = windows[0].first.saturating_sub(1);
            let end = windows.iter().map(|window| window.end).max().unwrap_or(offset);
            let mut curves = model.curves(control, &query, &self.times[offset..end])?;
            if let Model::Spline(spline) = model {
                self.restart_where_run_out(control, spline, &query, &windows, offset, &mut curves)?;
            }
            dispatch!(control.level, add_logarithms(&mut self.values, &windows, &mut curves, offset, weight));
        }
        Ok(())
    }

    /// A late episode has a hazard even if its curve from 0 runs out. Its curve then begins just ahead of its window.
    fn restart_where_run_out(
        &self,
        control: &Control,
        spline: &SplineModel,
        query: &Query,
        windows: &[Window],
        offset: usize,
        curves: &mut Table,
    ) -> Result<()> {
        for (episode, &Window { first, end, .. }) in windows.iter().enumerate() {
            if first > 0 && curves[[episode, end - 1 - offset]] < RUN_OUT {
                let given = spline.curves_given_first(control, &query.take(&[episode]), &self.times[first - 1..end])?;
                curves.row_mut(episode)[first - 1 - offset..end - offset].copy_from_slice(given.values());
            }
        }
        Ok(())
    }
}

#[inline(always)]
fn add_proportional<M: Math>(
    table: &mut Table<&mut [f64]>,
    windows: &[Window],
    factors: &[f64],
    hazards: &[f64],
    within: Range<usize>,
) {
    for (window, &factor) in windows.iter().zip(factors) {
        let steps = window.first.max(within.start)..window.end.min(within.end);
        if !steps.is_empty() {
            add_scaled::<M>(&mut table.row_mut(window.row)[steps.clone()], factor, &hazards[steps]);
        }
    }
}

/// The `curves` have a row an episode, and begin at the step `offset`: 0, or one ahead of every window.
#[inline(always)]
fn add_logarithms<M: Math>(
    table: &mut Table<&mut [f64]>,
    windows: &[Window],
    curves: &mut Table,
    offset: usize,
    weight: f64,
) {
    for (&Window { row, first, end }, curve) in windows.iter().zip(curves.each_row_mut()) {
        let logarithms = &mut curve[first.saturating_sub(1) - offset..end - offset];
        for value in logarithms.iter_mut() {
            *value = M::ln(if *value > LEAST_SURVIVAL { *value } else { LEAST_SURVIVAL });
        }
        let cells = &mut table.row_mut(row)[first..end];
        if first == 0 {
            cells[0] += weight * (-logarithms[0]).max(0.0);
        }
        for ((cell, before), after) in
            cells[usize::from(first == 0)..].iter_mut().zip(&*logarithms).zip(&logarithms[1..])
        {
            *cell += weight * if before > after { before - after } else { 0.0 };
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::Scalar;

    #[test]
    fn two_episodes_add_the_hazards_of_their_own_steps() {
        // The first episode has the step 0, and the second those at 1 and 2.
        let mut curves = Table::new(2, 3, vec![0.5, 0.1, 0.1, 0.9, 0.45, 0.15]).unwrap();
        let (mut table, windows) =
            (Table::zeros(1, 3), [Window { row: 0, first: 0, end: 1 }, Window { row: 0, first: 1, end: 3 }]);
        add_logarithms::<Scalar>(&mut table.view_mut(), &windows, &mut curves, 0, 2.0);
        assert!(
            table.values().iter().zip([2f64, 2.0, 3.0]).all(|(found, ratio)| (found - 2.0 * ratio.ln()).abs() < 1e-15)
        );
    }
}
