//! The rows that a learner is fitted to.

use serde::{Deserialize, Serialize};

use crate::array::{Array, places_where, take};
use crate::error::{Result, are_positive, require};
use crate::kaplan_meier::{Exit, FollowUp, RiskTable};
use crate::sorted::evenly_spread;
use crate::table::Columns;

/// Training rows, sorted by time. It is cheap to clone.
#[derive(Clone, Serialize, Deserialize)]
pub struct Sample {
    /// In a task, a row with a negative time gets a prediction and is not trained on.
    pub time: Array<f64>,
    /// Whether the row ends with the event.
    pub event: Array<bool>,
    /// A row is at risk on (start, time], or with a start of 0 from the very beginning.
    pub start: Option<Array<f64>>,
    /// Case weights, if they are not all alike.
    pub weights: Option<Array<f64>>,
    /// X.
    pub columns: Columns,
    /// How many leading columns encode the arm.
    pub arm_columns: usize,
    /// Rows with one unit are not independent, so resampling keeps them together.
    pub units: Array<u32>,
    /// Rows with one value here are of one subject, or of the bootstrap's copies of one.
    pub subjects: Array<u32>,
    /// How many rows repeat each event, on average; above 1 for landmark rows, and for clones.
    pub replication: f64,
    /// For the learner's own randomness.
    pub seed: u64,
}

impl Sample {
    /// Independent rows of equal weight. Further fields can be set afterwards.
    pub fn new(time: Array<f64>, event: Array<bool>, columns: Columns, arm_columns: usize) -> Sample {
        let own: Array<u32> = (0..time.len() as u32).collect();
        let (units, subjects) = (own.clone(), own);
        Sample {
            time,
            event,
            start: None,
            weights: None,
            columns,
            arm_columns,
            units,
            subjects,
            replication: 1.0,
            seed: 0,
        }
    }

    /// Fails unless the arrays fit together.
    pub fn validate(&self) -> Result<()> {
        let optional = self.start.iter().chain(&self.weights).map(|values| values.len());
        let mut lengths =
            [self.event.len(), self.columns.rows(), self.units.len(), self.subjects.len()].into_iter().chain(optional);
        require(lengths.all(|length| length == self.count()), "the training arrays differ in length")?;
        require(self.arm_columns <= self.columns.count(), "there are fewer columns than the arm needs")?;
        require(self.weights.iter().all(|weights| are_positive(weights)), "weights must be positive and finite")?;
        require(self.time.is_sorted(), "training rows must be sorted by time")
    }

    /// The number of rows.
    pub fn count(&self) -> usize {
        self.time.len()
    }

    /// Those rows, which must ascend.
    pub fn take(&self, rows: &[usize]) -> Sample {
        if rows.len() == self.count() {
            return self.clone();
        }
        Sample {
            time: self.time.take(rows),
            event: self.event.take(rows),
            start: self.start.as_ref().map(|start| start.take(rows)),
            weights: self.weights.as_ref().map(|weights| weights.take(rows)),
            columns: self.columns.take(rows),
            units: self.units.take(rows),
            subjects: self.subjects.take(rows),
            ..*self
        }
    }

    /// The rows that are trained on.
    pub(crate) fn used_rows(&self) -> std::ops::Range<usize> {
        self.time.partition_point(|&time| time < 0.0)..self.count()
    }

    /// At most `most` rows, evenly spread in time.
    pub(crate) fn systematic_sample(&self, most: usize) -> Vec<usize> {
        evenly_spread(self.count(), most.min(self.count())).collect()
    }

    pub(crate) fn follow_up(&self) -> FollowUp<'_> {
        FollowUp { start: self.start.as_deref(), time: &self.time }
    }

    /// With their repeats.
    pub(crate) fn event_times(&self) -> Vec<f64> {
        take(&self.time, &places_where(self.count(), |row| self.event[row]))
    }

    /// The weights, scaled to a mean of 1, against which a ridge or a price per term is measured.
    pub(crate) fn unit_mean_weights(&self) -> Vec<f64> {
        let Some(weights) = &self.weights else { return vec![1.0; self.count()] };
        let mean = weights.iter().sum::<f64>() / weights.len() as f64;
        weights.iter().map(|weight| weight / mean).collect()
    }

    /// Of the rows that pass a test.
    pub(crate) fn risk_table(&self, is_counted: impl Fn(usize) -> bool) -> RiskTable {
        let weight =
            |row: usize| f64::from(is_counted(row)) * self.weights.as_ref().map_or(1.0, |weights| weights[row]);
        RiskTable::new(self.follow_up(), weight, |row| Exit::event_if(self.event[row]))
    }

    /// The number of distinct subjects among the rows that pass a test.
    pub(crate) fn subject_count(&self, is_counted: impl Fn(usize) -> bool) -> usize {
        let mut is_present = vec![false; self.subjects.iter().max().map_or(0, |&last| last as usize + 1)];
        (0..self.count()).for_each(|row| is_present[self.subjects[row] as usize] |= is_counted(row));
        is_present.into_iter().filter(|&is| is).count()
    }
}
