//! From a problem to its fit.

use crate::array::Shared;
use crate::checks::Checks;
use crate::control::{Control, ON_THIS_THREAD};
use crate::crossfit::{Deadline, Grid, Odds, Propensities, Propensity, WorkingModel, cost_of};
use crate::curves::{FloorRule, Floored, Hold, Source, Use};
use crate::data::{CensoringGroups, Folds, Subjects};
use crate::equation::{Equation, Solution, Ties, Variance};
use crate::error::{Result, all_below, require};
use crate::process::{Process, Settings, WorkingCurves};
use crate::sorted::Side;

/// Which hazard the ratios are of, where causes compete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hazard {
    /// That among those who are free of every cause.
    CauseSpecific,
    /// That of Fine and Gray.
    Subdistribution,
}

/// The settings of the estimator.
#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The rule for tied failures.
    pub ties: Ties,
    /// Whether each time is weighted by the pooled P(C ≥ t).
    pub stabilize: bool,
    /// The least value of G.
    pub censoring_floor: f64,
    /// The least value of S.
    pub failure_floor: f64,
    /// How the curves are kept above those.
    pub floor_rule: FloorRule,
    /// How far the curves' steps are thinned.
    pub grid: Grid,
    /// How the covariance is estimated.
    pub variance: Variance,
    /// Which hazard the ratios are of.
    pub hazard: Hazard,
    /// With more knots than this, the fit is refused before its tables are made.
    pub most_knots: Option<usize>,
}

impl Default for Options {
    /// The equation of Luo and Xu, with Efron's rule and no floor.
    fn default() -> Self {
        Options {
            ties: Ties::Efron,
            stabilize: false,
            censoring_floor: 0.0,
            failure_floor: 0.0,
            floor_rule: FloorRule::Clip,
            grid: Grid::default(),
            variance: Variance::Sandwich,
            hazard: Hazard::CauseSpecific,
            most_knots: None,
        }
    }
}

/// All that one fit needs. With both working models the estimator is AIPCW, with one for censoring alone it is IPCW,
/// and with neither it is the ordinary Cox model.
#[derive(Clone)]
pub struct Problem {
    /// The observed data.
    pub subjects: Shared<Subjects>,
    /// Their split for cross-fitting.
    pub folds: Folds,
    /// The groups into which their censorings fall.
    pub groups: CensoringGroups,
    /// Those that G corrects for.
    pub weighted: Vec<usize>,
    /// S, by cause.
    pub failure: Vec<WorkingModel>,
    /// G.
    pub censoring: Option<WorkingModel>,
    /// If the arms were not randomized, or to gain precision where they were.
    pub propensity: Option<Propensity>,
    /// Those to which some subjects are [moved](crate::data::Moved), in the order in which a subject meets them.
    pub deadlines: Vec<Deadline>,
    /// The settings of the estimator.
    pub options: Options,
}

/// What [`fit`] finds.
pub struct Fit {
    /// The estimate. Every later output starts from it.
    pub solution: Solution,
    /// With a propensity.
    pub propensities: Option<Propensities>,
    /// The figures behind the warnings.
    pub checks: Checks,
}

/// Cross-fits the working models, floors their curves, sweeps the process, solves the equation, and checks the result.
pub fn fit(control: &Control, problem: &Problem) -> Result<Fit> {
    let Problem { groups, weighted, options, .. } = problem;
    let (process, propensities, _hold) = problem.process(control)?;
    let time_weights = problem.time_weights(&process).into();
    let solution =
        Solution::new(control, Equation::new(control, process, options.ties)?, time_weights, options.variance)?;
    let checks = Checks::new(control, &solution, groups, weighted, options.censoring_floor)?;
    Ok(Fit { solution, propensities, checks })
}

