//! The subjects, cut into the parts that are swept together.

use serde::{Deserialize, Serialize};

use super::block::Block;
use super::{Dropout, LANES, Process, Timeline};
use crate::array::{Array, places_by_code};
use crate::control::{Control, ON_THIS_THREAD};
use crate::curves::{Source, Use, subjects_in_a_tile};
use crate::data::Folds;
use crate::error::Result;

/// The episodes of so many subjects are swept together, so that their censoring curves stay in the processor's cache.
const NEIGHBOURS: usize = 256;

/// A block has at most about this many rows × knots, so that a sweep can be interrupted.
const MOST_CELLS: usize = 1 << 27;

/// Subjects of one fold who count towards one arm, by stratum and then by time.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Part {
    pub arm: usize,
    pub fold: usize,
    /// Whether the process is just the predicted curve S(· | arm, Z), as in the propensity correction.
    pub is_predicted: bool,
    pub subjects: Array<usize>,
}

/// The knots of one fold.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Knots {
    pub times: Array<f64>,
    /// The slot of each knot, or of each cause's steps, and then of the final drop, as strata × steps.
    pub slots: Array<usize>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Layout {
    pub knots_by_fold: Vec<Knots>,
    /// The number of tables of drops: one for each cause, and one for any weight of left truncation.
    pub drop_tables: usize,
    parts: Vec<Part>,
}

/// The slots of one list of steps after another, each in a table of its own, and then that of the final drop.
pub(super) fn slots_of(timeline: &Timeline, steps_by_table: &[&[f64]]) -> Array<usize> {
    let mut slots = Vec::new();
    for (stratum, final_slot) in timeline.final_slots().enumerate() {
        for (table, steps) in steps_by_table.iter().enumerate() {
            slots.extend(
                timeline.last_slots(stratum, steps).into_iter().map(|slot| table * timeline.slot_count() + slot),
            );
        }
        slots.push(final_slot);
    }
    slots.into()
}

impl Layout {
    pub fn new(process: &Process, folds: &Folds, knots_by_fold: Vec<Array<f64>>) -> Layout {
        let (subjects, dropping) = (&process.subjects, process.curves.dropping());
        let with_slots = |(fold, times): (usize, Array<f64>)| {
            let by_cause = Vec::from_iter(dropping.iter().map(|each| &each.source.steps(fold)[..]));
            let steps = if by_cause.is_empty() { vec![&times[..]] } else { by_cause };
            Knots { slots: slots_of(&process.timeline, &steps), times }
        };

        let is_open = process.counts_towards_every_arm().then(|| subjects.open_arms());
        let mut parts = Vec::new();
        for (fold, mut members) in folds.members().into_iter().enumerate() {
            members.sort_by_key(|&subject| subjects.stratum[subject]);
            let by_arm = places_by_code(members.iter().map(|&subject| subjects.arm[subject]), subjects.arm_count);
            for (arm, places) in by_arm.into_iter().enumerate() {
                let own = places.into_iter().map(|place| members[place]).collect();
                parts.push(Part { arm, fold, is_predicted: false, subjects: own });
                let Some(is_open) = &is_open else { continue };
                let counts = |&subject: &usize| {
                    is_open[subjects.stratum[subject]][arm] && process.weight_of_prediction(subject, arm) != 0.0
                };
                let subjects = members.iter().copied().filter(counts).collect();
                parts.push(Part { arm, fold, is_predicted: true, subjects });
            }
        }
        let knots_by_fold = knots_by_fold.into_iter().enumerate().map(with_slots).collect();
        Layout { knots_by_fold, drop_tables: dropping.len(), parts }
    }
}

impl Process {
    /// A process whose sweeps take the chosen subjects alone.
    pub(super) fn sweeping_only(&self, is_chosen: impl Fn(usize) -> bool) -> Process {
        let Layout { knots_by_fold, drop_tables, parts } = &*self.layout;
        let chosen_of = |part: &Part| part.subjects.iter().copied().filter(|&subject| is_chosen(subject)).collect();
        let parts = parts.iter().map(|part| Part { subjects: chosen_of(part), ..*part }).collect();
        let layout = Layout { knots_by_fold: knots_by_fold.clone(), drop_tables: *drop_tables, parts };
        Process { layout: layout.into(), ..self.clone() }
    }

