//! Doubly robust hazard ratios under informative censoring: the cross-fitted, augmented inverse probability of
//! censoring weighted (AIPCW) estimator of Luo and Xu (2022, arXiv:2206.02296).
//!
//! The caller describes a [`Problem`]: the subjects, their folds, and the rows, columns and learner of each working
//! (nuisance) model. [`fit()`] carries it out, and [`fit_many`] does so for many at once. `cargo run --example
//! two_arms` shows a whole fit.
//!
//! | module | job |
//! | --- | --- |
//! | [`data`] | the subjects, their episodes, folds and groups of censorings |
//! | [`learners`] | Kaplan–Meier, Cox, spline, forest, logistic, by arm, stack, and foreign |
//! | [`crossfit`] | a learner fitted outside each fold; grids; propensities |
//! | [`censoring`] | G from the models of the groups of censorings |
//! | [`curves`] | curves a tile at a time, and their floors |
//! | [`process`] | each subject's augmented process, swept into sums or influences |
//! | [`equation`] | the score, its root and the variance |
//! | [`checks`] | the figures that show whether to believe a fit |
//! | [`screen`] | score tests of many exposures, from one fit |
//! | [`parametric`] | six families of survival curves, and accelerated failure time regression |
//! | [`switching`] | the rank-preserving structural failure time model |
//! | [`batch`] | many fits on threads |
//!
//! The same problem gives the same bits on any number of threads. The Python bindings are a crate of their own.

#![warn(missing_docs)]

#[macro_use]
pub mod simd;

pub mod array;
pub mod batch;
pub mod censoring;
pub mod checks;
pub mod control;
pub mod crossfit;
pub mod curves;
pub mod data;
pub mod equation;
pub mod error;
mod fit;
mod heap;
pub mod kaplan_meier;
pub mod learners;
pub mod linalg;
mod newton;
pub mod order;
pub mod parametric;
pub mod process;
mod random;
pub mod screen;
pub mod sorted;
pub mod stored;
pub mod switching;
pub mod table;
pub mod thresholds;

pub use batch::fit_many;
pub use control::Control;
pub use error::{Error, Result};
pub use fit::{Fit, Hazard, Options, Problem, fit};
pub use newton::Evaluation;
