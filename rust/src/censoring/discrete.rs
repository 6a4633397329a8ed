//! Censoring at discrete times of a subject's own: at a visit, on the day of an onset, or at a deadline.
//!
//! ```text
//! G(t-) = G_between(t-) × Π_{v_j < t} (1 - p_j)
//! ```
//!
//! These factors are read by their own times and never by a step, so no grid can move them.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::array::Shared;
use crate::crossfit::CrossFit;
use crate::curves::LEAST_CURVE;
use crate::data::{Episodes, Moved, ROUNDING, Subjects};
use crate::sorted::{Side, passed};

/// The factors of all subjects, sorted by subject and time. Each lies before its subject's exit.
#[derive(Serialize, Deserialize)]
pub struct DiscreteCensoring {
    /// By subject, and once more at the end: where its factors begin.
    first: Vec<usize>,
    pub time: Vec<f64>,
    /// Π (1 - p_j), up to and with this one.
    pub staying: Vec<f64>,
    /// 1 - p_j, for joining these with the factors of another kind.
    factor: Vec<f64>,
    /// By subject: the factor at its very exit, which a censoring that comes later in the order has passed.
    pub at_exit: Vec<f64>,
}

impl DiscreteCensoring {
    /// From the probability of staying at the start of each episode.
    pub fn new(subjects: &Subjects, episodes: &Episodes, staying: &[f64]) -> DiscreteCensoring {
        let mut own = DiscreteCensoring::empty(subjects.count(), episodes.count());
        for subject in 0..subjects.count() {
            for episode in episodes.of(subject) {
                let (time, factor) = (episodes.start(episode).time, staying[episode].max(LEAST_CURVE));
                if time < subjects.time[subject] {
                    own.push(subject, time, factor)
                } else {
                    own.at_exit[subject] *= factor
                }
            }
            own.first.push(own.time.len());
        }
        own
    }

    /// Each subject's are those of its parent, moved. A clone that is to `wait` has a G of nearly ∞ until it joins.
    pub fn of_moved(parents: Option<&Self>, moved: &Moved, subjects: &Subjects, wait: bool) -> DiscreteCensoring {
        let mut own = DiscreteCensoring::empty(subjects.count(), parents.map_or(0, |parents| parents.time.len()));
        // What is moved to a failure time but for rounding must still come after that failure.
        let exits = subjects.distinct_times();
        let as_observed = |time: f64| {
            let next = exits.get(passed(&exits, time * (1.0 - ROUNDING), Side::Before));
            next.copied().filter(|&next| next <= time * (1.0 + ROUNDING)).unwrap_or(time)
        };
        for (subject, (&parent, &shift)) in moved.parent.iter().zip(&*moved.shift).enumerate() {
            let (exit, joins) = (subjects.time[subject], subjects.joins(subject).filter(|_| wait));
            let factors = parents.iter().flat_map(|parents| {
                let on_study_clock = |time: f64| if shift == 0.0 { time } else { as_observed(time + shift) };
                parents.of(parent).map(move |place| (on_study_clock(parents.time[place]), parents.staying[place]))
            });
            let mut factors = factors.take_while(|&(time, _)| time < exit).peekable();
            if let Some(joins) = joins {
                own.time.push(f64::NEG_INFINITY);
                own.staying.push(1.0 / LEAST_CURVE);
                let by_then = std::iter::from_fn(|| factors.next_if(|&(time, _)| time <= joins)).last();
                own.time.extend((joins < exit).then_some(joins));
                own.staying.extend((joins < exit).then_some(by_then.map_or(1.0, |(_, staying)| staying)));
            }
            for (time, staying) in factors {
                own.time.push(time);
                own.staying.push(staying);
            }
            own.first.push(own.time.len());
            own.at_exit[subject] = parents.map_or(1.0, |parents| parents.at_exit[parent]);
        }
        own.never_to_be_joined()
    }

    pub fn never_to_be_joined(self) -> DiscreteCensoring {
        DiscreteCensoring { factor: Vec::new(), ..self }
    }

    fn empty(subjects: usize, room: usize) -> DiscreteCensoring {
        let [time, staying, factor] = [(); 3].map(|()| Vec::with_capacity(room));
        DiscreteCensoring { first: vec![0], time, staying, factor, at_exit: vec![1.0; subjects] }
    }

    /// The next factor of the latest subject.
    fn push(&mut self, subject: usize, time: f64, factor: f64) {
        self.staying.push(self.up_to(subject, self.time.len()) * factor);
        self.time.push(time);
        self.factor.push(factor);
    }

    /// The factors of several kinds or groups.
    fn together(parts: &[&Shared<DiscreteCensoring>]) -> Option<Shared<DiscreteCensoring>> {
        if parts.len() < 2 {
            return parts.first().map(|&only| only.clone());
        }
        let (mut all, mut own) = (
            DiscreteCensoring::empty(parts[0].at_exit.len(), parts.iter().map(|part| part.time.len()).sum()),
            Vec::new(),
        );
        for subject in 0..all.at_exit.len() {
            own.extend(
                parts.iter().flat_map(|part| part.of(subject).map(|place| (part.time[place], part.factor[place]))),
            );
            own.sort_by(|a, b| a.0.total_cmp(&b.0));
            own.drain(..).for_each(|(time, factor)| all.push(subject, time, factor));
            all.first.push(all.time.len());
            all.at_exit[subject] = parts.iter().map(|part| part.at_exit[subject]).product();
        }
        Some(all.into())
    }

    #[inline(always)]
    pub fn of(&self, subject: usize) -> Range<usize> {
        self.first[subject]..self.first[subject + 1]
    }

    /// The product of a subject's factors up to `end`, which is one of them or the one past its last.
    #[inline(always)]
    pub fn up_to(&self, subject: usize, end: usize) -> f64 {
        if end > self.first[subject] { self.staying[end - 1] } else { 1.0 }
    }

    /// The end of a subject's factors that have passed by `time`.
    #[inline(always)]
    pub fn passed(&self, subject: usize, time: f64, side: Side) -> usize {
        self.first[subject] + passed(&self.time[self.of(subject)], time, side)
    }

    /// The product of those.
    #[inline(always)]
    pub fn by(&self, subject: usize, time: f64, side: Side) -> f64 {
        self.up_to(subject, self.passed(subject, time, side))
    }
}

/// The models of every group's discrete times, and their factors.
#[derive(Default, Serialize, Deserialize)]
pub(crate) struct DiscreteModels {
    pub models: Vec<Shared<CrossFit>>,
    /// Each kind's factors, with its group.
    by_kind: Vec<(usize, Shared<DiscreteCensoring>)>,
    /// Those of all kinds.
    pub factors: Option<Shared<DiscreteCensoring>>,
}

impl DiscreteModels {
    pub fn new(models: Vec<Shared<CrossFit>>, by_kind: Vec<(usize, Shared<DiscreteCensoring>)>) -> DiscreteModels {
        let factors = DiscreteCensoring::together(&Vec::from_iter(by_kind.iter().map(|(_, factors)| factors)));
        DiscreteModels { models, by_kind, factors }
    }

    pub fn groups(&self) -> impl Iterator<Item = usize> {
        self.by_kind.iter().map(|&(group, _)| group)
    }

    /// The factors of those groups alone.
    pub fn only(&self, groups: &[usize]) -> DiscreteModels {
        DiscreteModels::new(
            Vec::new(),
            self.by_kind.iter().filter(|(group, _)| groups.contains(group)).cloned().collect(),
        )
    }
}
