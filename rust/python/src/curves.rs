//! A working model's curves, as checks and diagnostics read them.

use drcox::array::Shared;
use drcox::curves::{Floor, Floored, Use};
use drcox::data::Subjects;
use drcox::sorted::Side;
use drcox::table::Table;
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Matrix, Vector, matrix};
use crate::errors::Fallible;
use crate::handles::handle;
use crate::process::Hold;
use crate::runtime::run;

handle!(Curves((Floored, Shared<Subjects>)) {
    #[getter]
    fn is_given(&self) -> bool {
        self.inner.0.source.is_given()
    }

    fn only(&self, py: Python, groups: Vec<usize>) -> Fallible<Self> {
        let source = run(py, |_| self.inner.0.source.only(&groups))?;
        Ok(Curves::of(py, (Floored { source, floor: Floor::clip(1e-100) }, self.inner.1.clone()), &self.rows))
    }

    fn held(&self, py: Python) -> Fallible<Hold> {
        let sources = vec![self.inner.0.source.clone()];
        Ok(run(py, |control| drcox::curves::Hold::new(control, sources, Use::FewSweeps))?.into())
    }

    fn floored<'py>(&self, py: Python<'py>, values: In) -> Vector<'py> {
        Vec::from_iter(values.iter().map(|&value| self.inner.0.floor.of(value))).into_pyarray(py)
    }

    fn before<'py>(&self, py: Python<'py>, subjects: Indices, times: In) -> Fallible<Matrix<'py>> {
        let _checked = self.is_given().then(|| self.held(py)).transpose()?;
        matrix(py, run(py, |control| self.inner.0.source.before(control, &subjects.0, &times))?)
    }

    fn inverse_before<'py>(&self, py: Python<'py>, subjects: Indices, times: In) -> Fallible<Matrix<'py>> {
        let _checked = self.is_given().then(|| self.held(py)).transpose()?;
        matrix(py, run(py, |control| self.inner.0.inverse_before(control, &self.inner.1, &subjects.0, &times))?)
    }

    fn common_before<'py>(&self, py: Python<'py>, times: In) -> Fallible<Option<Matrix<'py>>> {
        let (Floored { source, .. }, subjects) = &self.inner;
        let by_arm = (0..subjects.arm_count).map(|arm| source.common_at(0, arm, &times, Side::Before));
        let table = |by_arm: Vec<Vec<f64>>| matrix(py, Table::new(by_arm.len(), times.len(), by_arm.concat())?);
        by_arm.collect::<Option<_>>().map(table).transpose()
    }
});
