//! The learners. Each `Py` type mirrors a named tuple in the learner's own Python file.

use numpy::{IntoPyArray, PyArray2, PyArrayMethods, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Vector as Out};
use crate::errors::Fallible;
use crate::runtime::run;

fn flat<T>(array: &In<T>) -> Fallible<&[T]> {
    Ok(array)
}
use drcox::learners::forest::{self, Bagging, Exposure, Forest, Query, Rule, Settings, Times, Training};
use drcox::learners::mixture::{self, Mixture, Proportional};
use drcox::learners::scaling::standardize_all;
use drcox::learners::spline::{self, Factor, Limits, Term};
use drcox::learners::{Sample, cox};

#[derive(FromPyObject)]
pub struct PySample {
    start: Option<In<f64>>,
    time: In<f64>,
    event: In<bool>,
    weights: In<f64>,
    columns: In<f64>,
}

impl PySample {
    fn sample(&self) -> Fallible<Sample<'_>> {
        Ok(Sample {
            start: self.start.as_ref().map(flat).transpose()?,
            time: flat(&self.time)?,
            event: flat(&self.event)?,
            weights: flat(&self.weights)?,
            columns: flat(&self.columns)?,
        })
    }
}

/// Centres, factors and standardized values of a columns × rows matrix.
#[pyfunction]
pub fn standardize<'py>(py: Python<'py>, columns: In<f64>) -> Fallible<(Out<'py, f64>, Out<'py, f64>, Out<'py, f64>)> {
    let (rows, columns) = (columns.shape.last().map_or(1, |&rows| rows.max(1)), flat(&columns)?);
    let standardized = numpy::PyArray1::zeros(py, columns.len(), false);
    let mut borrowed = standardized.readwrite();
    let out = borrowed.as_slice_mut().map_err(PyErr::from)?;
    let (centers, factors) = run(py, |control| standardize_all(control, columns, rows, out))?;
    drop(borrowed);
    Ok((centers.into_pyarray(py), factors.into_pyarray(py), standardized))
}

/// A dictionary in Python.
#[derive(IntoPyObject)]
pub struct PyCox<'py> {
    center: Out<'py, f64>,
    coefficients: Out<'py, f64>,
    times: Out<'py, f64>,
    baseline: Out<'py, f64>,
}

#[pyfunction]
pub fn fit_cox<'py>(py: Python<'py>, sample: PySample) -> Fallible<PyCox<'py>> {
    let sample = sample.sample()?;
    let fit = run(py, |control| cox::fit(control, sample))?;
    Ok(PyCox {
        center: fit.center.into_pyarray(py),
        coefficients: fit.coefficients.into_pyarray(py),
        times: fit.times.into_pyarray(py),
        baseline: fit.cumulative_hazard.into_pyarray(py),
    })
}

/// A dictionary in Python. The tables have a row for each fold.
#[derive(IntoPyObject)]
pub struct PyCrossFit<'py> {
    centers: Bound<'py, PyArray2<f64>>,
    coefficients: Bound<'py, PyArray2<f64>>,
    times: Out<'py, f64>,
    baselines: Bound<'py, PyArray2<f64>>,
    risk: Out<'py, f64>,
}

#[pyfunction]
pub fn cross_fit_cox<'py>(py: Python<'py>, sample: PySample, fold: In<u16>, folds: usize) -> Fallible<PyCrossFit<'py>> {
    let (sample, fold) = (sample.sample()?, flat(&fold)?);
    let cox::CrossFit { fits, risk } = run(py, |control| cox::cross_fit(control, sample, fold, folds))?;
    let table = |part: fn(&cox::CoxFit) -> &[f64]| {
        let values = fits.iter().map(part).collect::<Vec<_>>().concat();
        values.into_pyarray(py).reshape([folds, part(&fits[0]).len()])
    };
    Ok(PyCrossFit {
        centers: table(|fit| &fit.center)?,
        coefficients: table(|fit| &fit.coefficients)?,
        times: fits[0].times.clone().into_pyarray(py),
        baselines: table(|fit| &fit.cumulative_hazard)?,
        risk: risk.into_pyarray(py),
    })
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

#[derive(FromPyObject)]
pub struct PyLimits {
    max_terms: usize,
    penalty: f64,
    patience: usize,
}

#[pyfunction]
pub fn fit_spline(py: Python, search: PySample, all: PySample, limits: PyLimits) -> Fallible<PySpline> {
    let (search, all) = (search.sample()?, all.sample()?);
    let limits = Limits { max_terms: limits.max_terms, penalty: limits.penalty, patience: limits.patience };
    let model = run(py, |control| spline::fit(control, search, all, limits))?;
    Ok(model.terms.iter().zip(model.beta).map(|(term, beta)| (encode(term.0), encode(term.1), beta)).collect())
}

#[pyfunction]
pub fn predict_spline(
    py: Python,
    model: PySpline,
    rows: In<f64>,
    times: In<f64>,
    mut out: PyReadwriteArray2<f64>,
) -> Fallible<()> {
    let (terms, beta): (Vec<Term>, Vec<f64>) =
        model.into_iter().map(|(a, b, beta)| (Term(decode(a), decode(b)), beta)).unzip();
    let (rows, times, out) = (flat(&rows)?, flat(&times)?, out.as_slice_mut().map_err(PyErr::from)?);
    run(py, |control| spline::predict(control, &terms, &beta, rows, times, out))
}

