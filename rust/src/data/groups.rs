//! The groups into which censorings fall, and their Kaplan–Meier curves.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use super::Subjects;
use crate::array::Array;
use crate::error::{Result, require};
use crate::kaplan_meier::{Exit, FollowUp, KaplanMeier, RiskTable};
use crate::sorted::Side;

/// The groups are numbered in the order in which they act at one time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CensoringGroups {
    /// By subject, its place in that order: -1 for a failure, its group, or `count` if it was followed to tau.
    pub phase: Array<i64>,
    /// The number of groups.
    pub count: usize,
    /// The group of those who met the end of the study.
    pub administrative: Option<usize>,
    /// The groups that an emulated trial imposes on its clones.
    pub imposed: Vec<usize>,
}

impl CensoringGroups {
    /// One group of all censorings before tau.
    pub fn single(subjects: &Subjects) -> CensoringGroups {
        let phase = |(&time, &failed): (&f64, &bool)| if failed { -1 } else { i64::from(time >= subjects.tau) };
        CensoringGroups {
            phase: subjects.time.iter().zip(&*subjects.failed).map(phase).collect(),
            count: 1,
            administrative: None,
            imposed: Vec::new(),
        }
    }

    pub(crate) fn validate(&self, subjects: &Subjects) -> Result<()> {
        require(self.phase.len() == subjects.count(), "one group of censorings is needed a subject")
    }

    pub(crate) fn take(&self, subjects: &[usize]) -> CensoringGroups {
        CensoringGroups { phase: self.phase.take(subjects), ..self.clone() }
    }

    /// Whether a subject was censored in one of these groups.
    #[inline(always)]
    pub(crate) fn is_in(&self, subject: usize, groups: &[usize]) -> bool {
        groups.contains(&(self.phase[subject] as usize))
    }

    pub(crate) fn occurs(&self, group: usize) -> bool {
        self.phase.contains(&(group as i64))
    }

    /// The groups that are not among these.
    pub(crate) fn other_than(&self, groups: &[usize]) -> Vec<usize> {
        (0..self.count).filter(|group| !groups.contains(group)).collect()
    }

    /// The curve of one group, pooled or in one arm. Entries are not heeded.
    pub(crate) fn curve(&self, subjects: &Subjects, group: usize, arm: Option<usize>) -> KaplanMeier {
        let is_counted = |subject: usize| arm.is_none_or(|arm| subjects.arm[subject] == arm);
        let exit = |subject: usize| match self.phase[subject].cmp(&(group as i64)) {
            Ordering::Less => Exit::Ahead,
            Ordering::Equal => Exit::Event,
            Ordering::Greater => Exit::Behind,
        };
        let weight = |subject| if is_counted(subject) { subjects.weight_as_observed(subject) } else { 0.0 };
        KaplanMeier::new(FollowUp { start: None, time: &subjects.time }, weight, exit)
    }

    /// The probability of not having been censored in these groups, by pooled Kaplan–Meier.
    ///
    /// The curve of the group `by_arm` is the lowest of those arms' that are still followed, so that it cancels the
    /// growth of their weights. It is 0 once a single arm is left.
    pub(crate) fn uncensored(
        &self,
        subjects: &Subjects,
        groups: &[usize],
        by_arm: Option<usize>,
        times: &[f64],
        side: Side,
    ) -> Vec<f64> {
        let mut product = vec![1.0; times.len()];
        for &group in groups {
            let factor = if by_arm == Some(group) {
                self.lowest_of_the_arms(subjects, group, times, side)
            } else {
                self.curve(subjects, group, None).read(times, side)
            };
            product.iter_mut().zip(factor).for_each(|(product, factor)| *product *= factor);
        }
        product
    }

    fn lowest_of_the_arms(&self, subjects: &Subjects, group: usize, times: &[f64], side: Side) -> Vec<f64> {
        let (mut lowest, mut arms_followed) = (vec![1f64; times.len()], vec![0; times.len()]);
        for (arm, last_time) in subjects.last_times().into_iter().enumerate() {
            for (place, value) in self.curve(subjects, group, Some(arm)).read(times, side).into_iter().enumerate() {
                if value > 0.0 && times[place] <= last_time {
                    lowest[place] = lowest[place].min(value);
                    arms_followed[place] += 1;
                }
            }
        }
        lowest.into_iter().zip(arms_followed).map(|(value, arms)| if arms > 1 { value } else { 0.0 }).collect()
    }

    /// The pooled probability of not having been censored in these groups before each of `times`.
    ///
    /// With left truncation it is Σ Y / Σ (Y / G) over those at risk, with each G counted from its subject's entry.
    pub(crate) fn still_followed(&self, subjects: &Subjects, groups: &[usize], times: &[f64]) -> Vec<f64> {
        let Some(entry) = &subjects.entry else {
            return self.uncensored(subjects, groups, None, times, Side::Before);
        };
        let (follow_up, weights) = (subjects.follow_up(), &subjects.weights);
        let exit =
            |subject| if subjects.failed[subject] { Exit::Ahead } else { Exit::event_if(self.is_in(subject, groups)) };
        let RiskTable { times: steps, events, at_risk, .. } =
            RiskTable::new(follow_up, |subject| weights[subject], exit);
        let hazards = events.iter().zip(at_risk).map(|(&events, at_risk)| events / at_risk.max(events));
        // Where everyone is censored, nobody's G goes on, and the curve need not fall for those who enter later.
        let curve =
            KaplanMeier::from_hazards(steps, hazards.map(|hazard| if hazard < 1.0 - 1e-9 { hazard } else { 0.0 }));

        let at_entry = curve.read(entry, Side::At);
        let weight_at_entry =
            |subject: usize| weights[subject] * if entry[subject] > 0.0 { at_entry[subject].max(1e-300) } else { 1.0 };
        let entered = follow_up.total_at_risk(&Vec::from_iter((0..subjects.count()).map(weight_at_entry)), times);
        let (at_risk, uncensored) = (follow_up.total_at_risk(weights, times), curve.read(times, Side::Before));
        let share = |place: usize| {
            let inverse_weighted = entered[place] / uncensored[place].max(1e-300);
            if inverse_weighted > 0.0 { at_risk[place] / inverse_weighted } else { 0.0 }
        };
        (0..times.len()).map(share).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_probability_of_being_followed_counts_from_each_entry() {
        // One of two is censored at 1, so the other has a weight of 2. The third enters at 2, with a weight of 1.
        let plain = Subjects::new([1.0, 3.0, 4.0].into(), [false, true, true].into(), [0, 0, 1].into());
        let subjects = Subjects { entry: Some([0.0, 0.0, 2.0].into()), ..plain };
        let found = CensoringGroups::single(&subjects).still_followed(&subjects, &[0], &[1.0, 1.5, 3.0, 4.0, 5.0]);
        assert!(found.iter().zip([1.0, 0.5, 2.0 / 3.0, 1.0, 0.0]).all(|(found, right)| (found - right).abs() < 1e-15));
    }
}
