//! Schedules and routes. A plan is kept as sequences of jobs, one for each set of resources that nothing links to
//! another. The steps between jobs are shortest paths, and each step is as early as its resources allow.
//!
//! Changes are estimated in constant time, and the promising ones are then dispatched from the first job that differs. Like
//! all advice, nothing here is trusted: only the best schedule is written out, and that goes to the judge.

mod bound;
mod construct;
mod dispatch;
mod editor;
mod estimate;
mod insert;
mod levels;
mod model;
mod output;
mod paths;
mod profile;
mod reorder;
mod retime;
mod ruin;
mod sequence;
mod shop;
mod tabu;

pub use editor::{Editor, Sequences, Standing};
pub use model::{Component, Model};
pub use output::Spacing;
pub use ruin::Ruin;
pub use tabu::TabuSearch;

/// In the place of an index.
const NONE: u32 = u32::MAX;
