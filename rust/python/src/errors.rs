//! From the core's errors to Python's exceptions.

use drcox::error::Error;
use numpy::AsSliceError;
use pyo3::PyErr;
use pyo3::exceptions::{PyKeyboardInterrupt, PyValueError};

pyo3::import_exception!(drcox._errors, ConvergenceError);

/// An exception on its way to Python.
pub struct Raised(PyErr);

pub type Fallible<T> = Result<T, Raised>;

impl From<Error> for Raised {
    fn from(error: Error) -> Raised {
        Raised(match error {
            Error::Invalid(cause) => PyValueError::new_err(cause),
            Error::Infinite => ConvergenceError::new_err("a coefficient is infinite"),
            Error::NoRoot => ConvergenceError::new_err("the equation has no stable root"),
            Error::Interrupted => PyKeyboardInterrupt::new_err(()),
        })
    }
}

impl From<PyErr> for Raised {
    fn from(error: PyErr) -> Raised {
        Raised(error)
    }
}

impl From<AsSliceError> for Raised {
    fn from(error: AsSliceError) -> Raised {
        Raised(error.into())
    }
}

impl From<Raised> for PyErr {
    fn from(raised: Raised) -> PyErr {
        raised.0
    }
}
