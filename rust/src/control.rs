//! Threads, instruction set and interruption for one call into the core.
//!
//! Threads are scoped to the call. There is no pool, so nothing is left behind for a forked child to wait on. Work is
//! cut into tasks by the data alone, and their results are taken in the tasks' order, so no sum depends on the threads.
//! Tasks may have tasks of their own, which get whatever threads lie idle.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicIsize, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

use crate::error::{Error, Result};
use crate::simd::Level;
use crate::thresholds::Thresholds;

pub(crate) const POLL_EVERY: Duration = Duration::from_millis(50);

/// Below this many basic operations, starting a thread costs more than it saves.
const WORTH_A_THREAD: usize = 1_000_000;

/// As the cost of some tasks, this keeps them on the present thread.
pub(crate) const ON_THIS_THREAD: usize = 0;

/// Takes the number of fits of a working model that are done, and says whether to stop.
pub type Observer<'a> = &'a dyn Fn(usize) -> bool;

/// What the threads of one call share.
struct Team {
    threads: usize,
    idle: AtomicIsize,
    is_stopped: AtomicBool,
    fits_done: AtomicUsize,
}

/// How the work is done. None of it changes a result, but for the last digits that an instruction set may move.
pub struct Control<'a> {
    /// The vector instructions to use.
    pub level: Level,
    /// The sizes at which the code takes another way.
    pub thresholds: Thresholds,
    team: Arc<Team>,
    /// Only the caller's own thread has one.
    observer: Option<Observer<'a>>,
    polled: Cell<Instant>,
}

impl Default for Control<'_> {
    /// Every core.
    fn default() -> Self {
        Control::with_threads(thread::available_parallelism().map_or(1, usize::from))
    }
}

impl<'a> Control<'a> {
    /// That many threads at most, and the widest instructions.
    pub fn with_threads(threads: usize) -> Self {
        Control::new(threads, Level::widest(), Thresholds::default(), None)
    }

    /// The `observer` is called now and then, and only on the calling thread.
    pub fn new(threads: usize, level: Level, thresholds: Thresholds, observer: Option<Observer<'a>>) -> Self {
        let threads = threads.max(1);
        let idle = AtomicIsize::new(threads as isize - 1);
        let team = Team { threads, idle, is_stopped: AtomicBool::new(false), fits_done: AtomicUsize::new(0) };
        Control { level, thresholds, team: Arc::new(team), observer, polled: Cell::new(Instant::now()) }
    }

    /// The most threads that work at once.
    pub fn threads(&self) -> usize {
        self.team.threads
    }

    /// Fails if the caller has asked to stop.
    pub fn check(&self) -> Result<()> {
        if let Some(observer) = self.observer
            && self.polled.get().elapsed() >= POLL_EVERY
            && !self.team.is_stopped.load(Relaxed)
        {
            self.team.is_stopped.fetch_or(observer(self.team.fits_done.load(Relaxed)), Relaxed);
            self.polled.set(Instant::now());
        }
        if self.team.is_stopped.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }

    /// Ends the work of every thread.
    pub(crate) fn stop(&self) {
        self.team.is_stopped.store(true, Relaxed);
    }

    /// Counts the fit of a working model in one fold.
    pub(crate) fn counted<T>(&self, fitted: T) -> T {
        self.team.fits_done.fetch_add(1, Relaxed);
        fitted
    }

    /// While this thread waits, the others' tasks may use its place.
    pub(crate) fn while_idle<T>(&self, wait: impl FnOnce() -> T) -> T {
        self.team.idle.fetch_add(1, AcqRel);
        let found = wait();
        self.team.idle.fetch_sub(1, AcqRel);
        found
    }

    /// The reverse, for a thread that has no place until it has work.
    pub(crate) fn while_busy<T>(&self, work: impl FnOnce() -> T) -> T {
        self.team.idle.fetch_sub(1, AcqRel);
        let found = work();
        self.team.idle.fetch_add(1, AcqRel);
        found
    }

