//! Growing trees. Rows are sorted once and every split partitions them stably.

use std::ops::Range;

use super::split::{Histogram, Member};
use super::{Forest, LEAF, Settings, Training, hash};

const DENSE_FROM_ONE_IN: usize = 5;

struct Grower<'a> {
    training: &'a Training<'a>,
    settings: Settings,
    members: Vec<Member>,
    spare: Vec<Member>,
    residuals: Vec<[f64; 2]>,
    histogram: Histogram,
    columns: Vec<usize>,
    /// The key and counter of the current tree's random numbers.
    random: (u64, u64),
    forest: Forest,
}

/// Grows the trees with these indices; each depends on its index and the seed alone.
pub fn grove(training: &Training, settings: Settings, trees: Range<usize>) -> Forest {
    let mut grower = Grower {
        training,
        settings,
        members: Vec::new(),
        spare: Vec::new(),
        residuals: Vec::new(),
        histogram: Histogram::new(),
        columns: Vec::new(),
        random: (0, 0),
        forest: Forest::default(),
    };
    trees.for_each(|tree| grower.grow(tree));
    grower.forest
}

impl<'a> Grower<'a> {
    fn column(&self, j: usize) -> &'a [u8] {
        let rows = self.training.outcomes.len();
        &self.training.bins[j * rows..][..rows]
    }

    fn subsample(&mut self, tree: usize) {
        let Training { outcomes, weights, units, .. } = *self.training;
        let in_bag = self.settings.bagging.of_tree(tree);
        self.members.clear();
        for (word, units) in units.chunks(64).enumerate() {
            let mut bits = units.iter().enumerate().fold(0u64, |bits, (i, &unit)| bits | u64::from(in_bag(unit)) << i);
            while bits != 0 {
                let row = word * 64 + bits.trailing_zeros() as usize;
                bits &= bits - 1;
                self.members.push(Member { row: row as u32, outcome: outcomes[row], weight: weights[row] });
            }
        }
        self.spare.resize(self.members.len(), Member::default());
        self.residuals.resize(self.members.len(), [0.0; 2]);
    }

    fn grow(&mut self, tree: usize) {
        self.subsample(tree);
        self.columns = (0..self.training.bins.len() / self.training.outcomes.len()).collect();
        self.random = (hash(self.settings.bagging.seed, 2 * tree as u64 + 1), 0);
        let root = self.forest.nodes.len();
        self.forest.roots.push(root as u32);
        self.forest.nodes.push([0; 3]);
        let mut open = vec![(root, 0..self.members.len())];
        while let Some((node, span)) = open.pop() {
            let Some((column, bin)) = self.choose_split(span.clone()) else {
                self.close_leaf(node, span);
                continue;
            };
            let middle = span.start + self.partition(span.clone(), column, bin);
            let left = self.forest.nodes.len();
            self.forest.nodes[node] = [(column as u32) << 8 | u32::from(bin), left as u32, 0];
            self.forest.nodes.extend([[0; 3]; 2]);
            open.extend([(left + 1, middle..span.end), (left, span.start..middle)]);
        }
    }

    /// Draws columns until enough of them can be split, and returns the best.
    fn choose_split(&mut self, span: Range<usize>) -> Option<(usize, u8)> {
        let members = &self.members[span];
        if members.len() / 2 < self.settings.min_leaf || !members.iter().any(Member::is_event) {
            return None;
        }
        let residuals = &mut self.residuals[..members.len()];
        match self.training.exposure {
            Some(exposure) => exposure.residuals(members, residuals),
            None => self.settings.rule.residuals(members, residuals),
        }
        let total = residuals.iter().map(|[_, size]| size).sum();
        let (mut best, mut best_score, mut tried) = (None, 0.0, 0);
        for drawn in 0..self.columns.len() {
            self.random.1 += 1;
            let pick = drawn + (hash(self.random.0, self.random.1) % (self.columns.len() - drawn) as u64) as usize;
            self.columns.swap(drawn, pick);
            let (j, residuals) = (self.columns[drawn], &self.residuals[..members.len()]);
            let found = self.histogram.best_split(self.column(j), members, residuals, total, self.settings.min_leaf);
            let Some((score, bin)) = found else { continue };
            if score > best_score * (1.0 + 1e-9) + 1e-20 {
                (best, best_score) = (Some((j, bin)), score);
            }
            tried += 1;
            if tried >= self.settings.columns_per_split {
                break;
            }
        }
        best
    }

    /// Moves the rows with bins up to `bin` to the front and returns their number.
    fn partition(&mut self, span: Range<usize>, column: usize, bin: u8) -> usize {
        let column = self.column(column);
        let members = &mut self.members[span];
        let (mut left, mut right) = (0, 0);
        for i in 0..members.len() {
            let member = members[i];
            let goes_left = usize::from(column[member.row as usize] <= bin);
            (members[left], self.spare[right]) = (member, member);
            (left, right) = (left + goes_left, right + 1 - goes_left);
        }
        members[left..].copy_from_slice(&self.spare[..right]);
        left
    }

    fn close_leaf(&mut self, node: usize, span: Range<usize>) {
        let (members, start) = (&self.members[span], self.forest.outcomes.len());
        let inverse = 1.0 / members.iter().map(|member| member.weight).sum::<f64>();
        let mut keep = |outcome: u16, weight: f64| {
            self.forest.outcomes.push(outcome);
            self.forest.shares.push((weight * inverse) as f32);
        };
        if let Some(exposure) = self.training.exposure {
            let counts = exposure.counts(members);
            for (bin, width) in exposure.widths.iter().enumerate() {
                keep(2 * bin as u16, counts.exposure[bin].max(0.0) * width);
                keep(2 * bin as u16 + 1, counts.events[bin]);
            }
        } else {
            // A leaf with many of the outcomes keeps the others too, as zeros, so that it can be added as one vector.
            let ties = || members.chunk_by(|a, b| a.outcome == b.outcome);
            let is_dense =
                members.last().is_some_and(|last| usize::from(last.outcome) < DENSE_FROM_ONE_IN * ties().count());
            let mut next = 0;
            for tied in ties() {
                if is_dense {
                    (next..tied[0].outcome).for_each(|absent| keep(absent, 0.0));
                    next = tied[0].outcome + 1;
                }
                keep(tied[0].outcome, tied.iter().map(|member| member.weight).sum());
            }
        }
        self.forest.nodes[node] = [LEAF, start as u32, self.forest.outcomes.len() as u32];
    }
}
