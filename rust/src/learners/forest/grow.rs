//! Growing trees. Rows are sorted once and every split partitions them stably.

use std::ops::Range;

use super::residuals::{Member, Residual};
use super::split::{Histogram, is_clearly_above};
use super::{Settings, Split, Training, Trees, hash, leaf_node, split_node};

/// A leaf that has one in so many of the outcomes up to its last keeps the others too, as zeros.
const DENSE_FROM_ONE_IN: usize = 5;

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

struct Grower<'a> {
    training: &'a Training<'a>,
    settings: Settings,
    /// The tree's subsample. Each node owns a span of it.
    members: Vec<Member>,
    /// Room for the members that go right, while a node is partitioned.
    going_right: Vec<Member>,
    residuals: Vec<Residual>,
    histogram: Histogram,
    /// The columns, in the order in which the last node drew them.
    columns: Vec<usize>,
    draws: Draws,
    forest: Trees,
}

/// Grows the trees with these indices; each depends on its index and the seed alone.
pub fn grove(training: &Training, settings: Settings, trees: Range<usize>) -> Trees {
    let mut grower = Grower {
        training,
        settings,
        members: Vec::new(),
        going_right: Vec::new(),
        residuals: Vec::new(),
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
        self.members.clear();
        for (chunk, units) in units.chunks(256).enumerate() {
            let mut chosen = [0; 257];
            let mut count = 0;
            for (row, &unit) in (256 * chunk..).zip(units) {
                chosen[count] = row;
                count += usize::from(in_bag(unit));
            }
            let member = |&row: &usize| Member { row: row as u32, outcome: outcomes[row], weight: weights[row] };
            self.members.extend(chosen[..count].iter().map(member));
        }
        self.going_right.resize(self.members.len(), Member::default());
        self.residuals.resize(self.members.len(), Residual::default());
    }

    fn grow(&mut self, tree: usize) {
        self.subsample(tree);
        self.columns = (0..self.training.bins.len() / self.training.outcomes.len()).collect();
        self.draws = Draws { key: hash(self.settings.bagging.seed, 2 * tree as u64 + 1), count: 0 };
        let root = self.new_node();
        self.forest.roots.push(root as u32);
        let mut open = vec![(root, 0..self.members.len())];
        while let Some((node, span)) = open.pop() {
            let Some(split) = self.choose_split(span.clone()) else {
                self.close_leaf(node, span);
                continue;
            };
            let middle = span.start + self.partition(span.clone(), split);
            let left = self.new_node();
            let right = self.new_node();
            self.forest.nodes[node] = split_node(split, left);
            open.push((right, middle..span.end));
            open.push((left, span.start..middle));
        }
    }

    fn new_node(&mut self) -> usize {
        self.forest.nodes.push([0; 3]);
        self.forest.nodes.len() - 1
    }

    /// Draws columns until enough of them can be split, and returns the best split.
    fn choose_split(&mut self, span: Range<usize>) -> Option<Split> {
        let Settings { min_leaf, rule, columns_per_split, .. } = self.settings;
        let members = &self.members[span];
        if members.len() / 2 < min_leaf || !members.iter().any(Member::is_event) {
            return None;
        }
        let residuals = &mut self.residuals[..members.len()];
        let total_size = match self.training.exposure {
            Some(exposure) => exposure.residuals(members, residuals),
            None => rule.residuals(members, residuals),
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
            let found = self.histogram.best_cut(self.column(column), members, residuals, total_size, min_leaf);
            let Some(cut) = found else { continue };
            if is_clearly_above(cut.score - 1e-20, best_score) {
                best = Some(Split { column, bin: cut.bin });
                best_score = cut.score;
            }
            splittable += 1;
            if splittable >= columns_per_split {
                break;
            }
        }
        best
    }

    /// Moves the rows that go left to the front, and returns their number.
    #[inline(never)]
    fn partition(&mut self, span: Range<usize>, split: Split) -> usize {
        let column = self.column(split.column);
        let members = &mut self.members[span];
        let mut left = 0;
        // Each member is written to both sides, and only its own side moves on.
        for place in 0..members.len() {
            let member = members[place];
            members[left] = member;
            self.going_right[place - left] = member;
            left += usize::from(column[member.row as usize] <= split.bin);
        }
        let right = members.len() - left;
        members[left..].copy_from_slice(&self.going_right[..right]);
        left
    }

    #[inline(never)]
    fn close_leaf(&mut self, node: usize, span: Range<usize>) {
        let members = &self.members[span];
        let start = self.forest.outcomes.len();
        let per_weight = 1.0 / members.iter().map(|member| member.weight).sum::<f64>();
        let mut keep = |outcome: u16, weight: f64| {
            self.forest.outcomes.push(outcome);
            self.forest.shares.push((weight * per_weight) as f32);
        };
        if let Some(exposure) = self.training.exposure {
            let counts = exposure.counts(members);
            for (bin, width) in exposure.widths.iter().enumerate() {
                keep(2 * bin as u16, counts.exposure[bin].max(0.0) * width);
                keep(2 * bin as u16 + 1, counts.events[bin]);
            }
        } else {
            let ties = || members.chunk_by(|a, b| a.outcome == b.outcome);
            let last_outcome = members.last().map_or(0, |last| usize::from(last.outcome));
            // A dense leaf can be added to a row's counts as one vector.
            let is_dense = last_outcome < DENSE_FROM_ONE_IN * ties().count();
            let mut next_outcome = 0;
            for tied in ties() {
                let outcome = tied[0].outcome;
                if is_dense {
                    (next_outcome..outcome).for_each(|absent| keep(absent, 0.0));
                }
                keep(outcome, tied.iter().map(|member| member.weight).sum());
                next_outcome = outcome + 1;
            }
        }
        self.forest.nodes[node] = leaf_node(start..self.forest.outcomes.len());
    }
}
