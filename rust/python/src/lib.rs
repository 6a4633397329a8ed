//! The Python module `drcox._core`. `python/drcox/_core.pyi` says what each name is for.

mod arrays;
mod crossfit;
mod curves;
mod data;
mod equation;
mod errors;
mod fit;
mod foreign;
mod handles;
mod learners;
mod parametric;
mod problem;
mod process;
mod runtime;
mod screen;
mod switching;
mod variance;

use drcox::dispatch;
use drcox::simd::exp_scaled;
use pyo3::prelude::*;

use arrays::In;
use errors::Fallible;
use runtime::run;

#[pyfunction]
fn break_ties(py: Python, mut order: numpy::PyReadwriteArray1<i64>, first: In, keys: Vec<In>) -> Fallible<()> {
    let (order, keys) = (order.as_slice_mut().map_err(PyErr::from)?, Vec::from_iter(keys.iter().map(|key| &key[..])));
    Ok(py.detach(|| drcox::order::break_ties(order, &first, &keys))?)
}

#[pyfunction]
fn inspect_curves(py: Python, values: In) -> Fallible<(Vec<usize>, u64)> {
    let width = values.view()?.columns();
    run(py, |control| drcox::curves::inspect(control, &values, width))
}

#[pyfunction]
fn exp_repeatedly(py: Python, values: In, repeats: usize) -> Fallible<Vec<f64>> {
    run(py, |control| {
        let mut out = vec![0.0; values.len()];
        (0..repeats).for_each(|_| dispatch!(control.level, exp_scaled(std::hint::black_box(&mut out), -1.0, &values)));
        Ok(out)
    })
}

#[pymodule(name = "_core")]
mod module {
    #[pymodule_export]
    use super::crossfit::{CrossFit, ScoreTests, kaplan_meier_before, staggered, total_at_risk};
    #[pymodule_export]
    use super::curves::Curves;
    #[pymodule_export]
    use super::equation::{Equation, ResidualTables, Solution};
    #[pymodule_export]
    use super::errors::blame;
    #[pymodule_export]
    use super::fit::{cross_fit, fit, fit_each, pose};
    #[pymodule_export]
    use super::foreign::{TimeBins, standardize};
    #[pymodule_export]
    use super::learners::{Model, forest_bytes, spline_is_smooth};
    #[pymodule_export]
    use super::parametric::{family_hazards, fit_family, fit_regression};
    #[pymodule_export]
    use super::process::{Hold, Process, Sums, Timeline, centred_within};
    #[pymodule_export]
    use super::runtime::{Runtime, simd_levels};
    #[pymodule_export]
    use super::screen::Screen;
    #[pymodule_export]
    use super::switching::{outcomes_at, psi_limit, psi_of, psi_profile, z_at};
    #[pymodule_export]
    use super::variance::{
        Leverage, add_outer, by_cluster, by_independent_group, covariance, df_of_each, joint_df, joint_median_of,
        median_of, outer_sum, score_covariance, times_matrix, variances,
    };
    #[pymodule_export]
    use super::{break_ties, exp_repeatedly, inspect_curves};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
    #[pymodule_export]
    const LEAST_CURVE: f64 = drcox::curves::LEAST_CURVE;
    #[pymodule_export]
    const LOW_PROBABILITY: f64 = drcox::checks::LOW_PROBABILITY;
    #[pymodule_export]
    const LOWER_FLOOR: f64 = drcox::checks::LOWER_FLOOR;
}
