//! The subjects' processes, their timeline and their sums.

use std::sync::Mutex;

use drcox::array::Shared;
use drcox::curves::Use;
use drcox::error::require;
use drcox::table::Table;
use drcox::{equation, process};
use numpy::{IntoPyArray, PyArray3, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Matrix, Vector, indices, matrix, stacked, vector};
use crate::crossfit::CrossFit;
use crate::curves::Curves;
use crate::data::{PyGroups, subjects};
use crate::errors::{Fallible, Read};
use crate::handles::handle;
use crate::runtime::run;

#[pyclass(frozen, module = "drcox._core")]
pub struct Timeline(Shared<process::Timeline>);

impl Timeline {
    fn by_slot<'a>(&self, values: &'a [f64]) -> Fallible<&'a [f64]> {
        require(values.len() == self.0.slot_count(), "one value is needed a slot")?;
        Ok(values)
    }
}

#[pymethods]
impl Timeline {
    fn __len__(&self) -> usize {
        self.0.slot_count()
    }

    #[getter]
    fn times<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.0.times)
    }

    #[getter]
    fn time<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.0.time)
    }

    #[getter]
    fn rank<'py>(&self, py: Python<'py>) -> Vector<'py, i64> {
        indices(py, &self.0.rank)
    }

    #[getter]
    fn stratum<'py>(&self, py: Python<'py>) -> Vector<'py, i64> {
        Vec::from_iter((0..).zip(self.0.strata()).flat_map(|(stratum, slots)| slots.map(move |_| stratum)))
            .into_pyarray(py)
    }

    #[getter]
    fn failures<'py>(&self, py: Python<'py>) -> Vector<'py, i64> {
        indices(py, &self.0.failures)
    }

    #[getter]
    fn exit_slot<'py>(&self, py: Python<'py>) -> Vector<'py, i64> {
        indices(py, &self.0.exit_slot)
    }

    #[getter]
    fn first_slots<'py>(&self, py: Python<'py>) -> Vector<'py, i64> {
        indices(py, &self.0.first_slots[..self.0.strata().len()])
    }

    fn last_slots<'py>(&self, py: Python<'py>, times: In) -> Fallible<Bound<'py, numpy::PyArray2<i64>>> {
        let strata = self.0.strata().len();
        let slots = Vec::from_iter((0..strata).flat_map(|stratum| self.0.last_slots(stratum, &times)));
        Ok(numpy::PyArrayMethods::reshape(&indices(py, &slots), [strata, times.len()])?)
    }

    fn sum_to<'py>(&self, py: Python<'py>, table: In) -> Fallible<Matrix<'py>> {
        let mut table = table.to_table()?;
        require(table.rows() == self.0.slot_count(), "one row is needed a slot")?;
        self.0.sum_to(&mut table);
        matrix(py, table)
    }

    fn pool<'py>(&self, py: Python<'py>, values: In) -> Fallible<Vector<'py>> {
        Ok(self.0.pool(self.by_slot(&values)?).into_pyarray(py))
    }

    fn pool_at_risk<'py>(&self, py: Python<'py>, at_risk: In) -> Fallible<Vector<'py>> {
        Ok(self.0.pool_at_risk(self.by_slot(&at_risk)?).into_pyarray(py))
    }

    fn spread<'py>(&self, py: Python<'py>, table: In) -> Fallible<Matrix<'py>> {
        let table = table.to_table()?;
        matrix(py, run(py, |_| Ok(self.0.spread(table)))?)
    }
}

#[pyclass(frozen, module = "drcox._core")]
pub struct Sums(pub Shared<process::Sums>);

#[pymethods]
impl Sums {
    #[getter]
    fn at_risk<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, self.0.at_risk().clone())
    }

    #[getter]
    fn event_free<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, self.0.event_free.clone())
    }

    #[getter]
    fn events<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, self.0.events().clone())
    }

    #[getter]
    fn failures<'py>(&self, py: Python<'py>) -> Fallible<Bound<'py, PyArray3<f64>>> {
        stacked(py, &self.0.failures)
    }

    #[getter]
    fn uncensored<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.0.uncensored)
    }

    #[getter]
    fn inverse<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.0.inverse)
    }

    #[getter]
    fn calibrations<'py>(&self, py: Python<'py>) -> Fallible<Vec<(Vector<'py>, Bound<'py, PyArray3<f64>>)>> {
        self.0
            .calibrations
            .iter()
            .map(|each| Ok((vector(py, &each.influence), stacked(py, &each.failure_slope)?)))
            .collect()
    }
}

/// A context manager. While it is open, predictions may be kept.
#[pyclass(frozen, module = "drcox._core")]
pub struct Hold(Mutex<Option<drcox::curves::Hold>>);

impl From<drcox::curves::Hold> for Hold {
    fn from(hold: drcox::curves::Hold) -> Hold {
        Hold(Mutex::new(Some(hold)))
    }
}

#[pymethods]
impl Hold {
    fn __enter__(&self) {}

    #[pyo3(signature = (*_error))]
    fn __exit__(&self, _error: Bound<PyAny>) {
        drop(self.0.lock().map(|mut hold| hold.take()));
    }
}

