//! What the classes share that stand for a value of the core.

use pyo3::prelude::*;
use pyo3::types::PyBytes;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::errors::Fallible;
use crate::foreign::{from_outsider, to_outsider};

/// The core's bytes, and the foreign models that they refer to.
pub type Stored<'py> = (Bound<'py, PyBytes>, Vec<Py<PyAny>>);

pub fn store<'py>(py: Python<'py>, value: &impl Serialize) -> Fallible<Stored<'py>> {
    let (bytes, outsiders) = drcox::stored::to_bytes(value)?;
    Ok((PyBytes::new(py, &bytes), outsiders.into_iter().map(|each| from_outsider(py, each)).collect::<Fallible<_>>()?))
}

pub fn restore<T: DeserializeOwned>((bytes, foreign): Stored) -> Fallible<T> {
    let outsiders =
        foreign.into_iter().map(|each| to_outsider(each.into_bound(bytes.py()))).collect::<Fallible<_>>()?;
    Ok(drcox::stored::from_bytes(bytes.as_bytes(), outsiders)?)
}

/// A class that pickles, and that carries Python's `Rows` beside a value of the core. The methods follow.
macro_rules! handle {
    ($(#[$about:meta])* $name:ident($inner:ty) { $($methods:tt)* }) => {
        $(#[$about])*
        #[pyclass(frozen, module = "drcox._core")]
        pub struct $name {
            pub inner: $inner,
            #[pyo3(get)]
            pub rows: Py<PyAny>,
        }

        impl $name {
            pub fn of(py: Python, inner: $inner, rows: &Py<PyAny>) -> Self {
                $name { inner, rows: rows.clone_ref(py) }
            }
        }

        #[pymethods]
        impl $name {
            #[new]
            fn restored(stored: $crate::handles::Stored, rows: Py<PyAny>) -> Fallible<Self> {
                Ok($name { inner: $crate::handles::restore(stored)?, rows })
            }

            fn __getnewargs__<'py>(&self, py: Python<'py>) -> Fallible<($crate::handles::Stored<'py>, Py<PyAny>)> {
                Ok(($crate::handles::store(py, &self.inner)?, self.rows.clone_ref(py)))
            }

            $($methods)*
        }
    };
}

pub(crate) use handle;
