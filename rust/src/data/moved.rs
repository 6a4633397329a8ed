//! Clones of those who acted late in a grace period, moved in time so that they act at its deadline.

use serde::{Deserialize, Serialize};

use super::Subjects;
use crate::array::{Array, Shared, places_where};
use crate::error::{Result, all_below, require};

/// Which subjects are moved clones. Those belong to no arm's population: they represent those who miss a deadline.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Moved {
    /// The subjects who are not moved, in the same order. The censoring models are fitted to these.
    pub unmoved: Shared<Subjects>,
    /// By subject: the one among those that it is, or is a clone of.
    pub parent: Array<usize>,
    /// By subject: how much later all things happen to it than to its parent.
    pub shift: Array<f64>,
    /// By subject: the deadline after whose failures it begins to count, or -∞ if it is not moved.
    pub joins: Array<f64>,
}

impl Moved {
    pub(crate) fn validate(&self, count: usize) -> Result<()> {
        let lengths = [self.parent.len(), self.shift.len(), self.joins.len()];
        require(lengths == [count; 3], "one parent, shift and deadline are needed a subject")?;
        require(all_below(&self.parent, self.unmoved.count()), "a parent is out of range")?;
        require(self.places_of_unmoved().len() == self.unmoved.count(), "the unmoved subjects are others")?;
        self.unmoved.validate()
    }

    pub(crate) fn places_of_unmoved(&self) -> Vec<usize> {
        places_where(self.joins.len(), |subject| self.joins[subject] == f64::NEG_INFINITY)
    }
}

impl Subjects {
    /// The time after which a subject counts, if it is a moved clone.
    #[inline(always)]
    pub(crate) fn joins(&self, subject: usize) -> Option<f64> {
        self.moved.as_ref().map(|moved| moved.joins[subject]).filter(|&time| time > f64::NEG_INFINITY)
    }

    /// Its case weight, or 0 for a moved clone.
    #[inline(always)]
    pub(crate) fn weight_as_observed(&self, subject: usize) -> f64 {
        if self.joins(subject).is_some() { 0.0 } else { self.weights[subject] }
    }
}
