//! The times at which sums are kept.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::array::Array;
use crate::data::Subjects;
use crate::sorted::{Side, distinct, passed_by, union};
use crate::table::Table;

/// One *slot* for each stratum and time at which a process can drop: its exits and entries, and every knot.
///
/// Slots run through one stratum after another. Each stratum opens with a slot at -∞, for subjects who leave before
/// anything happens, and closes with one at +∞, for the final drop.
#[derive(Serialize, Deserialize)]
pub struct Timeline {
    /// The distinct times of all strata.
    pub times: Array<f64>,
    /// By slot: its place in `times`.
    pub rank: Vec<usize>,
    /// By slot.
    pub time: Array<f64>,
    /// By slot: the number of observed events of the cause of interest.
    pub failures: Vec<usize>,
    /// By subject: the last slot of its stratum at or before its time.
    pub exit_slot: Vec<usize>,
    /// By subject, with left truncation: the slot of its entry, or its stratum's first if that is 0.
    pub entry_slot: Option<Vec<usize>>,
    /// By stratum, and once more at the end: where its slots begin.
    pub first_slots: Vec<usize>,
}

impl Timeline {
    /// Every stratum has a slot at each of the `knots`. With `others`, which gives further times of a subject's own,
    /// its stratum has slots for those and for its exit, whether or not it failed.
    pub(crate) fn new<'a>(subjects: &Subjects, knots: &[f64], others: Option<&dyn Fn(usize) -> &'a [f64]>) -> Timeline {
        let in_every_stratum = [&[f64::NEG_INFINITY], knots, &[f64::INFINITY]].concat();
        let entries = subjects.entry.as_ref().map(|entry| {
            Vec::from_iter(entry.iter().map(|&entry| if entry > 0.0 { entry } else { f64::NEG_INFINITY }))
        });
        let mut sorted_entries = entries.clone().unwrap_or_default();
        sorted_entries.sort_unstable_by(f64::total_cmp);
        let failed = subjects.time.iter().zip(&*subjects.failed).filter(|(_, failed)| **failed);
        let failure_times = distinct(failed.map(|(&time, _)| time));
        let times: Array<f64> = union([&in_every_stratum[..], &failure_times, &distinct(sorted_entries)]).into();

        let exit_rank = last_ranks(&times, &subjects.time);
        let entry_rank = entries.map(|entries| last_ranks(&times, &entries));
        let mut timeline = Timeline {
            rank: (0..times.len()).collect(),
            time: times.clone(),
            first_slots: vec![0, times.len()],
            failures: Vec::new(),
            exit_slot: exit_rank,
            entry_slot: entry_rank,
            times,
        };
        if subjects.stratum_count > 1 {
            timeline.stratify(subjects, &in_every_stratum, others);
        }
        timeline.failures = timeline.count_events(subjects, |_| true);
        timeline
    }

    /// From the slots of one stratum of everyone to those of each stratum.
    fn stratify<'a>(
        &mut self,
        subjects: &Subjects,
        in_every_stratum: &[f64],
        others: Option<&dyn Fn(usize) -> &'a [f64]>,
    ) {
        let mut ranks = vec![last_ranks(&self.times, in_every_stratum); subjects.stratum_count];
        for (subject, &stratum) in subjects.stratum.iter().enumerate() {
            // Pooled risk sets must hold a censored subject through the other strata's failures up to its time.
            if subjects.failed[subject] || others.is_some() {
                ranks[stratum].push(self.exit_slot[subject]);
            }
            ranks[stratum].extend(self.entry_slot.as_ref().map(|entry| entry[subject]));
            ranks[stratum].extend(others.iter().flat_map(|others| last_ranks(&self.times, others(subject))));
        }

        (self.rank, self.first_slots) = (Vec::new(), vec![0]);
        for mut own in ranks {
            own.sort();
            own.dedup();
            self.rank.extend(own);
            self.first_slots.push(self.rank.len());
        }
        self.time = self.times.take(&self.rank);
        let in_own_stratum = |ranks: &[usize]| {
            Vec::from_iter(ranks.iter().zip(&*subjects.stratum).map(|(&rank, &stratum)| self.last_slot(stratum, rank)))
        };
        (self.exit_slot, self.entry_slot) =
            (in_own_stratum(&self.exit_slot), self.entry_slot.as_deref().map(in_own_stratum));
    }

    /// By slot: the observed events of some subjects.
    pub(crate) fn count_events(&self, subjects: &Subjects, is_counted: impl Fn(usize) -> bool) -> Vec<usize> {
        let mut events = vec![0; self.slot_count()];
        for (subject, &slot) in self.exit_slot.iter().enumerate() {
            events[slot] += usize::from(subjects.has_event(subject) & is_counted(subject));
        }
        events
    }

    /// The number of slots.
    pub fn slot_count(&self) -> usize {
        self.rank.len()
    }

    /// The slots of each stratum in turn.
    pub fn strata(&self) -> impl ExactSizeIterator<Item = Range<usize>> {
        self.first_slots.windows(2).map(|ends| ends[0]..ends[1])
    }

    /// The slots at +∞.
    pub(crate) fn final_slots(&self) -> impl Iterator<Item = usize> {
        self.strata().map(|slots| slots.end - 1)
    }

    /// A stratum's last slot whose time has this place in `times`, or an earlier one.
    fn last_slot(&self, stratum: usize, rank: usize) -> usize {
        let (first, end) = (self.first_slots[stratum], self.first_slots[stratum + 1]);
        let has_every_time = end - first == self.times.len();
        first + if has_every_time { rank } else { self.rank[first..end].partition_point(|&own| own <= rank) - 1 }
    }

    /// A stratum's last slot at or before each of `times`.
    pub fn last_slots(&self, stratum: usize, times: &[f64]) -> Vec<usize> {
        let slots = self.first_slots[stratum]..self.first_slots[stratum + 1];
        let mut found = last_ranks(&self.time[slots.clone()], times);
        found.iter_mut().for_each(|slot| *slot += slots.start);
        found
    }

    /// Turns a slots × columns table into its sums up to each slot of a stratum.
    pub fn sum_to(&self, table: &mut Table) {
        let width = table.columns();
        for slots in self.strata() {
            let cells = &mut table.values_mut()[slots.start * width..slots.end * width];
            (width..cells.len()).for_each(|cell| cells[cell] += cells[cell - width]);
        }
    }

    /// Likewise into its sums from each slot on, which turns drops into risk sets.
    pub fn sum_from(&self, table: &mut Table) {
        let width = table.columns();
        for slots in self.strata() {
            let cells = &mut table.values_mut()[slots.start * width..slots.end * width];
            (width..cells.len()).rev().for_each(|cell| cells[cell - width] += cells[cell]);
        }
    }

    /// Σ `value` over the subjects under observation, as slots × `width`. `value` takes a subject, and gives its column
    /// and a number that is not negative.
    pub fn observed_at_risk(&self, width: usize, value: impl Fn(usize) -> (usize, f64)) -> Table {
        let by_slot = |slot: &[usize], is_counted: &dyn Fn(usize) -> bool| {
            let mut table = Table::zeros(self.slot_count(), width);
            for subject in (0..slot.len()).filter(|&subject| is_counted(subject)) {
                let (column, value) = value(subject);
                table[[slot[subject], column]] += value;
            }
            table
        };
        let mut at_risk = by_slot(&self.exit_slot, &|_| true);
        self.sum_from(&mut at_risk);
        let Some(entry_slot) = &self.entry_slot else { return at_risk };

        let mut not_entered = by_slot(entry_slot, &|_| true);
        self.sum_from(&mut not_entered);
        at_risk.add(-1.0, &not_entered);
        // The difference can be lost to rounding, and those who leave in a slot are surely at risk in it.
        let leaving = by_slot(&self.exit_slot, &|subject| self.exit_slot[subject] > entry_slot[subject]);
        at_risk.values_mut().iter_mut().zip(leaving.values()).for_each(|(total, &least)| *total = total.max(least));
        at_risk
    }

    /// Values by slot, summed over strata at each of `times`.
    pub fn pool(&self, values: &[f64]) -> Vec<f64> {
        let mut pooled = vec![0.0; self.times.len()];
        self.rank.iter().zip(values).for_each(|(&rank, value)| pooled[rank] += value);
        pooled
    }

    /// Risk sets by slot, summed over strata at each of `times`, which need not be slots of every stratum.
    pub fn pool_at_risk(&self, at_risk: &[f64]) -> Vec<f64> {
        let mut drops = at_risk.to_vec();
        for slots in self.strata() {
            (slots.start..slots.end - 1).for_each(|slot| drops[slot] -= at_risk[slot + 1]);
        }
        let mut pooled = self.pool(&drops);
        (1..pooled.len()).rev().for_each(|rank| pooled[rank - 1] += pooled[rank]);
        pooled
    }

    /// The transpose of [`Self::pool_at_risk`]: each slot gets the sum of the rows of the times since the slot before.
    pub fn spread(&self, mut by_time: Table) -> Table {
        if self.strata().len() == 1 {
            return by_time;
        }
        let width = by_time.columns();
        let cells = by_time.values_mut();
        (width..cells.len()).for_each(|cell| cells[cell] += cells[cell - width]);
        Table::from_fn(self.slot_count(), width, |slot, column| match self.rank[slot] {
            0 => 0.0,
            rank => by_time[[rank, column]] - by_time[[self.rank[slot - 1], column]],
        })
    }
}

