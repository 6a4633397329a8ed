//! Carrying out one problem, or many.

use std::collections::HashMap;
use std::sync::Mutex;

use drcox::checks::{Checks, Losses};
use drcox::curves::{Floor, Floored};
use drcox::{Fit, Problem};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{Matrix, Vector, matrix, vector};
use crate::curves::Curves;
use crate::data::{PySplit, subjects};
use crate::equation::{Equation, Solution};
use crate::errors::{Fallible, Read, exception, foreign};
use crate::problem::{PyGrid, PyProblem, working_model};
use crate::runtime::{run, run_with_progress};

/// The model's, the baseline's, and the SE of their difference.
pub type PyLosses = (f64, f64, f64);

pub fn losses(found: Losses) -> PyLosses {
    (found.model, found.baseline, found.se)
}

/// What Python makes its `Solved` of.
#[derive(IntoPyObject)]
pub struct Solved<'py> {
    solution: Solution,
    propensities: Option<(Matrix<'py>, Vector<'py, bool>, PyLosses)>,
    positivity: Option<(Vector<'py>, Vector<'py>, Vector<'py>)>,
    mean_weight: Option<(Vector<'py>, Vector<'py>, f64, Vector<'py>)>,
    deadlines: Vec<(Vector<'py>, Vector<'py>, Vector<'py>)>,
    floor_may_matter: bool,
    subjects: Vec<usize>,
    events: Vec<usize>,
}

impl<'py> Solved<'py> {
    fn new(py: Python<'py>, fit: Fit, rows: Py<PyAny>) -> Fallible<Self> {
        let Checks { positivity, mean_weight, floor_may_matter, subjects, events } = fit.checks;
        let array = |values: Vec<f64>| values.into_pyarray(py);
        let propensities = |own: drcox::crossfit::Propensities| -> Fallible<_> {
            Ok((matrix(py, own.probabilities)?, vector(py, &own.target.is_member), losses(own.losses)))
        };
        let totals = fit.solution.process().odds.iter().flat_map(|odds| odds.totals.clone());
        Ok(Solved {
            deadlines: totals.map(|own| (array(own.missed), array(own.moved), array(own.se))).collect(),
            solution: Solution { inner: fit.solution.into(), rows },
            propensities: fit.propensities.map(propensities).transpose()?,
            positivity: positivity.map(|own| (array(own.times), array(own.time_weights), array(own.low_share))),
            mean_weight: mean_weight.map(|own| (array(own.mean), array(own.se), own.horizon, array(own.failed))),
            floor_may_matter,
            subjects,
            events,
        })
    }
}

#[pyfunction]
pub fn fit<'py>(py: Python<'py>, given: Read<PyProblem>, progress: Option<Py<PyAny>>) -> Fallible<Solved<'py>> {
    let (problem, rows) = given.0.problem()?;
    Solved::new(py, run_with_progress(py, progress, move |control| drcox::fit(control, &problem))?, rows)
}

#[pyfunction]
pub fn fit_each(py: Python, next: Py<PyAny>, finish: Py<PyAny>) -> Fallible<()> {
    // By the number of each problem that is under way: Python's label for it, and its `Rows`.
    let (under_way, mut made) = (Mutex::new(HashMap::new()), 0usize);
    let under_way = || under_way.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    let mut next = move |py: Python| -> Fallible<Option<Problem>> {
        let Some((label, given)) = next.bind(py).call0()?.extract::<Option<(Py<PyAny>, PyProblem)>>()? else {
            return Ok(None);
        };
        let (problem, rows) = given.problem()?;
        under_way().insert(made, (label, rows));
        made += 1;
        Ok(Some(problem))
    };
    let finish = |py: Python, number: usize, fit: drcox::Result<Fit>| -> Fallible<()> {
        let (label, rows) = under_way().remove(&number).ok_or(drcox::Error::Invalid("there is no such problem"))?;
        match fit {
            Ok(fit) => finish.call1(py, (label, Solved::new(py, fit, rows)?))?,
            Err(error) => finish.call1(py, (label, exception(py, error)))?,
        };
        Ok(())
    };
    run(py, |control| {
        let next = || Python::attach(&mut next).map_err(foreign);
        drcox::batch::fit_each(control, next, |number, fit| {
            Python::attach(|py| finish(py, number, fit)).map_err(foreign)
        })
    })
}

#[pyfunction]
pub fn pose(py: Python, given: Read<PyProblem>) -> Fallible<Equation> {
    let (problem, rows) = given.0.problem()?;
    Ok(Equation { inner: run(py, |control| problem.equation(control))?, rows })
}

#[pyfunction]
pub fn cross_fit(rows: Bound<PyAny>, plan: Bound<PyAny>, split: Read<PySplit>, grid: Read<PyGrid>) -> Fallible<Curves> {
    let (Read(split), Read(grid)) = (split, grid);
    let (subjects, model, folds) = (subjects(&rows)?.into(), working_model(&plan, &split)?, split.folds()?);
    let source = run(rows.py(), |control| model.cross_fit(control, &subjects, &folds, grid.into()))?;
    Ok(Curves { inner: (Floored { source, floor: Floor::NONE }, subjects), rows: rows.unbind() })
}
