//! Calling the core: without the GIL, on the threads that the caller chose, and with an eye on Ctrl-C.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};

use drcox::control::Control;
use drcox::error::{Error, Result};
use drcox::simd::Level;
use drcox::thresholds::Thresholds;
use pyo3::prelude::*;
use pyo3::sync::PyOnceLock;

use crate::errors::{DrcoxError, Fallible};

/// The threads and instruction set that calls may use, and a switch to stop them from another thread.
#[pyclass(frozen, module = "drcox._core")]
pub struct Runtime {
    #[pyo3(get)]
    threads: usize,
    level: Level,
    thresholds: Thresholds,
    cancelled: AtomicBool,
}

#[pymethods]
impl Runtime {
    #[new]
    fn new(threads: usize, simd: Option<&str>, changed: BTreeMap<String, usize>) -> Fallible<Self> {
        let level = Level::available().into_iter().rfind(|level| simd.is_none_or(|name| level.name() == name));
        let level = level.ok_or(Error::Invalid("this processor lacks that instruction set"))?;
        let mut thresholds = Thresholds::default();
        changed.iter().try_for_each(|(name, &value)| thresholds.set(name, value))?;
        Ok(Runtime { threads, level, thresholds, cancelled: AtomicBool::new(false) })
    }

    fn cancel(&self) {
        self.cancelled.store(true, Ordering::Relaxed);
    }
}

#[pyfunction]
pub fn simd_levels() -> Vec<String> {
    Level::available().into_iter().map(Level::name).collect()
}

/// Runs `work` under the runtime that Python has in force.
pub fn run<T: Send>(py: Python, work: impl FnOnce(&Control) -> Result<T> + Send) -> Fallible<T> {
    run_with_progress(py, None, work)
}

/// Likewise. Now and then, `progress` is told how many fits of a working model are done.
pub fn run_with_progress<T: Send>(
    py: Python,
    progress: Option<Py<PyAny>>,
    work: impl FnOnce(&Control) -> Result<T> + Send,
) -> Fallible<T> {
    static IN_FORCE: PyOnceLock<Py<PyAny>> = PyOnceLock::new();
    let runtime: Bound<Runtime> =
        IN_FORCE.import(py, "drcox._runtime", "runtime")?.call0()?.cast_into().map_err(PyErr::from)?;
    let runtime = runtime.get();
    let is_cancelled = || runtime.cancelled.load(Ordering::Relaxed);

    let (outcome, raised) = py.detach(|| {
        let raised = RefCell::new(None);
        let observer = |fits_done: usize| {
            let look = |py: Python| {
                py.check_signals()?;
                progress.iter().try_for_each(|progress| progress.call1(py, (fits_done,)).map(drop))
            };
            *raised.borrow_mut() = Python::attach(look).err();
            raised.borrow().is_some() || is_cancelled()
        };
        let control = Control::new(runtime.threads, runtime.level, runtime.thresholds, Some(&observer));
        let outcome =
            catch_unwind(AssertUnwindSafe(|| if is_cancelled() { Err(Error::Interrupted) } else { work(&control) }));
        (outcome, raised.take())
    });
    match (outcome, raised) {
        (_, Some(raised)) => Err(raised.into()),
        (Ok(outcome), None) => Ok(outcome?),
        (Err(panic), None) => Err(DrcoxError::new_err(drcox::error::from_panic(&*panic).to_string()).into()),
    }
}
