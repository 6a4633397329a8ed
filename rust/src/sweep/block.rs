//! A block of rows as the caller supplies it.

use super::chances::Chances;
use super::counter::Counter;
use super::curves::Curves;
use super::input::Cause;
use crate::error::{Result, all_below, require};

/// The observed data of all subjects.
#[derive(Clone, Copy)]
pub struct Observed<'a> {
    pub time: &'a [f64],
    pub failed: &'a [bool],
    pub stratum: &'a [i64],
}

/// One model's curves for the rows of a block, at each of the model's own steps.
#[derive(Clone, Copy)]
pub struct Supplied<'a> {
    pub curves: Curves<'a>,
    pub steps: &'a [f64],
    /// For G: a curve at the same steps that multiplies every row's, after the floor.
    pub common: Option<&'a [f64]>,
}

impl Supplied<'_> {
    pub fn common_after(&self, steps: usize) -> f64 {
        self.common.zip(steps.checked_sub(1)).map_or(1.0, |(common, last)| common[last])
    }

    /// 1 / G with the floor, from a row's own value after `steps` steps.
    pub fn inverse(&self, own: f64, steps: usize) -> f64 {
        1.0 / (self.curves.floor.of(own) * self.common_after(steps))
    }
}

/// A moment for each row. It follows the failures at its time, and if it is `late`, the censorings too.
#[derive(Clone, Copy)]
pub struct Moments<'a> {
    pub time: &'a [f64],
    pub late: &'a [bool],
}

/// Where the rows are episodes: when each starts, and when the next does. A subject's last has +∞ there.
#[derive(Clone, Copy)]
pub struct Episodes<'a> {
    pub start: Moments<'a>,
    pub next: Moments<'a>,
}

/// The failure models of the competing causes, and the steps of all causes together.
#[derive(Clone, Copy)]
pub struct Competing<'a> {
    pub failures: &'a [Supplied<'a>],
    pub knots: &'a [f64],
    /// Whether the last of `failures` is no cause, but each row's weight W. It has the steps of G.
    pub is_weighted: bool,
    /// By row: the time up to which nothing drops; or empty.
    pub start: &'a [f64],
}

/// The assumption that the block's dropouts fail δ times as fast; see `shifted`.
#[derive(Clone, Copy)]
pub struct Shift<'a> {
    pub delta: f64,
    /// G_d, the curve of the censorings that δ applies to, and its factors at the subjects' own moments.
    pub staying: Supplied<'a>,
    pub chances: Option<Chances<'a>>,
    /// G_a, that of the rest, if G_d is known past each exit. The knots must then include the steps of G_d.
    pub others: Option<Supplied<'a>>,
    /// By knot: whether S steps there.
    pub is_failure_step: &'a [bool],
    /// By subject: 1 / G_a(X-) if it drops out, and otherwise 0.
    pub transfer: &'a [f64],
    /// By row: how many episodes of its subject come before it. Rows of one rank make a strip, and the next
    /// strip has the next episodes of the same subjects, in the same lanes.
    pub rank: &'a [i64],
}

/// Rows that share their working models and count towards one arm. The sweep is fastest when they
/// are sorted by stratum and then by time.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    /// `None` for IPCW.
    pub failure: Option<Supplied<'a>>,
    pub competing: Option<Competing<'a>>,
    /// `None` for G = 1.
    pub censoring: Option<Supplied<'a>>,
    /// The factors of G at the subjects' own moments.
    pub chances: Option<Chances<'a>>,
    /// Whether the process is just the predicted curve S, with no part for the observed outcome.
    pub predicted: bool,
    pub arm: usize,
    /// The subject of each row.
    pub subjects: &'a [i64],
    /// `None` if each row is all of its subject's follow-up.
    pub episodes: Option<Episodes<'a>>,
    /// What each row's process is multiplied by.
    pub load: &'a [f64],
    /// The slot of each knot, or of each cause's steps, and then of the final drop, as strata × steps.
    pub slots: &'a [i64],
    pub shift: Option<Shift<'a>>,
}

