//! The sweep. Each `Py` type mirrors a named tuple in Python, most of them in `drcox.engine`.

use numpy::{PyReadwriteArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::{In, Runtime, flat, width_of};
use crate::error::require;
use crate::hazards::{self, Windows};
use crate::simd::exp_scaled;
use crate::sweep::{
    Block, Chances, Competing, Curves, Episodes, Floor, HazardScale, Lag, Moments, Observed, Pass, Shift, Source,
    Supplied,
};

#[derive(FromPyObject)]
pub enum PyTile<'py> {
    Proportional { cumulative_hazard: In<'py, f64>, risk: In<'py, f64> },
    Dense { values: In<'py, f64>, rows: In<'py, i64>, columns: In<'py, i64> },
}

impl PyTile<'_> {
    fn source(&self) -> PyResult<Source<'_>> {
        Ok(match self {
            PyTile::Proportional { cumulative_hazard, risk } => {
                Source::Proportional { cumulative: flat(cumulative_hazard)?, risk: flat(risk)? }
            }
            PyTile::Dense { values, rows, columns } => Source::Dense {
                values: flat(values)?,
                width: width_of(values),
                rows: flat(rows)?,
                columns: flat(columns)?,
            },
        })
    }
}

#[derive(FromPyObject)]
struct PyFloor {
    shrink: f64,
    least: f64,
}

impl PyFloor {
    fn floor(&self) -> Floor {
        Floor { shrink: self.shrink, least: self.least }
    }
}

#[derive(FromPyObject)]
pub struct PyLag<'py> {
    lags: In<'py, f64>,
    read: In<'py, f64>,
    start: In<'py, f64>,
    knots_missed: In<'py, i64>,
}

impl PyLag<'_> {
    fn lag(&self) -> PyResult<Lag<'_>> {
        Ok(Lag {
            lags: flat(&self.lags)?,
            read: flat(&self.read)?,
            start: flat(&self.start)?,
            knots_missed: flat(&self.knots_missed)?,
        })
    }
}

#[derive(FromPyObject)]
struct PySupplied<'py> {
    tile: PyTile<'py>,
    floor: PyFloor,
    steps: In<'py, f64>,
    lag: Option<PyLag<'py>>,
    common: Option<In<'py, f64>>,
}

impl PySupplied<'_> {
    fn supplied(&self) -> PyResult<Supplied<'_>> {
        let curves = Curves {
            source: self.tile.source()?,
            floor: self.floor.floor(),
            lag: self.lag.as_ref().map(PyLag::lag).transpose()?,
        };
        Ok(Supplied { curves, steps: flat(&self.steps)?, common: self.common.as_ref().map(flat).transpose()? })
    }
}

#[derive(FromPyObject)]
struct PySpans<'py> {
    start: In<'py, f64>,
    late: In<'py, bool>,
    next_start: In<'py, f64>,
    next_late: In<'py, bool>,
}

impl PySpans<'_> {
    fn episodes(&self) -> PyResult<Episodes<'_>> {
        Ok(Episodes {
            start: Moments { time: flat(&self.start)?, late: flat(&self.late)? },
            next: Moments { time: flat(&self.next_start)?, late: flat(&self.next_late)? },
        })
    }
}

#[derive(FromPyObject)]
struct PyShift<'py> {
    delta: f64,
    staying: PySupplied<'py>,
    chances: Option<PyChances<'py>>,
    others: Option<PySupplied<'py>>,
    is_failure_step: In<'py, bool>,
    transfer: In<'py, f64>,
    rank: In<'py, i64>,
}

impl PyShift<'_> {
    fn shift(&self) -> PyResult<Shift<'_>> {
        Ok(Shift {
            delta: self.delta,
            staying: self.staying.supplied()?,
            chances: self.chances.as_ref().map(PyChances::chances).transpose()?,
            others: self.others.as_ref().map(PySupplied::supplied).transpose()?,
            is_failure_step: flat(&self.is_failure_step)?,
            transfer: flat(&self.transfer)?,
            rank: flat(&self.rank)?,
        })
    }
}

