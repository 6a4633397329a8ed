//! The factors of G that fall at a subject's own moments, such as its visits.
//!
//! ```text
//! G(t-) = G_between(t-) × Π_{v_j < t} (1 - p_j)
//! ```
//!
//! They are read by their own times and never by a step, so no grid can move them.

use std::ops::Range;

use super::lanes::{LANES, Lanes};
use crate::error::{Result, all_below, require};

/// The moments of all subjects, sorted by subject and time. Each lies before its subject's exit.
#[derive(Clone, Copy)]
pub struct Chances<'a> {
    /// By subject, and once more at the end: where its moments begin.
    pub first: &'a [i64],
    pub time: &'a [f64],
    /// Π (1 - p_j), up to and with this moment.
    pub staying: &'a [f64],
    /// The last slot at or before it. Only IPCW needs these, since its process jumps there.
    pub slot: &'a [i64],
}

impl Chances<'_> {
    pub fn of(&self, subject: i64) -> Range<usize> {
        self.first[subject as usize] as usize..self.first[subject as usize + 1] as usize
    }

    /// The product over a subject's moments up to `end`, which is one of them or the one past its last.
    pub fn up_to(&self, subject: i64, end: usize) -> f64 {
        if end > self.of(subject).start { self.staying[end - 1] } else { 1.0 }
    }

    /// The end of a subject's moments before `time` or, if `inclusive`, at it too.
    fn passed(&self, subject: i64, time: f64, inclusive: bool) -> usize {
        let own = self.of(subject);
        own.start + self.time[own].partition_point(|&moment| moment < time || (inclusive && moment == time))
    }

    pub fn before(&self, subject: i64, time: f64, inclusive: bool) -> f64 {
        self.up_to(subject, self.passed(subject, time, inclusive))
    }

    /// Multiplies each lane's values by its subject's product before each of `knots`.
    #[inline(always)]
    pub fn multiply(&self, subjects: [i64; LANES], knots: &[f64], values: &mut [Lanes]) {
        for (lane, &subject) in subjects.iter().enumerate() {
            let (mut next, end) = (self.passed(subject, knots[0], false), self.of(subject).end);
            let mut staying = self.up_to(subject, next);
            for (values, &knot) in values.iter_mut().zip(knots) {
                while next < end && self.time[next] < knot {
                    staying = self.staying[next];
                    next += 1;
                }
                values[lane] *= staying;
            }
        }
    }

    pub fn validate(&self, subjects: &[i64], needs_slots: bool, slot_count: usize) -> Result<()> {
        let count = self.time.len();
        require(self.staying.len() == count && (!needs_slots || self.slot.len() == count), "moments differ in length")?;
        require(all_below(subjects, self.first.len().saturating_sub(1)), "a subject has no moments")?;
        for own in subjects.iter().map(|&subject| self.of(subject)) {
            require(own.start <= own.end && own.end <= count, "moment out of range")?;
            require(!needs_slots || all_below(&self.slot[own], slot_count), "slot out of range")?;
        }
        Ok(())
    }
}
