//! The arithmetic of drcox. Python decides what is fitted on which rows; this crate does the sums.
//!
//! Only `bindings` knows PyO3, so everything else runs under `cargo test` without Python.

#[macro_use]
pub mod simd;

pub mod control;
pub mod error;
pub mod hazards;
pub mod learners;
pub mod linalg;
pub mod newton;
pub mod order;
pub mod score;
pub mod sweep;

#[cfg(feature = "python")]
mod bindings;
