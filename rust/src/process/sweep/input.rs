//! What every recurrence reads: the curves at the knots, and where each row enters and leaves.

use std::ops::Range;

use super::lanes::{LANES, Lanes};
use super::reader::Reader;
use crate::array::Array;
use crate::censoring::DiscreteCensoring;
use crate::curves::Curves;
use crate::simd::Math;
use crate::sorted::Side;

/// One cause's curves, and where its steps lie among the knots.
pub struct Cause {
    pub curves: Curves,
    /// For each knot and then for the end: how many of this cause's steps come before it.
    pub steps_before: Vec<usize>,
    /// Whether it is no cause, but the weight W of left truncation.
    pub is_weight: bool,
}

/// A censoring curve at the knots.
pub struct Uncensored<'a> {
    pub curves: Curves,
    /// The rest of it, which is read by each row's subject and each knot's time.
    pub discrete: Option<&'a DiscreteCensoring>,
    /// What its inverse is multiplied by at each knot, after the floor.
    pub common_inverse: Option<Vec<f64>>,
}

/// The assumption that the rows' dropouts fail δ times as fast. Every curve is read just before the knots.
pub struct Shift<'a> {
    pub delta: f64,
    /// By knot: whether S steps there.
    pub is_failure_step: Vec<bool>,
    /// By row: how many episodes of its subject come before it. Rows of one rank make a strip, and the next
    /// strip has the next episodes of the same subjects, in the same lanes.
    pub rank: Vec<usize>,
    /// G_d, the curve of the censorings that δ applies to.
    pub staying: Uncensored<'a>,
    /// G_a, that of the rest, if G_d is known past each exit. The knots then include the steps of G_d.
    pub others: Option<Uncensored<'a>>,
    /// By row: G_d when it fails or hands over.
    pub staying_at_exit: Vec<f64>,
    /// By row: 1 / G_a(X-) if it ends in a dropout, and otherwise 0.
    pub transfer: Vec<f64>,
}

/// Which process is swept, with its failure curves.
pub enum Recurrence<'a> {
    /// Y / G. The knots are the steps of G.
    Weighted,
    /// H, for one cause. The knots are the steps of S.
    Augmented(Curves),
    /// H, for several causes or under left truncation. The knots are the steps of them all.
    Competing {
        causes: Vec<Cause>,
        /// How many knots pass before each row enters; empty if none do.
        knots_waited: Vec<usize>,
    },
    /// H under a shift of the dropouts.
    Shifted(Curves, Box<Shift<'a>>),
}

/// Multiplies every λ of one cause's failure model; by 1, except when the slope in that is wanted.
#[derive(Clone, Copy)]
pub struct HazardScale {
    pub cause: usize,
    pub factor: f64,
}

impl HazardScale {
    pub const NONE: HazardScale = HazardScale { cause: 0, factor: 1.0 };

    #[inline(always)]
    pub fn of(self, cause: usize) -> f64 {
        if cause == self.cause { self.factor } else { 1.0 }
    }
}

/// Where the rows enter and leave.
pub struct Passages {
    /// H when the row enters: 1, 0 for a moved clone, or for a later episode the 1 / G that the one before hands over.
    pub entry_value: Vec<f64>,
    /// How many knots each row is at risk at: Y_k is 1 for k below this.
    pub knots_at_risk: Vec<usize>,
    /// What a row's exit takes from its H: 1 / G if it fails or hands over, and 0 if it is censored.
    pub exit_drop: Vec<f64>,
}

/// Some rows, ready to be swept.
pub struct Sweep<'a> {
    pub recurrence: Recurrence<'a>,
    /// G just before each knot for AIPCW, and at each knot for IPCW.
    pub censoring: Uncensored<'a>,
    /// By row.
    pub subjects: Vec<usize>,
    pub knots: Array<f64>,
    pub passages: Passages,
}

