//! Fitting a working (nuisance) model to the rows outside each fold.
//!
//! The caller says which rows and columns each model gets, in a [`Task`]. A [`WorkingModel`] is one or several of
//! those, and gives the curves that the sweep reads.

mod deadline;
mod failure;
mod fitted;
mod grid;
mod propensity;
mod screening;

pub use deadline::{Deadline, DeadlineWeights, Odds};
pub(crate) use failure::FailureCurves;
pub use fitted::CrossFit;
pub use grid::{Grid, Staggered, Steps};
pub use propensity::{Propensities, Propensity, PropensityModel};
pub use screening::ScoreTests;

use crate::array::{Array, Shared};
use crate::censoring::Censoring;
use crate::control::{Control, ON_THIS_THREAD};
use crate::curves::{GivenCurves, Kind, Source};
use crate::data::{Episodes, Folds, Subjects};
use crate::error::{Result, require};
use crate::learners::{Learner, Sample};
use crate::table::Table;

/// A model to be fitted: its rows, its columns, its outcome and its learner.
#[derive(Clone)]
pub struct Task {
    /// As an error names it.
    pub name: String,
    /// What is fitted.
    pub learner: Learner,
    /// A row for each episode, in the order of their times.
    pub sample: Sample,
    /// Whose they are, and when they start.
    pub episodes: Episodes,
    /// By episode.
    pub row_of_episode: Array<u32>,
    /// The leading columns' values in each arm, as columns × arms.
    pub arm_coding: Table,
    /// By fold: that of its learner.
    pub seeds: Vec<u64>,
}

impl Task {
    /// For a sample that has a row a subject, in the subjects' order. Its leading columns must be indicators of all
    /// arms but the first.
    pub fn of_subjects(name: &str, learner: Learner, sample: Sample, folds: &Folds) -> Result<Task> {
        let (count, arms) = (sample.count(), 1 + sample.arm_columns);
        let start = sample.start.clone().unwrap_or_else(|| vec![0.0; count].into());
        let late = start.iter().map(|&start| start > 0.0).collect();
        Ok(Task {
            name: name.into(),
            episodes: Episodes::new(count, &Vec::from_iter(0..count), start, late)?,
            row_of_episode: (0..count as u32).collect(),
            arm_coding: Table::from_fn(arms - 1, arms, |column, arm| f64::from(arm == 1 + column)),
            seeds: (0..folds.count() as u64).collect(),
            learner,
            sample,
        })
    }

    fn validate(&self, folds: &Folds) -> Result<()> {
        let rows = self.sample.count();
        self.sample.validate()?;
        require(self.episodes.subject_count() == folds.by_row().len(), "the episodes are of other subjects")?;
        require(self.episodes.count() == rows && self.row_of_episode.len() == rows, "one row is needed an episode")?;
        require(self.row_of_episode.iter().max().is_none_or(|&last| (last as usize) < rows), "a row is out of range")?;
        require(self.arm_coding.rows() == self.sample.arm_columns, "the arms' coding does not match the columns")?;
        require(self.seeds.len() == folds.count(), "one seed is needed a fold")
    }
}

/// A rough count of the operations in cross-fitting some tasks. It keeps them on this thread if any is foreign.
pub(crate) fn cost_of<'a>(tasks: impl IntoIterator<Item = &'a Task>) -> usize {
    let cost = |task: &Task| (!task.learner.is_foreign()).then(|| task.seeds.len() * task.learner.cost(&task.sample));
    tasks.into_iter().map(cost).sum::<Option<usize>>().unwrap_or(ON_THIS_THREAD)
}

/// Where the curves of one failure cause, or those of censoring, are to come from.
#[derive(Clone)]
pub enum WorkingModel {
    /// S from baseline covariates, with a row a subject.
    Failure(Task),
    /// S where covariates change. It has a row an episode, on the time since that episode's start, so that it never
    /// looks ahead.
    Landmark {
        /// Its rows have their subjects' final status.
        task: Task,
        /// Whose failure times its curves are read at.
        cause: usize,
    },
    /// G, from a model for each group of censorings.
    Censoring(Censoring),
    /// Curves that the caller has made.
    Given(GivenCurves),
    /// One of the others that was cross-fitted already, to the same subjects and folds.
    Fitted(Shared<Source>),
}

impl WorkingModel {
    pub(crate) fn tasks(&self) -> Vec<&Task> {
        match self {
            WorkingModel::Failure(task) | WorkingModel::Landmark { task, .. } => vec![task],
            WorkingModel::Censoring(censoring) => censoring.tasks().collect(),
            WorkingModel::Given(_) | WorkingModel::Fitted(_) => Vec::new(),
        }
    }

    /// Whether fitting it, or predicting from it, runs code from outside.
    pub(crate) fn is_foreign(&self) -> bool {
        matches!(self, WorkingModel::Fitted(source) if source.is_foreign())
            || self.tasks().iter().any(|task| task.learner.is_foreign())
    }

    /// Each subject's curve comes from the models fitted outside its fold; with one fold, from those fitted to all.
    pub fn cross_fit(
        &self,
        control: &Control,
        subjects: &Shared<Subjects>,
        folds: &Folds,
        grid: Grid,
    ) -> Result<Shared<Source>> {
        require(folds.by_row().len() == subjects.count(), "one fold is needed a subject")?;
        let kind = match self {
            WorkingModel::Failure(task) => {
                Kind::Failure(FailureCurves::at_baseline(control, task, subjects, folds, grid)?)
            }
            WorkingModel::Landmark { task, cause } => {
                Kind::Failure(FailureCurves::at_landmarks(control, (task, *cause), subjects, folds, grid)?)
            }
            WorkingModel::Censoring(censoring) => censoring.cross_fit(control, subjects, folds, grid)?,
            WorkingModel::Given(curves) => Kind::Given(curves.clone()),
            WorkingModel::Fitted(source) => return source.of(folds).map(|()| source.clone()),
        };
        let source = Source::new(kind);
        source.of(folds).map(|()| source)
    }
}
