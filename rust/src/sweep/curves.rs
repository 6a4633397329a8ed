//! Where a working model's curves come from, and how a strip of them is read.

use std::ops::Range;

use super::lanes::{DEPTH, LANES, Lanes};
use crate::error::{Result, all_below, require};
use crate::simd::{Math, SMALL, Scalar, exp_scaled, prefetch};

/// The values of one survival curve per row, at each knot of the sweep.
#[derive(Clone, Copy)]
pub enum Source<'a> {
    /// exp(-cumulative\[knot\] * risk\[row\]), computed as needed.
    Proportional { cumulative: &'a [f64], risk: &'a [f64] },
    /// `values[rows[row] * width + columns[knot]]`; column -1 lies before the first step and reads 1.
    Dense { values: &'a [f64], width: usize, rows: &'a [i64], columns: &'a [i64] },
}

/// Both floor rules as one map: p becomes max(1 - shrink * (1 - p), least).
#[derive(Clone, Copy, PartialEq)]
pub struct Floor {
    pub shrink: f64,
    pub least: f64,
}

impl Floor {
    pub const NONE: Floor = Floor { shrink: 1.0, least: 0.0 };

    pub fn of(self, p: f64) -> f64 {
        self.apply::<Scalar>(p)
    }

    #[inline(always)]
    fn apply<M: Math>(self, p: f64) -> f64 {
        let mapped = M::fma(self.shrink, p, 1.0 - self.shrink);
        if mapped > self.least { mapped } else { self.least }
    }
}

/// How a landmark model's curves, which run on the time since each row's own start, are read at the knots.
#[derive(Clone, Copy)]
pub struct Lag<'a> {
    /// The ascending times since the start at which the source steps.
    pub lags: &'a [f64],
    /// By knot: the time at which the curves are read.
    pub read: &'a [f64],
    /// By row: its start, and the knots that come before it. Its curve is 1 at those.
    pub start: &'a [f64],
    pub knots_missed: &'a [i64],
}

#[derive(Clone, Copy)]
pub struct Curves<'a> {
    pub source: Source<'a>,
    pub floor: Floor,
    pub lag: Option<Lag<'a>>,
}

impl<'a> Curves<'a> {
    pub fn new(source: Source<'a>, floor: Floor) -> Self {
        Curves { source, floor, lag: None }
    }

    fn source_steps(&self) -> usize {
        match self.source {
            Source::Proportional { cumulative, .. } => cumulative.len(),
            Source::Dense { columns, .. } => columns.len(),
        }
    }

    pub fn knots(&self) -> usize {
        self.lag.map_or(self.source_steps(), |lag| lag.read.len())
    }

    pub fn rows(&self) -> usize {
        match self.source {
            Source::Proportional { risk, .. } => risk.len(),
            Source::Dense { rows, .. } => rows.len(),
        }
    }

    /// One row's value after `steps` of the source's steps, before the floor. The curves must have been validated.
    #[inline(always)]
    pub fn after(&self, row: usize, steps: usize) -> f64 {
        let Some(last) = steps.checked_sub(1) else { return 1.0 };
        match self.source {
            Source::Proportional { cumulative, risk } => (-cumulative[last] * risk[row]).exp(),
            Source::Dense { columns, .. } if columns[last] < 0 => 1.0,
            Source::Dense { values, width, rows, columns } => {
                values[rows[row] as usize * width + columns[last] as usize]
            }
        }
    }

    pub fn validate(&self) -> Result<()> {
        if let Some(lag) = self.lag {
            let by_row = lag.start.len() == self.rows() && lag.knots_missed.len() == self.rows();
            let in_range = lag.lags.len() == self.source_steps() && all_below(lag.knots_missed, lag.read.len() + 1);
            require(by_row && in_range, "the lags do not match the curves")?;
        }
        let Source::Dense { values, width, rows, columns } = self.source else { return Ok(()) };
        let rows_exist = width == 0 || all_below(rows, values.len() / width);
        require(
            rows_exist && columns.iter().all(|column| (-1..width as i64).contains(column)),
            "curve index out of range",
        )
    }
}

/// Reads the curves of one strip of rows, a run of knots at a time.
pub struct Reader<'a> {
    curves: Curves<'a>,
    risk: Lanes,
    /// Steps of the cumulative hazard up to this are small for every row, and take a shorter series.
    small_step: f64,
    offsets: [usize; LANES],
    previous: Lanes,
    pub rows: [usize; LANES],
    /// For a landmark model: the steps of the source that each row has passed.
    lags_passed: [usize; LANES],
}

