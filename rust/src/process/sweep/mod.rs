//! The sweep: curves in, per-knot sums or per-row influence out.
//!
//! Each row carries one process H that starts at 1. It is described by its *drops*: one at every
//! knot of a working model, one at the row's own exit, and a final one that takes it to 0. Risk
//! sets, event sums and influences are all linear in the drops. The caller knows the exit drops
//! already, so the sweep yields the others, a strip of rows at a time, and never stores them.
//!
//! For AIPCW, H is the augmented at-risk process and the knots are the steps of S:
//!
//! ```text
//! H_k = (1 - λ_k) H_{k-1} - (dN_k - Y_k λ_k) / G(t_k-),    λ_k = 1 - S_k / S_{k-1}
//! ```
//!
//! A row that fails at t_k gets H_k = (1 - λ_k)(H_{k-1} - 1 / G), and so does one that fails just
//! before t_k. A failure is therefore an exit drop of 1 / G(X-) ahead of the next knot, whether or
//! not its time is a knot, and at every knot the drop is λ_k (H - Y / G).
//!
//! With covariates that change, a row is one episode of a subject. It enters with H = 1 / G, has its
//! own S, and if the subject goes on, its exit drop is the next episode's entry. Those two cancel, so
//! neither is reported.
//!
//! A row that enters late has G = 1 until then, so nothing drops before its entry. The caller takes it
//! out of the earlier risk sets. Its process may be weighted by a curve of its own; see `competing`.
//!
//! For IPCW, H is Y / G and the knots are the steps of G. It also jumps at discrete censoring times, which are no knots.

mod competing;
mod input;
mod kernel;
mod lanes;
mod plain;
mod reader;
mod shifted;
#[cfg(test)]
mod tests;

pub use input::{Cause, HazardScale, Passages, Recurrence, Shift, Sweep, Uncensored};
pub use kernel::{project_rows, sum_rows};
pub use lanes::LANES;
