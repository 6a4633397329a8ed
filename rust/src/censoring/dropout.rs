//! The part of G that belongs to some groups of censorings, such as the dropouts of a tipping point.

use super::Product;
use crate::array::{Shared, places_where};
use crate::control::Control;
use crate::curves::{Floor, Floored, Kind, Source};
use crate::data::{CensoringGroups, Subjects};
use crate::error::{Error, Result};
use crate::process::{Dropout, Process};
use crate::sorted::{Side, after, passed};

impl Source {
    /// The G of those groups alone, ahead of any floor or weight.
    pub fn only(&self, groups: &[usize]) -> Result<Shared<Source>> {
        match self.kind() {
            Kind::Product(product) => Ok(Source::new(Kind::Product(product.only(groups)))),
            Kind::SinceEntry(curves) => Ok(Source::new(Kind::SinceEntry(curves.only(groups)))),
            Kind::Moved(curves) => Ok(Source::new(Kind::Moved(curves.only(groups)))),
            _ => Err(Error::Invalid("these curves cannot be split by group")),
        }
    }

    /// Some subjects' own and common factor of G, each at the time and on the side that `when` gives.
    ///
    /// The side `At` is for a subject's exit.
    pub(crate) fn factors_at(
        &self,
        control: &Control,
        subjects: &Subjects,
        chosen: &[usize],
        when: impl Fn(usize) -> (f64, Side) + Sync,
    ) -> Result<Vec<(f64, f64)>> {
        let between = self.at_own_times(control, chosen, &when)?;
        let factors = |(&subject, between): (&usize, f64)| {
            let ((time, side), fold) = (when(subject), self.folds().of(subject));
            let discrete = self.discrete().map_or(1.0, |discrete| {
                let at_exit = if side == Side::At { discrete.at_exit[subject] } else { 1.0 };
                discrete.by(subject, time, Side::Before) * at_exit
            });
            let common = self.common(fold, subjects.arm[subject]);
            (between * discrete, common.map_or(1.0, |common| after(common, passed(self.steps(fold), time, side), 1.0)))
        };
        Ok(chosen.iter().zip(between).map(factors).collect())
    }
}

impl Process {
    /// Ready for a shift of those who were censored in the `shifted` groups, with every δ at 1.
    ///
    /// Where the fit's G did not tell those groups apart, `by_group` is one that does. H keeps the fit's own.
    pub fn with_dropouts(
        &self,
        control: &Control,
        by_group: Option<Shared<Source>>,
        groups: &CensoringGroups,
        shifted: &[usize],
    ) -> Result<Process> {
        let (subjects, fitted) =
            (&self.subjects, self.curves.censoring.as_ref().ok_or(Error::Invalid("nobody was censored"))?);
        groups.validate(subjects)?;
        let source = by_group.unwrap_or(fitted.source.clone());
        let unshifted = Vec::from_iter(groups.other_than(shifted).into_iter().filter(|&group| groups.occurs(group)));
        let sources =
            Vec::from_iter(self.curves.failure.iter().chain([fitted]).map(|each| &each.source).chain([&source]));
        let follows_later_values = sources.into_iter().any(|each| each.episodes().is_some() || each.ends_at_exit());

        let dropouts = places_where(subjects.count(), |subject| groups.is_in(subject, shifted));
        let mut factors = vec![(1.0, 1.0); dropouts.len()];
        for &group in &unshifted {
            // With later values, an unshifted group that acts earlier at the same time counts too.
            let side = |subject: usize| Side::at_if(follows_later_values && (group as i64) < groups.phase[subject]);
            let found = source
                .only(&[group])?
                .factors_at(control, subjects, &dropouts, |own| (subjects.time[own], side(own)))?;
            factors
                .iter_mut()
                .zip(found)
                .for_each(|(product, (own, common))| *product = (product.0 * own, product.1 * common));
        }
        let mut transfer = vec![0.0; subjects.count()];
        dropouts
            .into_iter()
            .zip(factors)
            .for_each(|(subject, (own, common))| transfer[subject] = 1.0 / (fitted.floor.of(own) * common));

        // The source itself may have its predictions to hand.
        let (staying, others) = if unshifted.is_empty() && subjects.moved.is_none() {
            let ones = Product::of_no_group(subjects.clone(), groups.clone(), source.folds().clone());
            (source, Source::new(Kind::Product(ones)))
        } else {
            (source.only(shifted)?, source.only(&unshifted)?)
        };
        self.with_dropout(Dropout {
            staying: Floored { source: staying, floor: Floor::NONE },
            others: (!follows_later_values).then_some(Floored { source: others, floor: fitted.floor }),
            transfer: transfer.into(),
        })
    }
}
