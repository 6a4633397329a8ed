//! The subjects' outcomes, treatments and design.

use serde::{Deserialize, Serialize};

use super::Moved;
use crate::array::Array;
use crate::error::{Result, all_below, are_positive, require};
use crate::kaplan_meier::FollowUp;
use crate::sorted::distinct;
use crate::table::{Columns, Table, View};

/// Sorted by time, with failures ahead of tied censorings. The covariates are not here, but in each model's task.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Subjects {
    /// X, cut at `tau`.
    pub time: Array<f64>,
    /// Of any cause.
    pub failed: Array<bool>,
    /// With competing risks: each failure's cause. The hazard ratios are about cause 0.
    pub cause: Option<Array<usize>>,
    /// The number of causes.
    pub cause_count: usize,
    /// With left truncation: a subject is at risk after this time, or from the very beginning if it is 0.
    pub entry: Option<Array<f64>>,
    /// The end of follow-up. Who is still at risk then has not been censored.
    pub tau: f64,
    /// Arm 0 is the reference. Without a categorical treatment everyone is in it.
    pub arm: Array<usize>,
    /// The number of arms.
    pub arm_count: usize,
    /// The terms of the Cox model, unless those are the arms alone.
    pub linear_terms: Option<LinearTerms>,
    /// Each stratum has a baseline hazard of its own.
    pub stratum: Array<usize>,
    /// The number of strata.
    pub stratum_count: usize,
    /// Case weights, which are positive.
    pub weights: Array<f64>,
    /// The subjects of one cluster are not independent.
    pub cluster: Option<Array<usize>>,
    /// Whether the clusters are so few that the sandwich is corrected for their leverage.
    pub has_few_clusters: bool,
    /// Strata that count as clusters in the variance of the hazard ratios.
    pub small_strata: Option<SmallStrata>,
    /// In an emulated trial with a grace period.
    pub moved: Option<Moved>,
}

/// Numeric terms: the treatment's, with any arms as indicators, and then those that it is adjusted for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinearTerms {
    /// A column a term.
    pub values: Columns,
    /// As an error shows them.
    pub names: Vec<String>,
    /// How many of them are the treatment's.
    pub of_treatment: usize,
}

/// Every residual is centred on its own stratum's risk set, so those of a small stratum are not independent.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SmallStrata {
    /// By subject: its small stratum, or else its cluster or itself.
    pub group: Array<usize>,
    /// By group: the leverage correction that its summed influence is multiplied by.
    pub correction: Array<f64>,
}

impl Subjects {
    /// A plain trial, followed up to its last time. Further fields can be set afterwards.
    pub fn new(time: Array<f64>, failed: Array<bool>, arm: Array<usize>) -> Subjects {
        Subjects {
            cause: None,
            cause_count: 1,
            entry: None,
            tau: time.last().copied().unwrap_or(0.0),
            arm_count: arm.iter().max().map_or(1, |last| last + 1),
            linear_terms: None,
            stratum: vec![0; time.len()].into(),
            stratum_count: 1,
            weights: vec![1.0; time.len()].into(),
            cluster: None,
            has_few_clusters: false,
            small_strata: None,
            moved: None,
            time,
            failed,
            arm,
        }
    }

    /// Fails unless the arrays fit together.
    pub fn validate(&self) -> Result<()> {
        let count = self.count();
        let are_codes = |codes: &[usize], bound| codes.len() == count && all_below(codes, bound);
        require(count > 0 && self.time.is_sorted(), "the subjects must be sorted by time")?;
        require(self.time[0] >= 0.0 && self.time[count - 1].is_finite(), "times must be finite and at least 0")?;
        require(self.failed.len() == count && self.weights.len() == count, "the subjects' arrays differ in length")?;
        require(are_positive(&self.weights), "weights must be positive and finite")?;
        require(are_codes(&self.arm, self.arm_count), "an arm is out of range")?;
        require(are_codes(&self.stratum, self.stratum_count), "a stratum is out of range")?;
        require(self.cluster.as_ref().is_none_or(|cluster| are_codes(cluster, count)), "a cluster is out of range")?;
        let is_ahead = |(&entry, &exit): (&f64, &f64)| entry == 0.0 || (0.0 < entry && entry < exit);
        let has_entries = |entry: &Array<f64>| entry.len() == count && entry.iter().zip(&*self.time).all(is_ahead);
        require(self.entry.as_ref().is_none_or(has_entries), "each subject needs an entry ahead of its exit")?;
        let has_causes = |cause: &Array<usize>| {
            cause.len() == count
                && cause.iter().zip(&*self.failed).all(|(&own, &failed)| !failed || own < self.cause_count)
        };
        require(self.cause.as_ref().map_or(self.cause_count == 1, has_causes), "a cause is out of range")?;
        self.moved.iter().try_for_each(|moved| moved.validate(count))?;
        let has_groups = |small: &SmallStrata| are_codes(&small.group, small.correction.len());
        require(self.small_strata.as_ref().is_none_or(has_groups), "a small stratum is out of range")?;
        let has_terms = |terms: &LinearTerms| {
            let has_values = terms.values.rows() == count && terms.values.count() == terms.names.len();
            has_values && terms.of_treatment <= terms.names.len()
        };
        require(self.linear_terms.as_ref().is_none_or(has_terms), "the linear terms do not match the subjects")
    }

