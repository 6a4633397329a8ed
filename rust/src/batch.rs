//! Many fits, a problem a thread. One that fails costs only its own result.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Condvar, Mutex, PoisonError, mpsc};
use std::thread;

use crate::control::{Control, POLL_EVERY, locked};
use crate::error::{Result, from_panic};
use crate::fit::{Fit, Problem, fit};

/// So many problems wait for each thread, so that none runs dry while the caller is busy.
const WAITING_A_THREAD: usize = 2;

/// The fits, in order. The outer error is an interruption.
pub fn fit_many(control: &Control, problems: &[Problem]) -> Result<Vec<Result<Fit>>> {
    let (mut problems, mut fits) = (problems.iter().cloned(), Vec::new());
    fit_each(
        control,
        || Ok(problems.next()),
        |number, fit| {
            fits.push((number, fit));
            Ok(())
        },
    )?;
    fits.sort_by_key(|&(number, _)| number);
    Ok(fits.into_iter().map(|(_, fit)| fit).collect())
}

/// Fits the problems that `next` makes, and hands each result to `finish` with its number, as they come.
///
/// Both run on the calling thread while the others fit, and only a few problems exist at a time. When the caller is
/// ahead, it fits one itself. A result may lead to a further problem, so `next` is asked again after each. An error from
/// either ends the batch, and stops the `control` for good.
pub fn fit_each(
    control: &Control,
    mut next: impl FnMut() -> Result<Option<Problem>>,
    mut finish: impl FnMut(usize, Result<Fit>) -> Result<()>,
) -> Result<()> {
    let (queue, new_control) = (Queue::default(), control.for_helpers());
    let (done, results) = mpsc::channel();
    thread::scope(|scope| {
        let _closing = Closing(&queue);
        let (mut made, mut finished, mut has_more) = (0, 0, true);
        while has_more || finished < made {
            let is_short = locked(&queue.state).waiting.len() <= WAITING_A_THREAD * (control.threads() - 1);
            let mut found = results.try_recv().ok();
            if found.is_none() && has_more && is_short {
                let Some(problem) = next().inspect_err(|_| control.stop())? else {
                    has_more = false;
                    continue;
                };
                if problem.is_foreign() || control.threads() == 1 {
                    found = Some((made, attempt(control, &problem)));
                } else {
                    queue.push(made, problem);
                }
                made += 1;
                if made < control.threads() {
                    let (queue, done, new_control) = (&queue, done.clone(), &new_control);
                    // A thread that the system refuses only leaves more problems for the others.
                    let _ = thread::Builder::new().spawn_scoped(scope, move || queue.serve(&new_control(), done));
                }
            } else if found.is_none() {
                found = match queue.pop() {
                    Some((number, problem)) => Some((number, attempt(control, &problem))),
                    None => control.while_idle(|| results.recv_timeout(POLL_EVERY)).ok(),
                };
            }
            // A fit that was interrupted is no failure of its own.
            control.check()?;
            if let Some((number, result)) = found {
                finish(number, result).inspect_err(|_| control.stop())?;
                finished += 1;
                has_more = true;
            }
        }
        Ok(())
    })
}

fn attempt(control: &Control, problem: &Problem) -> Result<Fit> {
    catch_unwind(AssertUnwindSafe(|| fit(control, problem))).unwrap_or_else(|panic| Err(from_panic(&*panic)))
}

#[derive(Default)]
struct State {
    waiting: VecDeque<(usize, Problem)>,
    is_closed: bool,
}

#[derive(Default)]
struct Queue {
    state: Mutex<State>,
    has_changed: Condvar,
}

impl Queue {
    fn push(&self, number: usize, problem: Problem) {
        locked(&self.state).waiting.push_back((number, problem));
        self.has_changed.notify_one();
    }

    fn pop(&self) -> Option<(usize, Problem)> {
        locked(&self.state).waiting.pop_front()
    }

    /// Fits problems until the queue is closed.
    fn serve(&self, control: &Control, done: mpsc::Sender<(usize, Result<Fit>)>) {
        loop {
            let state =
                self.has_changed.wait_while(locked(&self.state), |state| state.waiting.is_empty() && !state.is_closed);
            let Some((number, problem)) = state.unwrap_or_else(PoisonError::into_inner).waiting.pop_front() else {
                return;
            };
            let _ = done.send((number, control.while_busy(|| attempt(control, &problem))));
        }
    }
}

/// However the batch ends, the other threads take no further problem.
struct Closing<'a>(&'a Queue);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        *locked(&self.0.state) = State { is_closed: true, ..State::default() };
        self.0.has_changed.notify_all();
    }
}
