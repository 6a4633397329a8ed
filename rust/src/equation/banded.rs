//! Sweeps in which each subject counts by its risk score, however far apart the scores are.
//!
//! A late entry, or an augmented drop, takes a subject out of a running sum, which keeps the rounding of that subject's
//! score. So subjects of like score are swept as a band, and a band counts only where it has someone at risk.

use super::{followed_until, tolerances};
use crate::array::Shared;
use crate::control::Control;
use crate::error::Result;
use crate::kaplan_meier::bands;
use crate::process::{Process, Summing, Sums};
use crate::table::Table;

/// Subjects of like score and, if each arm has a cut-off of its own, of one arm.
struct Band {
    subjects: Vec<usize>,
    /// By slot: whether that cut-off has yet to pass.
    is_followed: Vec<bool>,
    /// By slot: whether, besides, any of them is at risk.
    is_present: Vec<bool>,
}

pub(super) struct BandedSums {
    pub sums: Shared<Sums>,
    /// By slot: how far from zero rounding can leave an empty risk set.
    pub tolerance: Vec<f64>,
    /// None are kept if one holds everyone.
    bands: Vec<Band>,
}

fn swept(control: &Control, process: &Process, loadings: &Table) -> Result<(Sums, Vec<f64>)> {
    let arms = Vec::from_iter(0..process.subjects.arm_count);
    let sums = process.sums_of(control, Summing::Loadings(&arms, loadings.view()))?;
    let by_stratum = process.timeline.strata().zip(tolerances(process, sums.at_risk(), 1));
    let tolerance = by_stratum.flat_map(|(slots, tolerance)| slots.map(move |_| tolerance)).collect();
    Ok((sums, tolerance))
}

/// Each band's subjects, and the time at which their follow-up ends. There may be none for one band of everyone.
fn members(control: &Control, process: &Process, loadings: &Table) -> Vec<(Vec<usize>, f64)> {
    if process.timeline.entry_slot.is_none() && !process.is_augmented() {
        // The sums are only ever added to.
        return Vec::new();
    }
    let by_score = bands(&loadings.column(0), control.thresholds.band_width);
    let Some(ends) = followed_until(process) else {
        return by_score.into_iter().map(|subjects| (subjects, f64::INFINITY)).collect();
    };
    let mut members = Vec::new();
    for subjects in by_score {
        let of_arm = |arm| Vec::from_iter(subjects.iter().copied().filter(|&own| process.subjects.arm[own] == arm));
        members.extend(ends.iter().enumerate().map(|(arm, &end)| (of_arm(arm), end)));
    }
    members
}

impl BandedSums {
    /// `loadings` are subjects × columns, and the first column is the risk score.
    pub fn new(control: &Control, process: &Process, loadings: Table) -> Result<BandedSums> {
        let members = Some(members(control, process, &loadings)).filter(|members| members.len() > 1);
        let (mut total, mut total_tolerance, mut found) =
            (None::<Sums>, vec![0.0; process.timeline.slot_count()], Vec::new());
        for (subjects, end) in members.into_iter().flatten() {
            let mut own = Table::zeros(loadings.rows(), loadings.columns());
            subjects.iter().for_each(|&subject| own.row_mut(subject).copy_from_slice(loadings.row(subject)));
            let (mut sums, tolerance) = swept(control, process, &own)?;
            let is_followed = Vec::from_iter(process.timeline.time.iter().map(|&time| time <= end));
            let has_someone = |slot: usize| is_followed[slot] && sums.at_risk()[[slot, 0]].abs() > tolerance[slot];
            let is_present = Vec::from_iter((0..tolerance.len()).map(has_someone));
            for (table, is_of_risk_sets) in sums.tables_mut() {
                let counts = if is_of_risk_sets { &is_present } else { &is_followed };
                table.scale_rows(|slot| f64::from(counts[slot]));
            }
            if let Some(earlier) = &total {
                sums.tables_mut().zip(earlier.tables()).for_each(|((table, _), earlier)| table.add(1.0, earlier));
            }
            (0..tolerance.len())
                .for_each(|slot| total_tolerance[slot] += f64::from(is_present[slot]) * tolerance[slot]);
            total = Some(sums);
            found.push(Band { subjects, is_followed, is_present });
        }
        let (sums, tolerance) =
            total.map_or_else(|| swept(control, process, &loadings), |sums| Ok((sums, total_tolerance)))?;
        Ok(BandedSums { sums: sums.into(), tolerance, bands: found })
    }

    /// As [`Process::project`], for an `on_risk` whose integral each subject's score is to multiply.
    pub fn project(&self, control: &Control, process: &Process, on_event: Table, on_risk: Table) -> Result<Table> {
        let zeros = || Table::zeros(process.subjects.count(), on_risk.columns());
        let projected = |mut out: Table, on_event: &Table, on_risk: &Table| {
            let of_arm = |arm| process.integrand(arm, on_event.clone(), Some(on_risk.clone()));
            let integrands = (0..process.subjects.arm_count).map(of_arm);
            process.project(control, &self.sums, integrands, &mut out.view_mut()).map(|()| out)
        };
        let mut out = zeros();
        if self.bands.is_empty() {
            return projected(out, &on_event, &on_risk);
        }
        for Band { subjects, is_followed, is_present } in &self.bands {
            let (mut on_event, mut on_risk) = (on_event.clone(), on_risk.clone());
            on_event.scale_rows(|slot| f64::from(is_followed[slot]));
            on_risk.scale_rows(|slot| f64::from(is_present[slot]));
            let found = projected(zeros(), &on_event, &on_risk)?;
            subjects.iter().for_each(|&subject| out.row_mut(subject).copy_from_slice(found.row(subject)));
        }
        Ok(out)
    }
}
