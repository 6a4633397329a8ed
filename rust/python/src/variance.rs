//! From influences to variances, and from several splits to one estimate.

use drcox::array::Shared;
use drcox::equation;
use drcox::error::{Result, require};
use drcox::sorted::median;
use drcox::table::{Table, View};
use numpy::{IntoPyArray, PyArrayDyn, PyArrayMethods, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Matrix, Vector, matrix};
use crate::data::subjects;
use crate::errors::Fallible;
use crate::runtime::run;

#[pyclass(frozen, from_py_object, module = "drcox._core")]
#[derive(Clone)]
pub struct Leverage(pub Shared<equation::Leverage>);

#[pymethods]
impl Leverage {
    #[new]
    fn new(py: Python, cluster: Indices, weights: In, x: In, stratum: Option<Indices>) -> Fallible<Self> {
        let (x, stratum) = (x.view()?, stratum.as_ref().map(|stratum| &stratum.0[..]));
        Ok(Leverage(run(py, |_| equation::Leverage::new(cluster.0, &weights, x, stratum))?.into()))
    }

    /// The clusters' corrected influences on an output that bears on one coefficient alone.
    fn corrected<'py>(&self, py: Python<'py>, influence: In, coefficient: usize) -> Fallible<Matrix<'py>> {
        let (mut summed, corrections) = (self.0.summed(influence.view()?)?, self.0.corrections(coefficient)?);
        summed.scale_rows(|cluster| corrections[cluster]);
        matrix(py, summed)
    }

    fn influences<'py>(&self, py: Python<'py>, influence: In) -> Fallible<Matrix<'py>> {
        matrix(py, self.0.influences(influence.view()?)?)
    }

    fn df(&self, py: Python, contrasts: In) -> Fallible<f64> {
        let contrasts = contrasts.view()?;
        run(py, |_| self.0.degrees_of_freedom(contrasts))
    }
}

/// Over the splits; `None` if the variance is not corrected.
fn median_df(by_split: &[Option<Leverage>], contrasts: View) -> Result<Option<f64>> {
    let found = by_split.iter().flatten().map(|leverage| leverage.0.degrees_of_freedom(contrasts));
    Ok(Some(found.collect::<Result<Vec<f64>>>()?).filter(|found| !found.is_empty()).map(median))
}

#[pyfunction]
pub fn joint_df(py: Python, by_split: Vec<Option<Leverage>>, contrasts: In) -> Fallible<Option<f64>> {
    let contrasts = contrasts.view()?;
    run(py, |_| median_df(&by_split, contrasts))
}

#[pyfunction]
pub fn df_of_each<'py>(
    py: Python<'py>,
    by_split: Vec<Option<Leverage>>,
    contrasts: In,
) -> Fallible<Option<Vector<'py>>> {
    let contrasts = contrasts.view()?;
    let df_of = |row: &[f64]| median_df(&by_split, Table::new(1, row.len(), row)?);
    let found = run(py, |_| contrasts.each_row().map(df_of).collect::<Result<Option<Vec<f64>>>>())?;
    Ok(found.map(|found| found.into_pyarray(py)))
}

/// A table of sums, or else the influences as they came.
fn summed_or<'py>(summed: Option<Table>, influence: Bound<'py, PyAny>) -> Fallible<Bound<'py, PyAny>> {
    summed.map_or(Ok(influence.clone()), |summed| Ok(matrix(influence.py(), summed)?.into_any()))
}

#[pyfunction]
pub fn by_cluster<'py>(rows: Bound<PyAny>, influence: Bound<'py, PyAny>) -> Fallible<Bound<'py, PyAny>> {
    let (subjects, values) = (subjects(&rows)?, influence.extract::<In>()?);
    let values = values.view()?;
    summed_or(run(rows.py(), |_| Ok(subjects.by_cluster(values)))?, influence)
}

