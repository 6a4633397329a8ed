use numpy::{IntoPyArray, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::{In, Out, Runtime, flat};
use crate::error::require;
use crate::simd::exp_scaled;
use crate::sweep::{Curves, Floor, Outcomes, Source, Sweep};

/// `(values, rows, columns, shrink, least)` for a matrix, and `(cumulative, risk, None, shrink, least)`
/// for proportional hazards.
#[derive(FromPyObject)]
pub struct PyCurves<'py>(In<'py, f64>, Bound<'py, PyAny>, Option<In<'py, i64>>, f64, f64);

enum Held<'py> {
    Proportional(In<'py, f64>, In<'py, f64>),
    Dense(In<'py, f64>, In<'py, i64>, In<'py, i64>),
}

impl<'py> PyCurves<'py> {
    fn hold(self) -> PyResult<(Held<'py>, Floor)> {
        let PyCurves(values, by_row, columns, shrink, least) = self;
        let held = match columns {
            Some(columns) => Held::Dense(values, by_row.extract()?, columns),
            None => Held::Proportional(values, by_row.extract()?),
        };
        Ok((held, Floor { shrink, least }))
    }
}

fn borrow<'a>((held, floor): &'a (Held, Floor)) -> PyResult<Curves<'a>> {
    let source = match held {
        Held::Proportional(cumulative, risk) => {
            Source::Proportional { cumulative: flat(cumulative)?, risk: flat(risk)? }
        }
        Held::Dense(values, rows, columns) => {
            let width = values.shape().last().copied().unwrap_or(0);
            Source::Dense { values: flat(values)?, width, rows: flat(rows)?, columns: flat(columns)? }
        }
    };
    Ok(Curves { source, floor: *floor })
}

/// With a rows × channels table, the sums per stratum and step; with a strata × steps × channels
/// table, its projection on each row. `rows` is `(exit, exit_drop, stratum, strata)`.
#[pyfunction]
pub fn sweep<'py>(
    py: Python<'py>,
    runtime: &Runtime,
    failure: Option<PyCurves<'py>>,
    censoring: PyCurves<'py>,
    rows: (In<'py, i64>, In<'py, f64>, In<'py, i64>, usize),
    table: In<'py, f64>,
) -> PyResult<Out<'py, f64>> {
    let (failure, censoring) = (failure.map(PyCurves::hold).transpose()?, censoring.hold()?);
    let sweep = Sweep {
        failure: failure.as_ref().map(borrow).transpose()?,
        censoring: borrow(&censoring)?,
        exit: flat(&rows.0)?,
        exit_drop: flat(&rows.1)?,
        stratum: flat(&rows.2)?,
        strata: rows.3,
    };
    let (per_row, channels, table) = (table.ndim() == 2, table.shape().last().copied().unwrap_or(0), flat(&table)?);
    let work = |control: &crate::control::Control| {
        if per_row { sweep.sums(control, table, channels) } else { sweep.project(control, table, channels) }
    };
    Ok(runtime.run(py, work)?.into_pyarray(py))
}

/// `(exit, [exit_drop, uncensored, inverse])` for `rows`; `outcomes` is `(time, failed)`.
#[pyfunction]
pub fn exits<'py>(
    py: Python<'py>,
    outcomes: (In<f64>, In<bool>),
    rows: In<i64>,
    censoring: PyCurves<'py>,
    steps: In<f64>,
    knots: Option<In<f64>>,
) -> PyResult<(Out<'py, i64>, [Out<'py, f64>; 3])> {
    let outcomes = Outcomes { time: flat(&outcomes.0)?, failed: flat(&outcomes.1)? };
    let (censoring, knots) = (censoring.hold()?, knots.as_ref().map(flat).transpose()?);
    let found = crate::sweep::exits(outcomes, flat(&rows)?, borrow(&censoring)?, flat(&steps)?, knots)?;
    Ok((found.exit.into_pyarray(py), [found.exit_drop, found.uncensored, found.inverse].map(|v| v.into_pyarray(py))))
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
