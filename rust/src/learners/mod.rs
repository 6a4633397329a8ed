//! The built-in learners of a working (nuisance) model, and the way to plug in another.

mod by_arm;
mod cox;
mod event_clock;
mod foreign;
mod forest;
mod hazards;
mod kaplan_meier;
pub(crate) mod logistic;
mod model;
mod moments;
mod observations;
mod sample;
mod scaling;
mod spline;
mod stack;
#[cfg(test)]
mod tests;
mod time_bins;

pub use cox::CoxModel;
pub use foreign::{ForeignLearner, ForeignModel};
pub use forest::{Forest, ForestModel, SplitRule};
pub(crate) use hazards::{HazardTable, Window};
pub use model::{Model, Query};
use observations::Observations;
pub use sample::Sample;
pub use scaling::Scaling;
pub use spline::{Clock, Spline, SplineModel, SplineTerm, SplineVariable};
pub(crate) use stack::Scorer;
pub use stack::{InnerFolds, Stack, StackModel};
pub use time_bins::TimeBins;

use std::sync::Arc;

use crate::control::{Control, ON_THIS_THREAD};
use crate::error::Result;

/// Settings that can fit a model of the time to an event.
#[derive(Clone)]
pub enum Learner {
    /// The product-limit estimate. It ignores covariates.
    KaplanMeier {
        /// Whether each arm has its own.
        by_arm: bool,
    },
    /// Proportional hazards by Efron's partial likelihood, with the matching baseline.
    Cox,
    /// Adaptive spline regression for the hazard.
    Spline(Spline),
    /// A random survival forest.
    Forest(Forest),
    /// Logistic regression, for rows that all have one time.
    Logistic {
        /// The penalty on the standardized columns.
        ridge: f64,
    },
    /// A learner that is fitted to each arm on its own, and sees the columns after the arm's.
    ByArm(Box<Learner>),
    /// A weighted mean of several learners: a super learner.
    Stack(Stack),
    /// One from outside the crate. It is only ever called on the caller's thread.
    Foreign(Arc<dyn ForeignLearner>),
}

impl Learner {
    /// Every learner fits a curve of ones to rows without an event.
    pub fn fit(&self, control: &Control, sample: &Sample) -> Result<Model> {
        sample.validate()?;
        self.fit_valid(control, sample)
    }

    pub(crate) fn fit_valid(&self, control: &Control, sample: &Sample) -> Result<Model> {
        control.check()?;
        if !sample.event.contains(&true) {
            return Ok(Model::NoEvents);
        }
        Ok(match self {
            Learner::KaplanMeier { by_arm } => Model::KaplanMeier(kaplan_meier::KaplanMeierModel::new(sample, *by_arm)),
            Learner::Cox => Model::Cox(CoxModel::new(control, sample)?),
            Learner::Spline(settings) => Model::Spline(SplineModel::new(control, settings, sample)?),
            Learner::Forest(settings) => Model::Forest(ForestModel::new(control, settings, sample)?),
            Learner::Logistic { ridge } => Model::Logistic(logistic::LogisticModel::new(control, sample, *ridge)?),
            Learner::ByArm(learner) => Model::ByArm(by_arm::ByArmModel::new(control, learner, sample)?),
            Learner::Stack(stack) => Model::Stack(stack.fit(control, sample)?),
            Learner::Foreign(learner) => Model::Foreign(learner.fit(sample)?),
        })
    }

    /// Whether it, or a learner within it, is from outside.
    pub fn is_foreign(&self) -> bool {
        match self {
            Learner::Foreign(_) => true,
            Learner::ByArm(learner) => learner.is_foreign(),
            Learner::Stack(stack) => stack.members.iter().any(Learner::is_foreign),
            _ => false,
        }
    }

    /// Whether its model can predict a training row as if it had not seen it.
    fn has_out_of_bag(&self) -> bool {
        match self {
            Learner::ByArm(learner) => learner.has_out_of_bag(),
            _ => matches!(self, Learner::Forest(_)),
        }
    }

    /// A rough count of the operations in one fit.
    pub(crate) fn cost(&self, sample: &Sample) -> usize {
        if self.is_foreign() {
            return ON_THIS_THREAD;
        }
        let (rows, cells) = (sample.count(), sample.count() * (1 + sample.columns.count()));
        match self {
            Learner::Spline(_) => 2_000 * cells,
            Learner::Forest(forest) => 100 * forest.trees * rows,
            Learner::ByArm(learner) => learner.cost(sample),
            Learner::Stack(stack) => stack.members.iter().map(|member| member.cost(sample)).sum(),
            Learner::KaplanMeier { .. } => 20 * rows,
            _ => 20 * cells,
        }
    }
}
