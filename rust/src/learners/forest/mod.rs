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

/// A node as it is stored: three numbers, so that the trees are plain arrays.
pub type Node = [u32; 3];
/// The first number of a leaf. That of a split is its column and its bin, as `column << 8 | bin`.
const LEAF: u32 = u32::MAX;

/// Rows with bins up to `bin` in `column` go to the node `left`, and the others to the node after that.
fn split_node(Split { column, bin }: Split, left: usize) -> Node {
    [(column as u32) << 8 | u32::from(bin), left as u32, 0]
}

/// `span` is its part of the forest's `outcomes` and `shares`.
fn leaf_node(span: Range<usize>) -> Node {
    [LEAF, span.start as u32, span.end as u32]
}

#[derive(Clone, Copy)]
struct Split {
    column: usize,
    bin: u8,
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
    /// The chance that a unit is in a tree's subsample.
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
        let moved = |node: &Node| match *node {
            [LEAF, start, end] => [LEAF, start + outcomes_before, end + outcomes_before],
            [test, left, unused] => [test, left + nodes_before, unused],
        };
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
    let groves = control.map(tasks, settings.trees * rows * 20, |first| {
        grow::grove(training, settings, first..settings.trees.min(first + per_task))
    })?;
    let size: usize = groves.iter().map(|grove| grove.outcomes.len().max(grove.nodes.len())).sum();
    require(size < u32::MAX as usize, "the forest is too large; use fewer trees")?;
    let mut forest = Trees::default();
    forest.nodes.reserve_exact(groves.iter().map(|grove| grove.nodes.len()).sum());
    forest.outcomes.reserve_exact(groves.iter().map(|grove| grove.outcomes.len()).sum());
    forest.shares.reserve_exact(forest.outcomes.capacity());
    groves.into_iter().for_each(|grove| forest.append(grove));
    Ok(forest)
}
