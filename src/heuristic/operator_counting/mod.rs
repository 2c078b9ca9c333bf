//! What a box cannot know: that what one action makes another uses up, and that processes share the time.
//!
//! One linear program of net changes serves three ends: an estimate with steps to follow, a bound on the metric, and the
//! certificate that there is too little of something.

mod bound;
mod estimate;
mod extent;
mod follow;
mod modes;
mod program;
mod solve;

pub use bound::{Shortage, least_loss, shortage};
pub use estimate::OperatorCounting;

use super::{Crpg, Heuristic, Relaxed, SolverOptions};
use crate::limits::Limits;
use crate::task::State;
use extent::Extent;

/// A task with more operators than this gets no program.
const MOST_OPERATORS: usize = 20_000;

/// The last layer of the graph from a state.
fn extent<'a>(relaxed: &'a Relaxed<'a>, start: &State, limits: &'a Limits) -> Option<Extent<'a>> {
    (relaxed.operators.len() <= MOST_OPERATORS && !start.values.is_empty()).then_some(())?;
    let ranges = Crpg::new(relaxed, Heuristic::Aibr, &SolverOptions::default(), limits).fixed_point(start).1;
    // A graph that a limit has cut short bounds nothing.
    limits.check().is_ok().then(|| Extent::new(relaxed, start, ranges))
}
