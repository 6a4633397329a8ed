use numpy::{PyReadwriteArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::{In, Runtime, flat};
use crate::error::require;
use crate::simd::exp_scaled;
use crate::sweep::{Block, Curves, Floor, Observed, Pass, Source, Supplied};

/// The fields of a tile, `(values, risk, rows, columns, whole)`, then `(shrink, least)` and the steps.
#[derive(FromPyObject)]
pub struct PyCurves<'py>(PyTile<'py>, (f64, f64), In<'py, f64>);

type PyTile<'py> = (In<'py, f64>, Option<In<'py, f64>>, Option<In<'py, i64>>, Option<In<'py, i64>>, bool);

impl PyCurves<'_> {
    fn supplied(&self) -> PyResult<Supplied<'_>> {
        let PyCurves((values, risk, rows, columns, whole), (shrink, least), steps) = self;
        let source = match (risk, rows, columns) {
            (Some(risk), None, None) => Source::Proportional { cumulative: flat(values)?, risk: flat(risk)? },
            (None, Some(rows), Some(columns)) => {
                let width = values.shape().last().copied().unwrap_or(0);
                Source::Dense { values: flat(values)?, width, rows: flat(rows)?, columns: flat(columns)? }
            }
            _ => return Err(crate::error::Error::Invalid("a tile has either risk scores, or rows and columns").into()),
        };
        let floor = Floor { shrink: *shrink, least: *least };
        Ok(Supplied { curves: Curves { source, floor }, steps: flat(steps)?, whole: *whole })
    }
}

/// `(failure, censoring, predicted, arm, rows, load, slots)`.
#[derive(FromPyObject)]
pub struct PyBlock<'py>(
    Option<PyCurves<'py>>,
    Option<PyCurves<'py>>,
    bool,
    usize,
    In<'py, i64>,
    In<'py, f64>,
    In<'py, i64>,
);

/// `(time, failed, stratum)` and the blocks.
#[derive(FromPyObject)]
pub struct PyPass<'py>((In<'py, f64>, In<'py, bool>, In<'py, i64>), Vec<PyBlock<'py>>);

impl PyPass<'_> {
    fn parts(&self) -> PyResult<(Observed<'_>, Vec<Block<'_>>)> {
        let PyPass((time, failed, stratum), blocks) = self;
        let blocks = blocks.iter().map(|PyBlock(failure, censoring, predicted, arm, rows, load, slots)| {
            Ok(Block {
                failure: failure.as_ref().map(PyCurves::supplied).transpose()?,
                censoring: censoring.as_ref().map(PyCurves::supplied).transpose()?,
                predicted: *predicted,
                arm: *arm,
                rows: flat(rows)?,
                load: flat(load)?,
                slots: flat(slots)?,
            })
        });
        Ok((
            Observed { time: flat(time)?, failed: flat(failed)?, stratum: flat(stratum)? },
            blocks.collect::<PyResult<_>>()?,
        ))
    }
}

/// Adds to the slots × channels table `out`, and fills in the rows' `uncensored` and `inverse`.
#[pyfunction]
pub fn sweep_sums(
    py: Python,
    runtime: &Runtime,
    rows: PyPass,
    loadings: Option<In<f64>>,
    hazard_scale: f64,
    mut out: PyReadwriteArray2<f64>,
    mut weights: (PyReadwriteArray1<f64>, PyReadwriteArray1<f64>),
) -> PyResult<()> {
    let ((observed, blocks), loadings) = (rows.parts()?, loadings.as_ref().map(flat).transpose()?);
    let (slots, width, out) = (out.shape()[0], out.shape()[1], out.as_slice_mut()?);
    let (uncensored, inverse) = (weights.0.as_slice_mut()?, weights.1.as_slice_mut()?);
    runtime.run(py, |control| {
        let pass = Pass::new(control, observed, &blocks, slots, hazard_scale)?;
        pass.record_weights(uncensored, inverse)?;
        pass.sums(control, loadings, out, width)
    })
}

/// Adds the projection of the slots × channels `values` to the rows × channels table `out`.
#[pyfunction]
pub fn sweep_project(
    py: Python,
    runtime: &Runtime,
    rows: PyPass,
    values: In<f64>,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let ((observed, blocks), slots) = (rows.parts()?, values.shape().first().copied().unwrap_or(0));
    let (values, width, out) = (flat(&values)?, out.shape()[1], out.as_slice_mut()?);
    runtime.run(py, |control| Pass::new(control, observed, &blocks, slots, 1.0)?.project(control, values, out, width))
}

#[pyfunction]
pub fn accumulate(mut table: PyReadwriteArray2<f64>, starts: In<i64>, from_end: bool) -> PyResult<()> {
    let width = table.shape()[1];
    require(table.is_c_contiguous(), "the table must be C-contiguous")?;
    Ok(crate::sweep::accumulate(table.as_slice_mut()?, width, flat(&starts)?, from_end)?)
}

#[pyfunction]
pub fn inspect_curves(py: Python, runtime: &Runtime, values: In<f64>) -> PyResult<(Vec<usize>, u64)> {
    let (width, values) = (values.shape().last().copied().unwrap_or(0), flat(&values)?);
    runtime.run(py, |control| crate::sweep::inspect(control, values, width))
}

/// A bare loop of exponentials: the speed limit that the benchmarks hold the sweep against.
#[pyfunction]
pub fn exp_repeatedly(runtime: &Runtime, values: Vec<f64>, repeats: usize) -> Vec<f64> {
    let mut out = vec![0.0; values.len()];
    for _ in 0..repeats {
        dispatch!(runtime.level, exp_scaled(std::hint::black_box(&mut out), -1.0, &values));
    }
    out
}
