//! The estimating equation. Each `Py` type mirrors the named tuple of `drcox.engine.equation`.

use numpy::{IntoPyArray, PyArray2, PyArrayMethods, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::{Fallible, In, Integers, Out, Runtime, flat, width_of};
use drcox::error::{Error, require};
use drcox::newton::Evaluation;
use drcox::score::{Equation, SOLVER, Sums};

/// Arms have no `tilted_events`.
#[derive(FromPyObject)]
pub struct PyRiskSums<'py> {
    at_risk: In<'py, f64>,
    events: In<'py, f64>,
    tilted_events: Option<In<'py, f64>>,
    ties: Integers<'py>,
}

impl PyRiskSums<'_> {
    fn equation(&self) -> Fallible<Equation<'_>> {
        let (at_risk, events) = (flat(&self.at_risk)?, flat(&self.events)?);
        let sums = match &self.tilted_events {
            Some(tilted) => Sums::Moments { at_risk, tilted_events: flat(tilted)?, events },
            None => Sums::Arms { at_risk, events },
        };
        Ok(Equation { sums, ties: flat(&self.ties)? })
    }
}

/// A dictionary in Python.
#[derive(FromPyObject, IntoPyObject)]
#[pyo3(from_item_all)]
pub struct PyEvaluation {
    value: f64,
    score: Vec<f64>,
    information: Vec<f64>,
}

/// A dictionary in Python.
#[derive(IntoPyObject)]
pub struct PyResidualTables<'py> {
    mean: Out<'py, f64>,
    spared: Out<'py, f64>,
    hazard: Out<'py, f64>,
}

#[pyfunction]
pub fn evaluate(
    py: Python,
    runtime: &Runtime,
    sums: PyRiskSums,
    beta: Vec<f64>,
    weights: In<f64>,
) -> Fallible<PyEvaluation> {
    let (equation, weights) = (sums.equation()?, flat(&weights)?);
    let Evaluation { value, score, information } =
        runtime.run(py, |control| equation.evaluate(control, &beta, weights))?;
    Ok(PyEvaluation { value, score, information })
}

/// The root, for sums that do not depend on β.
#[pyfunction]
pub fn solve(py: Python, runtime: &Runtime, sums: PyRiskSums, start: Vec<f64>, weights: In<f64>) -> Fallible<Vec<f64>> {
    let (equation, weights) = (sums.equation()?, flat(&weights)?);
    let (root, _) =
        runtime.run(py, |control| SOLVER.maximize(start, |beta| equation.evaluate(control, beta, weights)))?;
    Ok(root)
}

/// The root, for sums that need a sweep at every step; `callback(beta)` returns what `evaluate` does.
#[pyfunction]
pub fn solve_with(callback: Bound<PyAny>, start: Vec<f64>) -> Fallible<Vec<f64>> {
    let mut raised = None;
    let outcome = SOLVER.maximize(start, |beta| {
        let returned = callback.call1((beta,)).and_then(|found| found.extract::<PyEvaluation>());
        let PyEvaluation { value, score, information } = returned.map_err(|error| {
            raised = Some(error.into());
            Error::Interrupted
        })?;
        require(score.len() == beta.len() && information.len() == beta.len().pow(2), "wrong number of terms")?;
        Ok(Evaluation { value, score, information })
    });
    outcome.map(|(root, _)| root).map_err(|error| raised.unwrap_or_else(|| error.into()))
}

#[pyfunction]
pub fn residual_tables<'py>(
    py: Python<'py>,
    runtime: &Runtime,
    sums: PyRiskSums,
    beta: Vec<f64>,
) -> Fallible<PyResidualTables<'py>> {
    let equation = sums.equation()?;
    let tables = runtime.run(py, |control| equation.residual_tables(control, &beta))?;
    Ok(PyResidualTables {
        mean: tables.mean.into_pyarray(py),
        spared: tables.spared.into_pyarray(py),
        hazard: tables.hazard.into_pyarray(py),
    })
}

#[pyfunction]
pub fn add_outer(py: Python, mut table: PyReadwriteArray2<f64>, by_row: In<f64>, by_column: In<f64>) -> Fallible<()> {
    require(table.is_c_contiguous(), "the table is not row-major")?;
    let (table, by_row, by_column) = (table.as_slice_mut()?, flat(&by_row)?, flat(&by_column)?);
    Ok(py.detach(|| drcox::score::add_outer(table, by_row, by_column))?)
}

#[pyfunction]
pub fn outer_sum<'py>(py: Python<'py>, runtime: &Runtime, table: In<f64>) -> Fallible<Out<'py, f64>> {
    let (width, table) = (width_of(&table), flat(&table)?);
    Ok(runtime.run(py, |control| drcox::score::outer_sum(control, table, width))?.into_pyarray(py))
}

#[pyfunction]
pub fn inverse<'py>(py: Python<'py>, matrix: In<f64>, least: f64) -> Fallible<Option<Bound<'py, PyArray2<f64>>>> {
    let (size, matrix) = (width_of(&matrix), flat(&matrix)?);
    require(matrix.len() == size * size, "the matrix is not square")?;
    let inverse = drcox::linalg::inverse(matrix, size, least);
    Ok(inverse.map(|inverse| inverse.into_pyarray(py).reshape([size, size])).transpose()?)
}

#[pyfunction]
pub fn kaplan_meier<'py>(py: Python<'py>, weights: In<f64>, is_event: In<bool>) -> Fallible<Out<'py, f64>> {
    Ok(drcox::hazards::kaplan_meier(flat(&weights)?, flat(&is_event)?)?.into_pyarray(py))
}
