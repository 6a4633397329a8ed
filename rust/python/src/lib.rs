//! The Python module `drcox._core`. Arrays cross as flat or C-ordered NumPy arrays, without copies.

mod errors;
mod learners;
mod score;
mod sweep;

use std::cell::RefCell;
use std::ops::Deref;
use std::sync::atomic::{AtomicBool, Ordering};

use numpy::{PyArray1, PyArrayMethods, PyReadonlyArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

use drcox::control::Control;
use drcox::error::{Error, Result, require};
use drcox::simd::Level;
use errors::{Fallible, Raised};

type In<'py, T> = PyReadonlyArrayDyn<'py, T>;
type Out<'py, T> = Bound<'py, PyArray1<T>>;

/// Whole numbers. Those of 32 bits, which NumPy 1 makes by default on Windows, are copied to 64.
struct Integers<'py>(In<'py, i64>);

impl<'py> FromPyObject<'_, 'py> for Integers<'py> {
    type Error = PyErr;

    fn extract(array: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        match array.extract::<In<i64>>() {
            Ok(wide) => Ok(Integers(wide)),
            Err(_) => Ok(Integers(array.extract::<In<i32>>()?.cast_array::<i64>(false)?.readonly())),
        }
    }
}

impl<'py> Deref for Integers<'py> {
    type Target = In<'py, i64>;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

/// The values of a C-ordered array. NumPy would also lend a Fortran-ordered one, transposed.
fn flat<'a, T: numpy::Element>(array: &'a In<T>) -> Fallible<&'a [T]> {
    require(array.is_c_contiguous(), "the array must be C-contiguous")?;
    Ok(array.as_slice()?)
}

/// The length of an array's last axis.
fn width_of<T: numpy::Element>(array: &In<T>) -> usize {
    array.shape().last().copied().unwrap_or(0)
}

/// The threads and instruction set that calls may use, and a switch to stop them from another thread.
#[pyclass(frozen, module = "drcox._core")]
struct Runtime {
    #[pyo3(get)]
    threads: usize,
    level: Level,
    cancelled: AtomicBool,
}

#[pymethods]
impl Runtime {
    #[new]
    #[pyo3(signature = (threads, simd=None))]
    fn new(threads: usize, simd: Option<&str>) -> Fallible<Self> {
        let level = Level::available().into_iter().rfind(|level| simd.is_none_or(|name| level.name() == name));
        let level = level.ok_or(Error::Invalid("this processor lacks that instruction set"))?;
        Ok(Runtime { threads, level, cancelled: AtomicBool::new(false) })
    }

    #[getter]
    fn simd(&self) -> String {
        self.level.name()
    }

    fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }
}

impl Runtime {
    /// Runs `work` without the GIL, taking it back briefly now and then to look for Ctrl-C.
    fn run<T: Send>(&self, py: Python, work: impl FnOnce(&Control) -> Result<T> + Send) -> Fallible<T> {
        py.detach(|| {
            let raised = RefCell::new(None);
            let should_stop = || {
                *raised.borrow_mut() = Python::attach(|py| py.check_signals().err());
                raised.borrow().is_some() || self.cancelled.load(Ordering::Relaxed)
            };
            if self.cancelled.load(Ordering::Relaxed) {
                return Err(Error::Interrupted.into());
            }
            let outcome = work(&Control::new(self.threads, self.level, &should_stop));
            outcome.map_err(|error| raised.take().map_or_else(|| error.into(), Raised::from))
        })
    }
}

#[pyfunction]
fn simd_levels() -> Vec<String> {
    Level::available().into_iter().map(Level::name).collect()
}

#[pyfunction]
fn break_ties(
    py: Python,
    runtime: &Runtime,
    mut order: numpy::PyReadwriteArray1<i64>,
    first: In<f64>,
    keys: Vec<In<f64>>,
) -> Fallible<()> {
    let (order, first) = (order.as_slice_mut()?, flat(&first)?);
    let keys = keys.iter().map(flat).collect::<Fallible<Vec<_>>>()?;
    runtime.run(py, |control| drcox::order::break_ties(control, order, first, &keys))
}

#[pymodule(name = "_core")]
mod module {
    #[pymodule_export]
    use super::learners::{
        blend_curves, cross_fit_cox, fit_cox, fit_forest, fit_spline, mixture_weights, predict_forest, predict_spline,
        standardize,
    };
    #[pymodule_export]
    use super::score::{add_outer, evaluate, inverse, kaplan_meier, outer_sum, residual_tables, solve, solve_with};
    #[pymodule_export]
    use super::sweep::{
        accumulate, add_hazards, curves_at_knots, exp_repeatedly, hazards_to_survival, inspect_curves, project_exits,
        sweep_project, sweep_sums,
    };
    #[pymodule_export]
    use super::{Runtime, break_ties, simd_levels};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