impl<'a> Reader<'a> {
    /// Spare lanes repeat the last row.
    #[inline(always)]
    pub fn new(curves: Curves<'a>, strip: &Range<usize>) -> Self {
        let mut reader = Reader {
            curves,
            risk: [0.0; LANES],
            small_step: 0.0,
            offsets: [0; LANES],
            previous: [1.0; LANES],
            rows: [0; LANES],
            lags_passed: [0; LANES],
        };
        for lane in 0..LANES {
            let row = (strip.start + lane).min(strip.end - 1);
            reader.rows[lane] = row;
            match curves.source {
                Source::Proportional { risk, .. } => reader.risk[lane] = risk[row],
                Source::Dense { width, rows, .. } => reader.offsets[lane] = rows[row] as usize * width,
            }
        }
        reader.small_step = SMALL / reader.risk.iter().fold(0.0, |most, &risk| if risk > most { risk } else { most });
        reader
    }

    /// Curve values, before the floor, from knot `first` on.
    #[inline(always)]
    fn values<M: Math>(&self, first: usize, out: &mut [Lanes]) {
        match self.curves.source {
            Source::Proportional { cumulative, .. } => {
                for (out, hazard) in out.iter_mut().zip(&cumulative[first..]) {
                    exp_scaled::<M>(out, -hazard, &self.risk);
                }
            }
            Source::Dense { values, columns, .. } if are_adjacent(&columns[first..][..out.len()]) => {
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
            Source::Dense { values, columns, .. } => {
                for (out, &column) in out.iter_mut().zip(&columns[first..]) {
                    if column < 0 {
                        *out = [1.0; LANES];
                        continue;
                    }
                    for (out, &offset) in out.iter_mut().zip(&self.offsets) {
                        // SAFETY: `Curves::validate` has checked every row and column index.
                        *out = unsafe { *values.get_unchecked(offset + column as usize) };
                    }
                }
            }
        }
    }

    /// A landmark model's values from knot `first` on. Each row is at its own place on its curve.
    #[inline(always)]
    fn lagged_values<M: Math>(&mut self, lag: Lag, first: usize, out: &mut [Lanes]) {
        for lane in 0..LANES {
            let row = self.rows[lane];
            let mut passed = self.lags_passed[lane];
            for (knot, out) in (first..).zip(out.iter_mut()) {
                if knot >= lag.knots_missed[row] as usize {
                    let elapsed = lag.read[knot] - lag.start[row];
                    while passed < lag.lags.len() && lag.lags[passed] <= elapsed {
                        passed += 1;
                    }
                }
                out[lane] = match self.curves.source {
                    // The cumulative hazard stands in until the exponentials are taken side by side, below.
                    Source::Proportional { cumulative, .. } => passed.checked_sub(1).map_or(0.0, |k| cumulative[k]),
                    Source::Dense { .. } => self.curves.after(row, passed),
                };
            }
            self.lags_passed[lane] = passed;
        }
        if let Source::Proportional { .. } = self.curves.source {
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
        if let Source::Dense { values, columns, .. } = self.curves.source
            && let Some(&column) = columns.get((knot / DEPTH + 1) * DEPTH)
        {
            let start = self.offsets[knot % LANES].wrapping_add_signed(column as isize + 7);
            (0..DEPTH / 8).for_each(|line| prefetch(values, start.wrapping_add(8 * line)));
        }
    }

    /// S_k / S_{k-1}, which is 0 once S has reached 0. Runs must be read in order.
    #[inline(always)]
    pub fn ratios<M: Math>(&mut self, first: usize, out: &mut [Lanes]) {
        let floor = self.curves.floor;
        if let (Source::Proportional { cumulative, .. }, true) =
            (self.curves.source, floor == Floor::NONE && self.curves.lag.is_none())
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
        match self.curves.lag {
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
        if let (Source::Proportional { cumulative, .. }, true) = (self.curves.source, floor.shrink == 1.0) {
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
fn are_adjacent(columns: &[i64]) -> bool {
    let in_line = columns.iter().zip(0..).fold(true, |all, (&column, i)| all & (column == columns[0] + i));
    in_line && columns.len().is_multiple_of(4) && columns.first().is_some_and(|&first| first >= 0)
}
