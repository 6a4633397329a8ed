//! From the core's errors to Python's exceptions.

use std::sync::Arc;

use drcox::error::Error;
use pyo3::exceptions::{PyException, PyKeyboardInterrupt, PyMemoryError};
use pyo3::prelude::*;

pyo3::import_exception!(drcox._errors, ConvergenceError);
pyo3::import_exception!(drcox._errors, DataError);
pyo3::import_exception!(drcox._errors, DrcoxError);
pyo3::import_exception!(drcox._errors, TooManyKnots);

/// An exception on its way to Python.
pub struct Raised(PyErr);

pub type Fallible<T> = Result<T, Raised>;

/// Carries an exception of Python's through the core.
pub fn foreign(error: impl Into<Raised>) -> Error {
    Error::Foreign(Arc::new(error.into().0))
}

pub fn exception(py: Python, error: Error) -> PyErr {
    match error {
        Error::Invalid(cause) => DataError::new_err(cause),
        Error::Data(message) => DataError::new_err(message),
        Error::Infinite | Error::NoRoot | Error::NoEstimate(_) => ConvergenceError::new_err(error.to_string()),
        Error::TooManyKnots(knots) => TooManyKnots::new_err((error.to_string(), knots)),
        Error::InFold { model, fold, cause } => blamed(py, &model, &fold, exception(py, *cause)),
        Error::Foreign(error) => error
            .downcast_ref::<PyErr>()
            .map_or_else(|| DrcoxError::new_err(error.to_string()), |own| own.clone_ref(py)),
        Error::Interrupted => PyKeyboardInterrupt::new_err(()),
    }
}

/// Names the model and the fold, unless the cause is Ctrl-C or a lack of memory.
fn blamed(py: Python, model: &str, fold: &str, cause: PyErr) -> PyErr {
    if !cause.is_instance_of::<PyException>(py) || cause.is_instance_of::<PyMemoryError>(py) {
        return cause;
    }
    let kind = cause.get_type(py).name().map_or_else(|_| String::new(), |name| format!("{name}: "));
    let kind = if cause.is_instance_of::<DrcoxError>(py) { "" } else { &kind };
    let message = format!("{model} failed in fold {fold}: {kind}{}", cause.value(py));
    let error =
        if cause.is_instance_of::<DataError>(py) { DataError::new_err(message) } else { DrcoxError::new_err(message) };
    error.set_cause(py, Some(cause));
    error
}

/// The same error, for a model that Python fits itself.
#[pyfunction]
pub fn blame<'py>(model: &str, fold: &str, cause: Bound<'py, PyAny>) -> Py<pyo3::exceptions::PyBaseException> {
    let py = cause.py();
    blamed(py, model, fold, PyErr::from_value(cause)).into_value(py)
}

impl From<Error> for Raised {
    fn from(error: Error) -> Raised {
        Raised(Python::attach(|py| exception(py, error)))
    }
}

impl From<PyErr> for Raised {
    fn from(error: PyErr) -> Raised {
        Raised(error)
    }
}

impl From<Raised> for PyErr {
    fn from(raised: Raised) -> PyErr {
        raised.0
    }
}
