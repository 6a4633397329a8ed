//! The equation and its solution.

use drcox::array::Shared;
use drcox::curves::FloorRule;
use drcox::equation::{self, Ties, Variance};
use drcox::error::Result;
use drcox::table::Table;
use numpy::{IntoPyArray, PyArray2, PyArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, Vector, indices, matrix, vector};
use crate::data::named;
use crate::errors::Fallible;
use crate::handles::handle;
use crate::process::{Process, Sums};
use crate::runtime::run;
use crate::variance::Leverage;

pub fn ties(name: &str) -> Result<Ties> {
    named(name, &[("efron", Ties::Efron), ("breslow", Ties::Breslow)])
}

pub fn floor_rule(name: &str) -> Result<FloorRule> {
    named(name, &[("clip", FloorRule::Clip), ("rescale", FloorRule::Rescale)])
}

#[pyclass(frozen, get_all, module = "drcox._core")]
pub struct ResidualTables {
    mean: Py<PyArray2<f64>>,
    hazard: Py<PyArray2<f64>>,
}

handle!(Equation(equation::Equation) {
    #[staticmethod]
    fn over(py: Python, process: &Process, ties: &str) -> Fallible<Self> {
        let inner = run(py, |control| equation::Equation::new(control, process.inner.clone(), self::ties(ties)?))?;
        Ok(Equation::of(py, inner, &process.rows))
    }

    #[getter]
    fn process(&self, py: Python) -> Process {
        Process::of(py, self.inner.process.clone(), &self.rows)
    }

    fn proper_at(&self, py: Python, beta: In) -> Fallible<Self> {
        Ok(Equation::of(py, run(py, |control| self.inner.proper_at(control, &beta))?, &self.rows))
    }

    #[getter]
    fn sums(&self) -> Sums {
        Sums(self.inner.sums.clone())
    }

    #[getter]
    fn center<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.inner.center)
    }

    #[getter]
    fn scale<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.inner.scale)
    }

    #[getter]
    fn negative<'py>(&self, py: Python<'py>) -> Vector<'py, bool> {
        vector(py, &self.inner.negative)
    }

    #[getter]
    fn negative_share(&self) -> f64 {
        self.inner.negative_share()
    }

    #[getter]
    fn usable<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyArray2<bool>>> {
        vector(py, &self.inner.usable).reshape([self.inner.negative.len(), self.inner.usable.len() / self.inner.negative.len()])
    }

    #[getter]
    fn efron_steps<'py>(&self, py: Python<'py>) -> Vector<'py, i64> {
        indices(py, &self.inner.efron_steps)
    }

    fn evaluate<'py>(&self, py: Python<'py>, beta: In, time_weights: In) -> Fallible<(Vector<'py>, Matrix<'py>)> {
        let found = run(py, |control| self.inner.evaluate(control, &beta, &time_weights))?;
        Ok((found.score.into_pyarray(py), matrix(py, Table::new(beta.len(), beta.len(), found.information)?)?))
    }

    fn residual_tables(&self, py: Python, beta: In) -> Fallible<ResidualTables> {
        let tables = run(py, |control| self.inner.residual_tables(control, &beta))?;
        Ok(ResidualTables { mean: matrix(py, tables.mean)?.unbind(), hazard: matrix(py, tables.hazard)?.unbind() })
    }

    fn residuals<'py>(&self, py: Python<'py>, beta: In, time_weights: In) -> Fallible<Bound<'py, numpy::PyArray3<f64>>> {
        let time_weights = time_weights.view()?;
        let psi = run(py, |control| self.inner.residuals(control, &beta, time_weights))?;
        let shape = [psi.rows(), time_weights.columns(), beta.len()];
        Ok(psi.into_values().into_pyarray(py).reshape(shape)?)
    }

    fn root<'py>(&self, py: Python<'py>, time_weights: In) -> Fallible<Vector<'py>> {
        Ok(run(py, |control| self.inner.root(control, &time_weights))?.0.into_pyarray(py))
    }

    fn root_in<'py>(&self, py: Python<'py>, free: Vec<usize>, start: In, time_weights: In) -> Fallible<(Vector<'py>, Self)> {
        let (beta, inner) = run(py, |control| self.inner.root_in(control, &free, &start, &time_weights))?;
        Ok((beta.into_pyarray(py), Equation::of(py, inner, &self.rows)))
    }

    fn counts<'py>(&self, py: Python<'py>, beta: In, time_weights: In) -> Fallible<(Vector<'py>, Vector<'py>, Matrix<'py>, Matrix<'py>)> {
        let counts = run(py, |control| self.inner.counts(control, &beta, &time_weights))?;
        let (observed, expected) = (counts.observed.into_pyarray(py), counts.expected.into_pyarray(py));
        Ok((observed, expected, matrix(py, counts.centred)?, matrix(py, counts.psi)?))
    }
});

