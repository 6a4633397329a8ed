//! The censoring curve G, put together from the models of the groups of censorings.

mod discrete;

pub use discrete::DiscreteCensoring;
