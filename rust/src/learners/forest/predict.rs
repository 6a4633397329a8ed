//! A row's curve is Kaplan–Meier on the training rows, each weighted by its share of the leaves
//! that the row falls in.

use std::ops::Range;

use super::rates::relative_hazards;
use super::{Bagging, DENSE_STEP, Node, Trees};
use crate::control::Control;
use crate::error::{Result, all_below, require};
use crate::simd::prefetch;

/// Rows that walk one tree together, so that their cache misses overlap.
const GROUP: usize = 16;
const ROWS_A_TASK: usize = 512;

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
            let between = before - part * (before - after);
            *out = if between > after { between } else { after };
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
    let tasks = out.chunks_mut(ROWS_A_TASK * width).enumerate();
    let level = control.level;
    control.map(tasks, query.rows * forest.roots.len() * 40, |(task, out)| {
        level.enable(
            #[inline(always)]
            || rows_from(forest, query, task * ROWS_A_TASK, out, width, &finish),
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
    let outcomes = 2 * query.time_bins + 1;
    let mut counts = vec![0.0; outcomes.next_multiple_of(DENSE_STEP)];
    let mut spare = vec![1.0; query.time_bins + 2];
    let mut leaves = vec![[0; GROUP]; forest.roots.len()];
    for group in by_likeness(forest, query, first_row..first_row + out.len() / width).chunks(GROUP) {
        find_leaves(forest, query, group, &mut leaves);
        for (lane, &row) in group.iter().enumerate() {
            let left_out = |tree| query.out_of_bag.is_some_and(|(units, bags)| !bags.of_tree(tree)(units[row]));
            // A row that is in every subsample has no out-of-bag trees and uses them all.
            let uses_all = query.out_of_bag.is_none() || !(0..leaves.len()).any(left_out);
            counts.fill(0.0);
            for (tree, leaf) in leaves.iter().enumerate() {
                if uses_all || left_out(tree) {
                    add_leaf(&mut counts, forest, &forest.nodes[leaf[lane] as usize]);
                }
                // The next row's leaf is fetched meanwhile.
                if let Some(&next) = leaf.get(lane + 1) {
                    forest.nodes[next as usize].span().step_by(16).for_each(|share| prefetch(&forest.shares, share));
                }
            }
            finish(&counts[..outcomes], &mut spare, &mut out[(row - first_row) * width..][..width]);
        }
    }
}

/// In the order of their leaves in the first tree. Neighbours then share many other leaves, which stay in the cache.
#[inline(always)]
fn by_likeness(forest: &Trees, query: &Binned, rows: Range<usize>) -> Vec<usize> {
    let (mut with_leaf, mut in_first_tree) = (Vec::with_capacity(rows.len()), [[0; GROUP]]);
    for group in Vec::from_iter(rows).chunks(GROUP) {
        find_leaves(forest, query, group, &mut in_first_tree);
        with_leaf
            .extend(in_first_tree[0].iter().zip(group).map(|(&leaf, &row)| (forest.nodes[leaf as usize].start, row)));
    }
    with_leaf.sort_unstable_by_key(|&(leaf, _)| leaf);
    with_leaf.into_iter().map(|(_, row)| row).collect()
}

#[inline(always)]
fn add_leaf(counts: &mut [f64], forest: &Trees, leaf: &Node) {
    let shares = &forest.shares[leaf.span()];
    if leaf.is_dense {
        for (counts, shares) in
            counts.as_chunks_mut::<DENSE_STEP>().0.iter_mut().zip(shares.as_chunks::<DENSE_STEP>().0)
        {
            // Otherwise the compiler spreads the outer loop over the lanes.
            let counts = std::hint::black_box(counts);
            *counts = std::array::from_fn(|outcome| counts[outcome] + f64::from(shares[outcome]));
        }
    } else {
        for (&outcome, &share) in forest.outcomes[leaf.span()].iter().zip(shares) {
            counts[usize::from(outcome)] += f64::from(share);
        }
    }
}

/// For each tree, the leaf that each row of a group falls in.
#[inline(always)]
fn find_leaves(forest: &Trees, query: &Binned, group: &[usize], leaves: &mut [[u32; GROUP]]) {
    let columns = query.bins.len() / query.rows;
    // Spare lanes repeat the last row.
    let row_starts: [usize; GROUP] = std::array::from_fn(|lane| group[lane.min(group.len() - 1)] * columns);
    for (&root, places) in forest.roots.iter().zip(leaves) {
        *places = [root; GROUP];
        let mut moves = forest.nodes[root as usize].left - root;
        while moves > 0 {
            moves = 0;
            for (place, row_start) in places.iter_mut().zip(row_starts) {
                let node = &forest.nodes[*place as usize];
                moves |= node.left ^ *place;
                *place = node.left + u32::from(query.bins[row_start + node.column as usize] > node.bin);
            }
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
