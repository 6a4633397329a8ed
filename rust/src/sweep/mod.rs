//! The sweep: curves in, per-knot sums or per-row influence out.
//!
//! Each row carries one process H that starts at 1. It is described by its *drops*: one at every
//! knot of a working model, one at the row's own exit, and a final one that takes it to 0. Risk
//! sets, event sums and influences are all linear in the drops. The caller knows the exit drops
//! already, so the sweep yields the others, a strip of rows at a time, and never stores them.
//!
//! For AIPCW, H is the augmented at-risk process and the knots are the steps of S:
//!
//! ```text
//! H_k = (1 - λ_k) H_{k-1} - (dN_k - Y_k λ_k) / G(t_k-),    λ_k = 1 - S_k / S_{k-1}
//! ```
//!
//! A row that fails at t_k gets H_k = (1 - λ_k)(H_{k-1} - 1 / G), and so does one that fails just
//! before t_k. A failure is therefore an exit drop of 1 / G(X-) ahead of the next knot, whether or
//! not its time is a knot, and at every knot the drop is λ_k (H - Y / G).
//!
//! With covariates that change, a row is one episode of a subject. It enters with H = 1 / G, has its
//! own S, and if the subject goes on, its exit drop is the next episode's entry. Those two cancel, so
//! neither is reported.
//!
//! A row that enters late has G = 1 until then, so nothing drops before its entry. The caller takes it
//! out of the earlier risk sets. Its process may be weighted by a curve of its own; see `competing`.
//!
//! For IPCW, H is Y / G and the knots are the steps of G. It also jumps at a subject's own moments, which are no knots.

mod at_knots;
mod block;
mod chances;
mod competing;
mod counter;
mod curves;
mod input;
mod inspect;
mod kernel;
mod lanes;
mod own_knots;
mod plain;
mod prepared;
mod shifted;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::ops::Range;

pub use block::{Block, Competing, Episodes, Moments, Observed, Shift, Supplied};
pub use chances::Chances;
pub use curves::{Curves, Floor, Lag, Source};
pub use input::HazardScale;
pub use inspect::inspect;
pub use own_knots::OwnKnots;

use crate::control::Control;
use crate::error::{Result, all_below, require};
use kernel::{project_rows, sum_rows};
use lanes::LANES;
use prepared::Prepared;

/// The most values that finished tasks hold before they are added up.
const WAVE: usize = 1 << 20;

/// Rows of one block and stratum.
struct Task<'a> {
    prepared: &'a Prepared<'a>,
    rows: Range<usize>,
    slots: &'a [i64],
}

impl Task<'_> {
    fn cost(&self) -> usize {
        self.prepared.sweep().cost_of_a_cell() * self.rows.len() * self.slots.len()
    }
}

/// Blocks that are ready to be swept, into or against a table with a row per slot.
pub struct Pass<'a> {
    blocks: Vec<Prepared<'a>>,
    subjects: usize,
    slots: usize,
}

impl<'a> Pass<'a> {
    pub fn new(
        control: &Control,
        observed: Observed,
        blocks: &[Block<'a>],
        slots: usize,
        hazard_scale: HazardScale,
    ) -> Result<Pass<'a>> {
        let cost = blocks.iter().map(|block| 20 * block.subjects.len()).sum();
        let blocks = control.map(blocks, cost, |&block| Prepared::new(observed, block, slots, hazard_scale))?;
        Ok(Pass { blocks: blocks.into_iter().collect::<Result<_>>()?, subjects: observed.time.len(), slots })
    }

    /// Writes each swept subject's G(X-), and 1 / G(X-) after the floor.
    pub fn record_weights(&self, uncensored: &mut [f64], inverse: &mut [f64]) -> Result<()> {
        require(uncensored.len() == self.subjects && inverse.len() == self.subjects, "one weight is needed a subject")?;
        for prepared in self.blocks.iter().filter(|prepared| !prepared.block.predicted) {
            for (row, &subject) in
                prepared.block.subjects.iter().enumerate().filter(|&(row, _)| prepared.block.is_last(row))
            {
                uncensored[subject as usize] = prepared.uncensored[row];
                inverse[subject as usize] = prepared.inverse[row];
            }
        }
        Ok(())
    }

    /// Adds Σ load × drop to `out`, which is slots × `width`: to the column of each block's arm or,
    /// given subjects × `width` loadings, to every column in those proportions.
    ///
    /// Under a shift, it also turns each failure's 1 / G in `inverse` into its exit drop.
    pub fn sums(
        &self,
        control: &Control,
        loadings: Option<&[f64]>,
        out: &mut [f64],
        width: usize,
        inverse: &mut [f64],
    ) -> Result<()> {
        require(inverse.len() == self.subjects, "one weight is needed a subject")?;
        let columns_exist = match loadings {
            Some(loadings) => loadings.len() == self.subjects * width,
            None => self.blocks.iter().all(|prepared| prepared.block.arm < width),
        };
        require(columns_exist && width > 0 && out.len() == self.slots * width, "the tables do not fit the blocks")?;
        let level = control.level;
        let columns = if loadings.is_some() { width } else { 1 };
        let work = |task: &Task| {
            let Block { subjects, load, .. } = task.prepared.block;
            let loading = |row: usize, column| match loadings {
                Some(loadings) => load[row] * loadings[subjects[row] as usize * width + column],
                None => load[row],
            };
            dispatch!(level, sum_rows(&task.prepared.sweep(), &task.rows, loading, columns))
        };
        self.in_waves(control, columns, work, |task, summed| {
            let block = &task.prepared.block;
            for (row, factor) in task.rows.clone().zip(summed.exit_factors).filter(|&(row, _)| block.is_last(row)) {
                inverse[block.subjects[row] as usize] *= factor;
            }
            let first_column = if loadings.is_some() { 0 } else { task.prepared.block.arm };
            for (&slot, sums) in task.slots.iter().zip(summed.sums.chunks_exact(columns)) {
                let cells = &mut out[slot as usize * width + first_column..];
                cells.iter_mut().zip(sums).for_each(|(cell, sum)| *cell += sum);
            }
        })?;
        for Prepared { block, jumps, .. } in &self.blocks {
            for jump in jumps {
                let (cells, drop) = (&mut out[jump.slot * width..][..width], block.load[jump.row] * jump.drop);
                match loadings.map(|loadings| &loadings[block.subjects[jump.row] as usize * width..]) {
                    Some(own) => cells.iter_mut().zip(own).for_each(|(cell, loading)| *cell += loading * drop),
                    None => cells[block.arm] += drop,
                }
            }
        }
        Ok(())
    }

