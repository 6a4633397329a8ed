//! Learners that Python fits itself, and the pieces of the core that its adapters use.

use std::any::Any;
use std::sync::Arc;

use drcox::array::Array;
use drcox::error::{Error, Result, require};
use drcox::learners::{self, ForeignLearner, ForeignModel, Sample, Scaling};
use drcox::stored::ForeignPart;
use drcox::table::{Columns, Table};
use numpy::{IntoPyArray, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{In, Matrix, Vector, indices, vector};
use crate::errors::{Fallible, foreign};
use crate::runtime::run;

fn columns_out<'py>(py: Python<'py>, columns: &Columns) -> PyResult<Matrix<'py>> {
    vector(py, columns.values()).reshape([columns.count(), columns.rows()])
}

/// A `ForeignFitter`.
pub struct PythonLearner(pub Py<PyAny>);

impl ForeignLearner for PythonLearner {
    fn fit(&self, sample: &Sample) -> Result<Arc<dyn ForeignModel>> {
        let fit = |py: Python| {
            let fields = PyDict::new(py);
            fields.set_item("time", vector(py, &sample.time))?;
            fields.set_item("event", vector(py, &sample.event))?;
            fields.set_item("columns", columns_out(py, &sample.columns)?)?;
            fields.set_item("weights", sample.weights.as_ref().map(|weights| vector(py, weights)))?;
            fields.set_item("start", sample.start.as_ref().map(|start| vector(py, start)))?;
            fields.set_item("units", vector(py, &sample.units))?;
            fields.set_item("subjects", vector(py, &sample.subjects))?;
            fields.set_item("arm_columns", sample.arm_columns)?;
            fields.set_item("replication", sample.replication)?;
            fields.set_item("seed", sample.seed)?;
            let sample = py.import("drcox.learners.sample")?.call_method("Sample", (), Some(&fields))?;
            model(self.0.bind(py).call_method1("fit_in_python", (sample,))?)
        };
        Python::attach(fit).map_err(foreign)
    }
}

/// A `ForeignModel`.
struct PythonModel {
    object: Py<PyAny>,
    step_times: Option<Array<f64>>,
}

fn model(object: Bound<PyAny>) -> Fallible<Arc<dyn ForeignModel>> {
    let step_times: Option<In> = object.getattr("step_times")?.extract()?;
    Ok(Arc::new(PythonModel { object: object.unbind(), step_times: step_times.map(Into::into) }))
}

impl ForeignModel for PythonModel {
    fn step_times(&self) -> Option<Array<f64>> {
        self.step_times.clone()
    }

    fn curves(&self, columns: &Columns, times: &[f64]) -> Result<Table> {
        let curves = |py: Python| {
            let arguments = (columns_out(py, columns)?.getattr("T")?, vector(py, times));
            self.object.bind(py).call_method1("curves", arguments)?.extract::<In>()?.to_table()
        };
        Python::attach(curves).map_err(foreign)
    }
}

pub fn to_outsider(object: Bound<PyAny>) -> Fallible<ForeignPart> {
    Ok(Box::new(model(object)?))
}

pub fn from_outsider(py: Python, outsider: ForeignPart) -> Fallible<Py<PyAny>> {
    let model = outsider.downcast_ref::<Arc<dyn ForeignModel>>();
    let model = model.and_then(|model| (&**model as &dyn Any).downcast_ref::<PythonModel>());
    Ok(model.ok_or(Error::Invalid("the model is not Python's"))?.object.clone_ref(py))
}

#[pyfunction]
pub fn standardize(py: Python<'_>, columns: In) -> Fallible<(Vector<'_>, Vector<'_>, Matrix<'_>)> {
    let columns = columns.columns()?;
    let (Scaling { center, factor }, standardized) = run(py, |control| Scaling::new(control, &columns))?;
    Ok((center.into_pyarray(py), factor.into_pyarray(py), columns_out(py, &standardized)?))
}

#[pyclass(frozen, module = "drcox._core")]
pub struct TimeBins {
    bins: learners::TimeBins,
    made_from: (Vec<f64>, usize),
}

#[pymethods]
impl TimeBins {
    #[new]
    fn new(event_times: In, most: usize) -> Fallible<Self> {
        require(most > 0 && !event_times.is_empty() && event_times.is_sorted(), "bins need ascending event times")?;
        Ok(TimeBins {
            bins: learners::TimeBins::new(event_times.to_vec(), most),
            made_from: (event_times.to_vec(), most),
        })
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> (Vector<'py>, usize) {
        (vector(py, &self.made_from.0), self.made_from.1)
    }

    fn __len__(&self) -> usize {
        self.bins.count()
    }

    #[getter]
    fn ends<'py>(&self, py: Python<'py>) -> Vector<'py> {
        vector(py, self.bins.ends())
    }

    #[getter]
    fn middles<'py>(&self, py: Python<'py>) -> Vector<'py> {
        self.bins.middles().into_pyarray(py)
    }

    #[getter]
    fn is_one_time<'py>(&self, py: Python<'py>) -> Vector<'py, bool> {
        self.bins.is_one_time().into_pyarray(py)
    }

    fn outcomes<'py>(&self, py: Python<'py>, time: In, event: In<bool>) -> Vector<'py, i64> {
        indices(py, &self.bins.outcomes(&time, &event))
    }

    fn locate<'py>(&self, py: Python<'py>, times: In) -> (Vector<'py, i64>, Vector<'py>) {
        let (whole, part) = self.bins.locate(&times);
        (indices(py, &whole), part.into_pyarray(py))
    }
}
