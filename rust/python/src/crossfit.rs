//! Cross-fitted models as the diagnostics see them, and the sums by which Python plans one.

use drcox::array::Shared;
use drcox::crossfit::{self, Grid};
use drcox::error::require;
use drcox::kaplan_meier::{Exit, FollowUp, KaplanMeier};
use drcox::sorted::Side;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Vector, vector};
use crate::data::{PySample, subjects};
use crate::errors::{Fallible, Read};
use crate::fit::losses;
use crate::learners::Model;
use crate::runtime::run;

#[pyclass(frozen, module = "drcox._core")]
pub struct CrossFit(pub Shared<crossfit::CrossFit>);

#[pymethods]
impl CrossFit {
    #[getter]
    fn models(&self) -> Vec<Model> {
        self.0.models.iter().cloned().map(Model).collect()
    }

    fn losses(&self, py: Python, most_rows: usize) -> Fallible<(f64, f64, f64)> {
        run(py, |control| self.0.losses(control, most_rows)).map(losses)
    }
}

#[pyclass(frozen, module = "drcox._core")]
pub struct ScoreTests(crossfit::ScoreTests);

#[pymethods]
impl ScoreTests {
    #[new]
    fn new(py: Python, sample: Read<PySample>, arm: Indices, arm_count: usize) -> Fallible<Self> {
        let sample = sample.0.sample()?;
        run(py, |control| crossfit::ScoreTests::new(control, &sample, arm.0, arm_count)).map(ScoreTests)
    }

    fn largest(&self, values: In, current: In) -> Fallible<f64> {
        Ok(self.0.largest(&values, &current)?)
    }
}

type Steps<'py> = (Vector<'py>, Vector<'py>);

#[pyfunction]
pub fn staggered(py: Python<'_>, exits: In, knots: usize) -> Fallible<Option<(Steps<'_>, Steps<'_>)>> {
    let found = run(py, |_| Ok(Grid { knots: Some(knots), lags: None }.staggered(&exits)))?;
    let steps = |own: crossfit::Steps| (vector(py, &own.at), vector(py, &own.read));
    Ok(found.map(|found| (steps(found.failure), steps(found.censoring))))
}

#[pyfunction]
pub fn total_at_risk(py: Python<'_>, start: Option<In>, time: In, values: In, times: In) -> Fallible<Vector<'_>> {
    require(start.iter().chain([&values]).all(|own| own.len() == time.len()), "one value is needed a row")?;
    let follow_up = FollowUp { start: start.as_deref(), time: &time };
    Ok(run(py, |_| Ok(follow_up.total_at_risk(&values, &times)))?.into_pyarray(py))
}

#[pyfunction]
pub fn kaplan_meier_before<'py>(rows: Bound<'py, PyAny>, times: In) -> Fallible<Vector<'py>> {
    let subjects = subjects(&rows)?;
    let curve = || {
        KaplanMeier::new(
            subjects.follow_up(),
            |own| subjects.weights[own],
            |own| Exit::event_if(subjects.has_event(own)),
        )
    };
    Ok(run(rows.py(), |_| Ok(curve().read(&times, Side::Before)))?.into_pyarray(rows.py()))
}
