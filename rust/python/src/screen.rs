//! Score tests of many exposures.

use drcox::error::Error;
use drcox::screen::{self, Exposures, ScoreTest, Value};
use numpy::{Element, IntoPyArray, PyArray2, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Vector};
use crate::equation::Solution;
use crate::errors::Fallible;
use crate::runtime::run;

#[pyclass(frozen, module = "drcox._core")]
pub struct Screen(screen::Screen);

#[derive(IntoPyObject)]
struct Tests<'py> {
    count: Vector<'py, i64>,
    coef: Vector<'py>,
    se: Vector<'py>,
    p_value: Vector<'py>,
    reach: Vector<'py>,
    untested: Vector<'py, i64>,
}

impl Screen {
    /// `None` if the values are of another type.
    fn test_as<T: Value + Element>(
        &self,
        values: &Bound<PyAny>,
        rows: &[Option<usize>],
    ) -> Fallible<Option<Vec<ScoreTest>>> {
        let Ok(array) = values.cast::<PyArray2<T>>() else { return Ok(None) };
        let borrowed = array.try_readonly().map_err(PyErr::from)?;
        let (shape, stored) = (array.shape(), borrowed.as_slice().map_err(PyErr::from)?);
        let exposures = Exposures::new(stored, shape[0], shape[1], !array.is_c_contiguous())?;
        run(values.py(), |control| self.0.test(control, &exposures, rows)).map(Some)
    }
}

#[pymethods]
impl Screen {
    #[new]
    fn new(py: Python, solutions: Vec<PyRef<Solution>>, predictors: In, duplicates: Indices) -> Fallible<Self> {
        let (solutions, predictors) = (Vec::from_iter(solutions.iter().map(|own| &*own.inner)), predictors.columns()?);
        Ok(Screen(run(py, |control| screen::Screen::new(control, &solutions, &predictors, &duplicates.0))?))
    }

    #[getter]
    fn largest_share(&self) -> f64 {
        self.0.largest_share()
    }

    fn test<'py>(&self, values: Bound<'py, PyAny>, rows: In<i64>) -> Fallible<Tests<'py>> {
        let (py, rows) = (values.py(), Vec::from_iter(rows.iter().map(|&row| usize::try_from(row).ok())));
        let by_type = [Self::test_as::<f64>, Self::test_as::<f32>, Self::test_as::<i8>, Self::test_as::<u8>];
        let found = by_type.iter().find_map(|test| test(self, &values, &rows).transpose());
        let tests = found.ok_or(Error::Invalid("exposures must be a matrix of float64, float32, int8 or uint8"))??;
        let numbers = |figure: fn(&ScoreTest) -> f64| Vec::from_iter(tests.iter().map(figure)).into_pyarray(py);
        let codes = |figure: fn(&ScoreTest) -> i64| Vec::from_iter(tests.iter().map(figure)).into_pyarray(py);
        Ok(Tests {
            count: codes(|test| test.count as i64),
            coef: numbers(|test| test.coef),
            se: numbers(|test| test.se),
            p_value: numbers(|test| test.p_value),
            reach: numbers(|test| test.reach),
            untested: codes(|test| test.untested.map_or(-1, |cause| cause as i64)),
        })
    }
}
