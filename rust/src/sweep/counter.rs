//! Finding times among the steps of a curve.

/// Counts how many of some ascending times have passed. Queries mostly ascend, so each starts from the last answer.
pub struct Counter<'a> {
    times: &'a [f64],
    count: usize,
}

impl<'a> Counter<'a> {
    pub fn new(times: &'a [f64]) -> Self {
        Counter { times, count: 0 }
    }

    /// The number of times before `time` or, if `inclusive`, at it too.
    pub fn before(&mut self, time: f64, inclusive: bool) -> usize {
        let has_passed = |other: f64| other < time || (inclusive && other == time);
        const NEARBY: usize = 8;
        let went_back = self.count > 0 && !has_passed(self.times[self.count - 1]);
        let went_far = self.times.get(self.count + NEARBY).is_some_and(|&other| has_passed(other));
        if went_back || went_far {
            self.count = self.times.partition_point(|&other| has_passed(other));
        } else {
            self.count += self.times[self.count..].iter().take_while(|&&other| has_passed(other)).count();
        }
        self.count
    }
}
