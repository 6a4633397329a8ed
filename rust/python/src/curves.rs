//! A working model's curves, as checks and diagnostics read them.

use drcox::array::Shared;
use drcox::curves::{Floor, Floored};
use drcox::data::Subjects;
use drcox::sorted::Side;
use drcox::table::Table;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Matrix, Vector, matrix, vector};
use crate::errors::Fallible;
use crate::handles::handle;
use crate::runtime::run;

handle!(Curves((Floored, Shared<Subjects>)) {
    #[getter]
    fn fold<'py>(&self, py: Python<'py>) -> Vector<'py, u16> {
        vector(py, self.inner.0.source.folds().by_row())
    }

    #[getter]
    fn ends_at_exit(&self) -> bool {
        self.inner.0.source.ends_at_exit()
    }

    #[getter]
    fn has_entry_weight(&self) -> bool {
        self.inner.0.source.entry_weight().is_some()
    }

    #[getter]
    fn source(&self, py: Python) -> Fallible<Py<PyAny>> {
        Ok(crate::bridge::from_outsider(py, Box::new(self.inner.0.source.bridge.clone()))?.getattr(py, "source")?)
    }

    fn replaced(&self, py: Python, bridge: Bound<PyAny>, least: Option<f64>) -> Fallible<Self> {
        let floored = Floored { source: crate::bridge::source(bridge)?, floor: least.map_or(self.inner.0.floor, Floor::clip) };
        Ok(Curves::of(py, (floored, self.inner.1.clone()), &self.rows))
    }

    fn floored<'py>(&self, py: Python<'py>, values: In) -> Vector<'py> {
        Vec::from_iter(values.iter().map(|&value| self.inner.0.floor.of(value))).into_pyarray(py)
    }

    fn before<'py>(&self, py: Python<'py>, subjects: Indices, times: In) -> Fallible<Matrix<'py>> {
        matrix(py, run(py, |control| self.inner.0.source.before(control, &subjects.0, &times))?)
    }

    fn inverse_before<'py>(&self, py: Python<'py>, subjects: Indices, times: In) -> Fallible<Matrix<'py>> {
        matrix(py, run(py, |control| self.inner.0.inverse_before(control, &self.inner.1, &subjects.0, &times))?)
    }

    fn common_before<'py>(&self, py: Python<'py>, times: In) -> Fallible<Option<Matrix<'py>>> {
        let (Floored { source, .. }, subjects) = &self.inner;
        let by_arm = (0..subjects.arm_count).map(|arm| source.common_at(0, arm, &times, Side::Before));
        let table = |by_arm: Vec<Vec<f64>>| matrix(py, Table::new(by_arm.len(), times.len(), by_arm.concat())?);
        by_arm.collect::<Option<_>>().map(table).transpose()
    }
});
