//! G where some subjects are [moved clones](crate::data::Moved), which no censoring model is fitted to.
//!
//! A clone that is moved by `shift` keeps its parent's censoring weights, and has none until it joins:
//!
//! ```text
//! 1 / G(t) = 1{t ≥ joins} / G_parent(t - shift)
//! ```
//!
//! The augmented process of such a clone is its parent's, moved, less the one that is predicted when it joins.

use serde::{Deserialize, Serialize};

use super::{DiscreteCensoring, Product};
use crate::array::{Array, Shared, take};
use crate::control::{Control, ON_THIS_THREAD};
use crate::crossfit::{CrossFit, Steps};
use crate::curves::{Kind, Predictor, Source, Tile};
use crate::data::{Folds, Moved, ROUNDING, Subjects};
use crate::error::Result;
use crate::sorted::{Counter, Side, after, passed_by, union};
use crate::table::Table;

#[derive(Serialize, Deserialize)]
pub(crate) struct MovedCurves {
    /// The G of the subjects who are not moved.
    pub unmoved: Shared<Source>,
    subjects: Shared<Subjects>,
    folds: Folds,
    /// By fold.
    steps: Vec<Steps>,
    /// By fold and then by arm: the pooled group's curve at those steps. Empty if there is none.
    common: Vec<Vec<Array<f64>>>,
    discrete: DiscreteCensoring,
}

impl MovedCurves {
    /// Unless they `wait`, the clones have their parents' weights from the beginning.
    pub fn new(subjects: Shared<Subjects>, moved: &Moved, folds: Folds, product: Product, wait: bool) -> MovedCurves {
        // A moved curve steps at times of its own. It is read at every exit.
        let exits = subjects.distinct_times();
        let steps_of = |fold: usize| match product.parts.thinned {
            Some(_) => product.steps[fold].clone(),
            None => Steps::exact(union([&product.steps(fold)[..], &exits]).into()),
        };
        let steps = Vec::from_iter((0..folds.count()).map(steps_of));
        let common_of = |(fold, steps): (usize, &Steps)| {
            let passed = passed_by(product.steps(fold), &steps.at, Side::At);
            let at_steps = |common: &[f64]| passed.iter().map(|&passed| after(common, passed, 1.0)).collect();
            (0..subjects.arm_count).map(|arm| product.common(fold, arm).map(at_steps)).collect::<Option<_>>()
        };
        let common = steps.iter().enumerate().filter_map(common_of).collect();
        let discrete = DiscreteCensoring::of_moved(product.discrete(), moved, &subjects, wait);
        MovedCurves { unmoved: Source::new(Kind::Product(product)), subjects, folds, steps, common, discrete }
    }

    pub fn product(&self) -> &Product {
        let Kind::Product(product) = self.unmoved.kind() else { unreachable!("`new` makes it of a product") };
        product
    }

    fn moved(&self) -> &Moved {
        self.subjects.moved.as_ref().expect("`new` is given the subjects' own")
    }

    /// Those groups' own G, for which no clone waits.
    pub fn only(&self, groups: &[usize]) -> MovedCurves {
        MovedCurves::new(self.subjects.clone(), self.moved(), self.folds.clone(), self.product().only(groups), false)
    }

    /// Fills the rows of some subjects.
    fn read(&self, control: &Control, fold: usize, subjects: &[usize], out: &mut [f64]) -> Result<()> {
        let (moved, product, steps) = (self.moved(), self.product(), &self.steps[fold]);
        let parents = product.predict(control, fold, &take(&moved.parent, subjects), None)?;
        let unshifted = passed_by(product.steps(fold), &steps.at, Side::At);
        for (row, (&subject, out)) in subjects.iter().zip(out.chunks_exact_mut(steps.at.len())).enumerate() {
            let shift = moved.shift[subject];
            if shift == 0.0 {
                out.iter_mut().zip(&unshifted).for_each(|(cell, &passed)| *cell = parents.after(row, passed));
                continue;
            }
            // The sweep multiplies by the pooled curve on the study's clock, which the parent's takes the place of.
            let common = product.common(fold, self.subjects.arm[subject]);
            let common_after = |passed| common.map_or(1.0, |common| after(common, passed, 1.0));
            let mut counter = Counter::new(product.steps(fold));
            for ((cell, time), &unshifted) in out.iter_mut().zip(&*steps.read).zip(&unshifted) {
                let passed = counter.passed(time * (1.0 + ROUNDING) - shift, Side::At);
                *cell = parents.after(row, passed) * (common_after(passed) / common_after(unshifted));
            }
        }
        Ok(())
    }
}

impl Predictor for MovedCurves {
    fn folds(&self) -> &Folds {
        &self.folds
    }

    fn steps(&self, fold: usize) -> &Array<f64> {
        &self.steps[fold].at
    }

    fn cells_a_row(&self, fold: usize) -> usize {
        self.steps(fold).len()
    }

    /// No clone is predicted for another arm than its own.
    fn predict(&self, control: &Control, fold: usize, subjects: &[usize], _: Option<usize>) -> Result<Tile> {
        let (width, is_foreign) = (self.steps(fold).len(), self.is_foreign());
        let mut curves = Table::zeros(subjects.len(), width);
        let cells = if is_foreign { control.thresholds.large_tile_cells } else { control.thresholds.tile_cells };
        let (rows, cost) =
            (cells.div_ceil(width), if is_foreign { ON_THIS_THREAD } else { 10 * curves.values().len() });
        let tiles = subjects.chunks(rows).zip(curves.values_mut().chunks_mut(rows * width));
        control.try_map(tiles, cost, |control, (subjects, out)| self.read(control, fold, subjects, out))?;
        Ok(Tile::dense(curves))
    }

    fn models(&self) -> Vec<Shared<CrossFit>> {
        self.unmoved.models()
    }

    fn discrete(&self) -> Option<&DiscreteCensoring> {
        Some(&self.discrete)
    }

    fn common(&self, fold: usize, arm: usize) -> Option<&[f64]> {
        self.common.get(fold).map(|by_arm| &by_arm[arm][..])
    }

    fn group_by_arm(&self) -> Option<usize> {
        self.unmoved.group_by_arm()
    }

    fn can_rise(&self) -> bool {
        !self.common.is_empty()
    }

    fn ends_at_exit(&self) -> bool {
        true
    }

    fn worth_keeping(&self) -> usize {
        self.unmoved.worth_keeping()
    }
}
