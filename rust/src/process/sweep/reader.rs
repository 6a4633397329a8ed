//! Reading a strip of curves, a run of knots at a time.

use std::ops::Range;

use super::lanes::{DEPTH, LANES, Lanes};
use crate::curves::{Curves, Floor, Lag, Tile};
use crate::simd::{Math, SMALL, exp_scaled, prefetch};

/// Reads the curves of one strip of rows, a run of knots at a time.
pub struct Reader<'a> {
    curves: &'a Curves,
    risk: Lanes,
    /// Steps of the cumulative hazard up to this are small for every row, and take a shorter series.
    small_step: f64,
    offsets: [usize; LANES],
    previous: Lanes,
    pub rows: [usize; LANES],
}

impl<'a> Reader<'a> {
    /// Spare lanes repeat the last row.
    #[inline(always)]
    pub fn new(curves: &'a Curves, strip: &Range<usize>) -> Self {
        let mut reader = Reader {
            curves,
            risk: [0.0; LANES],
            small_step: 0.0,
            offsets: [0; LANES],
            previous: [1.0; LANES],
            rows: [0; LANES],
        };
        for lane in 0..LANES {
            let row = (strip.start + lane).min(strip.end - 1);
            reader.rows[lane] = row;
            match &curves.tile {
                Tile::Proportional { risk, .. } => reader.risk[lane] = risk[row],
                Tile::Dense { width, rows, .. } => reader.offsets[lane] = rows[row] * width,
            }
        }
        reader.small_step = SMALL / reader.risk.iter().fold(0.0, |most, &risk| if risk > most { risk } else { most });
        reader
    }

    /// Curve values, before the floor, from knot `first` on.
    #[inline(always)]
    fn values<M: Math>(&self, first: usize, out: &mut [Lanes]) {
        match &self.curves.tile {
            Tile::Proportional { cumulative, .. } => {
                for (out, hazard) in out.iter_mut().zip(&cumulative[first..]) {
                    exp_scaled::<M>(out, -hazard, &self.risk);
                }
            }
            Tile::Dense { values, columns, .. } if are_adjacent(&columns[first..][..out.len()]) => {
                let (start, length) = (columns[first] as usize, out.len());
                for (group, offsets) in self.offsets.as_chunks::<4>().0.iter().enumerate() {
                    let row = |i: usize| values[offsets[i] + start..][..length].as_chunks::<4>().0;
                    let fours = row(0).iter().zip(row(1)).zip(row(2)).zip(row(3));
                    for ((((a, b), c), d), out) in fours.zip(out.as_chunks_mut::<4>().0) {
                        let turned = M::transpose([a, b, c, d]);
                        for knot in 0..4 {
                            out[knot].as_chunks_mut::<4>().0[group] = turned[knot];
                        }
                    }
                }
            }
            Tile::Dense { values, columns, .. } => {
                for (out, &column) in out.iter_mut().zip(&columns[first..]) {
                    if column < 0 {
                        *out = [1.0; LANES];
                        continue;
                    }
                    for (out, &offset) in out.iter_mut().zip(&self.offsets) {
                        // SAFETY: `Tile::validate` has checked every row and column index.
                        *out = unsafe { *values.get_unchecked(offset + column as usize) };
                    }
                }
            }
        }
    }

    /// A landmark model's values from knot `first` on. Each row is at its own place on its curve.
    #[inline(always)]
    fn lagged_values<M: Math>(&self, lag: &Lag, first: usize, out: &mut [Lanes]) {
        let (mut start, mut knots_missed) = ([0.0; LANES], [0; LANES]);
        for (lane, &row) in self.rows.iter().enumerate() {
            (start[lane], knots_missed[lane]) = (lag.start[row], lag.knots_missed[row]);
        }
        for (knot, out) in (first..).zip(out.iter_mut()) {
            let (mut elapsed, mut cell, time) = ([0.0; LANES], [0; LANES], lag.read[knot]);
            for lane in 0..LANES {
                elapsed[lane] = if knot >= knots_missed[lane] { time - start[lane] } else { -1.0 };
                cell[lane] = lag.lags.cell(elapsed[lane]);
            }
            let last_step = |lane: usize| lag.lags.passed(elapsed[lane], cell[lane]).wrapping_sub(1);
            match &self.curves.tile {
                // The cumulative hazard stands in until the exponentials are taken side by side, below.
                Tile::Proportional { cumulative, .. } => {
                    let cumulative = &cumulative[..];
                    for lane in 0..LANES {
                        out[lane] = cumulative.get(last_step(lane)).copied().unwrap_or(0.0);
                    }
                }
                Tile::Dense { values, columns, .. } => {
                    let (values, columns) = (&values[..], &columns[..]);
                    for lane in 0..LANES {
                        let column = columns.get(last_step(lane)).and_then(|&column| usize::try_from(column).ok());
                        out[lane] = column.map_or(1.0, |column| values[self.offsets[lane] + column]);
                    }
                }
            }
        }
        if let Tile::Proportional { .. } = &self.curves.tile {
            for cells in out {
                for lane in 0..LANES {
                    cells[lane] = M::exp(-cells[lane] * self.risk[lane]);
                }
            }
        }
    }

