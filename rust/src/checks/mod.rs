//! The figures that show whether to believe a fit. The caller holds them against its limits, and words the warnings.

mod influence;
mod losses;
mod mean_weight;

pub use influence::LargestInfluence;
pub use losses::Losses;
pub use mean_weight::MeanWeight;

use crate::array::{places_where, take};
use crate::control::Control;
use crate::data::CensoringGroups;
use crate::equation::Solution;
use crate::error::Result;

/// Positivity is checked on so many subjects, at so many failure times.
const SUBJECTS_CHECKED: usize = 250;
const TIMES_CHECKED: usize = 20;

/// A subject with G under this is hardly ever observed.
pub const LOW_PROBABILITY: f64 = 0.05;

/// The floor is held against one that is this share of it.
pub const LOWER_FLOOR: f64 = 0.25;

/// Those of every fit.
pub struct Checks {
    /// If there is a G that is known after an exit, and has no weight of left truncation in it.
    pub positivity: Option<Positivity>,
    /// If some censoring is weighted for.
    pub mean_weight: Option<MeanWeight>,
    /// Whether a [lower floor](LOWER_FLOOR) is forecast to move the estimate or its standard error.
    pub floor_may_matter: bool,
    /// By arm: the number of subjects.
    pub subjects: Vec<usize>,
    /// By arm: the number of events.
    pub events: Vec<usize>,
}

/// Of all subjects, and not those at risk: where G is near 0, they are exactly the ones who are not seen.
pub struct Positivity {
    /// Those of failures that are evenly spread in order, up to the last.
    pub times: Vec<f64>,
    /// The time weight at each.
    pub time_weights: Vec<f64>,
    /// The share of subjects whose G is under [`LOW_PROBABILITY`] just before each.
    pub low_share: Vec<f64>,
}

impl Checks {
    pub(crate) fn new(
        control: &Control,
        solution: &Solution,
        groups: &CensoringGroups,
        weighted: &[usize],
        floor: f64,
    ) -> Result<Checks> {
        let subjects = &solution.process().subjects;
        let subjects = subjects.moved.as_ref().map_or(subjects, |moved| &moved.unmoved);
        let mut by_arm = vec![0; subjects.arm_count];
        subjects.arm.iter().for_each(|&arm| by_arm[arm] += 1);
        Ok(Checks {
            positivity: Positivity::new(control, solution)?,
            mean_weight: MeanWeight::new(control, solution, groups, weighted)?,
            floor_may_matter: solution.floor_may_matter(floor, LOWER_FLOOR * floor)?,
            subjects: by_arm,
            events: subjects.events_by_arm(),
        })
    }
}

impl Solution {
    /// The times of `count` failures that are evenly spread in order, up to the last, and the time weight at each.
    /// They are of the cause of interest or, if there are none, of any.
    pub fn failure_quantiles(&self, count: usize) -> (Vec<f64>, Vec<f64>) {
        let (subjects, exit_slot) = (&self.process().subjects, &self.process().timeline.exit_slot);
        let mut failed = places_where(subjects.count(), |subject| subjects.has_event(subject));
        if failed.is_empty() {
            failed = places_where(subjects.count(), |subject| subjects.failed[subject]);
        }
        let places = (1..=count as u64).filter_map(|run| (run * failed.len() as u64).checked_sub(1));
        let chosen = Vec::from_iter(places.map(|place| failed[(place / count as u64) as usize]));
        (take(&subjects.time, &chosen), take(&self.time_weights, &take(exit_slot, &chosen)))
    }
}

impl Positivity {
    fn new(control: &Control, solution: &Solution) -> Result<Option<Positivity>> {
        let source = solution.process().curves.censoring.as_ref().map(|censoring| &censoring.source);
        let Some(source) = source.filter(|source| !source.ends_at_exit() && source.entry_weight().is_none()) else {
            return Ok(None);
        };
        let (count, (times, time_weights)) = (source.subject_count(), solution.failure_quantiles(TIMES_CHECKED));
        let sample = Vec::from_iter((0..count).step_by(count.div_ceil(SUBJECTS_CHECKED)));
        let curves = source.before(control, &sample, &times)?;
        let share = |place| {
            curves.each_row().filter(|curve| curve[place] < LOW_PROBABILITY).count() as f64 / sample.len() as f64
        };
        Ok(Some(Positivity { low_share: (0..times.len()).map(share).collect(), times, time_weights }))
    }
}
