//! A survival forest on binned covariates and binned times.
//!
//! A row's *outcome* is one number: 2b + 1 for an event in time bin b, and 2b for leaving without one
//! after b whole bins. Sorting by outcome thus puts a failure before a tied censoring. Leaves keep the
//! outcomes of their rows, not curves, so memory is linear in rows × trees.

mod grow;
mod model;
mod predict;
mod rates;
mod residuals;
mod split;
#[cfg(test)]
mod tests;

pub use model::{Forest, ForestModel};
pub use residuals::SplitRule;

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::control::Control;
use crate::error::{Result, require};
use rates::Exposure;

/// A dense leaf has every outcome from 0 on, up to a multiple of this.
const DENSE_STEP: usize = 16;
/// A leaf that has one in so many of the outcomes up to its last keeps the others too, as zeros.
const DENSE_FROM_ONE_IN: usize = 5;

/// Rows with bins up to `bin` in `column` go to the node `left`, and the others to the node after that.
///
/// A leaf sends every row to itself, so that a walk down the tree has no branch.
#[derive(Clone, Copy, Default, PartialEq, Debug, Serialize, Deserialize)]
pub struct Node {
    column: u32,
    bin: u8,
    left: u32,
    /// A leaf's part of the forest's `outcomes` and `shares`.
    start: u32,
    length: u16,
    is_dense: bool,
}

impl Node {
    fn split(Split { column, bin, .. }: Split, left: usize) -> Node {
        Node { column: column as u32, bin, left: left as u32, ..Node::default() }
    }

    fn leaf(place: usize, span: Range<usize>, is_dense: bool) -> Node {
        Node {
            column: 0,
            bin: u8::MAX,
            left: place as u32,
            start: span.start as u32,
            length: span.len() as u16,
            is_dense,
        }
    }

    fn span(&self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.length)
    }
}

#[derive(Clone, Copy)]
struct Split {
    column: usize,
    bin: u8,
    rows_left: usize,
}

pub struct Training<'a> {
    /// Sorted.
    pub outcomes: &'a [u16],
    pub weights: &'a [f64],
    /// Rows with the same unit enter or leave a tree's subsample together.
    pub units: &'a [u32],
    /// Binned covariates, one column after another.
    pub bins: &'a [u8],
    /// For rows with a start. A leaf then keeps exposure under the even outcomes, and events under the odd ones.
    pub exposure: Option<Exposure<'a>>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Bagging {
    pub seed: u64,
    /// The probability that a unit is in a tree's subsample.
    pub fraction: f64,
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub trees: usize,
    pub min_leaf: usize,
    pub columns_per_split: usize,
    pub rule: SplitRule,
    pub bagging: Bagging,
}

/// The trees, end to end.
#[derive(Default, PartialEq, Debug, Serialize, Deserialize)]
pub struct Trees {
    pub roots: Vec<u32>,
    pub nodes: Vec<Node>,
    pub outcomes: Vec<u16>,
    /// Each outcome's share of its leaf's weight.
    pub shares: Vec<f32>,
}

impl Trees {
    /// The other's nodes point to places in its own arrays, which move up by the lengths of these.
    fn append(&mut self, other: Trees) {
        let nodes_before = self.nodes.len() as u32;
        let outcomes_before = self.outcomes.len() as u32;
        let moved = |node: &Node| Node { left: node.left + nodes_before, start: node.start + outcomes_before, ..*node };
        self.roots.extend(other.roots.iter().map(|root| root + nodes_before));
        self.nodes.extend(other.nodes.iter().map(moved));
        self.outcomes.extend(other.outcomes);
        self.shares.extend(other.shares);
    }
}

/// The SplitMix64 finaliser. Hashing a counter gives random numbers that need no state, so a
/// subsample can be recomputed instead of stored.
#[inline(always)]
fn hash(key: u64, counter: u64) -> u64 {
    let mut z = key.wrapping_add(counter.wrapping_add(1).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

impl Bagging {
    /// Whether a unit is in the subsample of `tree`.
    #[inline(always)]
    fn of_tree(self, tree: usize) -> impl Fn(u32) -> bool {
        let key = hash(self.seed, 2 * tree as u64);
        // The top 53 bits of a hash are a uniform number, counted in steps of 2⁻⁵³.
        let below = (self.fraction * (1u64 << 53) as f64) as i64;
        move |unit| ((hash(key, u64::from(unit)) >> 11) as i64) < below
    }
}

pub fn fit(control: &Control, training: &Training, settings: Settings) -> Result<Trees> {
    let rows = training.outcomes.len();
    let aligned = training.weights.len() == rows && training.units.len() == rows;
    require(rows > 0 && aligned && training.bins.len().is_multiple_of(rows), "training arrays differ in length")?;
    require(training.outcomes.is_sorted() && settings.min_leaf > 0, "rows must be sorted and leaves not empty")?;
    training.exposure.iter().try_for_each(|exposure| exposure.validate(training.outcomes))?;
    let per_task = (20_000 / rows).clamp(1, 16);
    let tasks = (0..settings.trees).step_by(per_task);
    let level = control.level;
    let groves = control.map(tasks, settings.trees * rows * 20, |first| {
        grow::grow_trees(level, training, settings, first..settings.trees.min(first + per_task))
    })?;
    let size: usize = groves.iter().map(|grow_trees| grow_trees.outcomes.len().max(grow_trees.nodes.len())).sum();
    require(size < u32::MAX as usize, "the forest is too large; use fewer trees")?;
    let mut forest = Trees::default();
    forest.nodes.reserve_exact(groves.iter().map(|grow_trees| grow_trees.nodes.len()).sum());
    forest.outcomes.reserve_exact(groves.iter().map(|grow_trees| grow_trees.outcomes.len()).sum());
    forest.shares.reserve_exact(forest.outcomes.capacity());
    groves.into_iter().for_each(|grow_trees| forest.append(grow_trees));
    Ok(forest)
}
