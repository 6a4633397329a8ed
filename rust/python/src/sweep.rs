//! The sweep. Each `Py` type mirrors a named tuple in Python, most of them in `drcox.engine`.

use std::collections::BTreeMap;
use std::ops::Bound;

use numpy::{PyReadwriteArray1, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::{Fallible, In, Integers, Runtime, flat, width_of};
use drcox::dispatch;
use drcox::error::{Error, require};
use drcox::hazards::{self, Windows};
use drcox::simd::exp_scaled;
use drcox::sweep::{
    Block, Chances, Competing, Curves, Episodes, Floor, HazardScale, Lag, Moments, Observed, OwnKnots, Pass, Shift,
    Source, Supplied,
};

/// Some of a block's rows.
type Rows = (Bound<usize>, Bound<usize>);

const EVERY_ROW: Rows = (Bound::Unbounded, Bound::Unbounded);

fn at_rows<'a, T: numpy::Element>(array: &'a In<T>, rows: Rows) -> Fallible<&'a [T]> {
    Ok(flat(array)?.get(rows).ok_or(Error::Invalid("one value is needed per row"))?)
}

#[derive(FromPyObject)]
pub enum PyTile<'py> {
    Proportional { cumulative_hazard: In<'py, f64>, risk: In<'py, f64>, fold: Option<In<'py, u16>> },
    Dense { values: In<'py, f64>, rows: Integers<'py>, columns: Integers<'py> },
}

impl PyTile<'_> {
    /// The rows must be of one fold.
    fn source(&self, own_rows: Rows) -> Fallible<Source<'_>> {
        Ok(match self {
            PyTile::Proportional { cumulative_hazard, risk, fold } => {
                let folds = fold.as_ref().map(|fold| at_rows(fold, own_rows)).transpose()?.unwrap_or_default();
                require(folds.iter().all(|&fold| fold == folds[0]), "the rows are of several folds")?;
                let steps = width_of(cumulative_hazard);
                let first = steps * folds.first().map_or(0, |&fold| usize::from(fold));
                let cumulative = flat(cumulative_hazard)?.get(first..first + steps);
                let cumulative = cumulative.ok_or(Error::Invalid("fold out of range"))?;
                Source::Proportional { cumulative, risk: at_rows(risk, own_rows)? }
            }
            PyTile::Dense { values, rows, columns } => Source::Dense {
                values: flat(values)?,
                width: width_of(values),
                rows: at_rows(rows, own_rows)?,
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
    knots_missed: Integers<'py>,
}

impl PyLag<'_> {
    fn lag(&self, rows: Rows) -> Fallible<Lag<'_>> {
        Ok(Lag {
            lags: flat(&self.lags)?,
            read: flat(&self.read)?,
            start: at_rows(&self.start, rows)?,
            knots_missed: at_rows(&self.knots_missed, rows)?,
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
    fn supplied(&self, rows: Rows) -> Fallible<Supplied<'_>> {
        let curves = Curves {
            source: self.tile.source(rows)?,
            floor: self.floor.floor(),
            lag: self.lag.as_ref().map(|lag| lag.lag(rows)).transpose()?,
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
    fn episodes(&self, rows: Rows) -> Fallible<Episodes<'_>> {
        Ok(Episodes {
            start: Moments { time: at_rows(&self.start, rows)?, late: at_rows(&self.late, rows)? },
            next: Moments { time: at_rows(&self.next_start, rows)?, late: at_rows(&self.next_late, rows)? },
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
    rank: Integers<'py>,
}

impl PyShift<'_> {
    fn shift(&self, rows: Rows) -> Fallible<Shift<'_>> {
        Ok(Shift {
            delta: self.delta,
            staying: self.staying.supplied(rows)?,
            chances: self.chances.as_ref().map(PyChances::chances).transpose()?,
            others: self.others.as_ref().map(|each| each.supplied(rows)).transpose()?,
            is_failure_step: flat(&self.is_failure_step)?,
            transfer: flat(&self.transfer)?,
            rank: at_rows(&self.rank, rows)?,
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
    fn competing<'a>(&'a self, rows: Rows, failures: &'a [Supplied<'a>]) -> Fallible<Competing<'a>> {
        let start = if self.start.is_empty() { &[] } else { at_rows(&self.start, rows)? };
        Ok(Competing { failures, knots: flat(&self.knots)?, is_weighted: self.is_weighted, start })
    }
}

#[derive(FromPyObject)]
struct PyChances<'py> {
    first: Integers<'py>,
    time: In<'py, f64>,
    staying: In<'py, f64>,
    slot: Integers<'py>,
}

impl PyChances<'_> {
    fn chances(&self) -> Fallible<Chances<'_>> {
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
    subjects: Integers<'py>,
    load: In<'py, f64>,
    slots: Integers<'py>,
    spans: Option<PySpans<'py>>,
    shift: Option<PyShift<'py>>,
}

impl PyBlock<'_> {
    /// Its runs of rows of one fold. `fold` is by subject.
    fn runs(&self, fold: &[u16]) -> Fallible<Vec<Rows>> {
        let mut runs = Vec::new();
        let mut start = 0;
        for run in flat(&self.subjects)?.chunk_by(|&a, &b| fold.get(a as usize) == fold.get(b as usize)) {
            runs.push((Bound::Included(start), Bound::Excluded(start + run.len())));
            start += run.len();
        }
        Ok(runs)
    }

    fn competing_failures(&self, rows: Rows) -> Fallible<Vec<Supplied<'_>>> {
        self.competing.iter().flat_map(|competing| &competing.failures).map(|each| each.supplied(rows)).collect()
    }

    /// `failures` are its own `competing_failures`, which must outlive the block.
    fn block<'a>(&'a self, rows: Rows, failures: &'a [Supplied<'a>]) -> Fallible<Block<'a>> {
        Ok(Block {
            failure: self.failure.as_ref().map(|each| each.supplied(rows)).transpose()?,
            competing: self.competing.as_ref().map(|competing| competing.competing(rows, failures)).transpose()?,
            censoring: self.censoring.as_ref().map(|each| each.supplied(rows)).transpose()?,
            chances: self.chances.as_ref().map(PyChances::chances).transpose()?,
            predicted: self.predicted,
            arm: self.arm,
            subjects: at_rows(&self.subjects, rows)?,
            episodes: self.spans.as_ref().map(|spans| spans.episodes(rows)).transpose()?,
            load: at_rows(&self.load, rows)?,
            slots: flat(&self.slots)?,
            shift: self.shift.as_ref().map(|shift| shift.shift(rows)).transpose()?,
        })
    }
}

