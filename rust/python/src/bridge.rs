//! Curves that Python's working models predict.

use std::any::Any;
use std::sync::Arc;

use drcox::array::{Array, Shared};
use drcox::censoring::DiscreteCensoring;
use drcox::control::Control;
use drcox::curves::{Bridge, Lag, Predictor, Source, Tile};
use drcox::data::{Episodes, Folds};
use drcox::equation::Variance;
use drcox::error::{Error, Result};
use drcox::fit::{Hazard, Options, Problem};
use drcox::hazards::{self, Windows};
use drcox::process::Target;
use drcox::stored::Outsider;
use numpy::{IntoPyArray, PyReadwriteArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Vector, indices};
use crate::data::{PyEpisodes, PyGroups, PySplit, subjects};
use crate::equation::{Solution, floor_rule, named, ties};
use crate::errors::{Fallible, foreign};
use crate::runtime::run;

#[derive(FromPyObject)]
pub enum PyTile {
    Proportional { cumulative_hazard: In, risk: In },
    Dense { values: In, rows: Indices, columns: In<isize> },
}

impl From<PyTile> for Tile {
    fn from(tile: PyTile) -> Tile {
        match tile {
            PyTile::Proportional { cumulative_hazard, risk } => {
                Tile::Proportional { cumulative: cumulative_hazard.into(), risk: risk.into() }
            }
            PyTile::Dense { values, rows, columns } => {
                Tile::Dense { width: values.shape[1], values: values.into(), rows: rows.0, columns: columns.into() }
            }
        }
    }
}

#[derive(FromPyObject)]
struct PyBridge<'py> {
    split: PySplit<'py>,
    steps: Vec<In>,
    cells: Vec<usize>,
    episodes: Option<PyEpisodes>,
    lags: Option<(Vec<In>, In)>,
    discrete: Option<(Indices, In, In)>,
    common: Option<Vec<Vec<In>>>,
    group_by_arm: Option<usize>,
    weight: Option<Bound<'py, PyAny>>,
    ends_at_exit: bool,
}

struct Bridged {
    object: Py<PyAny>,
    folds: Folds,
    steps: Vec<In>,
    cells: Vec<usize>,
    episodes: Option<Episodes>,
    lags: Option<(Vec<In>, In)>,
    discrete: Option<DiscreteCensoring>,
    common: Option<Vec<Vec<In>>>,
    group_by_arm: Option<usize>,
    weight: Option<Shared<Source>>,
    ends_at_exit: bool,
}

impl Bridge for Bridged {}

impl Predictor for Bridged {
    fn folds(&self) -> &Folds {
        &self.folds
    }
    fn steps(&self, fold: usize) -> &Array<f64> {
        &self.steps[fold].values
    }
    fn cells_a_row(&self, fold: usize) -> usize {
        self.cells[fold]
    }
    fn predict(&self, _: &Control, fold: usize, rows: &[usize], arm: Option<usize>) -> Result<Tile> {
        let tile =
            |py: Python| self.object.call_method1(py, "predict", (fold, indices(py, rows), arm))?.extract::<PyTile>(py);
        Python::attach(tile).map(Tile::from).map_err(foreign)
    }
    fn is_foreign(&self) -> bool {
        true
    }
    fn episodes(&self) -> Option<&Episodes> {
        self.episodes.as_ref()
    }
    fn lag(&self, fold: usize, chosen: &[usize]) -> Option<Lag> {
        let (lags, read) = self.lags.as_ref()?;
        Some(self.episodes.as_ref()?.lag(chosen, &lags[fold], &self.steps[fold], &read.values))
    }
    fn discrete(&self) -> Option<&DiscreteCensoring> {
        self.discrete.as_ref()
    }
    fn common(&self, fold: usize, arm: usize) -> Option<&[f64]> {
        self.common.as_ref().map(|common| &common[fold][arm][..])
    }
    fn group_by_arm(&self) -> Option<usize> {
        self.group_by_arm
    }
    fn entry_weight(&self) -> Option<&Shared<Source>> {
        self.weight.as_ref()
    }
    fn ends_at_exit(&self) -> bool {
        self.ends_at_exit
    }
    fn check(&self, _: &Control) -> Result<()> {
        Python::attach(|py| self.object.call_method0(py, "check").map(drop)).map_err(foreign)
    }
}

fn bridged(object: Bound<PyAny>) -> Fallible<Arc<dyn Bridge>> {
    let PyBridge { split, steps, cells, episodes, lags, discrete, common, group_by_arm, weight, ends_at_exit } =
        object.extract()?;
    let folds = split.folds()?;
    let episodes = episodes.map(|episodes| episodes.of(folds.by_row().len())).transpose()?;
    let discrete = discrete.map(|(first, time, staying)| DiscreteCensoring {
        first: first.0.to_vec(),
        time: time.to_vec(),
        staying: staying.to_vec(),
    });
    let (object, weight) = (object.unbind(), weight.map(source).transpose()?);
    Ok(Arc::new(Bridged {
        object,
        folds,
        steps,
        cells,
        episodes,
        lags,
        discrete,
        common,
        group_by_arm,
        weight,
        ends_at_exit,
    }))
}

