//! Integrating functions of time against each subject's process.

use super::block::Block;
use super::sweep::project_rows;
use super::{Process, Sums};
use crate::control::Control;
use crate::curves::Use;
use crate::error::{Result, require};
use crate::table::{Table, add_multiple};

/// Functions of time for one arm's part of the processes, as slots × columns. They are 0 at the final slots.
#[derive(Clone)]
pub struct Integrand {
    /// Whose part.
    pub arm: usize,
    /// What a failure of each cause counts for.
    pub on_failure: Vec<Table>,
    /// What being free of every cause counts for.
    pub on_risk: Option<Table>,
}

impl Integrand {
    /// One arm's, with the columns of one after those of another.
    pub(crate) fn side_by_side(all: &[&Integrand]) -> Integrand {
        let joined = |table: &dyn Fn(&Integrand) -> Option<&Table>| {
            Some(Table::side_by_side(&all.iter().map(|each| table(each).map(Table::view)).collect::<Option<Vec<_>>>()?))
        };
        let on_failure = (0..all[0].on_failure.len()).filter_map(|cause| joined(&|each| each.on_failure.get(cause)));
        Integrand { arm: all[0].arm, on_failure: on_failure.collect(), on_risk: joined(&|each| each.on_risk.as_ref()) }
    }
}

/// What each of an arm's drops at a knot is multiplied by, with the slots once for each table of drops.
struct OnKnots {
    arm: usize,
    values: Vec<f64>,
}

impl Process {
    /// From functions that multiply the equation's events and risk sets.
    pub fn integrand(&self, arm: usize, on_event: Table, on_risk: Option<Table>) -> Integrand {
        let on_competing = |_| match (&self.fine_gray, &on_risk) {
            (Some(weights), Some(on_risk)) => weights.per_failure(&self.timeline, on_risk),
            _ => Table::zeros(on_event.rows(), on_event.columns()),
        };
        let mut on_failure: Vec<Table> = (1..self.subjects.cause_count).map(on_competing).collect();
        on_failure.insert(0, on_event);
        Integrand { arm, on_failure, on_risk }
    }

    /// Adds Σ_t (failure × `on_failure` + at risk × `on_risk`) of each subject to `out`, as subjects × columns.
    ///
    /// Each integrand is of another arm. One sweep takes as many as fit in a tile.
    pub fn project(
        &self,
        control: &Control,
        sums: &Sums,
        integrands: impl IntoIterator<Item = Integrand>,
        out: &mut Table<&mut [f64]>,
    ) -> Result<()> {
        let calibrated = integrands.into_iter().map(|integrand| (integrand, &sums.calibrations[..]));
        self.project_with(control, &sums.inverse, calibrated, out)
    }

    /// Likewise, given each subject's exit drop, and the calibrations that go with each integrand.
    pub(crate) fn project_with<'a>(
        &self,
        control: &Control,
        inverse: &[f64],
        integrands: impl Iterator<Item = (Integrand, &'a [super::Calibration])>,
        out: &mut Table<&mut [f64]>,
    ) -> Result<()> {
        require(out.rows() == self.subjects.count() && inverse.len() == out.rows(), "one row is needed a subject")?;
        let _hold = self.hold(control, Use::FewSweeps)?;
        let mut waiting: Vec<OnKnots> = Vec::new();
        for (integrand, calibrations) in integrands {
            self.check_shape(&integrand, out.columns())?;
            calibrations.iter().for_each(|calibration| calibration.add_to(out, &self.subjects, &integrand));
            waiting.push(self.project_exits_and_entries(inverse, integrand, out));
            if waiting.len() * waiting[0].values.len() >= control.thresholds.large_tile_cells {
                self.sweep_against(control, std::mem::take(&mut waiting), out)?;
            }
        }
        self.sweep_against(control, waiting, out)
    }

    fn check_shape(&self, Integrand { arm, on_failure, on_risk }: &Integrand, columns: usize) -> Result<()> {
        let fits = |table: &Table| (table.rows(), table.columns()) == (self.timeline.slot_count(), columns);
        let has_every_cause = on_failure.len() == self.subjects.cause_count && *arm < self.subjects.arm_count;
        require(has_every_cause && on_failure.iter().chain(on_risk).all(fits), "the integrand does not fit the process")
    }

    fn project_exits_and_entries(&self, inverse: &[f64], integrand: Integrand, out: &mut Table<&mut [f64]>) -> OnKnots {
        let (subjects, timeline) = (&self.subjects, &self.timeline);
        let Integrand { arm, on_failure: mut on_failing, on_risk } = integrand;
        // To be at risk at t is to drop at or after t, so `on_risk` acts on a drop through its running sum.
        let on_leaving = on_risk.map_or_else(
            || Table::zeros(timeline.slot_count(), out.columns()),
            |mut on_risk| {
                timeline.sum_to(&mut on_risk);
                on_failing.iter_mut().for_each(|table| table.add(1.0, &on_risk));
                on_risk
            },
        );

        // With augmentation, a censoring is no drop.
        let has_exit_drop = |own: usize| (subjects.arm[own] == arm) & (subjects.failed[own] | !self.is_augmented());
        for subject in crate::array::places_where(subjects.count(), has_exit_drop) {
            let table = if subjects.failed[subject] { &on_failing[subjects.cause_of(subject)] } else { &on_leaving };
            add_multiple(
                out.row_mut(subject),
                self.weights[subject] * inverse[subject],
                table.row(timeline.exit_slot[subject]),
            );
        }
        if let Some(entry_slot) = &timeline.entry_slot {
            for ((row, weight), &slot) in out.each_row_mut().zip(self.membership(arm)).zip(entry_slot) {
                add_multiple(row, -weight, on_leaving.row(slot));
            }
        }

        // A drop at a knot is a failure in H, and otherwise a change of weight.
        on_failing.truncate(if self.is_augmented() { subjects.cause_count } else { 0 });
        let mut tables = on_failing.into_iter().chain([on_leaving]).take(self.layout.drop_tables.max(1));
        let mut values = tables.next().map(Table::into_values).unwrap_or_default();
        tables.for_each(|table| values.extend_from_slice(table.values()));
        OnKnots { arm, values }
    }

    fn sweep_against(&self, control: &Control, by_arm: Vec<OnKnots>, out: &mut Table<&mut [f64]>) -> Result<()> {
        let (width, arms) = (out.columns(), Vec::from_iter(by_arm.iter().map(|each| each.arm)));
        if arms.is_empty() || width == 0 {
            return Ok(());
        }
        let project_block = |control: &Control, block: Block| {
            let values = by_arm.iter().find(|each| each.arm == block.arm).map_or(&[][..], |each| &each.values);
            let mut totals = Vec::with_capacity(block.weights.len() * width);
            for (rows, slots) in block.strata() {
                let slots = &slots[..];
                let value = |step: usize, column: usize| values[slots[step] * width + column];
                totals.extend(dispatch!(control.level, project_rows(&block.sweep, &rows, value, width)));
            }
            for jump in &block.jumps {
                add_multiple(&mut totals[jump.row * width..][..width], jump.drop, &values[jump.slot * width..]);
            }
            (block.sweep.subjects, block.weights, totals)
        };
        self.for_each_block(control, &arms, project_block, |(subjects, weights, totals)| {
            for ((subject, weight), totals) in subjects.into_iter().zip(weights).zip(totals.chunks_exact(width)) {
                add_multiple(out.row_mut(subject), weight, totals);
            }
        })
    }
}
