//! Sweeps in which each subject counts by its risk score, however far apart the scores are.
//!
//! A late entry, or an augmented drop, takes a subject out of a running sum, which keeps the rounding of that subject's
//! score. So subjects of like score are swept as a band, and a band counts only where it has someone at risk.

use super::tolerances;
use crate::array::Shared;
use crate::control::Control;
use crate::error::Result;
use crate::kaplan_meier::bands;
use crate::process::{Process, Summing, Sums};
use crate::table::Table;

struct Band {
    subjects: Vec<usize>,
    /// By slot: whether any of them is at risk.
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
    let sums = process.sums_of(control, Summing::Loadings(0, loadings.view()))?;
    let by_stratum = process.timeline.strata().zip(tolerances(process, sums.at_risk(), 1));
    let tolerance = by_stratum.flat_map(|(slots, tolerance)| slots.map(move |_| tolerance)).collect();
    Ok((sums, tolerance))
}

impl BandedSums {
    /// `loadings` are subjects × columns, and the first column is the risk score.
    pub fn new(control: &Control, process: &Process, loadings: Table) -> Result<BandedSums> {
        let is_only_added_to = process.timeline.entry_slot.is_none() && !process.is_augmented();
        let members =
            if is_only_added_to { Vec::new() } else { bands(&loadings.column(0), control.thresholds.band_width) };
        let (mut total, mut total_tolerance, mut found) =
            (None::<Sums>, vec![0.0; process.timeline.slot_count()], Vec::new());
        for subjects in members.iter().filter(|_| members.len() > 1) {
            let mut own = Table::zeros(loadings.rows(), loadings.columns());
            subjects.iter().for_each(|&subject| own.row_mut(subject).copy_from_slice(loadings.row(subject)));
            let (mut sums, tolerance) = swept(control, process, &own)?;
            let is_present =
                Vec::from_iter(sums.at_risk().each_row().zip(&tolerance).map(|(row, &least)| row[0].abs() > least));
            for (table, _) in sums.tables_mut().filter(|&(_, is_of_risk_sets)| is_of_risk_sets) {
                table.scale_rows(|slot| f64::from(is_present[slot]));
            }
            if let Some(earlier) = &total {
                sums.tables_mut().zip(earlier.tables()).for_each(|((table, _), earlier)| table.add(1.0, earlier));
            }
            (0..tolerance.len())
                .for_each(|slot| total_tolerance[slot] += f64::from(is_present[slot]) * tolerance[slot]);
            total = Some(sums);
            found.push(Band { subjects: subjects.clone(), is_present });
        }
        let (sums, tolerance) =
            total.map_or_else(|| swept(control, process, &loadings), |sums| Ok((sums, total_tolerance)))?;
        Ok(BandedSums { sums: sums.into(), tolerance, bands: found })
    }

    /// As [`Process::project`], for an `on_risk` whose integral each subject's score is to multiply.
    pub fn project(&self, control: &Control, process: &Process, on_event: Table, on_risk: Table) -> Result<Table> {
        let zeros = || Table::zeros(process.subjects.count(), on_risk.columns());
        let projected = |mut out: Table, on_event: Table, on_risk: Table| {
            let integrand = process.integrand(0, on_event, Some(on_risk));
            process.project(control, &self.sums, [integrand], &mut out.view_mut()).map(|()| out)
        };
        let mut out = zeros();
        if self.bands.is_empty() {
            return projected(out, on_event, on_risk);
        }
        for Band { subjects, is_present } in &self.bands {
            let mut own = on_risk.clone();
            own.scale_rows(|slot| f64::from(is_present[slot]));
            let found = projected(zeros(), on_event.clone(), own)?;
            subjects.iter().for_each(|&subject| out.row_mut(subject).copy_from_slice(found.row(subject)));
        }
        Ok(out)
    }
}