pub fn source(object: Bound<PyAny>) -> Fallible<Shared<Source>> {
    Ok(Source::new(bridged(object)?))
}

pub fn to_outsider(object: Bound<PyAny>) -> Fallible<Outsider> {
    Ok(Box::new(bridged(object)?))
}

pub fn from_outsider(py: Python, outsider: Outsider) -> Fallible<Py<PyAny>> {
    let bridge =
        outsider.downcast_ref::<Arc<dyn Bridge>>().and_then(|bridge| (&**bridge as &dyn Any).downcast_ref::<Bridged>());
    Ok(bridge.ok_or(Error::Invalid("the model is not Python's"))?.object.clone_ref(py))
}

#[derive(FromPyObject)]
pub struct PyOptions {
    ties: String,
    stabilize: bool,
    censoring_floor: f64,
    failure_floor: f64,
    floor_rule: String,
    variance: String,
    is_subdistribution: bool,
    most_knots: Option<usize>,
}

#[derive(FromPyObject)]
pub struct PyProblem<'py> {
    rows: Bound<'py, PyAny>,
    groups: PyGroups,
    weighted: Vec<usize>,
    failure: Vec<Bound<'py, PyAny>>,
    censoring: Option<Bound<'py, PyAny>>,
    target: Option<(In, In<bool>)>,
    options: PyOptions,
}

fn problem(given: PyProblem) -> Fallible<(Problem, Py<PyAny>)> {
    let options = given.options;
    let variances = [
        ("model-based", Variance::ModelBased),
        ("robust", Variance::Robust),
        ("sandwich", Variance::Sandwich),
        ("calibrated", Variance::Calibrated),
    ];
    let problem = Problem {
        subjects: subjects(&given.rows)?.into(),
        groups: given.groups.into(),
        weighted: given.weighted,
        failure: given.failure.into_iter().map(source).collect::<Fallible<_>>()?,
        censoring: given.censoring.map(source).transpose()?,
        target: given
            .target
            .map(|(propensity, is_member)| Target { propensity: propensity.into(), is_member: is_member.into() }),
        options: Options {
            ties: ties(&options.ties)?,
            stabilize: options.stabilize,
            censoring_floor: options.censoring_floor,
            failure_floor: options.failure_floor,
            floor_rule: floor_rule(&options.floor_rule)?,
            variance: named(&options.variance, &variances)?,
            hazard: if options.is_subdistribution { Hazard::Subdistribution } else { Hazard::CauseSpecific },
            most_knots: options.most_knots,
        },
    };
    Ok((problem, given.rows.unbind()))
}

#[pyfunction]
pub fn fit(py: Python, given: PyProblem) -> Fallible<Solution> {
    let (problem, rows) = problem(given)?;
    Ok(Solution { inner: run(py, |control| drcox::fit::fit(control, &problem))?.into(), rows })
}

#[pyfunction]
pub fn pose(py: Python, given: PyProblem) -> Fallible<crate::equation::Equation> {
    let (problem, rows) = problem(given)?;
    Ok(crate::equation::Equation { inner: run(py, |control| drcox::fit::pose(control, &problem))?.0, rows })
}

#[derive(FromPyObject)]
pub struct PyWindows {
    row: Indices,
    first: Indices,
    last: Indices,
}

#[pyfunction]
pub fn add_hazards(
    py: Python,
    tile: PyTile,
    offset: usize,
    windows: PyWindows,
    weight: f64,
    mut out: PyReadwriteArray2<f64>,
) -> Fallible<()> {
    let windows = Windows { row: &windows.row.0, first: &windows.first.0, last: &windows.last.0 };
    let (width, out) = (out.shape()[1], out.as_slice_mut().map_err(PyErr::from)?);
    run(py, |_| hazards::add_hazards(&tile.into(), offset, windows, weight, out, width))
}

#[pyfunction]
pub fn hazards_to_survival(py: Python, mut table: PyReadwriteArray2<f64>) -> Fallible<()> {
    let (width, table) = (table.shape()[1], table.as_slice_mut().map_err(PyErr::from)?);
    run(py, |control| hazards::to_survival(control, table, width))
}

#[pyfunction]
pub fn curves_at_knots(
    py: Python,
    tile: PyTile,
    lag: (In, In, In, Indices),
    factor: In,
    mut out: PyReadwriteArray2<f64>,
) -> Fallible<()> {
    let lag = Lag { lags: lag.0.to_vec(), read: lag.1.into(), start: lag.2.to_vec(), knots_missed: lag.3.0.to_vec() };
    let out = out.as_slice_mut().map_err(PyErr::from)?;
    run(py, |_| hazards::at_knots(&tile.into(), &lag, &factor, out))
}

#[pyfunction]
pub fn kaplan_meier(py: Python<'_>, weights: In, is_event: In<bool>) -> Fallible<Vector<'_>> {
    Ok(hazards::kaplan_meier(&weights, &is_event)?.into_pyarray(py))
}
