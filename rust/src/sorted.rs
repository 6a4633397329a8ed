//! Finding times among ascending ones.

use std::hint::select_unpredictable;
use std::ops::Range;

/// Where a step function is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    /// Just before a time, so that a step at that time has not passed.
    Before,
    /// At the time, so that it has.
    At,
}

impl Side {
    #[inline(always)]
    pub(crate) fn at_if(is_inclusive: bool) -> Side {
        if is_inclusive { Side::At } else { Side::Before }
    }

    #[inline(always)]
    pub(crate) fn has_passed(self, step: f64, time: f64) -> bool {
        (step < time) | ((self == Side::At) & (step == time))
    }
}

/// How many of the ascending `steps` have passed by `time`.
#[inline]
pub(crate) fn passed(steps: &[f64], time: f64, side: Side) -> usize {
    match side {
        Side::Before => steps.partition_point(|&step| step < time),
        Side::At => steps.partition_point(|&step| step <= time),
    }
}

/// Likewise by each of `times`.
pub(crate) fn passed_by(steps: &[f64], times: &[f64], side: Side) -> Vec<usize> {
    let mut counts = vec![0; times.len()];
    for (times, counts) in times.chunks(64).zip(counts.chunks_mut(64)) {
        match side {
            Side::Before => bisect_together(steps, times, counts, |step, time| step < time),
            Side::At => bisect_together(steps, times, counts, |step, time| step <= time),
        }
    }
    counts
}

/// The searches take each halving together, so that none waits for its own memory.
#[inline(always)]
fn bisect_together(steps: &[f64], times: &[f64], counts: &mut [usize], has_passed: impl Fn(f64, f64) -> bool) {
    // Ascending times need only the steps between the first and the last.
    let between = if times.is_sorted() {
        let passed = |time: f64| steps.partition_point(|&step| has_passed(step, time));
        passed(times[0])..passed(times[times.len() - 1])
    } else {
        0..steps.len()
    };
    counts.fill(between.start);
    let mut open = between.len() + 1;
    while open > 1 {
        let half = open / 2;
        for (count, &time) in counts.iter_mut().zip(times) {
            *count += select_unpredictable(has_passed(steps[*count + half - 1], time), half, 0);
        }
        open -= half;
    }
}

/// Cuts time into cells, which are about equal up to `offset`, and from there on grow in proportion to the time.
#[derive(Clone, Copy)]
struct Scale {
    offset: f64,
    factor: u32,
}

const CELLS: usize = 2048;

impl Scale {
    /// The `last` time falls in the last cell.
    fn new(offset: f64, last: f64) -> Scale {
        let offset = if offset > 0.0 { offset } else { 1.0 };
        let span = Scale { offset, factor: 0 }.logarithm(last).max(1 << 20);
        Scale { offset, factor: (((CELLS as u64 - 1) << 32) / u64::from(span)) as u32 }
    }

    /// About 2²⁰ log₂ (1 + time / offset), from the leading bits of a float.
    #[inline(always)]
    fn logarithm(self, time: f64) -> u32 {
        let shifted = self.offset + if time > 0.0 { time } else { 0.0 };
        ((shifted.to_bits() - self.offset.to_bits()) >> 32) as u32
    }

    #[inline(always)]
    fn cell(self, time: f64) -> usize {
        ((u64::from(self.logarithm(time)) * u64::from(self.factor)) >> 32).min(CELLS as u64 - 1) as usize
    }
}

/// Ascending steps of at least 0, with a table that says about where any time falls among them.
#[derive(Clone)]
pub struct IndexedSteps {
    steps: Vec<f64>,
    /// One on which few cells hold more than one step.
    scale: Scale,
    cells: Box<[Cell; CELLS]>,
}

#[derive(Clone, Copy)]
struct Cell {
    /// The first step that is not in an earlier cell, or infinity.
    next_step: f64,
    /// The steps in earlier cells, and in this one.
    ahead: u32,
    within: u32,
}

impl IndexedSteps {
    pub(crate) fn new(steps: Vec<f64>) -> IndexedSteps {
        let step_at = |percent: usize| after(&steps, (steps.len() * percent).div_ceil(100), 0.0);
        let crowded =
            |scale: &Scale| steps.windows(2).filter(|pair| scale.cell(pair[0]) == scale.cell(pair[1])).count();
        let scales = [100, 50, 15, 2].map(|percent| Scale::new(step_at(percent), step_at(100)));
        let scale = scales.into_iter().min_by_key(crowded).unwrap_or(scales[0]);

        let past_all = Cell { next_step: f64::INFINITY, ahead: steps.len() as u32, within: 0 };
        let (mut cells, mut filled) = (Box::new([past_all; CELLS]), 0);
        for (place, &next_step) in steps.iter().enumerate() {
            let own = scale.cell(next_step);
            cells[filled..own + 1].fill(Cell { next_step, ahead: place as u32, within: 0 });
            cells[own].within += 1;
            filled = own + 1;
        }
        IndexedSteps { steps, scale, cells }
    }

    pub(crate) fn steps(&self) -> &[f64] {
        &self.steps
    }

    #[inline(always)]
    pub(crate) fn cell(&self, time: f64) -> usize {
        self.scale.cell(time)
    }

