//! Censoring at discrete times of a subject's own: at a visit, on the day of an onset, or at a deadline.
//!
//! ```text
//! G(t-) = G_between(t-) × Π_{v_j < t} (1 - p_j)
//! ```
//!
//! These factors are read by their own times and never by a step, so no grid can move them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::sorted::{Side, passed};

/// The factors of all subjects, sorted by subject and time. Each lies before its subject's exit.
#[derive(Clone, Serialize, Deserialize)]
pub struct DiscreteCensoring {
    /// By subject, and once more at the end: where its factors begin.
    pub first: Vec<usize>,
    pub time: Vec<f64>,
    /// Π (1 - p_j), up to and with this one.
    pub staying: Vec<f64>,
}

impl DiscreteCensoring {
    #[inline(always)]
    pub fn of(&self, subject: usize) -> Range<usize> {
        self.first[subject]..self.first[subject + 1]
    }

    /// The product of a subject's factors up to `end`, which is one of them or the one past its last.
    #[inline(always)]
    pub fn up_to(&self, subject: usize, end: usize) -> f64 {
        if end > self.first[subject] { self.staying[end - 1] } else { 1.0 }
    }

    /// The end of a subject's factors that have passed by `time`.
    #[inline(always)]
    pub fn passed(&self, subject: usize, time: f64, side: Side) -> usize {
        self.first[subject] + passed(&self.time[self.of(subject)], time, side)
    }

    /// The product of those.
    #[inline(always)]
    pub fn by(&self, subject: usize, time: f64, side: Side) -> f64 {
        self.up_to(subject, self.passed(subject, time, side))
    }
}
