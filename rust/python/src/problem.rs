//! A problem, read from the plan that Python has made.

use drcox::censoring::{Censoring, EntryClock, Exposure, HazardTask};
use drcox::crossfit::{Deadline, Grid, Propensity, PropensityModel, Task, WorkingModel};
use drcox::curves::GivenCurves;
use drcox::data::CensoringGroups;
use drcox::equation::Variance;
use drcox::error::Error;
use drcox::table::Table;
use drcox::{Hazard, Options, Problem};
use pyo3::prelude::*;

use crate::arrays::{In, Indices};
use crate::curves::Curves;
use crate::data::{PyEpisodes, PyGroups, PySample, PySplit, named, subjects};
use crate::equation::{floor_rule, ties};
use crate::errors::Fallible;
use crate::learners::learner;

#[derive(FromPyObject)]
struct PyTask<'py> {
    name: String,
    role: String,
    fitter: Bound<'py, PyAny>,
    training: PyTraining,
}

#[derive(FromPyObject)]
struct PyTraining {
    design: PyDesign,
    sample: PySample,
    episodes: PyEpisodes,
    row_of_episode: In<u32>,
}

#[derive(FromPyObject)]
struct PyDesign {
    arm_coding: In,
}

impl PyTask<'_> {
    fn task(self, split: &PySplit) -> Fallible<Task> {
        self.task_of(split, split.subject_count())
    }

    fn task_of(self, split: &PySplit, subject_count: usize) -> Fallible<Task> {
        let PyTraining { design, sample, episodes, row_of_episode } = self.training;
        Ok(Task {
            name: self.name,
            learner: learner(&self.fitter)?,
            sample: sample.sample()?,
            episodes: episodes.of(subject_count)?,
            row_of_episode: row_of_episode.into(),
            arm_coding: design.arm_coding.to_table()?,
            seeds: split.seeds(&self.role)?,
        })
    }
}

fn numbered(tasks: Vec<(usize, PyTask)>, split: &PySplit, subject_count: usize) -> Fallible<Vec<(usize, Task)>> {
    tasks.into_iter().map(|(number, task)| Ok((number, task.task_of(split, subject_count)?))).collect()
}

#[derive(FromPyObject)]
struct PyFailurePlan<'py> {
    task: PyTask<'py>,
    landmark_cause: Option<usize>,
}

#[derive(FromPyObject)]
struct PyExposure {
    opens: In,
    closes: In,
    includes_opening: bool,
}

#[derive(FromPyObject)]
struct PyHazardTask<'py> {
    group: usize,
    task: PyTask<'py>,
    follows_later_values: bool,
    occurs: In<bool>,
    exposure: Option<PyExposure>,
}

#[derive(FromPyObject)]
struct PyEntryClock {
    time: In,
    order: Indices,
    is_stabilized: bool,
}

#[derive(FromPyObject)]
struct PyCensoringPlan<'py> {
    groups: PyGroups,
    discrete: Vec<(usize, PyTask<'py>)>,
    hazards: Vec<PyHazardTask<'py>>,
    pooled: Option<usize>,
    is_pooled_by_arm: bool,
    entry_clock: Option<PyEntryClock>,
}

impl PyCensoringPlan<'_> {
    fn censoring(self, split: &PySplit) -> Fallible<Censoring> {
        let groups = CensoringGroups::from(self.groups);
        let count = groups.phase.len();
        let exposure = |own: PyExposure| Exposure {
            opens: own.opens.into(),
            closes: own.closes.into(),
            includes_opening: own.includes_opening,
        };
        let hazard = |own: PyHazardTask| {
            Ok(HazardTask {
                group: own.group,
                task: own.task.task_of(split, count)?,
                follows_later_values: own.follows_later_values,
                occurs: own.occurs.to_vec(),
                exposure: own.exposure.map(exposure),
            })
        };
        let entry_clock = |own: PyEntryClock| EntryClock {
            time: own.time.into(),
            order: own.order.0,
            is_stabilized: own.is_stabilized,
        };
        Ok(Censoring {
            groups,
            discrete: numbered(self.discrete, split, count)?,
            hazards: self.hazards.into_iter().map(hazard).collect::<Fallible<_>>()?,
            pooled: self.pooled,
            is_pooled_by_arm: self.is_pooled_by_arm,
            entry_clock: self.entry_clock.map(entry_clock),
        })
    }
}

#[derive(FromPyObject)]
struct PyGivenCurves {
    role: String,
    values: In,
    checksum: u64,
    row_of_subject: Indices,
    columns: In<isize>,
    steps: In,
}

impl PyGivenCurves {
    fn curves(self) -> Fallible<GivenCurves> {
        let view = self.values.view()?;
        let values = Table::new(view.rows(), view.columns(), self.values.values.clone())?;
        Ok(GivenCurves::new(
            &self.role,
            (values, self.checksum),
            self.row_of_subject.0,
            self.columns.into(),
            self.steps.into(),
        )?)
    }
}

