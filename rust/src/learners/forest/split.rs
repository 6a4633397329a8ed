//! The best cut of one column. With U and E the sums of u and e on the left, it maximizes
//! U² (1 / E_left + 1 / E_right), which is proportional to U² / (E_left E_right).

use super::residuals::{Member, Residual};
use crate::simd::Level;

const BINS: usize = 256;

/// Requiring a clear gain keeps rounding from choosing between equal splits.
pub fn is_clearly_above(score: f64, best: f64) -> bool {
    score > best * (1.0 + 1e-9)
}

pub struct Cut {
    pub score: f64,
    /// The last bin that goes left.
    pub bin: u8,
    pub rows_left: usize,
}

/// What one column offers a node.
pub struct Search {
    pub best: Option<Cut>,
    /// Whether no cut leaves `min_leaf` rows a side. None will in any part of the node either.
    pub is_exhausted: bool,
}

/// Σ u, Σ e and the count of some rows. The fourth lane is spare.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Sums([f64; 4]);

impl Sums {
    #[inline(always)]
    fn of(residual: &Residual) -> Sums {
        Sums([residual.value, residual.size, 1.0, 1.0])
    }

    #[inline(always)]
    fn add(&mut self, other: Sums) {
        *self = Sums(std::array::from_fn(|lane| self.0[lane] + other.0[lane]));
    }
}

/// In a large node, the rows go to so many copies of the sums in turn, so that none waits for the row before it.
const COPIES: usize = 4;
const LARGE_NODE: usize = 2 * BINS;

/// By bin. The sums are 0 between searches.
pub struct Histogram {
    sums: Box<[[Sums; BINS]; COPIES]>,
    is_used: [u8; BINS],
}

impl Histogram {
    pub fn new() -> Histogram {
        Histogram { sums: Box::new([[Sums::default(); BINS]; COPIES]), is_used: [0; BINS] }
    }

    pub fn fill(&mut self, level: Level, column: &[u8], members: &[Member], residuals: &[Residual]) {
        level.enable(
            #[inline(always)]
            || {
                self.is_used = [0; BINS];
                let in_turn = if members.len() < LARGE_NODE { 0 } else { members.len() / COPIES * COPIES };
                if in_turn > 0 {
                    self.add_in_turn(column, &members[..in_turn], residuals);
                }
                for (member, residual) in members.iter().zip(residuals).skip(in_turn) {
                    let bin = usize::from(column[member.row as usize]);
                    self.sums[0][bin].add(Sums::of(residual));
                    self.is_used[bin] = 1;
                }
            },
        );
    }

    #[inline(always)]
    fn add_in_turn(&mut self, column: &[u8], members: &[Member], residuals: &[Residual]) {
        for (members, residuals) in members.as_chunks::<COPIES>().0.iter().zip(residuals.as_chunks::<COPIES>().0) {
            for copy in 0..COPIES {
                self.sums[copy][usize::from(column[members[copy].row as usize])].add(Sums::of(&residuals[copy]));
            }
        }
        let [first, others @ ..] = &mut *self.sums;
        for bin in 0..BINS {
            others.iter_mut().for_each(|copy| first[bin].add(std::mem::take(&mut copy[bin])));
            self.is_used[bin] = u8::from(first[bin].0[2] > 0.0);
        }
    }

    /// Among the cuts that leave `min_leaf` of the `rows` on each side.
    #[inline(never)]
    pub fn best_cut(&mut self, rows: usize, total_size: f64, min_leaf: usize) -> Search {
        let rows_allowed = min_leaf as f64..=(rows - min_leaf) as f64;
        let mut left = Sums::default();
        let mut best_score = -1.0;
        let (mut best_bin, mut rows_left) = (0, 0.0);
        let mut is_exhausted = true;
        // Small nodes use few bins, so the scan visits only those.
        each_flagged(&self.is_used, |bin| {
            left.add(std::mem::take(&mut self.sums[0][bin]));
            let Sums([value, size, rows, _]) = left;
            if !rows_allowed.contains(&rows) {
                return;
            }
            is_exhausted = false;
            let both_sizes = size * (total_size - size); // E_left E_right
            let score = value * value / both_sizes;
            if both_sizes > 1e-12 * total_size * total_size && is_clearly_above(score, best_score) {
                best_score = score;
                (best_bin, rows_left) = (bin, rows);
            }
        });

        // Cut halfway to the next bin that holds a row.
        let gap = self.is_used[best_bin + 1..].iter().position(|&flag| flag == 1).filter(|_| best_score >= 0.0);
        let cut =
            |gap: usize| Cut { score: best_score, bin: (best_bin + gap / 2) as u8, rows_left: rows_left as usize };
        Search { best: gap.map(cut), is_exhausted }
    }
}

/// Visits the places of the ones among flags of 0 or 1, in order.
#[inline(always)]
fn each_flagged(flags: &[u8; BINS], mut visit: impl FnMut(usize)) {
    for (word, flags) in flags.as_chunks::<64>().0.iter().enumerate() {
        let mut bits = as_bits(flags);
        while bits != 0 {
            visit(64 * word + bits.trailing_zeros() as usize);
            bits &= bits - 1;
        }
    }
}

#[inline(always)]
fn as_bits(flags: &[u8; 64]) -> u64 {
    // The product gathers the low bit of each of eight bytes in the top byte.
    let gather = |bytes: &[u8; 8]| u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
    flags.as_chunks::<8>().0.iter().enumerate().fold(0, |bits, (i, bytes)| bits | gather(bytes) << (8 * i))
}
