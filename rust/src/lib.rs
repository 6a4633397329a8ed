//! The arithmetic of drcox. Python decides what is fitted on which rows; this crate does the sums.
//!
//! The bindings are a crate of their own, in `rust/python`, so this one builds and runs without Python.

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
