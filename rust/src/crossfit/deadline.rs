//! The weights of the clones that are moved to a deadline.
//!
//! A deadline is a small trial of its own, whose population is those who miss it. A moved clone's weight is the odds of
//! missing it, with the record at the deadline, against acting late, with the record at that time. Each side counts by
//! its own 1 / G, so that dropout in the window loses no weight.
//!
//! Among few people a model can give one of them most of the weight. So the odds of an arm's m clones are truncated at
//! √m times the mean that they should have. That bound grows with the sample.

use serde::{Deserialize, Serialize};

use super::{CrossFit, Task};
use crate::array::{Array, Shared, take};
use crate::control::Control;
use crate::curves::{Floored, Kind};
use crate::data::{Folds, Subjects};
use crate::error::{Error, Result, require};
use crate::learners::Sample;
use crate::sorted::Side;

/// No training row is lighter than this, whatever its own odds were at an earlier deadline.
const LEAST_WEIGHT: f64 = 1e-12;

/// The model of one kind of deadline.
#[derive(Clone)]
pub struct Deadline {
    /// A row for each subject who misses it, which is the event, or who acts late. All rows have one time.
    pub task: Task,
    /// By unmoved subject: when it misses the deadline, or acts late.
    pub time: Array<f64>,
    /// By subject: the clone of it that is moved to this deadline, or -1.
    pub moved_clone: Array<i64>,
    /// The probability of acting late is kept this far from 0.
    pub clip: f64,
}

/// Under a right model, the moved clones of an arm weigh as much as those who miss the deadline. The lists are by arm.
#[derive(Clone, Serialize, Deserialize)]
pub struct DeadlineWeights {
    /// Σ weight / G over those who miss it.
    pub missed: Vec<f64>,
    /// Likewise over the moved clones.
    pub moved: Vec<f64>,
    /// The standard error of their difference, which takes the odds as known.
    pub se: Vec<f64>,
}

/// What the models of all deadlines come to.
#[derive(Serialize, Deserialize)]
pub struct Odds {
    /// By subject: 1 unless it is moved.
    pub(crate) by_subject: Vec<f64>,
    /// By deadline.
    pub(crate) models: Vec<Shared<CrossFit>>,
    /// Likewise.
    pub totals: Vec<DeadlineWeights>,
}

impl Odds {
    /// A clone that is moved to one deadline may meet the next, so they are fitted in turn.
    pub(crate) fn new(
        control: &Control,
        subjects: &Subjects,
        folds: &Folds,
        censoring: Option<&Floored>,
        deadlines: &[Deadline],
    ) -> Result<Odds> {
        let mut odds = Odds { by_subject: vec![1.0; subjects.count()], models: Vec::new(), totals: Vec::new() };
        let censoring = censoring.ok_or(Error::Invalid("moved clones need a censoring model"))?;
        deadlines.iter().try_for_each(|deadline| odds.add(control, subjects, folds, censoring, deadline))?;
        Ok(odds)
    }

    fn add(
        &mut self,
        control: &Control,
        subjects: &Subjects,
        folds: &Folds,
        censoring: &Floored,
        Deadline { task, time, moved_clone, clip }: &Deadline,
    ) -> Result<()> {
        let (Some(moved), Kind::Moved(curves)) = (&subjects.moved, censoring.source.kind()) else {
            return Err(Error::Invalid("a deadline needs moved clones, and their curves"));
        };
        task.validate(folds)?;
        let count = subjects.count();
        let has_clones = moved_clone.len() == count && moved_clone.iter().all(|&own| own < count as i64);
        require(has_clones && time.len() == moved.unmoved.count(), "a deadline does not match the subjects")?;

        // These lists are by episode.
        let at_stake = Vec::from_iter((0..count).flat_map(|subject| task.episodes.of(subject).map(move |_| subject)));
        let parents = take(&moved.parent, &at_stake);
        let staying = curves.unmoved.factors_at(control, &moved.unmoved, &parents, |own| (time[own], Side::Before))?;
        let weight_of = |(&subject, (own, common)): (&usize, (f64, f64))| {
            subjects.weights[subject] * self.by_subject[subject] / (censoring.floor.of(own) * common).max(1e-100)
        };
        let weights = Vec::from_iter(at_stake.iter().zip(staying).map(weight_of));

        let (mut by_row, largest) = (vec![0.0; weights.len()], weights.iter().copied().fold(1e-300, f64::max));
        for (&row, weight) in task.row_of_episode.iter().zip(&weights) {
            by_row[row as usize] = weight.max(LEAST_WEIGHT * largest);
        }
        // A learner need not take weights where they are all alike.
        let by_row = by_row.iter().any(|&weight| weight != largest).then(|| by_row.into());
        let weighted = Task { sample: Sample { weights: by_row, ..task.sample.clone() }, ..task.clone() };
        let model = CrossFit::new(control, &weighted, folds)?;
        let late = model.probabilities_of_no_event(control)?;

        let [mut missed, mut of_late, mut count_late, mut of_clones, mut squares] =
            [(); 5].map(|()| vec![0.0; subjects.arm_count]);
        for (&subject, weight) in at_stake.iter().zip(&weights) {
            let (arm, is_late) = (subjects.arm[subject], moved_clone[subject] >= 0);
            *if is_late { &mut of_late[arm] } else { &mut missed[arm] } += weight;
            count_late[arm] += f64::from(is_late);
        }
        for ((&subject, mut weight), late) in at_stake.iter().zip(weights).zip(late) {
            let arm = subjects.arm[subject];
            if let Ok(moved_clone) = usize::try_from(moved_clone[subject]) {
                let most = count_late[arm].sqrt() * missed[arm] / of_late[arm];
                let odds = ((1.0 - late) / late.max(*clip)).min(most);
                self.by_subject[moved_clone] = self.by_subject[subject] * odds;
                weight *= odds;
                of_clones[arm] += weight;
            }
            squares[arm] += weight * weight;
        }
        self.models.push(model.into());
        self.totals.push(DeadlineWeights {
            missed,
            moved: of_clones,
            se: squares.into_iter().map(f64::sqrt).collect(),
        });
        Ok(())
    }
}
