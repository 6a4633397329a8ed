//! From a problem to its solution.

use crate::array::Shared;
use crate::control::Control;
use crate::curves::{FloorRule, Floored, Hold, Source, Use};
use crate::data::{CensoringGroups, Subjects};
use crate::equation::{Equation, Solution, Ties, Variance};
use crate::error::Result;
use crate::process::{Process, Settings, Target, WorkingCurves};
use crate::sorted::Side;

/// Which hazard the ratios are of, where causes compete.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hazard {
    /// That among those who are free of every cause.
    CauseSpecific,
    /// That of Fine and Gray.
    Subdistribution,
}

/// The settings of the equation.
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
    /// How the covariance is estimated.
    pub variance: Variance,
    /// Which hazard the ratios are of.
    pub hazard: Hazard,
    /// With more knots than this, the fit is refused before its tables are made.
    pub most_knots: Option<usize>,
}

/// All that one fit needs.
pub struct Problem {
    /// The observed data.
    pub subjects: Shared<Subjects>,
    /// The groups into which their censorings fall.
    pub groups: CensoringGroups,
    /// Those that G corrects for.
    pub weighted: Vec<usize>,
    /// S, by cause.
    pub failure: Vec<Shared<Source>>,
    /// G.
    pub censoring: Option<Shared<Source>>,
    /// With a propensity.
    pub target: Option<Target>,
    /// The settings of the equation.
    pub options: Options,
}

/// Solves a problem's equation.
pub fn fit(control: &Control, problem: &Problem) -> Result<Solution> {
    let (equation, _hold) = pose(control, problem)?;
    let time_weights = time_weights(&equation.process, problem).into();
    Solution::new(control, equation, time_weights, problem.options.variance)
}

/// Floors the curves, and sweeps the process.
pub fn pose(control: &Control, problem: &Problem) -> Result<(Equation, Hold)> {
    let Problem { subjects, groups, weighted, failure, censoring, options, .. } = problem;
    subjects.validate()?;
    groups.validate(subjects)?;
    let entry_weight = censoring.as_ref().and_then(|censoring| censoring.entry_weight());
    let hold = Hold::unchecked(
        control,
        failure.iter().chain(censoring).chain(entry_weight).cloned().collect(),
        Use::FewSweeps,
    );

    let floored = |source: &Shared<Source>, least| Floored::new(control, source.clone(), least, options.floor_rule);
    let curves = WorkingCurves {
        failure: failure.iter().map(|source| floored(source, options.failure_floor)).collect::<Result<_>>()?,
        censoring: censoring.as_ref().map(|source| floored(source, options.censoring_floor)).transpose()?,
    };
    let settings = Settings {
        target: problem.target.clone(),
        is_calibrated: options.variance == Variance::Calibrated,
        subdistribution: (options.hazard == Hazard::Subdistribution)
            .then(|| (groups.clone(), groups.other_than(weighted))),
        most_knots: options.most_knots,
    };
    let process = Process::new(subjects.clone(), curves, settings)?;
    Ok((Equation::new(control, process, options.ties)?, hold))
}

/// By slot: the pooled chance of not having been censored in the groups that G corrects for.
fn time_weights(process: &Process, Problem { subjects, groups, weighted, options, .. }: &Problem) -> Vec<f64> {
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