impl Sweep<'_> {
    /// The number of drops swept per row: one a knot or a step of any cause, and the final one.
    pub fn steps(&self) -> usize {
        match &self.recurrence {
            Recurrence::Competing { causes, .. } => 1 + causes.iter().map(|cause| cause.curves.knots()).sum::<usize>(),
            _ => 1 + self.knots.len(),
        }
    }

    fn ranks(&self) -> Option<&[usize]> {
        if let Recurrence::Shifted(_, shift) = &self.recurrence { Some(&shift.rank) } else { None }
    }

    /// Rows that go side by side. Under a shift, those of a strip are of one rank.
    pub fn strips(&self, rows: &Range<usize>) -> impl Iterator<Item = Range<usize>> {
        let (mut start, end) = (rows.start, rows.end);
        std::iter::from_fn(move || {
            let first = start;
            start = end.min(first + LANES);
            if let Some(rank) = self.ranks() {
                start = (first..start).find(|&row| rank[row] != rank[first]).unwrap_or(start);
            }
            (first < end).then_some(first..start)
        })
    }

    /// Whether the strip from this row on needs what the strip before it leaves behind.
    pub fn continues(&self, row: usize) -> bool {
        self.ranks().is_some_and(|rank| rank.get(row).is_some_and(|&rank| rank > 0))
    }
}

/// Reads 1 / G for one strip, with the floor and the common factor.
pub struct Weights<'a> {
    uncensored: &'a Uncensored<'a>,
    reader: Reader<'a>,
    subjects: [usize; LANES],
    knots: &'a [f64],
}

impl<'a> Weights<'a> {
    #[inline(always)]
    pub fn new(sweep: &'a Sweep, uncensored: &'a Uncensored, strip: &Range<usize>) -> Self {
        let reader = Reader::new(&uncensored.curves, strip);
        Weights { uncensored, subjects: reader.rows.map(|row| sweep.subjects[row]), reader, knots: &sweep.knots }
    }

    /// From knot `first` on.
    #[inline(always)]
    pub fn read<M: Math>(&self, first: usize, out: &mut [Lanes]) {
        match self.uncensored.discrete {
            None => self.reader.inverses::<M>(first, out),
            Some(discrete) => self.reader.inverses_with::<M>(first, out, |out| self.multiply(discrete, first, out)),
        }
        let common_inverse = self.uncensored.common_inverse.as_ref().map_or(&[][..], |common| &common[first..]);
        for (out, common) in out.iter_mut().zip(common_inverse) {
            out.iter_mut().for_each(|inverse| *inverse *= common);
        }
    }

    /// Multiplies each lane's values by its subject's discrete factors before each knot.
    #[inline(always)]
    fn multiply(&self, discrete: &DiscreteCensoring, first: usize, values: &mut [Lanes]) {
        let knots = &self.knots[first..];
        for (lane, &subject) in self.subjects.iter().enumerate() {
            let (mut next, end) = (discrete.passed(subject, knots[0], Side::Before), discrete.of(subject).end);
            let mut staying = discrete.up_to(subject, next);
            for (values, &knot) in values.iter_mut().zip(knots) {
                while next < end && discrete.time[next] < knot {
                    staying = discrete.staying[next];
                    next += 1;
                }
                values[lane] *= staying;
            }
        }
    }
}

/// The exits of a strip's rows. Counts are floats, so that they compare in the same lanes as H.
pub struct Exits {
    pub knots_at_risk: Lanes,
    drop: Lanes,
    /// From this knot on, no row is at risk.
    pub latest: usize,
}

impl Exits {
    #[inline(always)]
    pub fn of(sweep: &Sweep, strip: &Range<usize>) -> Exits {
        let mut exits = Exits { knots_at_risk: [0.0; LANES], drop: [0.0; LANES], latest: 0 };
        for (lane, row) in strip.clone().enumerate() {
            exits.knots_at_risk[lane] = sweep.passages.knots_at_risk[row] as f64;
            exits.drop[lane] = sweep.passages.exit_drop[row];
            exits.latest = exits.latest.max(sweep.passages.knots_at_risk[row]);
        }
        exits
    }

    /// Y at a knot.
    #[inline(always)]
    pub fn is_at_risk(&self, lane: usize, knot: usize) -> bool {
        (knot as f64) < self.knots_at_risk[lane]
    }

    #[inline(always)]
    pub fn exits_before(&self, lane: usize, knot: usize) -> bool {
        knot as f64 == self.knots_at_risk[lane]
    }

    #[inline(always)]
    pub fn any_before(&self, knot: usize) -> bool {
        knot <= self.latest && (0..LANES).fold(false, |any, lane| any | self.exits_before(lane, knot))
    }

    /// The exit drop if it comes just ahead of this knot, and otherwise 0.
    #[inline(always)]
    pub fn drop_before(&self, lane: usize, knot: usize) -> f64 {
        if self.exits_before(lane, knot) { self.drop[lane] } else { 0.0 }
    }
}