#[derive(FromPyObject)]
pub struct PyTraining {
    outcomes: In<u16>,
    weights: In<f64>,
    units: In<i64>,
    bins: In<u8>,
    exposure: Option<PyExposure>,
}

#[derive(FromPyObject)]
pub struct PyExposure {
    entry: In<f64>,
    exit: In<f64>,
    widths: In<f64>,
}

impl PyExposure {
    fn exposure(&self) -> Fallible<Exposure<'_>> {
        Ok(Exposure { entry: flat(&self.entry)?, exit: flat(&self.exit)?, widths: flat(&self.widths)? })
    }
}

#[derive(FromPyObject)]
pub struct PyShape {
    trees: usize,
    min_leaf: usize,
    columns_per_split: usize,
    brier: bool,
}

#[derive(FromPyObject)]
pub struct PyBagging {
    seed: u64,
    fraction: f64,
}

impl PyBagging {
    fn bagging(&self) -> Bagging {
        Bagging { seed: self.seed, fraction: self.fraction }
    }
}

/// A dictionary in Python, which hands it back unchanged as `PyTrees`.
#[derive(IntoPyObject)]
pub struct GrownTrees<'py> {
    roots: Out<'py, u32>,
    nodes: Out<'py, u32>,
    outcomes: Out<'py, u16>,
    shares: Out<'py, f32>,
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct PyTrees {
    roots: In<u32>,
    nodes: In<u32>,
    outcomes: In<u16>,
    shares: In<f32>,
}

#[derive(FromPyObject)]
pub struct PyQuery {
    bins: In<u8>,
    /// Given for out-of-bag curves.
    units: Option<In<i64>>,
    time_bins: usize,
    /// The whole bins before each time and the part of the next; `None` asks for relative hazards by bin.
    times: Option<(Indices, In<f64>)>,
}

#[pyfunction]
pub fn fit_forest<'py>(
    py: Python<'py>,
    training: PyTraining,
    shape: PyShape,
    bagging: PyBagging,
) -> Fallible<GrownTrees<'py>> {
    let training = Training {
        outcomes: flat(&training.outcomes)?,
        weights: flat(&training.weights)?,
        units: flat(&training.units)?,
        bins: flat(&training.bins)?,
        exposure: training.exposure.as_ref().map(PyExposure::exposure).transpose()?,
    };
    let PyShape { trees, min_leaf, columns_per_split, brier } = shape;
    let rule = if brier { Rule::Brier } else { Rule::LogRank };
    let settings = Settings { trees, min_leaf, columns_per_split, rule, bagging: bagging.bagging() };
    let grown = run(py, |control| forest::fit(control, &training, settings))?;
    Ok(GrownTrees {
        roots: grown.roots.into_pyarray(py),
        nodes: grown.nodes.into_flattened().into_pyarray(py),
        outcomes: grown.outcomes.into_pyarray(py),
        shares: grown.shares.into_pyarray(py),
    })
}

#[pyfunction]
pub fn predict_forest(
    py: Python,
    trees: PyTrees,
    bagging: PyBagging,
    query: PyQuery,
    mut out: PyReadwriteArray2<f64>,
) -> Fallible<()> {
    let forest = Forest {
        roots: flat(&trees.roots)?,
        nodes: flat(&trees.nodes)?.as_chunks().0,
        outcomes: flat(&trees.outcomes)?,
        shares: flat(&trees.shares)?,
    };
    let units = query.units.as_deref();
    let times = match &query.times {
        Some((whole, part)) => Some(Times { whole: &whole.0, part: flat(part)? }),
        None => None,
    };
    let query = Query {
        bins: flat(&query.bins)?,
        rows: out.shape()[0],
        out_of_bag: units.map(|units| (units, bagging.bagging())),
        time_bins: query.time_bins,
    };
    let out = out.as_slice_mut().map_err(PyErr::from)?;
    run(py, |control| match &times {
        Some(times) => forest::predict(control, &forest, &query, times, out),
        None => forest::predict_relative_hazards(control, &forest, &query, out),
    })
}

#[pyfunction]
pub fn mixture_weights(py: Python, probabilities: In<f64>, shares: In<f64>, costs: In<f64>) -> Fallible<Vec<f64>> {
    let mixture = Mixture { probabilities: flat(&probabilities)?, shares: flat(&shares)?, costs: flat(&costs)? };
    run(py, |control| mixture::weights(control, &mixture))
}

#[derive(FromPyObject)]
pub struct PyProportional {
    cumulative_hazard: In<f64>,
    risk: In<f64>,
}

#[pyfunction]
pub fn blend_curves(
    py: Python,
    mut curves: PyReadwriteArray2<f64>,
    own_weight: f64,
    tile: PyProportional,
    weight: f64,
) -> Fallible<()> {
    let member = Proportional { weight, cumulative: flat(&tile.cumulative_hazard)?, risk: flat(&tile.risk)? };
    let curves = curves.as_slice_mut().map_err(PyErr::from)?;
    run(py, |control| mixture::blend(control, curves, own_weight, &member))
}
