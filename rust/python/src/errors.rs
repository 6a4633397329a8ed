//! From the core's errors to Python's exceptions.

use std::sync::Arc;

use drcox::error::Error;
use pyo3::exceptions::{PyException, PyKeyboardInterrupt, PyMemoryError, PyTypeError};
use pyo3::prelude::*;

pyo3::import_exception!(drcox._errors, ConvergenceError);
pyo3::import_exception!(drcox._errors, DataError);
pyo3::import_exception!(drcox._errors, DrcoxError);
pyo3::import_exception!(drcox._errors, TooManyKnots);

/// No plan nests its fields so deeply; a chain of causes may be a circle.
const DEEPEST_FIELD: usize = 32;

/// An argument that is read from an object's attributes. Python code may run meanwhile, and be interrupted.
pub struct Read<T>(pub T);

impl<'a, 'py, T: FromPyObject<'a, 'py>> FromPyObject<'a, 'py> for Read<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'a, 'py, PyAny>) -> PyResult<Self> {
        object.extract().map(Read).map_err(|error: T::Error| unwrapped(object.py(), error.into()))
    }
}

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

/// Ctrl-C or a lack of memory, neither of which is the fault of the work that it ends.
fn is_interruption(py: Python, error: &PyErr) -> bool {
    !error.is_instance_of::<PyException>(py) || error.is_instance_of::<PyMemoryError>(py)
}

/// PyO3 turns whatever is raised while it reads a field into a `TypeError`. This gives an interruption back.
fn unwrapped(py: Python, error: PyErr) -> PyErr {
    let cause_of = |own: &PyErr| own.is_instance_of::<PyTypeError>(py).then(|| own.cause(py)).flatten();
    let first_cause = std::iter::successors(cause_of(&error), cause_of).take(DEEPEST_FIELD).last();
    first_cause.filter(|cause| is_interruption(py, cause)).unwrap_or(error)
}

/// Names the model and the fold, unless the cause is an interruption.
fn blamed(py: Python, model: &str, fold: &str, cause: PyErr) -> PyErr {
    if is_interruption(py, &cause) {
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
        Raised(Python::attach(|py| unwrapped(py, error)))
    }
}

impl From<Raised> for PyErr {
    fn from(raised: Raised) -> PyErr {
        raised.0
    }
}
