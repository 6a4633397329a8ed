//! A row's curve is Kaplan–Meier on the training rows, each weighted by its share of the leaves
//! that the row falls in.

use std::hint::select_unpredictable;

use super::rates::relative_hazards;
use super::{Bagging, LEAF, Trees};
use crate::control::Control;
use crate::error::{Result, all_below, require};
use crate::simd::prefetch;

/// Rows that walk one tree together, so that their cache misses overlap.
const GROUP: usize = 8;

pub struct Binned<'a> {
    /// Binned covariates, one row after another.
    pub bins: &'a [u8],
    pub rows: usize,
    /// For out-of-bag curves, each row's unit and how the subsamples were drawn.
    pub out_of_bag: Option<(&'a [u32], Bagging)>,
    pub time_bins: usize,
}

/// For each time asked for: the whole time bins before it, and how much of the next one.
pub struct Times<'a> {
    pub whole: &'a [usize],
    pub part: &'a [f64],
}

/// Writes rows × times survival probabilities.
pub fn predict(control: &Control, forest: &Trees, query: &Binned, times: &Times, out: &mut [f64]) -> Result<()> {
    require(times.part.len() == times.whole.len(), "arrays differ in length")?;
    require(all_below(times.whole, query.time_bins + 1), "time bin out of range")?;
    each_row(control, forest, query, out, times.whole.len(), |counts, curve, out| {
        kaplan_meier(counts, curve);
        for ((out, &whole), part) in out.iter_mut().zip(times.whole).zip(times.part) {
            // Within a bin, the curve falls in a straight line.
            let before = curve[whole];
            let after = curve[whole + 1];
            *out = (before - part * (before - after)).max(after);
        }
    })
}

/// For a forest grown on rows with a start: writes rows × time bins of hazards relative to the pooled one.
pub fn predict_relative_hazards(control: &Control, forest: &Trees, query: &Binned, out: &mut [f64]) -> Result<()> {
    each_row(control, forest, query, out, query.time_bins, |counts, _, out| relative_hazards(counts, out))
}

/// Adds up the shares of each row's leaves by outcome, and calls `finish(counts, spare room, the row of out)`.
fn each_row(
    control: &Control,
    forest: &Trees,
    query: &Binned,
    out: &mut [f64],
    width: usize,
    finish: impl Fn(&[f64], &mut [f64], &mut [f64]) + Sync,
) -> Result<()> {
    let units_fit = query.out_of_bag.is_none_or(|(units, _)| units.len() == query.rows);
    require(out.len() == query.rows * width && units_fit, "arrays differ in length")?;
    if out.is_empty() {
        return Ok(());
    }
    let rows_a_task = 4 * GROUP;
    let tasks = out.chunks_mut(rows_a_task * width).enumerate();
    let level = control.level;
    control.map(tasks, query.rows * forest.roots.len() * 40, |(task, out)| {
        level.enable(
            #[inline(always)]
            || rows_from(forest, query, task * rows_a_task, out, width, &finish),
        )
    })?;
    Ok(())
}

#[inline(always)]
fn rows_from(
    forest: &Trees,
    query: &Binned,
    first_row: usize,
    out: &mut [f64],
    width: usize,
    finish: &impl Fn(&[f64], &mut [f64], &mut [f64]),
) {
    let mut counts = vec![0.0; 2 * query.time_bins + 1];
    let mut spare = vec![1.0; query.time_bins + 2];
    let mut leaves = vec![[[0; 2]; GROUP]; forest.roots.len()];
    for (group, out) in out.chunks_mut(GROUP * width).enumerate() {
        let first = first_row + group * GROUP;
        find_leaves(forest, query, first, &mut leaves);
        for (lane, out) in out.chunks_mut(width).enumerate() {
            let left_out =
                |tree| query.out_of_bag.is_some_and(|(units, bags)| !bags.of_tree(tree)(units[first + lane]));
            // A row that is in every subsample has no out-of-bag trees and uses them all.
            let uses_all = query.out_of_bag.is_none() || !(0..leaves.len()).any(left_out);
            counts.fill(0.0);
            for (tree, leaf) in leaves.iter().enumerate() {
                if uses_all || left_out(tree) {
                    add_leaf(&mut counts, forest, leaf[lane]);
                }
            }
            finish(&counts, &mut spare, out);
        }
    }
}

#[inline(always)]
fn add_leaf(counts: &mut [f64], forest: &Trees, [start, end]: [u32; 2]) {
    let span = start as usize..end as usize;
    let (outcomes, shares) = (&forest.outcomes[span.clone()], &forest.shares[span]);
    let has_every_outcome = outcomes.last().is_some_and(|&last| usize::from(last) + 1 == outcomes.len());
    if has_every_outcome {
        for (count, &share) in counts.iter_mut().zip(shares) {
            *count += f64::from(share);
        }
    } else {
        for (&outcome, &share) in outcomes.iter().zip(shares) {
            counts[usize::from(outcome)] += f64::from(share);
        }
    }
}

/// For each tree, the span of the leaf that each row of a group falls in.
#[inline(always)]
fn find_leaves(forest: &Trees, query: &Binned, first: usize, leaves: &mut [[[u32; 2]; GROUP]]) {
    let columns = query.bins.len() / query.rows;
    // Spare lanes repeat the last row.
    let row_starts: [usize; GROUP] = std::array::from_fn(|lane| (first + lane).min(query.rows - 1) * columns);
    for (&root, leaves) in forest.roots.iter().zip(leaves) {
        let mut nodes = [root; GROUP];
        let mut is_any_moving = forest.nodes[root as usize][0] != LEAF;
        // A row that has reached its leaf stays there, with no branch, until all have.
        while is_any_moving {
            is_any_moving = false;
            for (node, row_start) in nodes.iter_mut().zip(row_starts) {
                let [test, left, _] = forest.nodes[*node as usize];
                let is_split = test != LEAF;
                let column = select_unpredictable(is_split, test >> 8, 0) as usize;
                let goes_right = query.bins[row_start + column] > test as u8;
                *node = select_unpredictable(is_split, left + u32::from(goes_right), *node);
                is_any_moving |= is_split;
            }
        }
        for (leaf, node) in leaves.iter_mut().zip(nodes) {
            let [_, start, end] = forest.nodes[node as usize];
            prefetch(&forest.outcomes, start as usize);
            prefetch(&forest.shares, start as usize);
            *leaf = [start, end];
        }
    }
}

/// `curve[b]` becomes survival after b bins; the last value is repeated once.
fn kaplan_meier(counts: &[f64], curve: &mut [f64]) {
    let bins = counts.len() / 2;
    let mut at_risk = 0.0;
    for bin in (0..bins).rev() {
        let events = counts[2 * bin + 1];
        let leaving_after = counts[2 * bin + 2];
        let survivors = at_risk + leaving_after;
        at_risk = survivors + events;
        curve[bin + 1] = if at_risk > 0.0 { survivors / at_risk } else { 1.0 };
    }
    (0..bins).for_each(|bin| curve[bin + 1] *= curve[bin]);
    curve[bins + 1] = curve[bins];
}