    /// How many steps have passed at a finite time in that `cell`.
    #[inline(always)]
    pub(crate) fn passed(&self, time: f64, cell: usize) -> usize {
        let Cell { next_step, ahead, within } = self.cells[cell % CELLS];
        if within > 1 {
            return self.passed_within(time, ahead as usize..(ahead + within) as usize);
        }
        ahead as usize + usize::from(next_step <= time)
    }

    #[cold]
    #[inline(never)]
    fn passed_within(&self, time: f64, steps: Range<usize>) -> usize {
        steps.start + passed(&self.steps[steps], time, Side::At)
    }
}

/// Counts how many of some ascending steps have passed. Queries mostly ascend, so each starts from the last answer.
pub(crate) struct Counter<'a> {
    steps: &'a [f64],
    count: usize,
}

impl<'a> Counter<'a> {
    pub fn new(steps: &'a [f64]) -> Self {
        Counter { steps, count: 0 }
    }

    #[inline]
    pub fn passed(&mut self, time: f64, side: Side) -> usize {
        const NEARBY: usize = 8;
        let went_back = self.count > 0 && !side.has_passed(self.steps[self.count - 1], time);
        let nearby = self.steps[self.count..].first_chunk::<NEARBY>().filter(|_| !went_back);
        // Counting among the next few has no branch to mispredict.
        let moved = nearby.map(|steps| steps.iter().filter(|&&step| side.has_passed(step, time)).count());
        self.count = match moved {
            Some(moved) if moved < NEARBY => self.count + moved,
            _ => passed(self.steps, time, side),
        };
        self.count
    }
}

/// The value of a step function after `steps` steps, which is `first` ahead of any.
#[inline(always)]
pub(crate) fn after<T: Copy>(values: &[T], steps: usize, first: T) -> T {
    steps.checked_sub(1).map_or(first, |last| values[last])
}

/// Each of some ascending values once.
pub(crate) fn distinct(ascending: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut values = Vec::from_iter(ascending);
    values.dedup();
    values
}

/// The values that are in any of some strictly ascending lists.
pub(crate) fn union<'a>(lists: impl IntoIterator<Item = &'a [f64]>) -> Vec<f64> {
    lists.into_iter().fold(Vec::new(), |so_far, list| if so_far == list { so_far } else { merged(&so_far, list) })
}

fn merged(a: &[f64], b: &[f64]) -> Vec<f64> {
    let mut out = Vec::with_capacity(a.len() + b.len());
    let (mut i, mut j) = (0, 0);
    while i < a.len() && j < b.len() {
        let (first, second) = (a[i], b[j]);
        let is_second_less = second < first;
        out.push(if is_second_less { second } else { first });
        i += usize::from(!is_second_less);
        j += usize::from(second <= first);
    }
    out.extend_from_slice(&a[i..]);
    out.extend_from_slice(&b[j..]);
    out
}

/// The middles of `chosen` equal runs of `count` places: a systematic sample.
pub(crate) fn evenly_spread(count: usize, chosen: usize) -> impl Iterator<Item = usize> {
    (0..chosen as u64).map(move |run| ((2 * run + 1) * count as u64 / (2 * chosen as u64)) as usize)
}

/// The middle value, which is missing if any is.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    if values.is_empty() || values.iter().any(|value| value.is_nan()) {
        return f64::NAN;
    }
    values.sort_unstable_by(f64::total_cmp);
    let upper = values.len() / 2;
    if values.len() % 2 == 1 { values[upper] } else { (values[upper - 1] + values[upper]) / 2.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_search_agrees_with_bisection_in_any_order() {
        let steps: Vec<f64> = (0..60).map(|k| f64::from(k / 2)).collect();
        let times: Vec<f64> = (0..200).map(|k| f64::from(k * k % 67) / 2.0 - 1.0).chain(steps.clone()).collect();
        for side in [Side::Before, Side::At] {
            let by_bisection: Vec<usize> = times.iter().map(|&time| passed(&steps, time, side)).collect();
            assert_eq!(passed_by(&steps, &times, side), by_bisection);
            let mut counter = Counter::new(&steps);
            assert_eq!(Vec::from_iter(times.iter().map(|&time| counter.passed(time, side))), by_bisection);
        }
        for steps in [&steps[..], &[], &[0.0], &[1e-9, 2e-9, 3e-9, 20.0]] {
            let index = IndexedSteps::new(steps.to_vec());
            assert!(times.iter().all(|&time| index.passed(time, index.cell(time)) == passed(steps, time, Side::At)));
        }
        assert_eq!((passed(&steps, 1.0, Side::Before), passed(&steps, 1.0, Side::At)), (2, 4));
    }

    #[test]
    fn skewed_steps_and_a_far_one_crowd_no_cell() {
        let even = || (1..=256).map(f64::from);
        for steps in [Vec::from_iter(even().map(|k| 1.05f64.powf(k))), Vec::from_iter(even().chain([1e4]))] {
            assert!(IndexedSteps::new(steps).cells.iter().all(|cell| cell.within <= 1));
        }
    }

    #[test]
    fn a_union_has_each_value_once() {
        assert_eq!(union([&[1.0, 3.0][..], &[], &[0.0, 3.0, 4.0], &[2.0]]), [0.0, 1.0, 2.0, 3.0, 4.0]);
    }

    #[test]
    fn the_median_of_an_even_number_lies_between() {
        assert_eq!((median([3.0, 1.0, 2.0]), median([4.0, 1.0, 2.0, 9.0])), (2.0, 3.0));
        assert!(median([1.0, 2.0, f64::NAN]).is_nan());
    }
}
