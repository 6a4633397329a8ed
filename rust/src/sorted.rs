//! Finding times among ascending ones.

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

/// Likewise by each of `times`. It is quickest if those ascend.
pub(crate) fn passed_by(steps: &[f64], times: &[f64], side: Side) -> Vec<usize> {
    let mut counter = Counter::new(steps);
    times.iter().map(|&time| counter.passed(time, side)).collect()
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
    fn a_counter_agrees_with_bisection_in_any_order() {
        let steps: Vec<f64> = (0..60).map(|k| f64::from(k / 2)).collect();
        let times: Vec<f64> = (0..200).map(|k| f64::from(k * k % 67) / 2.0 - 1.0).chain(steps.clone()).collect();
        for side in [Side::Before, Side::At] {
            let by_bisection: Vec<usize> = times.iter().map(|&time| passed(&steps, time, side)).collect();
            assert_eq!(passed_by(&steps, &times, side), by_bisection);
        }
        assert_eq!((passed(&steps, 1.0, Side::Before), passed(&steps, 1.0, Side::At)), (2, 4));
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
