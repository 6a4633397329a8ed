//! The arithmetic of drcox. Python decides what is fitted on which rows; this crate does the sums.
//!
//! The bindings are a crate of their own, in `rust/python`, so this one builds and runs without Python.

#[macro_use]
pub mod simd;

pub mod array;
pub mod censoring;
pub mod control;
pub mod curves;
pub mod data;
pub mod equation;
pub mod error;
pub mod fit;
pub mod hazards;
pub mod kaplan_meier;
pub mod learners;
pub mod linalg;
pub mod newton;
pub mod order;
pub mod process;
pub mod sorted;
pub mod stored;
pub mod table;
pub mod thresholds;