#[derive(FromPyObject)]
struct PyCompeting<'py> {
    failures: Vec<PySupplied<'py>>,
    knots: In<'py, f64>,
    is_weighted: bool,
    start: In<'py, f64>,
}

impl PyCompeting<'_> {
    fn competing<'a>(&'a self, failures: &'a [Supplied<'a>]) -> PyResult<Competing<'a>> {
        Ok(Competing { failures, knots: flat(&self.knots)?, is_weighted: self.is_weighted, start: flat(&self.start)? })
    }
}

#[derive(FromPyObject)]
struct PyChances<'py> {
    first: In<'py, i64>,
    time: In<'py, f64>,
    staying: In<'py, f64>,
    slot: In<'py, i64>,
}

impl PyChances<'_> {
    fn chances(&self) -> PyResult<Chances<'_>> {
        let (first, slot) = (flat(&self.first)?, flat(&self.slot)?);
        Ok(Chances { first, time: flat(&self.time)?, staying: flat(&self.staying)?, slot })
    }
}

#[derive(FromPyObject)]
struct PyBlock<'py> {
    failure: Option<PySupplied<'py>>,
    competing: Option<PyCompeting<'py>>,
    censoring: Option<PySupplied<'py>>,
    chances: Option<PyChances<'py>>,
    predicted: bool,
    arm: usize,
    subjects: In<'py, i64>,
    load: In<'py, f64>,
    slots: In<'py, i64>,
    spans: Option<PySpans<'py>>,
    shift: Option<PyShift<'py>>,
}

impl PyBlock<'_> {
    fn competing_failures(&self) -> PyResult<Vec<Supplied<'_>>> {
        self.competing.iter().flat_map(|competing| &competing.failures).map(PySupplied::supplied).collect()
    }

    /// `failures` are its own `competing_failures`, which must outlive the block.
    fn block<'a>(&'a self, failures: &'a [Supplied<'a>]) -> PyResult<Block<'a>> {
        Ok(Block {
            failure: self.failure.as_ref().map(PySupplied::supplied).transpose()?,
            competing: self.competing.as_ref().map(|competing| competing.competing(failures)).transpose()?,
            censoring: self.censoring.as_ref().map(PySupplied::supplied).transpose()?,
            chances: self.chances.as_ref().map(PyChances::chances).transpose()?,
            predicted: self.predicted,
            arm: self.arm,
            subjects: flat(&self.subjects)?,
            episodes: self.spans.as_ref().map(PySpans::episodes).transpose()?,
            load: flat(&self.load)?,
            slots: flat(&self.slots)?,
            shift: self.shift.as_ref().map(PyShift::shift).transpose()?,
        })
    }
}

#[derive(FromPyObject)]
pub struct PyBatch<'py> {
    time: In<'py, f64>,
    failed: In<'py, bool>,
    stratum: In<'py, i64>,
    blocks: Vec<PyBlock<'py>>,
}

impl PyBatch<'_> {
    /// Calls `work` with the batch as the sweep takes it.
    fn with_blocks(&self, work: impl FnOnce(Observed, &[Block]) -> PyResult<()>) -> PyResult<()> {
        let observed = Observed { time: flat(&self.time)?, failed: flat(&self.failed)?, stratum: flat(&self.stratum)? };
        let competing = self.blocks.iter().map(PyBlock::competing_failures).collect::<PyResult<Vec<_>>>()?;
        let blocks = self.blocks.iter().zip(&competing).map(|(block, failures)| block.block(failures));
        work(observed, &blocks.collect::<PyResult<Vec<_>>>()?)
    }
}

#[derive(FromPyObject)]
pub struct PyHazardScale {
    cause: usize,
    factor: f64,
}

