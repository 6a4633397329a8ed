//! The best cut of one column. With U and E the sums of u and e on the left, it maximizes
//! U² (1 / E_left + 1 / E_right), which is proportional to U² / (E_left E_right).

use super::residuals::{Member, Residual};

const BINS: usize = 256;

/// Requiring a clear gain keeps rounding from choosing between equal splits.
pub fn is_clearly_above(score: f64, best: f64) -> bool {
    score > best * (1.0 + 1e-9)
}

pub struct Cut {
    pub score: f64,
    /// The last bin that goes left.
    pub bin: u8,
}

/// Σ u, Σ e and the count of some rows.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Sums {
    value: f64,
    size: f64,
    rows: f64,
}

impl Sums {
    #[inline(always)]
    fn add(&mut self, other: Sums) {
        self.value += other.value;
        self.size += other.size;
        self.rows += other.rows;
    }
}

/// By bin. It is empty between searches.
pub struct Histogram([Sums; BINS]);

impl Histogram {
    pub fn new() -> Histogram {
        Histogram([Sums::default(); BINS])
    }

    /// `None` unless some cut leaves `min_leaf` rows a side.
    #[inline(never)]
    pub fn best_cut(
        &mut self,
        column: &[u8],
        members: &[Member],
        residuals: &[Residual],
        total_size: f64,
        min_leaf: usize,
    ) -> Option<Cut> {
        let mut is_used = [0u8; BINS];
        for (member, &Residual { value, size }) in members.iter().zip(residuals) {
            let bin = usize::from(column[member.row as usize]);
            self.0[bin].add(Sums { value, size, rows: 1.0 });
            is_used[bin] = 1;
        }

        let rows_allowed = min_leaf as f64..=(members.len() - min_leaf) as f64;
        let mut left = Sums::default();
        let mut best_score = -1.0;
        let mut best_bin = 0;
        // Small nodes use few bins, so the scan visits only those.
        each_flagged(&is_used, |bin| {
            left.add(std::mem::take(&mut self.0[bin]));
            let both_sizes = left.size * (total_size - left.size); // E_left E_right
            if rows_allowed.contains(&left.rows) && both_sizes > 1e-12 * total_size * total_size {
                let score = left.value * left.value / both_sizes;
                if is_clearly_above(score, best_score) {
                    best_score = score;
                    best_bin = bin;
                }
            }
        });

        // Cut halfway to the next bin that holds a row.
        let gap = is_used[best_bin + 1..].iter().position(|&flag| flag == 1)?;
        (best_score >= 0.0).then_some(Cut { score: best_score, bin: (best_bin + gap / 2) as u8 })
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