/// A subgroup's arms, β, influences, inverse information, and share of events at negative risk sets.
type Subgroup<'py> = (Vec<usize>, Vector<'py>, Matrix<'py>, Matrix<'py>, f64);

impl Solution {
    fn solved(
        &self,
        py: Python,
        solve: impl FnOnce(&drcox::control::Control) -> Result<equation::Solution> + Send,
    ) -> Fallible<Self> {
        Ok(Solution::of(py, run(py, solve)?.into(), &self.rows))
    }
}

handle!(Solution(Shared<equation::Solution>) {
    #[getter]
    fn process(&self, py: Python) -> Process {
        Process::of(py, self.inner.process().clone(), &self.rows)
    }

    #[getter]
    fn equation(&self, py: Python) -> Equation {
        Equation::of(py, self.inner.equation.clone(), &self.rows)
    }

    #[getter]
    fn coef<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.inner.coef)
    }

    #[getter]
    fn cov<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, self.inner.cov.clone())
    }

    #[getter]
    fn se<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.inner.se().into_pyarray(py)
    }

    #[getter]
    fn beta<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.inner.beta)
    }

    #[getter]
    fn information<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, self.inner.information.clone())
    }

    #[getter]
    fn inverse_information<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, self.inner.inverse_information.clone())
    }

    #[getter]
    fn influence<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, self.inner.influence.to_table())
    }

    #[getter]
    fn time_weights<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.inner.time_weights)
    }

    #[getter]
    fn exit_weights<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.inner.exit_weights().into_pyarray(py)
    }

    #[getter]
    fn is_robust(&self) -> bool {
        self.inner.variance != Variance::ModelBased
    }

    #[getter]
    fn as_coxph(&self) -> bool {
        matches!(self.inner.variance, Variance::ModelBased | Variance::Robust)
    }

    #[getter]
    fn leverage(&self) -> Option<Leverage> {
        self.inner.leverage.clone().map(Leverage)
    }

    fn failure_quantiles<'py>(&self, py: Python<'py>, count: usize) -> (Vector<'py>, Vector<'py>) {
        let (times, time_weights) = self.inner.failure_quantiles(count);
        (times.into_pyarray(py), time_weights.into_pyarray(py))
    }

    #[getter]
    fn effective_events(&self) -> f64 {
        self.inner.effective_events()
    }

    #[getter]
    fn largest_influence(&self) -> Fallible<(usize, usize, f64, f64)> {
        let found = self.inner.largest_influence()?;
        Ok((found.group, found.term, found.share, found.shift))
    }

    fn until(&self, py: Python, tau: f64) -> Fallible<Self> {
        self.solved(py, |control| self.inner.until(control, tau))
    }

    fn with_time_weights(&self, py: Python, time_weights: In) -> Fallible<Self> {
        self.solved(py, |control| self.inner.with_time_weights(control, time_weights.into()))
    }

    fn with_floor(&self, py: Python, least: f64, rule: &str) -> Fallible<Self> {
        self.solved(py, |control| self.inner.with_floor(control, least, floor_rule(rule)?))
    }

    fn shifted(&self, py: Python, with_dropout: &Process, deltas: In) -> Fallible<Self> {
        self.solved(py, |control| self.inner.shifted(control, with_dropout.inner.with_deltas(deltas.into())?))
    }

    fn subgroups<'py>(&self, py: Python<'py>, members: In) -> Fallible<Vec<Option<Subgroup<'py>>>> {
        let members = members.view()?;
        let as_tuple = |own: equation::Subgroup| {
            let (influence, inverse) = (matrix(py, own.influence)?, matrix(py, own.inverse_information)?);
            Ok((own.arms, own.beta.into_pyarray(py), influence, inverse, own.negative_share))
        };
        let found = run(py, |control| self.inner.subgroups(control, members))?;
        found.into_iter().map(|own| own.map(as_tuple).transpose()).collect()
    }
});