impl<'a> Block<'a> {
    /// The steps of S, or for IPCW those of G.
    pub fn knots(&self) -> &'a [f64] {
        let own_steps = self.failure.or(self.censoring).map_or(&[][..], |supplied| supplied.steps);
        self.competing.map_or(own_steps, |competing| competing.knots)
    }

    fn failures(&self) -> impl Iterator<Item = &Supplied<'a>> {
        self.failure.iter().chain(self.competing.iter().flat_map(|competing| competing.failures))
    }

    /// Empty unless causes compete.
    pub fn causes(&self) -> Result<Vec<Cause<'a>>> {
        let Some(Competing { knots, is_weighted, .. }) = self.competing else { return Ok(Vec::new()) };
        let located = |supplied: &Supplied<'a>| {
            let mut steps_before = vec![0];
            for knot in knots {
                let passed = steps_before[steps_before.len() - 1];
                steps_before.push(passed + usize::from(supplied.steps.get(passed) == Some(knot)));
            }
            require(steps_before[knots.len()] == supplied.steps.len(), "a cause steps between the knots")?;
            Ok(Cause { curves: supplied.curves, steps_before, is_weight: false })
        };
        let mut causes = self.failures().map(located).collect::<Result<Vec<_>>>()?;
        causes.last_mut().into_iter().for_each(|last| last.is_weight = is_weighted);
        Ok(causes)
    }

    pub fn weight(&self) -> Option<&Supplied<'a>> {
        self.competing.filter(|competing| competing.is_weighted).and_then(|competing| competing.failures.last())
    }

    /// G ahead of the floor, after `steps` of its steps and the moments before `time` or, if `inclusive`, at it too.
    pub fn uncensored(&self, censoring: &Supplied, row: usize, steps: usize, time: f64, inclusive: bool) -> f64 {
        let at_moments = self.chances.map_or(1.0, |chances| chances.before(self.subjects[row], time, inclusive));
        censoring.curves.after(row, steps) * at_moments
    }

    /// Empty unless the rows wait for a start.
    pub fn knots_waited(&self) -> Vec<i64> {
        let mut knots = Counter::new(self.knots());
        let starts = self.competing.map_or(&[][..], |competing| competing.start);
        starts.iter().map(|&start| knots.before(start, start > 0.0) as i64).collect()
    }

    /// Whether a row ends with its subject's follow-up, not with a hand-over.
    pub fn is_last(&self, row: usize) -> bool {
        self.episodes.is_none_or(|episodes| episodes.next.time[row] == f64::INFINITY)
    }

    pub fn validate(&self, observed: Observed, slot_count: usize) -> Result<()> {
        let count = observed.time.len();
        require(observed.failed.len() == count && observed.stratum.len() == count, "observed arrays differ in length")?;
        require(all_below(self.subjects, count), "subject out of range")?;
        require(self.load.len() == self.subjects.len(), "one load is needed per row")?;
        require(all_below(self.slots, slot_count), "slot out of range")?;
        let of_shift = self.shift.iter().flat_map(|shift| shift.others.iter().chain([&shift.staying]));
        for supplied in self.failures().chain(&self.censoring).chain(of_shift) {
            require(supplied.curves.knots() == supplied.steps.len(), "curves do not match their steps")?;
            require(supplied.curves.rows() == self.subjects.len(), "curves do not match their rows")?;
            require(supplied.common.is_none_or(|common| common.len() == supplied.steps.len()), "steps differ")?;
            supplied.curves.validate()?;
        }
        require(self.censoring.is_none_or(|supplied| supplied.curves.lag.is_none()), "G has no landmarks")?;
        let is_plain = self.failure.is_some() && self.shift.is_none();
        require(self.competing.is_none() || is_plain, "competing causes need a failure model and no shift")?;
        if let Some(Competing { start, .. }) = self.competing {
            require(start.is_empty() || start.len() == self.subjects.len(), "one start is needed per row")?;
        }
        if let Some((weight, censoring)) = self.weight().zip(self.censoring) {
            require(weight.steps == censoring.steps && weight.curves.lag.is_none(), "a weight needs the steps of G")?;
        }
        if let Some(chances) = self.chances {
            require(self.censoring.is_some(), "own moments need G")?;
            chances.validate(self.subjects, self.failure.is_none(), slot_count)?;
        }
        if let Some(shift) = self.shift {
            let by_row_and_knot = (shift.rank.len(), shift.is_failure_step.len());
            let fits = by_row_and_knot == (self.subjects.len(), self.knots().len()) && shift.transfer.len() == count;
            require(self.failure.is_some() && fits, "the shift does not match its block")?;
            shift.chances.iter().try_for_each(|chances| chances.validate(self.subjects, false, slot_count))?;
        }
        for moments in self.episodes.iter().flat_map(|episodes| [episodes.start, episodes.next]) {
            let rows = self.subjects.len();
            require(moments.time.len() == rows && moments.late.len() == rows, "one moment is needed per row")?;
        }
        Ok(())
    }
}
