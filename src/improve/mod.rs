//! Repairing and improving plans. There is one [`LocalSearch`], and one way to [`eliminate`] needless steps.
//!
//! A plan is changed in one of four representations, each with its rows in the table of [`neighbourhoods`]: as a skeleton
//! whose numbers `timing` solves, as an order in a temporal network, as sequences of jobs, or as a script that is simulated.

mod elimination;
mod local_search;
mod neighbourhoods;
mod order;
mod sequences;
mod skeleton;

pub use elimination::{Effort, Outcome, Reduction, Replay, eliminate};
pub use local_search::{Budget, Found, LocalSearch, Representation, Score};
pub use neighbourhoods::{Neighbourhood, SCRIPT, ScriptMove, draw};
pub use order::OrderMoves;
pub use sequences::SequenceMoves;
pub use skeleton::{Polish, SkeletonMoves, complete};
