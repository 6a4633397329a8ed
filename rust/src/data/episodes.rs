//! Follow-up cut into episodes, within each of which the covariates stay the same.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::error::{Result, require};
use crate::sorted::Side;

/// Sorted by subject and start. Each subject's first starts at its entry.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Episodes {
    /// By subject, and once more at the end: where its episodes begin.
    first: Array<usize>,
    start: Array<f64>,
    late: Array<bool>,
}

/// A moment in a subject's follow-up. It follows the failures at its time and, on the side `At`, the censorings too.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    pub time: f64,
    pub side: Side,
}

impl Episodes {
    /// An episode starts after the failures at its time and, if it is `late`, after the censorings too.
    pub fn new(subjects: usize, subject: &[usize], start: Array<f64>, late: Array<bool>) -> Result<Episodes> {
        require(subject.len() == start.len() && late.len() == start.len(), "the episodes' arrays differ in length")?;
        require(subject.is_sorted() && subject.last().is_none_or(|&last| last < subjects), "episodes must be sorted")?;
        let mut first = vec![0; subjects + 1];
        subject.iter().for_each(|&own| first[own + 1] += 1);
        (0..subjects).for_each(|own| first[own + 1] += first[own]);
        Ok(Episodes { first: first.into(), start, late })
    }

    /// The number of episodes.
    pub fn count(&self) -> usize {
        self.start.len()
    }

    pub(crate) fn subject_count(&self) -> usize {
        self.first.len() - 1
    }

    pub(crate) fn is_of_everyone(&self) -> bool {
        self.first.is_sorted_by(|a, b| a < b)
    }

    pub(crate) fn is_one_each(&self) -> bool {
        self.count() == self.subject_count() && self.is_of_everyone()
    }

    /// The episodes of one subject.
    #[inline(always)]
    pub fn of(&self, subject: usize) -> Range<usize> {
        self.first[subject]..self.first[subject + 1]
    }

    #[inline(always)]
    pub(crate) fn start(&self, episode: usize) -> Moment {
        Moment { time: self.start[episode], side: Side::at_if(self.late[episode]) }
    }

    /// The start of the subject's next episode, if there is one.
    #[inline(always)]
    pub(crate) fn hand_over(&self, subject: usize, episode: usize) -> Option<Moment> {
        (episode + 1 < self.first[subject + 1]).then(|| self.start(episode + 1))
    }
}

impl Moment {
    /// Whether it is the very beginning, ahead of anything that happens at time 0.
    #[inline(always)]
    pub fn is_origin(self) -> bool {
        self.time <= 0.0 && self.side == Side::Before
    }
}