/// Adds the projection of one integrand to `out`, which is subjects × columns.
fn project(
    process: &process::Process,
    sums: &Sums,
    integrand: process::Integrand,
    mut out: PyReadwriteArray2<f64>,
) -> Fallible<()> {
    require(out.is_c_contiguous(), "the table must be C-contiguous")?;
    let (py, rows, columns) = (out.py(), out.shape()[0], out.shape()[1]);
    let mut out = Table::new(rows, columns, out.as_slice_mut().map_err(PyErr::from)?)?;
    run(py, |control| process.project(control, &sums.0, [integrand], &mut out))
}

handle!(Process(process::Process) {
    #[staticmethod]
    fn without_models(rows: Bound<PyAny>) -> Fallible<Self> {
        Ok(Process { inner: process::Process::without_models(subjects(&rows)?.into(), false)?, rows: rows.unbind() })
    }

    fn ordinary(&self, py: Python) -> Fallible<Self> {
        Ok(Process::of(py, run(py, |_| self.inner.ordinary())?, &self.rows.getattr(py, "unmoved")?))
    }

    #[getter]
    fn timeline(&self) -> Timeline {
        Timeline(self.inner.timeline.clone())
    }

    #[getter]
    fn is_augmented(&self) -> bool {
        self.inner.is_augmented()
    }

    #[getter]
    fn has_propensity(&self) -> bool {
        self.inner.target.is_some()
    }

    #[getter]
    fn is_subdistribution(&self) -> bool {
        self.inner.fine_gray.is_some()
    }

    #[getter]
    fn failure(&self, py: Python) -> Option<Curves> {
        self.inner.curves.failure.first().map(|own| Curves::of(py, (own.clone(), self.inner.subjects.clone()), &self.rows))
    }

    #[getter]
    fn censoring(&self, py: Python) -> Option<Curves> {
        self.inner.curves.censoring.as_ref().map(|own| Curves::of(py, (own.clone(), self.inner.subjects.clone()), &self.rows))
    }

    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.inner.weights)
    }

    #[getter]
    fn population<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, &self.inner.population)
    }

    fn membership<'py>(&self, py: Python<'py>, arm: usize) -> Fallible<Vector<'py>> {
        Ok(run(py, |_| Ok(self.inner.membership(arm)))?.into_pyarray(py))
    }

    fn fine_gray_curve<'py>(&self, py: Python<'py>, times: In) -> Fallible<Option<Vector<'py>>> {
        let curve = run(py, |_| Ok(self.inner.fine_gray.as_ref().map(|own| own.followed(&self.inner.subjects, &times))))?;
        Ok(curve.map(|curve| curve.into_pyarray(py)))
    }

    fn observed_at_risk<'py>(&self, py: Python<'py>, values: In) -> Fallible<Matrix<'py>> {
        let (subjects, timeline) = (&self.inner.subjects, &self.inner.timeline);
        matrix(py, run(py, |_| Ok(timeline.observed_at_risk(subjects.arm_count, |own| (subjects.arm[own], values[own]))))?)
    }

    fn terms<'py>(&self, py: Python<'py>) -> Fallible<Matrix<'py>> {
        matrix(py, equation::terms_of(&self.inner.subjects))
    }

    fn expected_failures<'py>(&self, py: Python<'py>, beta: In) -> Fallible<Vector<'py>> {
        let x = equation::terms_of(&self.inner.subjects);
        Ok(run(py, |_| equation::expected_failures(&self.inner, x.view(), &beta))?.into_pyarray(py))
    }

    #[pyo3(signature = (for_many_sweeps=false))]
    fn held(&self, py: Python, for_many_sweeps: bool) -> Fallible<Hold> {
        let planned = if for_many_sweeps { Use::ManySweeps } else { Use::FewSweeps };
        Ok(run(py, |control| self.inner.hold(control, planned))?.into())
    }

    fn project(&self, sums: &Sums, arm: usize, on_event: In, on_risk: Option<In>, out: PyReadwriteArray2<f64>) -> Fallible<()> {
        let (on_event, on_risk) = (on_event.to_table()?, on_risk.map(|table| table.to_table()).transpose()?);
        project(&self.inner, sums, run(out.py(), |_| Ok(self.inner.integrand(arm, on_event, on_risk)))?, out)
    }

    fn project_by_cause(
        &self,
        sums: &Sums,
        arm: usize,
        on_failure: Vec<In>,
        on_risk: Option<In>,
        out: PyReadwriteArray2<f64>,
    ) -> Fallible<()> {
        let on_failure = on_failure.iter().map(In::to_table).collect::<Fallible<_>>()?;
        let on_risk = on_risk.map(|table| table.to_table()).transpose()?;
        project(&self.inner, sums, process::Integrand { arm, on_failure, on_risk }, out)
    }

    fn with_dropouts(&self, py: Python, by_group: Option<&Curves>, groups: Read<PyGroups>, shifted: Vec<usize>) -> Fallible<Self> {
        let (by_group, groups) = (by_group.map(|curves| curves.inner.0.source.clone()), groups.0.into());
        Ok(Process::of(py, run(py, |control| self.inner.with_dropouts(control, by_group, &groups, &shifted))?, &self.rows))
    }

    #[getter]
    fn models(&self) -> Vec<CrossFit> {
        self.inner.models().into_iter().map(CrossFit).collect()
    }
});

#[pyfunction]
pub fn centred_within<'py>(py: Python<'py>, stratum: Indices, x: In, weights: In) -> Fallible<Matrix<'py>> {
    let x = x.view()?;
    matrix(py, run(py, |_| equation::centred_within(&stratum.0, x, &weights))?)
}