/// One of the things that are cross-fitted side by side.
enum Job<'a> {
    Propensity(&'a Propensity),
    Model(&'a WorkingModel),
}

enum Fitted {
    Propensities(Propensities),
    Curves(Shared<Source>),
}

impl Problem {
    /// One model of each kind, for a single cause and a single group of censorings.
    pub fn new(
        subjects: Subjects,
        folds: Folds,
        failure: Option<WorkingModel>,
        censoring: Option<WorkingModel>,
    ) -> Problem {
        Problem {
            groups: CensoringGroups::single(&subjects),
            weighted: censoring.iter().map(|_| 0).collect(),
            subjects: subjects.into(),
            folds,
            failure: Vec::from_iter(failure),
            censoring,
            propensity: None,
            deadlines: Vec::new(),
            options: Options::default(),
        }
    }

    /// The equation, whether or not it has a root.
    pub fn equation(&self, control: &Control) -> Result<Equation> {
        let (process, _, _hold) = self.process(control)?;
        Equation::new(control, process, self.options.ties)
    }

    fn models(&self) -> impl Iterator<Item = &WorkingModel> {
        self.failure.iter().chain(&self.censoring)
    }

    /// Whether it runs code from outside, which must stay on the caller's thread.
    pub(crate) fn is_foreign(&self) -> bool {
        let of_deadlines = self.deadlines.iter().map(|deadline| &deadline.task);
        let mut others = self.propensity.iter().flat_map(Propensity::tasks).chain(of_deadlines);
        self.models().any(WorkingModel::is_foreign) || others.any(|task| task.learner.is_foreign())
    }

    /// The propensities, and the curves of each of the models in turn.
    fn cross_fit(&self, control: &Control) -> Result<(Option<Propensities>, Vec<Shared<Source>>)> {
        let Problem { subjects, folds, options, .. } = self;
        let tasks =
            self.models().flat_map(WorkingModel::tasks).chain(self.propensity.iter().flat_map(Propensity::tasks));
        let cost = if self.is_foreign() { ON_THIS_THREAD } else { cost_of(tasks) };
        let jobs = self.propensity.iter().map(Job::Propensity).chain(self.models().map(Job::Model));
        let fit = |control: &Control, job| match job {
            Job::Propensity(propensity) => propensity.cross_fit(control, subjects, folds).map(Fitted::Propensities),
            Job::Model(model) => model.cross_fit(control, subjects, folds, options.grid).map(Fitted::Curves),
        };
        let (mut propensities, mut sources) = (None, Vec::new());
        control.for_each(jobs, cost, fit, |fitted| match fitted {
            Fitted::Propensities(found) => propensities = Some(found),
            Fitted::Curves(source) => sources.push(source),
        })?;
        Ok((propensities, sources))
    }

    fn process(&self, control: &Control) -> Result<(Process, Option<Propensities>, Hold)> {
        let Problem { subjects, groups, weighted, options, .. } = self;
        subjects.validate()?;
        groups.validate(subjects)?;
        require(subjects.moved.is_none() || self.propensity.is_none(), "moved clones take no propensity")?;
        require(self.folds.by_row().len() == subjects.count(), "one fold is needed a subject")?;
        require(all_below(weighted, groups.count), "a group of censorings is out of range")?;

        let (propensities, mut failure) = self.cross_fit(control)?;
        let censoring = self.censoring.as_ref().and_then(|_| failure.pop());
        let entry_weight = censoring.as_ref().and_then(|censoring| censoring.entry_weight());
        let hold = Hold::unchecked(
            control,
            failure.iter().chain(&censoring).chain(entry_weight).cloned().collect(),
            Use::FewSweeps,
        );
        let floored = |source, least| Floored::new(control, source, least, options.floor_rule);
        let curves = WorkingCurves {
            failure: failure.into_iter().map(|source| floored(source, options.failure_floor)).collect::<Result<_>>()?,
            censoring: censoring.map(|source| floored(source, options.censoring_floor)).transpose()?,
        };
        let odds = |_| Odds::new(control, subjects, &self.folds, curves.censoring.as_ref(), &self.deadlines);
        let settings = Settings {
            odds: subjects.moved.as_ref().map(odds).transpose()?.map(Shared::from),
            target: propensities.as_ref().map(|own| own.target.clone()),
            is_calibrated: options.variance == Variance::Calibrated,
            subdistribution: (options.hazard == Hazard::Subdistribution)
                .then(|| (groups.clone(), groups.other_than(weighted))),
            most_knots: options.most_knots,
        };
        Ok((Process::new(subjects.clone(), curves, settings)?, propensities, hold))
    }

    /// By slot: the pooled probability of not having been censored in the groups that G corrects for.
    fn time_weights(&self, process: &Process) -> Vec<f64> {
        let Problem { subjects, groups, weighted, options, .. } = self;
        let (times, censoring) = (&process.timeline.time, process.curves.censoring.as_ref().map(|own| &own.source));
        // Under left truncation, each subject's process has a weight of its own instead.
        if !options.stabilize || censoring.is_some_and(|source| source.entry_weight().is_some()) {
            return vec![1.0; times.len()];
        }
        match censoring.and_then(|source| source.group_by_arm()) {
            Some(group) => groups.uncensored(subjects, weighted, Some(group), times, Side::Before),
            None => groups.still_followed(subjects, weighted, times),
        }
    }
}