    /// Makes the control of another thread of this call.
    pub(crate) fn for_helpers(&self) -> impl Fn() -> Control<'static> + Sync + use<> {
        let (level, thresholds, team) = (self.level, self.thresholds, self.team.clone());
        move || Control { level, thresholds, team: team.clone(), observer: None, polled: Cell::new(Instant::now()) }
    }

    /// Applies `work` to every task; `cost` is a rough count of the operations in all of them.
    pub(crate) fn map<I: Send, T: Send>(
        &self,
        tasks: impl IntoIterator<Item = I>,
        cost: usize,
        work: impl Fn(I) -> T + Sync,
    ) -> Result<Vec<T>> {
        self.try_map(tasks, cost, |_, task| Ok(work(task)))
    }

    /// Likewise for work that can fail, or has tasks of its own. The error is that of the first task that fails.
    pub(crate) fn try_map<I: Send, T: Send>(
        &self,
        tasks: impl IntoIterator<Item = I>,
        cost: usize,
        work: impl Fn(&Control, I) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let mut results = Vec::new();
        self.for_each(tasks, cost, work, |result| results.push(result))?;
        Ok(results)
    }

    /// Likewise, but each result goes to `collect` as soon as those before it have.
    pub(crate) fn for_each<I: Send, T: Send>(
        &self,
        tasks: impl IntoIterator<Item = I>,
        cost: usize,
        work: impl Fn(&Control, I) -> Result<T> + Sync,
        mut collect: impl FnMut(T) + Send,
    ) -> Result<()> {
        let most_helpers = (self.team.threads - 1).min(cost / WORTH_A_THREAD);
        if most_helpers == 0 {
            for task in tasks {
                self.check()?;
                collect(work(self, task)?);
            }
            return Ok(());
        }

        let queue = Mutex::new(Vec::from_iter(tasks).into_iter().enumerate());
        let results = Mutex::new(InOrder { next: 0, waiting: BTreeMap::new(), collect });
        let do_next = |control: &Control| {
            let Some((number, task)) = locked(&queue).next() else { return false };
            let result = control.check().and_then(|()| work(control, task));
            if result.is_err() {
                locked(&queue).by_ref().for_each(drop);
            }
            locked(&results).push(number, result);
            true
        };
        self.with_helpers(most_helpers, &|| locked(&queue).len(), &do_next);
        let mut left_over = std::mem::take(&mut locked(&results).waiting);
        left_over.pop_first().map_or(Ok(()), |(_, failed)| failed.map(drop))
    }

    /// Calls `do_next` until it is false, here and on threads that are started as they fall idle.
    fn with_helpers(&self, most: usize, tasks_left: &dyn Fn() -> usize, do_next: &(dyn Fn(&Control) -> bool + Sync)) {
        let (team, new_control) = (&*self.team, self.for_helpers());
        let (at_work, caller) = (AtomicUsize::new(0), thread::current());
        thread::scope(|scope| {
            let mut helpers = Vec::new();
            let mut started = 0;
            loop {
                while started < most && tasks_left() > 1 + at_work.load(Relaxed) && team.take_idle_thread() {
                    let guard = HelperGuard::begin(team, &at_work, &caller);
                    let help = || {
                        let (_guard, control) = (guard, new_control());
                        while do_next(&control) {}
                    };
                    // A thread that the system refuses only leaves more tasks for the others.
                    helpers.extend(thread::Builder::new().spawn_scoped(scope, help));
                    started += 1;
                }
                if !do_next(self) {
                    break;
                }
            }
            while at_work.load(Acquire) > 0 {
                self.while_idle(|| thread::park_timeout(POLL_EVERY));
                let _ = self.check();
            }
            if let Some(panic) = helpers.into_iter().find_map(|helper| helper.join().err()) {
                std::panic::resume_unwind(panic);
            }
        });
    }
}

impl Team {
    fn take_idle_thread(&self) -> bool {
        self.idle.fetch_update(AcqRel, Acquire, |idle| (idle > 0).then_some(idle - 1)).is_ok()
    }
}

/// A helper's time at work. However that ends, its place falls idle and the caller is woken.
struct HelperGuard<'a> {
    team: &'a Team,
    at_work: &'a AtomicUsize,
    caller: &'a Thread,
}

impl<'a> HelperGuard<'a> {
    fn begin(team: &'a Team, at_work: &'a AtomicUsize, caller: &'a Thread) -> Self {
        at_work.fetch_add(1, AcqRel);
        HelperGuard { team, at_work, caller }
    }
}

impl Drop for HelperGuard<'_> {
    fn drop(&mut self) {
        self.team.idle.fetch_add(1, AcqRel);
        self.at_work.fetch_sub(1, AcqRel);
        self.caller.unpark();
    }
}

/// Hands results on in the order of their tasks, up to the first that failed.
struct InOrder<T, Collect> {
    next: usize,
    waiting: BTreeMap<usize, Result<T>>,
    collect: Collect,
}

impl<T, Collect: FnMut(T)> InOrder<T, Collect> {
    fn push(&mut self, number: usize, result: Result<T>) {
        self.waiting.insert(number, result);
        while let Some(first) =
            self.waiting.first_entry().filter(|first| *first.key() == self.next && first.get().is_ok())
        {
            first.remove().into_iter().for_each(&mut self.collect);
            self.next += 1;
        }
    }
}

/// A panic in another thread reaches the caller by itself, so a lock that it leaves behind may still be taken.
pub(crate) fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAUSE: Duration = Duration::from_millis(5);

    #[test]
    fn results_keep_task_order() {
        let squares = Control::with_threads(3).map(0..500, usize::MAX, |i: u64| i * i).unwrap();
        assert_eq!(squares, (0..500).map(|i| i * i).collect::<Vec<_>>());
    }

    #[test]
    fn the_error_is_that_of_the_first_task_that_fails() {
        let outcome = Control::with_threads(3).try_map(0..50, usize::MAX, |_, task| {
            thread::sleep(if task == 4 { 10 * PAUSE } else { Duration::ZERO });
            if task < 4 { Ok(()) } else { Err(Error::TooManyKnots(task)) }
        });
        assert!(matches!(outcome, Err(Error::TooManyKnots(4))));
    }

    #[test]
    fn tasks_within_tasks_use_the_idle_threads_and_no_more() {
        let (at_work, most) = (AtomicUsize::new(0), AtomicUsize::new(0));
        let inner = |_| {
            most.fetch_max(at_work.fetch_add(1, AcqRel) + 1, AcqRel);
            thread::sleep(PAUSE);
            at_work.fetch_sub(1, AcqRel);
        };
        let outer = |control: &Control, _| control.map(0..20, usize::MAX, inner);
        Control::with_threads(3).try_map(0..2, usize::MAX, outer).unwrap();
        assert_eq!(most.into_inner(), 3);
    }

    #[test]
    fn a_request_to_stop_ends_the_work_of_every_thread() {
        for threads in [1, 2] {
            let control = Control::new(threads, Level::SCALAR, Thresholds::default(), Some(&|_| true));
            // The caller's own task ends at once, and it must still look out while it waits for the other.
            let outcome = control.try_map([1, 100_000], usize::MAX, |control, pauses| {
                control.map(0..pauses, ON_THIS_THREAD, |_| thread::sleep(PAUSE))
            });
            assert!(matches!(outcome, Err(Error::Interrupted)));
        }
    }
}
