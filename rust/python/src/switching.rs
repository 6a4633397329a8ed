//! The search for the acceleration factor of a trial with switching.

use drcox::control::Control;
use drcox::error::Result;
use drcox::switching::{Outcomes, Trial};
use numpy::IntoPyArray;
use pyo3::prelude::*;

use crate::arrays::{In, Indices, Vector};
use crate::errors::{Fallible, Read};
use crate::runtime::run;

/// The fields are those of `Trial`.
#[derive(FromPyObject)]
pub struct PyTrial {
    time: In,
    failed: In<bool>,
    arm: Indices,
    stratum: Indices,
    weights: In,
    groups: Option<Indices>,
    switch: In,
    cutoff: In,
    effect_ratio: f64,
}

impl PyTrial {
    fn with<T: Send>(&self, py: Python, work: impl FnOnce(&Control, Trial) -> Result<T> + Send) -> Fallible<T> {
        let trial = Trial {
            time: &self.time,
            failed: &self.failed,
            arm: &self.arm.0,
            stratum: &self.stratum.0,
            weights: &self.weights,
            groups: self.groups.as_ref().map(|groups| &groups.0[..]),
            switch: &self.switch,
            cutoff: &self.cutoff,
            effect_ratio: self.effect_ratio,
        };
        run(py, |control| work(control, trial.checked()?))
    }
}

#[pyfunction]
pub fn psi_of(py: Python, trial: Read<PyTrial>, by_weibull: bool) -> Fallible<Option<f64>> {
    trial.0.with(py, |control, trial| if by_weibull { trial.by_weibull(control) } else { trial.by_log_rank(control) })
}

#[pyfunction]
pub fn psi_profile(py: Python<'_>, trial: Read<PyTrial>) -> Fallible<(Vector<'_>, Vector<'_>)> {
    let (psi, z) = trial.0.with(py, |control, trial| trial.profile(control))?;
    Ok((psi.into_pyarray(py), z.into_pyarray(py)))
}

#[pyfunction]
pub fn psi_limit(py: Python, trial: Read<PyTrial>, critical: f64, one: f64, other: f64) -> Fallible<f64> {
    trial.0.with(py, |control, trial| trial.limit(control, critical, one, other))
}

#[pyfunction]
pub fn z_at(py: Python, trial: Read<PyTrial>, psi: f64) -> Fallible<f64> {
    trial.0.with(py, |_, trial| Ok(trial.z(psi)))
}

#[pyfunction]
pub fn outcomes_at(
    py: Python<'_>,
    trial: Read<PyTrial>,
    psi: f64,
    untreated: bool,
) -> Fallible<(Vector<'_>, Vector<'_, bool>)> {
    let Outcomes { time, failed } =
        trial.0.with(py, |_, trial| Ok(if untreated { trial.untreated(psi) } else { trial.unswitched(psi) }))?;
    Ok((time.into_pyarray(py), failed.into_pyarray(py)))
}
