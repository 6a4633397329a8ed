use numpy::{IntoPyArray, PyArrayMethods, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use super::{In, Out, Runtime, flat};
use crate::learners::forest::{self, Bagging, Forest, Query, Rule, Settings, Training};
use crate::learners::scaling::standardize_all;
use crate::learners::spline::{self, Factor, Limits, Term};
use crate::learners::{Sample, cox};

/// `(time, event, weights, columns)`.
#[derive(FromPyObject)]
pub struct PySample<'py>(In<'py, f64>, In<'py, bool>, In<'py, f64>, In<'py, f64>);

impl PySample<'_> {
    fn sample(&self) -> PyResult<Sample<'_>> {
        Ok(Sample { time: flat(&self.0)?, event: flat(&self.1)?, weights: flat(&self.2)?, columns: flat(&self.3)? })
    }
}

/// Centres, factors and standardized values of a columns × rows matrix.
#[pyfunction]
pub fn standardize<'py>(
    py: Python<'py>,
    runtime: &Runtime,
    columns: In<f64>,
) -> PyResult<(Out<'py, f64>, Out<'py, f64>, Out<'py, f64>)> {
    let (rows, columns) = (columns.shape().last().map_or(1, |&rows| rows.max(1)), flat(&columns)?);
    let standardized = numpy::PyArray1::zeros(py, columns.len(), false);
    let mut borrowed = standardized.readwrite();
    let out = borrowed.as_slice_mut()?;
    let (centers, factors) = runtime.run(py, |control| standardize_all(control, columns, rows, out))?;
    drop(borrowed);
    Ok((centers.into_pyarray(py), factors.into_pyarray(py), standardized))
}

/// `[center, coefficients, times, cumulative_hazard]`.
type PyCox<'py> = [Out<'py, f64>; 4];

fn cox_arrays(py: Python, fit: cox::CoxFit) -> PyCox {
    [fit.center, fit.coefficients, fit.times, fit.cumulative_hazard].map(|values| values.into_pyarray(py))
}

#[pyfunction]
pub fn fit_cox<'py>(py: Python<'py>, runtime: &Runtime, sample: PySample) -> PyResult<PyCox<'py>> {
    let sample = sample.sample()?;
    Ok(cox_arrays(py, runtime.run(py, |control| cox::fit(control, sample))?))
}

#[pyfunction]
pub fn cross_fit_cox<'py>(
    py: Python<'py>,
    runtime: &Runtime,
    sample: PySample,
    fold: In<i64>,
    folds: usize,
) -> PyResult<(Vec<PyCox<'py>>, Out<'py, f64>)> {
    let (sample, fold) = (sample.sample()?, flat(&fold)?);
    let (fits, risk) = runtime.run(py, |control| cox::cross_fit(control, sample, fold, folds))?;
    Ok((fits.into_iter().map(|fit| cox_arrays(py, fit)).collect(), risk.into_pyarray(py)))
}

/// A factor as `(column, knot)`: time has no column, a linear factor no knot, and 1 neither.
type PyFactor = (Option<usize>, Option<f64>);

fn encode(factor: Factor) -> PyFactor {
    match factor {
        Factor::One | Factor::Linear(_) => (factor.column(), None),
        Factor::Hinge(_, knot) | Factor::Time(knot) => (factor.column(), Some(knot)),
    }
}

fn decode(factor: PyFactor) -> Factor {
    match factor {
        (None, None) => Factor::One,
        (Some(j), None) => Factor::Linear(j),
        (Some(j), Some(knot)) => Factor::Hinge(j, knot),
        (None, Some(knot)) => Factor::Time(knot),
    }
}

type PySpline = Vec<(PyFactor, PyFactor, f64)>;

/// `limits` is `(max_terms, penalty, patience)`.
#[pyfunction]
pub fn fit_spline(
    py: Python,
    runtime: &Runtime,
    search: PySample,
    all: PySample,
    limits: (usize, f64, usize),
) -> PyResult<PySpline> {
    let (search, all) = (search.sample()?, all.sample()?);
    let limits = Limits { max_terms: limits.0, penalty: limits.1, patience: limits.2 };
    let model = runtime.run(py, |control| spline::fit(control, search, all, limits))?;
    Ok(model.terms.iter().zip(model.beta).map(|(term, beta)| (encode(term.0), encode(term.1), beta)).collect())
}

#[pyfunction]
pub fn predict_spline(
    py: Python,
    runtime: &Runtime,
    model: PySpline,
    rows: In<f64>,
    times: In<f64>,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (terms, beta): (Vec<Term>, Vec<f64>) =
        model.into_iter().map(|(a, b, beta)| (Term(decode(a), decode(b)), beta)).unzip();
    let (rows, times, out) = (flat(&rows)?, flat(&times)?, out.as_slice_mut()?);
    runtime.run(py, |control| spline::predict(control, &terms, &beta, rows, times, out))
}

type ForestArrays<'py> = (Out<'py, u32>, Out<'py, u32>, Out<'py, u16>, Out<'py, f32>);

/// `training` is `(slots, weights, units, bins)`, `shape` is `(trees, min_leaf, columns_per_split, brier)`
/// and `bagging` is `(seed, fraction)`.
#[pyfunction]
pub fn fit_forest<'py>(
    py: Python<'py>,
    runtime: &Runtime,
    training: (In<u16>, In<f64>, In<i64>, In<u8>),
    shape: (usize, usize, usize, bool),
    bagging: (u64, f64),
) -> PyResult<ForestArrays<'py>> {
    let (slots, weights, units, bins) = &training;
    let training = Training { slots: flat(slots)?, weights: flat(weights)?, units: flat(units)?, bins: flat(bins)? };
    let ((trees, min_leaf, columns_per_split, brier), (seed, fraction)) = (shape, bagging);
    let rule = if brier { Rule::Brier } else { Rule::LogRank };
    let settings = Settings { trees, min_leaf, columns_per_split, rule, bagging: Bagging { seed, fraction } };
    let Forest { roots, nodes, slots, shares } =
        runtime.run(py, |control| forest::fit(control, &training, settings))?;
    Ok((
        roots.into_pyarray(py),
        nodes.into_flattened().into_pyarray(py),
        slots.into_pyarray(py),
        shares.into_pyarray(py),
    ))
}

/// `times` is `(time_bins, whole, part)` and `out_of_bag` is `(units, seed, fraction)`.
#[pyfunction]
pub fn predict_forest(
    py: Python,
    runtime: &Runtime,
    trees: (In<u32>, In<u32>, In<u16>, In<f32>),
    bins: In<u8>,
    times: (usize, In<i64>, In<f64>),
    out_of_bag: Option<(In<i64>, u64, f64)>,
    mut out: PyReadwriteArray2<f64>,
) -> PyResult<()> {
    let (roots, nodes, slots, shares) = &trees;
    let forest =
        Forest { roots: flat(roots)?, nodes: flat(nodes)?.as_chunks().0, slots: flat(slots)?, shares: flat(shares)? };
    let out_of_bag = match &out_of_bag {
        Some((units, seed, fraction)) => Some((flat(units)?, Bagging { seed: *seed, fraction: *fraction })),
        None => None,
    };
    let (rows, time_bins) = (out.shape()[0], times.0);
    let query =
        Query { bins: flat(&bins)?, rows, out_of_bag, time_bins, whole: flat(&times.1)?, part: flat(&times.2)? };
    let out = out.as_slice_mut()?;
    runtime.run(py, |control| forest::predict(control, &forest, &query, out))
}
