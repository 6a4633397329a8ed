//! Threads, instruction set and interruption for one call into the core.
//!
//! Threads are scoped to the call. There is no pool, so nothing is left behind for a forked child
//! to wait on. Work is cut into tasks by the data alone and results come back in task order, so
//! sums do not depend on the number of threads.

use std::cell::Cell;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::simd::Level;

const POLL_EVERY: Duration = Duration::from_millis(50);

/// Below this many basic operations, starting a thread costs more than it saves.
const WORTH_A_THREAD: usize = 1_000_000;

pub struct Control<'a> {
    pub level: Level,
    threads: usize,
    should_stop: &'a dyn Fn() -> bool,
    polled: Cell<Instant>,
}

impl<'a> Control<'a> {
    /// `should_stop` is called now and then, and only on the calling thread.
    pub fn new(threads: usize, level: Level, should_stop: &'a dyn Fn() -> bool) -> Self {
        Control { level, threads, should_stop, polled: Cell::new(Instant::now()) }
    }

    /// Fails if the caller has asked to stop.
    pub fn check(&self) -> Result<()> {
        if self.polled.get().elapsed() < POLL_EVERY {
            return Ok(());
        }
        self.polled.set(Instant::now());
        if (self.should_stop)() { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Applies `work` to every task; `cost` is a rough count of the operations in all of them.
    pub fn map<I: Send, T: Send>(
        &self,
        tasks: impl IntoIterator<Item = I>,
        cost: usize,
        work: impl Fn(I) -> T + Sync,
    ) -> Result<Vec<T>> {
        let tasks: Vec<I> = tasks.into_iter().collect();
        let threads = self.threads.min(tasks.len()).min(1 + cost / WORTH_A_THREAD);
        if threads <= 1 {
            return tasks.into_iter().map(|task| self.check().map(|()| work(task))).collect();
        }
        let queue = Mutex::new(tasks.into_iter().enumerate());
        let stopped = AtomicBool::new(false);
        let drain = |keep_going: &dyn Fn() -> bool| {
            let mut done = Vec::new();
            while keep_going() {
                let Some((index, task)) = queue.lock().ok().and_then(|mut queue| queue.next()) else { break };
                done.push((index, work(task)));
            }
            done
        };
        let mut done = std::thread::scope(|scope| {
            let helper = || drain(&|| !stopped.load(Ordering::Relaxed));
            // A thread that the system refuses only leaves more tasks for the others.
            let helpers: Vec<_> =
                (1..threads).filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, helper).ok()).collect();
            let mut done = drain(&|| {
                let stop = self.check().is_err();
                stopped.store(stop, Ordering::Relaxed);
                !stop
            });
            for helper in helpers {
                done.extend(helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
            }
            done
        });
        if stopped.into_inner() {
            return Err(Error::Interrupted);
        }
        done.sort_unstable_by_key(|&(index, _)| index);
        Ok(done.into_iter().map(|(_, value)| value).collect())
    }
}

#[cfg(test)]
impl Control<'static> {
    pub fn with_threads(threads: usize) -> Self {
        Control::new(threads, Level::widest(), &|| false)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn results_keep_task_order() {
        let squares = Control::with_threads(3).map(0..500, usize::MAX, |i: u64| i * i).unwrap();
        assert_eq!(squares, (0..500).map(|i| i * i).collect::<Vec<_>>());
    }

    #[test]
    fn a_request_to_stop_ends_the_work() {
        for threads in [1, 2] {
            let control = Control::new(threads, Level::SCALAR, &|| true);
            let outcome = control.map(0..10_000, usize::MAX, |_| std::thread::sleep(Duration::from_millis(5)));
            assert_eq!(outcome, Err(Error::Interrupted));
        }
    }
}
