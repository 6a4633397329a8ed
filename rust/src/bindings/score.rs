use numpy::{IntoPyArray, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::{In, Out, Runtime, flat};
use crate::error::{Error, require};
use crate::newton::Evaluation;
use crate::score::{Equation, SOLVER, Sums};

/// `(at_risk, events, tilted_events, ties)`, with no tilted events for arms.
#[derive(FromPyObject)]
pub struct PySums<'py>(In<'py, f64>, In<'py, f64>, Option<In<'py, f64>>, In<'py, i64>);

impl PySums<'_> {
    fn equation(&self) -> PyResult<Equation<'_>> {
        let (at_risk, events) = (flat(&self.0)?, flat(&self.1)?);
        let sums = match &self.2 {
            Some(tilted) => Sums::Moments { at_risk, tilted_events: flat(tilted)?, events },
            None => Sums::Arms { at_risk, events },
        };
        Ok(Equation { sums, ties: flat(&self.3)? })
    }
}

#[pyfunction]
pub fn evaluate(
    py: Python,
    runtime: &Runtime,
    sums: PySums,
    beta: Vec<f64>,
    weights: In<f64>,
) -> PyResult<(f64, Vec<f64>, Vec<f64>)> {
    let (equation, weights) = (sums.equation()?, flat(&weights)?);
    let found = runtime.run(py, |control| equation.evaluate(control, &beta, weights))?;
    Ok((found.value, found.score, found.information))
}

/// The root, for sums that do not depend on β.
#[pyfunction]
pub fn solve(py: Python, runtime: &Runtime, sums: PySums, start: Vec<f64>, weights: In<f64>) -> PyResult<Vec<f64>> {
    let (equation, weights) = (sums.equation()?, flat(&weights)?);
    Ok(runtime.run(py, |control| SOLVER.maximize(start, |beta| equation.evaluate(control, beta, weights)))?.0)
}

/// The root, for sums that need a sweep at every step; `callback(beta)` returns what `evaluate` does.
#[pyfunction]
pub fn solve_with(callback: Bound<PyAny>, start: Vec<f64>) -> PyResult<Vec<f64>> {
    let mut raised = None;
    let outcome = SOLVER.maximize(start, |beta| {
        let returned = callback.call1((beta,)).and_then(|found| found.extract::<(f64, Vec<f64>, Vec<f64>)>());
        let (value, score, information) = returned.map_err(|error| {
            raised = Some(error);
            Error::Interrupted
        })?;
        require(score.len() == beta.len() && information.len() == beta.len().pow(2), "wrong number of terms")?;
        Ok(Evaluation { value, score, information })
    });
    outcome.map(|(beta, _)| beta).map_err(|error| raised.unwrap_or_else(|| error.into()))
}

#[pyfunction]
pub fn residual_terms<'py>(
    py: Python<'py>,
    runtime: &Runtime,
    sums: PySums,
    beta: Vec<f64>,
) -> PyResult<Out<'py, f64>> {
    let equation = sums.equation()?;
    Ok(runtime.run(py, |control| equation.residual_terms(control, &beta))?.into_pyarray(py))
}

#[pyfunction]
pub fn outer_sum<'py>(py: Python<'py>, runtime: &Runtime, table: In<f64>) -> PyResult<Out<'py, f64>> {
    let (width, table) = (table.shape().last().copied().unwrap_or(0), flat(&table)?);
    Ok(runtime.run(py, |control| crate::score::outer_sum(control, table, width))?.into_pyarray(py))
}
