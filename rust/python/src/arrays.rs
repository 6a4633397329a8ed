//! NumPy arrays in and out. One that has the right type and order is read in place.

use drcox::array::Array;
use drcox::error::require;
use drcox::table::{Columns, Table, View};
use numpy::{Element, IntoPyArray, PyArray1, PyArray2, PyArrayDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::errors::Fallible;

pub type Vector<'py, T = f64> = Bound<'py, PyArray1<T>>;
pub type Matrix<'py> = Bound<'py, PyArray2<f64>>;

/// Anything that NumPy can turn into an array of `T`.
pub struct In<T = f64> {
    pub values: Array<T>,
    pub shape: Vec<usize>,
}

impl<'py, T: Element + 'static> FromPyObject<'_, 'py> for In<T> {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let py = object.py();
        let array = match object.cast::<PyArrayDyn<T>>() {
            Ok(array) if array.is_c_contiguous() && array.data().is_aligned() => array.to_owned(),
            _ => py.import("numpy")?.call_method1("require", (object, numpy::dtype::<T>(py), "CAE"))?.cast_into()?,
        };
        // SAFETY: NumPy moves no array that has a second reference, and drcox writes to none that it has handed over.
        let values = unsafe { Array::lent(array.as_slice()?, array.clone().unbind()) };
        Ok(In { values, shape: array.shape().to_vec() })
    }
}

impl<T> std::ops::Deref for In<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        &self.values
    }
}

impl<T> From<In<T>> for Array<T> {
    fn from(array: In<T>) -> Array<T> {
        array.values
    }
}

impl In {
    fn two_axes(&self) -> Fallible<(usize, usize)> {
        require(self.shape.len() == 2, "the array must have two axes")?;
        Ok((self.shape[0], self.shape[1]))
    }

    pub fn view(&self) -> Fallible<View<'_>> {
        let (rows, columns) = self.two_axes()?;
        Ok(Table::new(rows, columns, &self.values[..])?)
    }

    pub fn to_table(&self) -> Fallible<Table> {
        Ok(self.view()?.to_table())
    }

    /// The array has one variable a row.
    pub fn columns(&self) -> Fallible<Columns> {
        let (count, rows) = self.two_axes()?;
        Ok(Columns::new(count, rows, self.values.clone())?)
    }
}

/// Places or codes. A negative one becomes too large for any bound.
pub struct Indices(pub Array<usize>);

impl<'py> FromPyObject<'_, 'py> for Indices {
    type Error = PyErr;

    fn extract(object: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let signed = object.extract::<In<isize>>()?.values;
        // SAFETY: the two types have one layout, and `signed` keeps the values alive.
        let unsigned = unsafe { std::slice::from_raw_parts(signed.as_ptr().cast::<usize>(), signed.len()) };
        Ok(Indices(unsafe { Array::lent(unsigned, signed) }))
    }
}

pub fn vector<'py, T: Element>(py: Python<'py>, values: &[T]) -> Vector<'py, T> {
    PyArray1::from_slice(py, values)
}

pub fn indices<'py>(py: Python<'py>, values: &[usize]) -> Vector<'py, i64> {
    Vec::from_iter(values.iter().map(|&value| value as i64)).into_pyarray(py)
}

pub fn matrix(py: Python<'_>, table: Table) -> Fallible<Matrix<'_>> {
    let shape = [table.rows(), table.columns()];
    Ok(table.into_values().into_pyarray(py).reshape(shape)?)
}

/// Tables of one shape, along a first axis.
pub fn stacked<'py>(py: Python<'py>, tables: &[Table]) -> Fallible<Bound<'py, numpy::PyArray3<f64>>> {
    let (rows, columns) = tables.first().map_or((0, 0), |table| (table.rows(), table.columns()));
    let values = Vec::from_iter(tables.iter().map(Table::values)).concat();
    Ok(values.into_pyarray(py).reshape([tables.len(), rows, columns])?)
}