    /// Each knot of a run asks for one row of the next, so that memory is read while the divider works.
    #[inline(always)]
    fn read_ahead(&self, knot: usize) {
        if let Tile::Dense { values, columns, .. } = &self.curves.tile
            && let Some(&column) = columns.get((knot / DEPTH + 1) * DEPTH)
        {
            let start = self.offsets[knot % LANES].wrapping_add_signed(column + 7);
            (0..DEPTH / 8).for_each(|line| prefetch(values, start.wrapping_add(8 * line)));
        }
    }

    /// S_k / S_{k-1}, which is 0 once S has reached 0. Runs must be read in order.
    #[inline(always)]
    pub fn ratios<M: Math>(&mut self, first: usize, out: &mut [Lanes]) {
        let floor = self.curves.floor;
        if let (Tile::Proportional { cumulative, .. }, true) =
            (&self.curves.tile, floor == Floor::NONE && self.curves.lag.is_none())
        {
            let mut before = if first == 0 { 0.0 } else { cumulative[first - 1] };
            for (out, &hazard) in out.iter_mut().zip(&cumulative[first..]) {
                let step = hazard - before;
                if step <= self.small_step {
                    for lane in 0..LANES {
                        out[lane] = M::exp_small(-step * self.risk[lane]);
                    }
                } else {
                    exp_scaled::<M>(out, -step, &self.risk);
                }
                before = hazard;
            }
            return;
        }
        let curves = self.curves;
        match &curves.lag {
            Some(lag) => self.lagged_values::<M>(lag, first, out),
            None => self.values::<M>(first, out),
        }
        let mut previous = self.previous;
        // Each value is replaced by its ratio in place, which spares the cache a second buffer.
        for (knot, cells) in (first..).zip(out) {
            self.read_ahead(knot);
            for (cell, previous) in cells.iter_mut().zip(&mut previous) {
                let survival = floor.apply::<M>(*cell);
                let ratio = survival / *previous;
                // A rise within rounding reads as no step; 0 / 0 fails both tests.
                let falling_ratio = if ratio < 1.0 { ratio } else { 1.0 };
                *cell = if survival > 0.0 { falling_ratio } else { 0.0 };
                *previous = survival;
            }
        }
        self.previous = previous;
    }

    /// 1 / G, where `multiply` brings further factors of G in ahead of the floor.
    #[inline(always)]
    pub fn inverses_with<M: Math>(&self, first: usize, out: &mut [Lanes], multiply: impl FnOnce(&mut [Lanes])) {
        self.values::<M>(first, out);
        multiply(out);
        for value in out.as_flattened_mut() {
            *value = 1.0 / self.curves.floor.apply::<M>(*value);
        }
    }

    /// 1 / G.
    #[inline(always)]
    pub fn inverses<M: Math>(&self, first: usize, out: &mut [Lanes]) {
        let floor = self.curves.floor;
        if let (Tile::Proportional { cumulative, .. }, true) = (&self.curves.tile, floor.shrink == 1.0) {
            let most = 1.0 / floor.least;
            // Each run starts from a full exponential, so that rounding cannot build up.
            let (mut inverse, mut before) = ([0.0; LANES], f64::NEG_INFINITY);
            for (out, &hazard) in out.iter_mut().zip(&cumulative[first..]) {
                let step = hazard - before;
                if step > self.small_step || step.is_infinite() {
                    exp_scaled::<M>(&mut inverse, hazard, &self.risk);
                } else if step > 0.0 {
                    for lane in 0..LANES {
                        inverse[lane] *= M::exp_small(step * self.risk[lane]);
                    }
                }
                for lane in 0..LANES {
                    out[lane] = if inverse[lane] < most { inverse[lane] } else { most };
                }
                before = hazard;
            }
            return;
        }
        self.values::<M>(first, out);
        for (knot, out) in (first..).zip(out) {
            self.read_ahead(knot);
            for value in out {
                *value = 1.0 / floor.apply::<M>(*value);
            }
        }
    }
}

/// Whether `columns` can be read four at a time.
#[inline(always)]
fn are_adjacent(columns: &[isize]) -> bool {
    let in_line = columns.iter().zip(0..).fold(true, |all, (&column, i)| all & (column == columns[0] + i));
    in_line && columns.len().is_multiple_of(4) && columns.first().is_some_and(|&first| first >= 0)
}