#[derive(FromPyObject)]
pub struct PyBatch<'py> {
    time: In<'py, f64>,
    failed: In<'py, bool>,
    stratum: Integers<'py>,
    fold: In<'py, u16>,
    blocks: Vec<PyBlock<'py>>,
}

impl PyBatch<'_> {
    /// Calls `work` with the batch as the sweep takes it: a block for each fold, on that fold's own knots.
    fn with_blocks(&self, work: impl FnOnce(Observed, &[Block]) -> Fallible<()>) -> Fallible<()> {
        let observed = Observed { time: flat(&self.time)?, failed: flat(&self.failed)?, stratum: flat(&self.stratum)? };
        let mut runs = Vec::new();
        for block in &self.blocks {
            for rows in block.runs(flat(&self.fold)?)? {
                runs.push((block, rows, block.competing_failures(rows)?));
            }
        }
        let blocks = runs.iter().map(|(block, rows, failures)| block.block(*rows, failures));
        let blocks = blocks.collect::<Fallible<Vec<_>>>()?;
        let own_knots: Vec<_> = blocks.iter().map(OwnKnots::of).collect();
        let blocks =
            blocks.iter().zip(&own_knots).map(|(&block, own)| own.as_ref().map_or(block, |own| own.put_in(block)));
        work(observed, &blocks.collect::<Vec<_>>())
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
) -> Fallible<()> {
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

/// Adds the projection of each arm's slots × columns table to the subjects × columns table `out`.
#[pyfunction]
pub fn sweep_project(
    py: Python,
    runtime: &Runtime,
    batch: PyBatch,
    by_arm: BTreeMap<usize, In<f64>>,
    mut out: PyReadwriteArray2<f64>,
) -> Fallible<()> {
    let slots = by_arm.values().next().and_then(|table| table.shape().first().copied()).unwrap_or(0);
    let by_arm = by_arm.iter().map(|(&arm, table)| Ok((arm, flat(table)?))).collect::<Fallible<_>>()?;
    let width = out.shape()[1];
    let out = out.as_slice_mut()?;
    batch.with_blocks(|observed, blocks| {
        runtime.run(py, |control| {
            Pass::new(control, observed, blocks, slots, HazardScale::NONE)?.project(control, &by_arm, out, width)
        })
    })
}

#[pyfunction]
pub fn project_exits(
    py: Python,
    is_chosen: In<bool>,
    drop: In<f64>,
    slot: Integers,
    table: In<f64>,
    mut out: PyReadwriteArray2<f64>,
) -> Fallible<()> {
    let (is_chosen, drop, slot, table) = (flat(&is_chosen)?, flat(&drop)?, flat(&slot)?, flat(&table)?);
    let out = out.as_slice_mut()?;
    Ok(py.detach(|| drcox::sweep::project_exits(is_chosen, drop, slot, table, out))?)
}

#[derive(FromPyObject)]
pub struct PyWindows<'py> {
    row: Integers<'py>,
    first: Integers<'py>,
    last: Integers<'py>,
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
) -> Fallible<()> {
    let windows = Windows { row: flat(&windows.row)?, first: flat(&windows.first)?, last: flat(&windows.last)? };
    let (source, width, out) = (tile.source(EVERY_ROW)?, out.shape()[1], out.as_slice_mut()?);
    runtime.run(py, |_| hazards::add_hazards(source, offset, windows, weight, out, width))
}

#[pyfunction]
pub fn hazards_to_survival(py: Python, runtime: &Runtime, mut table: PyReadwriteArray2<f64>) -> Fallible<()> {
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
) -> Fallible<()> {
    let (source, lag, factor, out) =
        (tile.source(EVERY_ROW)?, lag.lag(EVERY_ROW)?, flat(&factor)?, out.as_slice_mut()?);
    runtime.run(py, |_| hazards::at_knots(source, lag, factor, out))
}

#[pyfunction]
pub fn accumulate(mut table: PyReadwriteArray2<f64>, starts: Integers, from_end: bool) -> Fallible<()> {
    let width = table.shape()[1];
    require(table.is_c_contiguous(), "the table must be C-contiguous")?;
    Ok(drcox::sweep::accumulate(table.as_slice_mut()?, width, flat(&starts)?, from_end)?)
}

/// The rows that are not survival curves, and a checksum of all values.
#[pyfunction]
pub fn inspect_curves(py: Python, runtime: &Runtime, values: In<f64>) -> Fallible<(Vec<usize>, u64)> {
    let (width, values) = (width_of(&values), flat(&values)?);
    runtime.run(py, |control| drcox::sweep::inspect(control, values, width))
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