#[pyfunction]
#[pyo3(signature = (rows, influence, leverage=None))]
pub fn by_independent_group<'py>(
    rows: Bound<PyAny>,
    influence: Bound<'py, PyAny>,
    leverage: Option<Leverage>,
) -> Fallible<Bound<'py, PyAny>> {
    let (subjects, values) = (subjects(&rows)?, influence.extract::<In>()?);
    let values = values.view()?;
    summed_or(run(rows.py(), |_| subjects.grouped(values, leverage.as_ref().map(|own| &*own.0)))?, influence)
}

#[pyfunction]
pub fn covariance<'py>(rows: Bound<'py, PyAny>, influence: In, leverage: Option<Leverage>) -> Fallible<Matrix<'py>> {
    let (subjects, influence, leverage) = (subjects(&rows)?, influence.view()?, leverage.as_ref().map(|own| &*own.0));
    matrix(rows.py(), run(rows.py(), |control| subjects.covariance(control, influence, leverage))?)
}

#[pyfunction]
pub fn score_covariance<'py>(rows: Bound<'py, PyAny>, psi: In, leverage: Option<Leverage>) -> Fallible<Matrix<'py>> {
    let (subjects, psi, leverage) = (subjects(&rows)?, psi.view()?, leverage.as_ref().map(|own| &*own.0));
    matrix(rows.py(), run(rows.py(), |control| subjects.score_covariance(control, psi, leverage))?)
}

#[pyfunction]
pub fn outer_sum(py: Python<'_>, table: In) -> Fallible<Matrix<'_>> {
    let table = table.view()?;
    matrix(py, run(py, |control| drcox::linalg::outer_sum(control, table))?)
}

#[pyfunction]
pub fn variances(py: Python<'_>, summed_influence: In) -> Fallible<Vector<'_>> {
    let table = summed_influence.view()?;
    Ok(py.detach(|| table.sums_of_squares()).into_pyarray(py))
}

#[pyfunction]
pub fn times_matrix(py: Python<'_>, table: In, other: In) -> Fallible<Matrix<'_>> {
    let (table, other) = (table.view()?, other.view()?);
    matrix(py, run(py, |_| Ok(table.times(&other)))?)
}

#[pyfunction]
pub fn add_outer(py: Python, mut table: PyReadwriteArray2<f64>, by_row: In, by_column: In) -> Fallible<()> {
    require(table.is_c_contiguous(), "the table must be C-contiguous")?;
    let mut table = Table::new(by_row.len(), by_column.len(), table.as_slice_mut().map_err(PyErr::from)?)?;
    py.detach(|| {
        for (cells, factor) in table.each_row_mut().zip(&*by_row) {
            cells.iter_mut().zip(&*by_column).for_each(|(cell, value)| *cell += factor * value);
        }
    });
    Ok(())
}

type AnyShape<'py> = Bound<'py, PyArrayDyn<f64>>;

#[pyfunction]
pub fn median_of(py: Python<'_>, splits: Vec<(In, In)>) -> Fallible<(AnyShape<'_>, AnyShape<'_>)> {
    let by_split = Vec::from_iter(splits.iter().map(|(estimates, variances)| (&estimates[..], &variances[..])));
    let (middle, variance) = equation::median_of(&by_split)?;
    let shape = splits.first().map_or(vec![0], |(estimates, _)| estimates.shape.clone());
    Ok((middle.into_pyarray(py).reshape(shape.clone())?, variance.into_pyarray(py).reshape(shape)?))
}

#[pyfunction]
pub fn joint_median_of(py: Python<'_>, splits: Vec<(In, In)>) -> Fallible<(Vector<'_>, Matrix<'_>)> {
    let by_split =
        splits.iter().map(|(estimates, cov)| Ok((&estimates[..], cov.view()?))).collect::<Fallible<Vec<_>>>()?;
    let (middle, cov) = equation::joint_median_of(&by_split)?;
    Ok((middle.into_pyarray(py), matrix(py, cov)?))
}
