//! The data, read from the attributes of Python's own classes.

use drcox::data::{CensoringGroups, Episodes, Folds, LinearTerms, SmallStrata, Subjects};
use pyo3::prelude::*;

use crate::arrays::{In, Indices};
use crate::errors::Fallible;

/// `Rows`.
#[derive(FromPyObject)]
struct PyRows {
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
    layout: PyLayout,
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
        Ok(LinearTerms { values: values.columns()?, names: object.getattr("shown_terms")?.extract()? })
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
}

impl From<PyGroups> for CensoringGroups {
    fn from(groups: PyGroups) -> Self {
        CensoringGroups { phase: groups.phase.into(), count: groups.names.len() }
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
}

impl PySplit<'_> {
    pub fn folds(self) -> Fallible<Folds> {
        Ok(Folds::new(self.fold.into(), self.names.iter().map(ToString::to_string).collect())?)
    }
}
