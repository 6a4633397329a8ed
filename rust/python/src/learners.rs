//! Learners, read from Python's dataclasses, and the models that they fit.

use std::sync::Arc;

use drcox::array::Shared;
use drcox::error::Error;
use drcox::learners::{self, Clock, Forest, InnerFolds, Learner, Query, Spline, SplineVariable, SplitRule, Stack};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Matrix, Vector, matrix, vector};
use crate::data::{PySample, named};
use crate::errors::{Fallible, Read};
use crate::foreign::PythonLearner;
use crate::handles::{Stored, restore, store};
use crate::runtime::run;

#[derive(FromPyObject)]
pub struct PySpline {
    max_terms: Option<usize>,
    penalty: Option<f64>,
    patience: Option<usize>,
    clock: String,
}

impl PySpline {
    fn settings(self) -> Fallible<Spline> {
        let clock = named(&self.clock, &[("auto", Clock::Auto), ("time", Clock::Time), ("events", Clock::Events)])?;
        Ok(Spline { max_terms: self.max_terms, penalty: self.penalty, patience: self.patience, clock })
    }
}

#[derive(FromPyObject)]
pub struct PyForest {
    trees: usize,
    min_leaf: Option<usize>,
    split: String,
    columns_per_split: Option<usize>,
}

impl PyForest {
    fn settings(self) -> Fallible<Forest> {
        let split = named(&self.split, &[("logrank", SplitRule::LogRank), ("brier", SplitRule::Brier)])?;
        Ok(Forest { trees: self.trees, min_leaf: self.min_leaf, split, columns_per_split: self.columns_per_split })
    }
}

/// From a `Fitter`.
pub fn learner(fitter: &Bound<PyAny>) -> Fallible<Learner> {
    Ok(match fitter.getattr("kind")?.extract()? {
        "kaplan-meier" => Learner::KaplanMeier { by_arm: fitter.getattr("by_arm")?.is_truthy()? },
        "cox" => Learner::Cox,
        "spline" => Learner::Spline(fitter.extract::<PySpline>()?.settings()?),
        "forest" => Learner::Forest(fitter.extract::<PyForest>()?.settings()?),
        "logistic" => Learner::Logistic { ridge: fitter.getattr("ridge")?.extract()? },
        "by arm" => Learner::ByArm(learner(&fitter.getattr("fitter")?)?.into()),
        "stack" => {
            let members: Vec<Bound<PyAny>> = fitter.getattr("fitters")?.extract()?;
            let folds = fitter.getattr("folds")?.extract().map_or(InnerFolds::Shared, InnerFolds::Count);
            Learner::Stack(Stack { members: members.iter().map(learner).collect::<Fallible<_>>()?, folds })
        }
        "foreign" => Learner::Foreign(Arc::new(PythonLearner(fitter.clone().unbind()))),
        _ => return Err(Error::Invalid("there is no such learner").into()),
    })
}

#[pyfunction]
pub fn spline_is_smooth(spline: Read<PySpline>, sample: Read<PySample>) -> Fallible<bool> {
    Ok(spline.0.settings()?.is_smooth(&sample.0.sample()?))
}

#[pyfunction]
pub fn forest_bytes(py: Python, forest: Read<PyForest>, rows: usize, event_times: In) -> Fallible<f64> {
    let forest = forest.0.settings()?;
    run(py, |control| Ok(forest.bytes(control, rows, &event_times)))
}

/// A factor of a spline's term: its column unless it is of time, its offset or knot, and whether it is a hinge.
type Factor = (Option<usize>, f64, bool);

#[pyclass(frozen, module = "drcox._core")]
pub struct Model(pub Shared<learners::Model>);

#[pymethods]
impl Model {
    #[new]
    fn restored(stored: Stored) -> Fallible<Self> {
        restore(stored).map(Model)
    }

    fn __getnewargs__<'py>(&self, py: Python<'py>) -> Fallible<(Stored<'py>,)> {
        Ok((store(py, &self.0)?,))
    }

    #[staticmethod]
    fn fit(fitter: Bound<PyAny>, sample: Read<PySample>) -> Fallible<Self> {
        let (learner, sample) = (learner(&fitter)?, sample.0.sample()?);
        Ok(Model(run(fitter.py(), |control| learner.fit(control, &sample))?.into()))
    }

    #[getter]
    fn step_times<'py>(&self, py: Python<'py>) -> Option<Vector<'py>> {
        self.0.step_times().map(|times| vector(py, &times))
    }

    fn curves<'py>(&self, py: Python<'py>, columns: In, times: In, units: Option<In<u32>>) -> Fallible<Matrix<'py>> {
        let query = Query { columns: columns.columns()?, units: units.map(Into::into) };
        matrix(py, run(py, |control| self.0.curves(control, &query, &times))?)
    }

    #[getter]
    fn coefficients<'py>(&self, py: Python<'py>) -> Option<Vector<'py>> {
        let learners::Model::Cox(model) = &*self.0 else { return None };
        Some(vector(py, &model.coefficients))
    }

    fn standard_errors<'py>(&self, py: Python<'py>, sample: Read<PySample>) -> Fallible<Vector<'py>> {
        let learners::Model::Cox(model) = &*self.0 else {
            return Err(Error::Invalid("only a Cox model has standard errors").into());
        };
        let sample = sample.0.sample()?;
        Ok(vector(py, &run(py, |control| model.standard_errors(control, &sample))?))
    }

    #[getter]
    fn terms(&self) -> Option<Vec<(Vec<Factor>, f64)>> {
        let learners::Model::Spline(model) = &*self.0 else { return None };
        let factor = |variable: SplineVariable| match variable {
            SplineVariable::Linear(column, offset) => (Some(column), offset, false),
            SplineVariable::Hinge(column, knot) => (Some(column), knot, true),
            SplineVariable::Time(knot) => (None, knot, true),
        };
        Some(
            model
                .terms()
                .into_iter()
                .map(|term| (term.factors.into_iter().map(factor).collect(), term.coefficient))
                .collect(),
        )
    }

    #[getter]
    fn min_leaf(&self) -> Option<usize> {
        let learners::Model::Forest(model) = &*self.0 else { return None };
        Some(model.min_leaf)
    }

    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> Option<Vector<'py>> {
        let learners::Model::Stack(model) = &*self.0 else { return None };
        Some(model.weights.clone().into_pyarray(py))
    }
}
