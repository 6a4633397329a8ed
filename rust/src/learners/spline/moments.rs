//! The moments w ∫ t^r λ(t) dt, r = 0, 1, 2, of a hazard whose logarithm is linear between time knots.

use crate::learners::Observations;
use crate::simd::{INVERSE_FACTORIALS, Math, add_scaled, dot};

/// Rows that go side by side.
pub const CHUNK: usize = 128;

/// One value for each row of a chunk.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub struct Column(pub [f64; CHUNK]);

pub const ZEROS: Column = Column([0.0; CHUNK]);

/// By r.
pub type Moments = [Column; 3];

/// The outcomes of some rows. Those past the end of the sample have weight 0.
pub struct Chunk {
    pub first_row: usize,
    entry: Column,
    pub time: Column,
    weight: Column,
    /// w δ.
    pub failed: Column,
    latest: f64,
}

impl Chunk {
    #[inline(always)]
    pub fn of(sample: Observations, first_row: usize) -> Chunk {
        let rows = first_row..sample.rows().min(first_row + CHUNK);
        let column = |values: &[f64]| {
            let mut column = ZEROS;
            column.0[..rows.len()].copy_from_slice(&values[rows.clone()]);
            column
        };
        let weight = column(sample.weights);
        let mut failed = ZEROS;
        for ((failed, weight), &event) in failed.0.iter_mut().zip(&weight.0).zip(&sample.event[first_row..]) {
            *failed = weight * f64::from(u8::from(event));
        }
        let entry = sample.start.map_or(ZEROS, column);
        Chunk { first_row, entry, time: column(sample.time), weight, failed, latest: sample.time[rows.end - 1] }
    }
}

/// Sets `moments[s]` to the moments up to the row's time or the end of segment s, and returns the
/// chunk's log likelihood. `coefficients` holds each row's coefficient of every time class.
#[inline(always)]
pub fn integrate<M: Math, const HAS_STARTS: bool>(
    knots: &[f64],
    coefficients: &[Column],
    chunk: &Chunk,
    moments: &mut [Moments],
) -> f64 {
    let Chunk { entry, time, weight, failed, .. } = chunk;
    // On the current segment, log λ = level + slope × t. On the first, every c (k - t)₊ is still at work.
    let mut level = coefficients[knots.len()];
    let mut slope = ZEROS;
    let mut log_hazard_at_exit = level;
    for (&knot, coefficient) in knots.iter().zip(coefficients) {
        for i in 0..CHUNK {
            let to_knot = if knot > time.0[i] { knot - time.0[i] } else { 0.0 };
            level.0[i] = M::fma(knot, coefficient.0[i], level.0[i]);
            slope.0[i] -= coefficient.0[i];
            log_hazard_at_exit.0[i] = M::fma(coefficient.0[i], to_knot, log_hazard_at_exit.0[i]);
        }
    }

    let mut low = 0.0;
    let mut so_far = [ZEROS; 3];
    for (segment, moments) in moments.iter_mut().enumerate() {
        let high = knots.get(segment).copied().unwrap_or(f64::INFINITY);
        if chunk.latest > low {
            let [zeroth, first, second] = &mut so_far;
            for i in 0..CHUNK {
                let begin = if HAS_STARTS && entry.0[i] > low { entry.0[i] } else { low };
                let end = if time.0[i] < high { time.0[i] } else { high };
                let length = if end > begin { end - begin } else { 0.0 };
                // Rows that are not at risk here add nothing, however large their hazard would be.
                let log_hazard = if end > begin { M::fma(slope.0[i], begin, level.0[i]) } else { 0.0 };

                // The moments of s = t - begin, and from those the moments of t.
                let unit = unit_moments::<M>(log_hazard, slope.0[i] * length);
                let mass = weight.0[i] * length;
                let of_one = mass * unit[0];
                let of_s = mass * length * unit[1];
                let of_s_squared = mass * length * length * unit[2];
                zeroth.0[i] += of_one;
                first.0[i] += M::fma(begin, of_one, of_s);
                second.0[i] += M::fma(begin, M::fma(begin, of_one, 2.0 * of_s), of_s_squared);
            }
            // Past its knot, this class's c (k - t) no longer counts.
            if segment < knots.len() {
                add_scaled::<M>(&mut level.0, -high, &coefficients[segment].0);
                add_scaled::<M>(&mut slope.0, 1.0, &coefficients[segment].0);
            }
        }
        *moments = so_far;
        low = high;
    }
    dot::<M>(&failed.0, &log_hazard_at_exit.0) - dot::<M>(&so_far[0].0, &[1.0; CHUNK])
}

/// I_r = ∫₀¹ u^r e^{a + xu} du for r = 0, 1, 2.
///
/// Integration by parts gives x I_r = e^{a+x} - r I_{r-1}. Run upwards that cancels for small x, so
/// there I₂ comes from its series and the recurrence runs downwards.
#[inline(always)]
pub fn unit_moments<M: Math>(a: f64, x: f64) -> [f64; 3] {
    let at_start = M::exp(a);
    let at_end = M::exp(a + x);

    let mut series = 0.0;
    for m in (0..9).rev() {
        series = M::fma(series, x, INVERSE_FACTORIALS[m] / (m + 3) as f64);
    }
    let down_2 = at_start * series;
    let down_1 = 0.5 * M::fma(-x, down_2, at_end);
    let down_0 = M::fma(-x, down_1, at_end);

    let inverse = 1.0 / x;
    let up_0 = (at_end - at_start) * inverse;
    let up_1 = (at_end - up_0) * inverse;
    let up_2 = M::fma(-2.0, up_1, at_end) * inverse;

    let either = |down: f64, up: f64| if x.abs() < 0.1 { down } else { up };
    [either(down_0, up_0), either(down_1, up_1), either(down_2, up_2)]
}
