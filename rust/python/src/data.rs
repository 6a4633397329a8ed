//! The data, read from the attributes of Python's own classes.

use drcox::data::{CensoringGroups, Episodes, Folds, LinearTerms, Moved, SmallStrata, Subjects};
use drcox::error::{Error, Result};
use drcox::learners::Sample;
use pyo3::prelude::*;

use crate::arrays::{In, Indices};
use crate::errors::Fallible;

/// One of some settings, by its name.
pub fn named<T: Copy>(name: &str, choices: &[(&str, T)]) -> Result<T> {
    let found = choices.iter().find(|(own, _)| *own == name);
    found.map(|&(_, value)| value).ok_or(Error::Invalid("there is no such setting"))
}

/// `Rows`.
#[derive(FromPyObject)]
struct PyRows<'py> {
    time: In,
    failed: In<bool>,
    cause: Option<Indices>,
    cause_count: usize,
    entry: Option<In>,
    arm: Indices,
    arm_count: usize,
    linear_terms: Option<In>,
    stratum: Indices,
    stratum_count: usize,
    weights: In,
    cluster: Option<Indices>,
    has_few_clusters: bool,
    small_strata: Option<PySmallStrata>,
    moved: Option<PyMoved<'py>>,
    layout: PyLayout,
}

#[derive(FromPyObject)]
struct PyMoved<'py> {
    unmoved: Bound<'py, PyAny>,
    parent: Indices,
    shift: In,
    joins: In,
}

impl PyMoved<'_> {
    fn moved(self) -> Fallible<Moved> {
        let PyMoved { unmoved, parent, shift, joins } = self;
        Ok(Moved { unmoved: subjects(&unmoved)?.into(), parent: parent.0, shift: shift.into(), joins: joins.into() })
    }
}

#[derive(FromPyObject)]
struct PyLayout {
    tau: f64,
}

#[derive(FromPyObject)]
struct PySmallStrata {
    group: Indices,
    correction: In,
}

pub fn subjects(object: &Bound<PyAny>) -> Fallible<Subjects> {
    let rows: PyRows = object.extract()?;
    let linear_terms = |values: In| -> Fallible<_> {
        let names = object.getattr("shown_terms")?.extract()?;
        let of_treatment = object.getattr("layout")?.getattr("treatment_terms")?.extract()?;
        Ok(LinearTerms { values: values.columns()?, names, of_treatment })
    };
    let subjects = Subjects {
        time: rows.time.into(),
        failed: rows.failed.into(),
        cause: rows.cause.map(|cause| cause.0),
        cause_count: rows.cause_count,
        entry: rows.entry.map(Into::into),
        tau: rows.layout.tau,
        arm: rows.arm.0,
        arm_count: rows.arm_count,
        linear_terms: rows.linear_terms.map(linear_terms).transpose()?,
        stratum: rows.stratum.0,
        stratum_count: rows.stratum_count,
        weights: rows.weights.into(),
        cluster: rows.cluster.map(|cluster| cluster.0),
        has_few_clusters: rows.has_few_clusters,
        moved: rows.moved.map(PyMoved::moved).transpose()?,
        small_strata: rows
            .small_strata
            .map(|small| SmallStrata { group: small.group.0, correction: small.correction.into() }),
    };
    subjects.validate()?;
    Ok(subjects)
}

/// `CensoringGroups`.
#[derive(FromPyObject)]
pub struct PyGroups {
    phase: In<i64>,
    names: Vec<String>,
    administrative: Option<usize>,
    imposed: Vec<usize>,
}

impl From<PyGroups> for CensoringGroups {
    fn from(groups: PyGroups) -> Self {
        let PyGroups { phase, names, administrative, imposed } = groups;
        CensoringGroups { phase: phase.into(), count: names.len(), administrative, imposed }
    }
}

/// `Episodes`.
#[derive(FromPyObject)]
pub struct PyEpisodes {
    subject: Indices,
    start: In,
    late: In<bool>,
}

impl PyEpisodes {
    pub fn of(self, subjects: usize) -> Fallible<Episodes> {
        Ok(Episodes::new(subjects, &self.subject.0, self.start.into(), self.late.into())?)
    }
}

/// `Split`.
#[derive(FromPyObject)]
pub struct PySplit<'py> {
    fold: In<u16>,
    names: Vec<Bound<'py, PyAny>>,
    seeds: Bound<'py, PyAny>,
}

impl PySplit<'_> {
    pub fn subject_count(&self) -> usize {
        self.fold.len()
    }

    pub fn folds(&self) -> Fallible<Folds> {
        let names = self.names.iter().map(|name| name.str()?.extract()).collect::<PyResult<_>>()?;
        Ok(Folds::new(self.fold.values.clone(), names)?)
    }

    pub fn seeds(&self, role: &str) -> PyResult<Vec<u64>> {
        self.seeds.get_item(role)?.extract()
    }
}

/// `Sample`.
#[derive(FromPyObject)]
pub struct PySample {
    time: In,
    event: In<bool>,
    start: Option<In>,
    weights: Option<In>,
    columns: In,
    arm_columns: usize,
    units: In<u32>,
    subjects: In<u32>,
    replication: f64,
    seed: u64,
}

impl PySample {
    pub fn sample(self) -> Fallible<Sample> {
        let sample = Sample {
            time: self.time.into(),
            event: self.event.into(),
            start: self.start.map(Into::into),
            weights: self.weights.map(Into::into),
            columns: self.columns.columns()?,
            arm_columns: self.arm_columns,
            units: self.units.into(),
            subjects: self.subjects.into(),
            replication: self.replication,
            seed: self.seed,
        };
        sample.validate()?;
        Ok(sample)
    }
}