/// The place of the last of `ascending`, which begin at -∞, that is at or before each of `times`.
fn last_ranks(ascending: &[f64], times: &[f64]) -> Vec<usize> {
    passed_by(&ascending[1..], times, Side::At)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_stratum_has_the_knots_and_its_own_failures() {
        let subjects =
            Subjects::new([1.0, 2.0, 3.0, 4.0].into(), [true, true, false, true].into(), [0, 1, 0, 1].into());
        let subjects = Subjects { stratum: [0, 1, 0, 1].into(), stratum_count: 2, ..subjects };
        let timeline = Timeline::new(&subjects, &[2.5], None);
        let (first, last) = (f64::NEG_INFINITY, f64::INFINITY);
        assert_eq!(*timeline.time, [first, 1.0, 2.5, last, first, 2.0, 2.5, 4.0, last]);
        assert_eq!(timeline.exit_slot, [1, 5, 2, 7]);

        let at_risk = timeline.observed_at_risk(1, |_| (0, 1.0));
        assert_eq!(at_risk.values(), [2.0, 2.0, 1.0, 0.0, 2.0, 2.0, 1.0, 1.0, 0.0]);
        assert_eq!(timeline.pool_at_risk(at_risk.values()), [4.0, 4.0, 3.0, 2.0, 1.0, 0.0]);
    }
}
