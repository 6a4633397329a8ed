//! Parametric models of the time to failure.

use drcox::error::{Error, require};
use drcox::parametric::{Family, Jet, LifeTable, Maximum, Regression};
use drcox::table::Table;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, Vector, matrix};
use crate::errors::Fallible;
use crate::runtime::run;

/// The parameters, the objective, and its information.
type Found<'py> = (Vector<'py>, f64, Matrix<'py>);

fn family(name: &str) -> Fallible<Family> {
    Ok(match name {
        "exponential" => Family::Exponential,
        "weibull" => Family::Weibull,
        "gompertz" => Family::Gompertz,
        "lognormal" => Family::LogNormal,
        "loglogistic" => Family::LogLogistic,
        "gengamma" => Family::GeneralizedGamma,
        _ => Err(Error::Invalid("there is no such family"))?,
    })
}

fn found(py: Python<'_>, Maximum { parameters, at }: Maximum) -> Fallible<Found<'_>> {
    let information = matrix(py, Table::new(parameters.len(), parameters.len(), at.information)?)?;
    Ok((parameters.into_pyarray(py), at.value, information))
}

#[pyfunction]
pub fn fit_family<'py>(py: Python<'py>, name: &str, times: In, failures: In, at_risk: In) -> Fallible<Found<'py>> {
    let (family, table) = (family(name)?, LifeTable { times: &times, failures: &failures, at_risk: &at_risk });
    found(py, run(py, |control| table.fit(control, family))?)
}

#[pyfunction]
pub fn fit_regression<'py>(
    py: Python<'py>,
    name: &str,
    time: In,
    failed: In<bool>,
    weights: In,
    x: In,
) -> Fallible<Found<'py>> {
    let model = Regression { family: family(name)?, time: &time, failed: &failed, weights: &weights, x: x.view()? };
    found(py, run(py, |control| model.fit(control))?)
}

#[pyfunction]
pub fn family_hazards<'py>(
    py: Python<'py>,
    name: &str,
    parameters: In,
    times: In,
) -> Fallible<(Matrix<'py>, Matrix<'py>)> {
    let family = family(name)?;
    require(parameters.len() == family.size(), "the family has other parameters")?;
    let hazards = run(py, |_| Ok(Vec::from_iter(times.iter().map(|&time| family.hazards(&parameters, time)))))?;
    let cell = |jet: Jet, column: usize| if column == 0 { jet.value } else { jet.gradient[column - 1] };
    let log = Table::from_fn(times.len(), 1 + family.size(), |row, column| cell(hazards[row].log, column));
    let cumulative =
        Table::from_fn(times.len(), 1 + family.size(), |row, column| cell(hazards[row].cumulative, column));
    Ok((matrix(py, log)?, matrix(py, cumulative)?))
}