    /// What a subject's predicted curve of an arm is multiplied by.
    pub(super) fn weight_of_prediction(&self, subject: usize, arm: usize) -> f64 {
        self.population[subject] - f64::from(self.subjects.arm[subject] == arm) * self.weights[subject]
    }

    /// The dropouts of a part and their δ, unless nothing is shifted there.
    pub(super) fn shift_of(&self, part: &Part) -> Option<(&Dropout, f64)> {
        let (dropout, deltas) = self.shift.as_ref()?;
        // A predicted curve can be shifted only if G_d can be predicted too.
        let can_be_shifted = !part.is_predicted || dropout.others.is_some();
        (can_be_shifted && deltas[part.arm] != 1.0).then_some((dropout, deltas[part.arm]))
    }

    /// A part, in pieces that each make one tile.
    fn pieces_of(&self, control: &Control, part: &Part) -> impl Iterator<Item = Part> {
        let dropping = self.curves.dropping();
        let of_shift = self.shift_of(part).into_iter().flat_map(|(own, _)| own.others.iter().chain([&own.staying]));
        let sources = dropping.iter().chain(&self.curves.censoring).chain(of_shift).map(|each| &*each.source);
        let mut length = subjects_in_a_tile(control, sources, part.fold);
        if dropping.first().is_some_and(|failure| failure.source.episodes().is_some()) {
            length = length.min(NEIGHBOURS);
        }
        let knots = self.layout.knots_by_fold[part.fold].times.len();
        length = length.min((MOST_CELLS / (1 + knots)).next_multiple_of(LANES));
        let count = part.subjects.len();
        let piece =
            move |first: usize| Part { subjects: part.subjects.part(first..count.min(first + length)), ..*part };
        (0..count).step_by(length).map(piece)
    }

    /// Runs `work` on the blocks of some arms, and hands its results to `collect` in a fixed order.
    pub(super) fn for_each_block<'a, T: Send>(
        &'a self,
        control: &Control,
        arms: &[usize],
        work: impl Fn(&Control, Block<'a>) -> T + Sync,
        collect: impl FnMut(T) + Send,
    ) -> Result<()> {
        let (sources, _hold) = (self.sources(), self.hold(control, Use::FewSweeps)?);
        sources.iter().try_for_each(|source| source.predict_if_held(control))?;

        let parts = self.layout.parts.iter().filter(|part| arms.contains(&part.arm));
        let pieces: Vec<Part> = parts.flat_map(|part| self.pieces_of(control, part)).collect();
        let cost = pieces.iter().map(|piece| self.cost_of(piece, &sources)).sum();
        if !sources.iter().any(|source| source.is_foreign()) {
            return control.for_each(
                pieces,
                cost,
                |control, piece| Ok(work(control, Block::new(control, self, &piece)?)),
                collect,
            );
        }
        // Foreign models predict on this thread, a tile for each thread at a time.
        let (mut collect, cost_of_each) = (collect, cost / pieces.len().max(1));
        for pieces in pieces.chunks(control.threads()) {
            let blocks = control.try_map(pieces, ON_THIS_THREAD, |control, piece| Block::new(control, self, piece))?;
            control.for_each(
                blocks,
                cost_of_each * pieces.len(),
                |control, block| Ok(work(control, block)),
                &mut collect,
            )?;
        }
        Ok(())
    }

    /// A rough count of the operations in predicting and sweeping a part.
    fn cost_of(&self, part: &Part, sources: &[crate::array::Shared<Source>]) -> usize {
        let has_episodes = sources.iter().any(|source| source.episodes().is_some());
        let of_a_cell = if has_episodes {
            30
        } else if self.shift_of(part).is_some() {
            10
        } else {
            2
        };
        let predicted: usize = sources.iter().map(|source| source.cells_a_subject(part.fold)).sum();
        part.subjects.len() * (20 + of_a_cell * self.layout.knots_by_fold[part.fold].times.len() + 4 * predicted)
    }
}