    /// Adds load × Σ value × drop to each subject's row of `out`. Each arm's values are slots × `width`.
    pub fn project(
        &self,
        control: &Control,
        by_arm: &BTreeMap<usize, &[f64]>,
        out: &mut [f64],
        width: usize,
    ) -> Result<()> {
        let has_values = |arm: usize| by_arm.get(&arm).is_some_and(|values| values.len() == self.slots * width);
        let fits = self.blocks.iter().all(|each| has_values(each.block.arm)) && out.len() == self.subjects * width;
        require(fits && width > 0, "the tables do not fit the blocks")?;
        let level = control.level;
        let work = |task: &Task| {
            let values = by_arm[&task.prepared.block.arm];
            let value = |step: usize, column| values[task.slots[step] as usize * width + column];
            dispatch!(level, project_rows(&task.prepared.sweep(), &task.rows, value, width))
        };
        self.in_waves(control, width, work, |task, totals| {
            let Block { subjects, load, .. } = task.prepared.block;
            for (row, totals) in task.rows.clone().zip(totals.chunks_exact(width)) {
                let cells = &mut out[subjects[row] as usize * width..];
                cells.iter_mut().zip(totals).for_each(|(cell, total)| *cell += load[row] * total);
            }
        })?;
        for Prepared { block, jumps, .. } in &self.blocks {
            let values = by_arm[&block.arm];
            for jump in jumps {
                let cells = &mut out[block.subjects[jump.row] as usize * width..][..width];
                let drop = block.load[jump.row] * jump.drop;
                cells.iter_mut().zip(&values[jump.slot * width..]).for_each(|(cell, value)| *cell += value * drop);
            }
        }
        Ok(())
    }

    /// Runs `work` on every task, and hands the results to `collect` in a fixed order.
    fn in_waves<T: Send>(
        &self,
        control: &Control,
        columns: usize,
        work: impl Fn(&Task) -> T + Sync,
        mut collect: impl FnMut(&Task, T),
    ) -> Result<()> {
        let mut tasks = Vec::new();
        for prepared in &self.blocks {
            let sweep = prepared.sweep();
            let steps = sweep.steps();
            // A task is a whole number of strips, and about the same work whatever the number of steps.
            let length = LANES * (32_768 / (steps * columns.div_ceil(8))).clamp(1, 32);
            let mut start = 0;
            for run in prepared.stratum.chunk_by(|a, b| a == b) {
                let slots = &prepared.block.slots[run[0] as usize * steps..][..steps];
                let end = start + run.len();
                for strip in sweep.strips(&(start..end)) {
                    if strip.end == end || (strip.end - start >= length && !sweep.continues(strip.end)) {
                        tasks.push(Task { prepared, rows: start..strip.end, slots });
                        start = strip.end;
                    }
                }
            }
        }
        let largest = tasks.iter().map(|task| task.slots.len().max(task.rows.len())).max().unwrap_or(1);
        for wave in tasks.chunks((WAVE / (largest * columns)).max(16)) {
            let cost = wave.iter().map(Task::cost).sum();
            wave.iter().zip(control.map(wave, cost, &work)?).for_each(|(task, found)| collect(task, found));
        }
        Ok(())
    }
}

/// Adds `drop` times the row `slot` of `table` to each subject's row of `out`, where `is_chosen`. The rest is by subject.
pub fn project_exits(is_chosen: &[bool], drop: &[f64], slot: &[i64], table: &[f64], out: &mut [f64]) -> Result<()> {
    let subjects = is_chosen.len();
    let width = out.len() / subjects.max(1);
    let are_aligned = drop.len() == subjects && slot.len() == subjects && out.len() == subjects * width;
    require(are_aligned && width > 0 && all_below(slot, table.len() / width), "the tables do not fit the subjects")?;
    for (subject, cells) in out.chunks_exact_mut(width).enumerate().filter(|&(subject, _)| is_chosen[subject]) {
        let values = &table[slot[subject] as usize * width..];
        cells.iter_mut().zip(values).for_each(|(cell, value)| *cell += drop[subject] * value);
    }
    Ok(())
}

/// Running sums down the rows of a row-major table, restarted at each of `starts`.
/// From the end, they turn drops into risk sets.
pub fn accumulate(table: &mut [f64], width: usize, starts: &[i64], from_end: bool) -> Result<()> {
    require(width > 0 && starts.is_sorted() && all_below(starts, table.len() / width), "segment out of range")?;
    let ends = starts.iter().skip(1).map(|&start| start as usize * width).chain([table.len()]);
    for (&start, end) in starts.iter().zip(ends) {
        let segment = &mut table[start as usize * width..end];
        if from_end {
            (width..segment.len()).rev().for_each(|i| segment[i - width] += segment[i]);
        } else {
            (width..segment.len()).for_each(|i| segment[i] += segment[i - width]);
        }
    }
    Ok(())
}
