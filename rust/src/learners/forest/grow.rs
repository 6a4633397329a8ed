//! Growing trees. Rows are sorted once and every split partitions them stably.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::residuals::{Member, Residual, Tie};
use super::split::{Histogram, Search, is_clearly_above};
use super::{DENSE_FROM_ONE_IN, DENSE_STEP, Node, Settings, Split, Training, Trees, hash};
use crate::simd::Level;

/// One tree's random numbers.
struct Draws {
    key: u64,
    count: u64,
}

impl Draws {
    fn below(&mut self, bound: usize) -> usize {
        self.count += 1;
        (hash(self.key, self.count) % bound as u64) as usize
    }
}

/// A node that has yet to be split or closed.
struct Open {
    node: usize,
    copy: usize,
    members: Range<usize>,
    /// A bit for each of the first columns: whether it is known that no cut of it leaves enough rows on both sides.
    exhausted: u64,
}

fn bit_of(column: usize) -> u64 {
    1u64.checked_shl(column as u32).unwrap_or(0)
}

struct Grower<'a> {
    level: Level,
    training: &'a Training<'a>,
    settings: Settings,
    /// The tree's subsample, twice. Each node owns a span of one copy, and its children that span of the other.
    members: [Vec<Member>; 2],
    residuals: Vec<Residual>,
    ties: Vec<Tie>,
    /// Room for the weights of a leaf's outcomes.
    by_outcome: Vec<f64>,
    histogram: Histogram,
    /// The columns, in the order in which the last node drew them.
    columns: Vec<usize>,
    draws: Draws,
    forest: Trees,
}

/// Grows the trees with these indices; each depends on its index and the seed alone.
pub fn grow_trees(level: Level, training: &Training, settings: Settings, trees: Range<usize>) -> Trees {
    let mut grower = Grower {
        level,
        training,
        settings,
        members: Default::default(),
        residuals: Vec::new(),
        ties: Vec::new(),
        by_outcome: Vec::new(),
        histogram: Histogram::new(),
        columns: Vec::new(),
        draws: Draws { key: 0, count: 0 },
        forest: Trees::default(),
    };
    trees.for_each(|tree| grower.grow(tree));
    grower.forest
}