#[derive(FromPyObject)]
pub struct PyTotals<'py> {
    drops: PyReadwriteArray2<'py, f64>,
    uncensored: PyReadwriteArray1<'py, f64>,
    inverse: PyReadwriteArray1<'py, f64>,
}

/// Adds the batch's drops to `totals`, and writes its subjects' weights there.
#[pyfunction]
pub fn sweep_sums(
    py: Python,
    runtime: &Runtime,
    batch: PyBatch,
    loadings: Option<In<f64>>,
    scale: PyHazardScale,
    mut totals: PyTotals,
) -> PyResult<()> {
    let loadings = loadings.as_ref().map(flat).transpose()?;
    let (slots, width) = (totals.drops.shape()[0], totals.drops.shape()[1]);
    let drops = totals.drops.as_slice_mut()?;
    let uncensored = totals.uncensored.as_slice_mut()?;
    let inverse = totals.inverse.as_slice_mut()?;
    let scale = HazardScale { cause: scale.cause, factor: scale.factor };
    batch.with_blocks(|observed, blocks| {
        runtime.run(py, |control| {
            let pass = Pass::new(control, observed, blocks, slots, scale)?;
            pass.record_weights(uncensored, inverse)?;
            pass.sums(control, loadings, drops, width, inverse)
        })
    })
}

/// Adds the projection of the slots × columns `values` to the subjects × columns table `out`.
#[pyfunction]
pub fn sweep_project(
    py: Python,
    runtime: &Runtime,
    batch: PyBatch,
    values: In<f64>,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let slots = values.shape().first().copied().unwrap_or(0);
    let width = out.shape()[1];
    let (values, out) = (flat(&values)?, out.as_slice_mut()?);
    batch.with_blocks(|observed, blocks| {
        runtime.run(py, |control| {
            Pass::new(control, observed, blocks, slots, HazardScale::NONE)?.project(control, values, out, width)
        })
    })
}

#[derive(FromPyObject)]
pub struct PyWindows<'py> {
    row: In<'py, i64>,
    first: In<'py, i64>,
    last: In<'py, i64>,
}

#[pyfunction]
pub fn add_hazards(
    py: Python,
    runtime: &Runtime,
    tile: PyTile,
    offset: usize,
    windows: PyWindows,
    weight: f64,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let windows = Windows { row: flat(&windows.row)?, first: flat(&windows.first)?, last: flat(&windows.last)? };
    let (source, width, out) = (tile.source()?, out.shape()[1], out.as_slice_mut()?);
    runtime.run(py, |_| hazards::add_hazards(source, offset, windows, weight, out, width))
}

#[pyfunction]
pub fn hazards_to_survival(py: Python, runtime: &Runtime, mut table: PyReadwriteArray2<f64>) -> PyResult<()> {
    let (width, table) = (table.shape()[1], table.as_slice_mut()?);
    runtime.run(py, |control| hazards::to_survival(control, table, width))
}

#[pyfunction]
pub fn curves_at_knots(
    py: Python,
    runtime: &Runtime,
    tile: PyTile,
    lag: PyLag,
    factor: In<f64>,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (source, lag, factor, out) = (tile.source()?, lag.lag()?, flat(&factor)?, out.as_slice_mut()?);
    runtime.run(py, |_| hazards::at_knots(source, lag, factor, out))
}

#[pyfunction]
pub fn accumulate(mut table: PyReadwriteArray2<f64>, starts: In<i64>, from_end: bool) -> PyResult<()> {
    let width = table.shape()[1];
    require(table.is_c_contiguous(), "the table must be C-contiguous")?;
    Ok(crate::sweep::accumulate(table.as_slice_mut()?, width, flat(&starts)?, from_end)?)
}

/// The rows that are not survival curves, and a checksum of all values.
#[pyfunction]
pub fn inspect_curves(py: Python, runtime: &Runtime, values: In<f64>) -> PyResult<(Vec<usize>, u64)> {
    let (width, values) = (width_of(&values), flat(&values)?);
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