/// From a `FailurePlan`, a `CensoringPlan`, `GivenCurves`, or the `Curves` of a model that has been fitted.
pub fn working_model(plan: &Bound<PyAny>, split: &PySplit) -> Fallible<WorkingModel> {
    if let Ok(curves) = plan.cast::<Curves>() {
        return Ok(WorkingModel::Fitted(curves.get().inner.0.source.clone()));
    }
    Ok(match plan.get_type().name()?.to_str()? {
        "FailurePlan" => match plan.extract()? {
            PyFailurePlan { task, landmark_cause: None } => WorkingModel::Failure(task.task(split)?),
            PyFailurePlan { task, landmark_cause: Some(cause) } => {
                WorkingModel::Landmark { task: task.task(split)?, cause }
            }
        },
        "CensoringPlan" => WorkingModel::Censoring(plan.extract::<PyCensoringPlan>()?.censoring(split)?),
        "GivenCurves" => WorkingModel::Given(plan.extract::<PyGivenCurves>()?.curves()?),
        _ => return Err(Error::Invalid("there is no such working model").into()),
    })
}

#[derive(FromPyObject)]
struct PyPropensityPlan<'py> {
    clip: Option<f64>,
    population: Option<usize>,
    columns: Option<In>,
    against_the_rest: Vec<(usize, PyTask<'py>)>,
    probabilities: Option<In>,
}

impl PyPropensityPlan<'_> {
    fn propensity(self, split: &PySplit) -> Fallible<Propensity> {
        let model = match (self.columns, self.probabilities) {
            (Some(columns), _) => PropensityModel::Logistic(columns.columns()?),
            (_, Some(probabilities)) => PropensityModel::Given(probabilities.to_table()?),
            _ if self.against_the_rest.is_empty() => PropensityModel::Randomized,
            _ => PropensityModel::AgainstTheRest(numbered(self.against_the_rest, split, split.subject_count())?),
        };
        Ok(Propensity { model, clip: self.clip.unwrap_or(0.0), population: self.population })
    }
}

#[derive(FromPyObject)]
struct PyDeadlinePlan<'py> {
    task: PyTask<'py>,
    time: In,
    moved_clone: In<i64>,
    clip: f64,
}

impl PyDeadlinePlan<'_> {
    fn deadline(self, split: &PySplit) -> Fallible<Deadline> {
        Ok(Deadline {
            task: self.task.task(split)?,
            time: self.time.into(),
            moved_clone: self.moved_clone.into(),
            clip: self.clip,
        })
    }
}

#[derive(FromPyObject)]
pub struct PyGrid {
    knots: Option<usize>,
    lags: Option<usize>,
}

impl From<PyGrid> for Grid {
    fn from(grid: PyGrid) -> Grid {
        Grid { knots: grid.knots, lags: grid.lags }
    }
}

#[derive(FromPyObject)]
struct PyOptions {
    ties: String,
    stabilize: bool,
    censoring_floor: f64,
    failure_floor: f64,
    floor_rule: String,
    grid: PyGrid,
    variance: String,
    is_subdistribution: bool,
    most_knots: Option<usize>,
}

impl PyOptions {
    fn options(self) -> Fallible<Options> {
        let variances = [
            ("model-based", Variance::ModelBased),
            ("robust", Variance::Robust),
            ("sandwich", Variance::Sandwich),
            ("calibrated", Variance::Calibrated),
        ];
        Ok(Options {
            ties: ties(&self.ties)?,
            stabilize: self.stabilize,
            censoring_floor: self.censoring_floor,
            failure_floor: self.failure_floor,
            floor_rule: floor_rule(&self.floor_rule)?,
            grid: self.grid.into(),
            variance: named(&self.variance, &variances)?,
            hazard: if self.is_subdistribution { Hazard::Subdistribution } else { Hazard::CauseSpecific },
            most_knots: self.most_knots,
        })
    }
}

#[derive(FromPyObject)]
pub struct PyProblem<'py> {
    rows: Bound<'py, PyAny>,
    split: PySplit<'py>,
    groups: PyGroups,
    weighted: Vec<usize>,
    failure: Vec<Bound<'py, PyAny>>,
    censoring: Option<Bound<'py, PyAny>>,
    propensity: Option<PyPropensityPlan<'py>>,
    deadlines: Vec<PyDeadlinePlan<'py>>,
    options: PyOptions,
}

impl PyProblem<'_> {
    /// With Python's `Rows`.
    pub fn problem(self) -> Fallible<(Problem, Py<PyAny>)> {
        let split = &self.split;
        let problem = Problem {
            subjects: subjects(&self.rows)?.into(),
            folds: split.folds()?,
            groups: self.groups.into(),
            weighted: self.weighted,
            failure: self.failure.iter().map(|plan| working_model(plan, split)).collect::<Fallible<_>>()?,
            censoring: self.censoring.map(|plan| working_model(&plan, split)).transpose()?,
            propensity: self.propensity.map(|plan| plan.propensity(split)).transpose()?,
            deadlines: self.deadlines.into_iter().map(|plan| plan.deadline(split)).collect::<Fallible<_>>()?,
            options: self.options.options()?,
        };
        Ok((problem, self.rows.unbind()))
    }
}