impl<'a> Grower<'a> {
    fn column(&self, j: usize) -> &'a [u8] {
        let rows = self.training.outcomes.len();
        &self.training.bins[j * rows..][..rows]
    }

    /// Every row is written, and the place moves on only if it is in the bag. That leaves no branch to mispredict.
    #[inline(never)]
    fn subsample(&mut self, tree: usize) {
        let Training { outcomes, weights, units, .. } = *self.training;
        let in_bag = self.settings.bagging.of_tree(tree);
        let [members, spare] = &mut self.members;
        members.clear();
        for (chunk, units) in units.chunks(256).enumerate() {
            let mut is_in = [false; 256];
            self.level.enable(
                #[inline(always)]
                || is_in.iter_mut().zip(units).for_each(|(is_in, &unit)| *is_in = in_bag(unit)),
            );
            let mut chosen = [0; 257];
            let mut count = 0;
            for (row, is_in) in (256 * chunk..).zip(is_in) {
                chosen[count] = row;
                count += usize::from(is_in);
            }
            let member = |&row: &usize| Member { row: row as u32, outcome: outcomes[row], weight: weights[row] };
            members.extend(chosen[..count].iter().map(member));
        }
        spare.resize(members.len(), Member::default());
        self.residuals.resize(members.len(), Residual::default());
    }

    fn grow(&mut self, tree: usize) {
        self.subsample(tree);
        self.columns = (0..self.training.bins.len() / self.training.outcomes.len()).collect();
        self.draws = Draws { key: hash(self.settings.bagging.seed, 2 * tree as u64 + 1), count: 0 };
        let root = self.new_node();
        self.forest.roots.push(root as u32);
        let mut open = vec![Open { node: root, copy: 0, members: 0..self.members[0].len(), exhausted: 0 }];
        while let Some(Open { node, copy, members: span, mut exhausted }) = open.pop() {
            let Some(split) = self.choose_split(copy, span.clone(), &mut exhausted) else {
                self.close_leaf(node, copy, span);
                continue;
            };
            self.partition(copy, span.clone(), split);
            let (middle, copy) = (span.start + split.rows_left, 1 - copy);
            let left = self.new_node();
            let right = self.new_node();
            self.forest.nodes[node] = Node::split(split, left);
            open.push(Open { node: right, copy, members: middle..span.end, exhausted });
            open.push(Open { node: left, copy, members: span.start..middle, exhausted });
        }
    }

    fn new_node(&mut self) -> usize {
        self.forest.nodes.push(Node::default());
        self.forest.nodes.len() - 1
    }

    /// Draws columns until enough of them can be split, and returns the best split.
    fn choose_split(&mut self, copy: usize, span: Range<usize>, exhausted: &mut u64) -> Option<Split> {
        let Settings { min_leaf, rule, columns_per_split, .. } = self.settings;
        let members = &self.members[copy][span];
        if members.len() / 2 < min_leaf || !members.iter().any(Member::is_event) {
            return None;
        }
        let residuals = &mut self.residuals[..members.len()];
        let total_size = match self.training.exposure {
            Some(exposure) => exposure.residuals(members, residuals),
            None => rule.residuals(members, &mut self.ties, residuals),
        };

        let residuals = &self.residuals[..members.len()];
        let mut best = None;
        let mut best_score = 0.0;
        let mut splittable = 0;
        for drawn in 0..self.columns.len() {
            // One step of a Fisher–Yates shuffle.
            let pick = drawn + self.draws.below(self.columns.len() - drawn);
            self.columns.swap(drawn, pick);
            let column = self.columns[drawn];
            if *exhausted & bit_of(column) != 0 {
                continue;
            }
            self.histogram.fill(self.level, self.column(column), members, residuals);
            let Search { best: found, is_exhausted } = self.histogram.best_cut(members.len(), total_size, min_leaf);
            *exhausted |= bit_of(column) * u64::from(is_exhausted);
            let Some(cut) = found else { continue };
            if is_clearly_above(cut.score - 1e-20, best_score) {
                best = Some(Split { column, bin: cut.bin, rows_left: cut.rows_left });
                best_score = cut.score;
            }
            splittable += 1;
            if splittable >= columns_per_split {
                break;
            }
        }
        best
    }

    /// Writes a node's members to the other copy, with those that go left in front.
    #[inline(never)]
    fn partition(&mut self, copy: usize, span: Range<usize>, split: Split) {
        let (column, [first, second]) = (self.column(split.column), &mut self.members);
        let (from, to) = if copy == 0 { (first, second) } else { (second, first) };
        let (to, mut left) = (&mut to[span.clone()], 0);
        for (place, member) in from[span].iter().enumerate() {
            let goes_left = column[member.row as usize] <= split.bin;
            to[select_unpredictable(goes_left, left, split.rows_left + place - left)] = *member;
            left += usize::from(goes_left);
        }
    }

    #[inline(never)]
    fn close_leaf(&mut self, node: usize, copy: usize, span: Range<usize>) {
        let members = &self.members[copy][span];
        // Among a few clusters, a tree's subsample can be empty. It then adds nothing.
        let per_weight = 1.0 / members.iter().map(|member| member.weight).sum::<f64>().max(f64::MIN_POSITIVE);
        let (by_outcome, forest) = (&mut self.by_outcome, &mut self.forest);
        let start = forest.outcomes.len();
        let mut is_dense = true;
        by_outcome.clear();
        if let Some(exposure) = self.training.exposure {
            let counts = exposure.counts(members);
            for (bin, width) in exposure.widths.iter().enumerate() {
                by_outcome.extend([counts.exposure[bin].max(0.0) * width, counts.events[bin]]);
            }
        } else if let Some(last) = members.last() {
            let outcomes = 1 + members.windows(2).filter(|pair| pair[0].outcome != pair[1].outcome).count();
            is_dense = usize::from(last.outcome) < DENSE_FROM_ONE_IN * outcomes;
            if is_dense {
                by_outcome.resize(1 + usize::from(last.outcome), 0.0);
                members.iter().for_each(|member| by_outcome[usize::from(member.outcome)] += member.weight);
            } else {
                for tied in members.chunk_by(|a, b| a.outcome == b.outcome) {
                    forest.outcomes.push(tied[0].outcome);
                    by_outcome.push(tied.iter().map(|member| member.weight).sum());
                }
            }
        }
        // A dense leaf can be added to a row's counts as one vector. Its outcomes only keep the two lists in step.
        if is_dense {
            by_outcome.resize(by_outcome.len().next_multiple_of(DENSE_STEP), 0.0);
            forest.outcomes.extend(0..by_outcome.len() as u16);
        }
        forest.shares.extend(by_outcome.iter().map(|weight| (weight * per_weight) as f32));
        forest.nodes[node] = Node::leaf(node, start..forest.outcomes.len(), is_dense);
    }
}