    /// The number of subjects.
    pub fn count(&self) -> usize {
        self.time.len()
    }

    /// The number of coefficients.
    pub fn term_count(&self) -> usize {
        self.linear_terms.as_ref().map_or(self.arm_count - 1, |terms| terms.values.count())
    }

    /// Their outcomes, arms and weights in another `order`, with times that count from each one's entry.
    pub(crate) fn on_entry_clock(&self, order: &[usize], time: Array<f64>) -> Subjects {
        let own = Subjects::new(time, self.failed.take(order), self.arm.take(order));
        Subjects { weights: self.weights.take(order), arm_count: self.arm_count, ..own }
    }

    /// When each is under observation.
    pub fn follow_up(&self) -> FollowUp<'_> {
        FollowUp { start: self.entry.as_deref(), time: &self.time }
    }

    #[inline(always)]
    pub(crate) fn start(&self, subject: usize) -> f64 {
        self.entry.as_ref().map_or(0.0, |entry| entry[subject])
    }

    /// The cause of a subject who failed.
    #[inline(always)]
    pub(crate) fn cause_of(&self, subject: usize) -> usize {
        self.cause.as_ref().map_or(0, |cause| cause[subject])
    }

    #[inline(always)]
    pub(crate) fn failed_of(&self, cause: usize, subject: usize) -> bool {
        self.failed[subject] & (self.cause_of(subject) == cause)
    }

    /// Whether a subject failed of the cause that the hazard ratios are about.
    #[inline(always)]
    pub fn has_event(&self, subject: usize) -> bool {
        self.failed_of(0, subject)
    }

    pub(crate) fn distinct_times(&self) -> Vec<f64> {
        distinct(self.time.iter().copied())
    }

    /// By arm.
    pub(crate) fn events_by_arm(&self) -> Vec<usize> {
        let mut events = vec![0; self.arm_count];
        (0..self.count()).for_each(|subject| events[self.arm[subject]] += usize::from(self.has_event(subject)));
        events
    }

    /// By arm: Σ `value` over its subjects.
    pub(crate) fn total_by_arm(&self, value: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut totals = vec![0.0; self.arm_count];
        self.arm.iter().enumerate().for_each(|(subject, &arm)| totals[arm] += value(subject));
        totals
    }

    /// By arm.
    pub(crate) fn last_times(&self) -> Vec<f64> {
        let last_of = |arm| self.arm.iter().rposition(|&own| own == arm).map_or(0.0, |last| self.time[last]);
        (0..self.arm_count).map(last_of).collect()
    }

    /// By stratum and then by arm: whether someone there received it.
    pub(crate) fn open_arms(&self) -> Vec<Vec<bool>> {
        let mut is_open = vec![vec![false; self.arm_count]; self.stratum_count];
        self.stratum.iter().zip(&*self.arm).for_each(|(&stratum, &arm)| is_open[stratum][arm] = true);
        is_open
    }

    /// Codes that subjects share if they are not independent in the equation: by cluster, or by small stratum.
    pub fn independent_groups(&self) -> Option<&Array<usize>> {
        self.small_strata.as_ref().map(|small| &small.group).or(self.cluster.as_ref())
    }

    /// A subjects × columns influence, summed within clusters; `None` if there are none. This serves the outputs that
    /// pool the strata.
    pub fn by_cluster(&self, influence: View) -> Option<Table> {
        let cluster = self.cluster.as_ref()?;
        Some(influence.summed_within(cluster, cluster.iter().max().map_or(0, |last| last + 1)))
    }

    /// The same for outputs of the stratified equation, in which each small stratum is a cluster too.
    pub fn by_independent_group(&self, influence: View) -> Option<Table> {
        let Some(small) = &self.small_strata else { return self.by_cluster(influence) };
        let mut summed = influence.summed_within(&small.group, small.correction.len());
        summed.scale_rows(|group| small.correction[group]);
        Some(summed)
    }
}
