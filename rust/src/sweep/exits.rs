//! Where each row leaves the sweep, and with what weight.

use super::Curves;
use crate::error::{Result, all_below, require};

/// The observed outcomes of all rows.
pub struct Outcomes<'a> {
    pub time: &'a [f64],
    pub failed: &'a [bool],
}

#[derive(Default)]
pub struct Exits {
    /// The fields of [`super::Sweep`] of the same names.
    pub exit: Vec<i64>,
    pub exit_drop: Vec<f64>,
    /// G(X-) before the floor, and 1 / G(X-) after it.
    pub uncensored: Vec<f64>,
    pub inverse: Vec<f64>,
}

/// How many of the ascending `times` satisfy `passed`. Rows mostly come in order, so `hint` often still holds.
fn count(times: &[f64], hint: usize, passed: impl Fn(f64) -> bool) -> usize {
    let holds = (hint == 0 || passed(times[hint - 1])) && (hint == times.len() || !passed(times[hint]));
    if holds { hint } else { times.partition_point(|&time| passed(time)) }
}

/// The exits of `rows`, whose `censoring` curves step at `steps`. `knots` are the steps of S, or
/// `None` for IPCW.
pub fn exits(
    outcomes: Outcomes,
    rows: &[i64],
    censoring: Curves,
    steps: &[f64],
    knots: Option<&[f64]>,
) -> Result<Exits> {
    require(outcomes.time.len() == outcomes.failed.len() && all_below(rows, outcomes.time.len()), "row out of range")?;
    censoring.validate(rows.len(), steps.len())?;
    let (mut found, mut before, mut exit) = (Exits::default(), 0, 0);
    for (i, &row) in rows.iter().enumerate() {
        let (time, failed) = (outcomes.time[row as usize], outcomes.failed[row as usize]);
        before = count(steps, before, |step| step < time);
        let (uncensored, floored) = censoring.after(i, before);
        // A row censored at a knot is at risk there. One that fails there has its exit ahead of the knot.
        exit = knots.map_or(before, |knots| count(knots, exit, |knot| knot < time || (knot == time && !failed)));
        found.exit.push(exit as i64);
        found.exit_drop.push(if failed || knots.is_none() { 1.0 / floored } else { 0.0 });
        found.uncensored.push(uncensored);
        found.inverse.push(1.0 / floored);
    }
    Ok(found)
}
