//! The checker of proofs that a task has no plan. Only this module can make a [`Proof`].
//!
//! It shares no code with the heuristics, and trusts nothing that they hand it. Its arithmetic is rounded outward, or
//! else is Z3's, which is exact. A proof is about real numbers, and durations that meet their constraints exactly.

mod closure;
mod invariant;
pub mod outward;
mod region;
#[cfg(test)]
mod tests;

pub use closure::{Closure, by_exhaustion};
pub use invariant::{Checker, Invariant, Leak, Row, Side};

use crate::simulate::Fault;
use crate::task::Task;

/// That a ground task has no plan.
#[derive(Clone, Copy, Debug)]
pub struct Proof {
    restricted: bool,
}

impl Proof {
    fn of(task: &Task) -> Self {
        Self { restricted: task.restricted }
    }

    /// Whether the model has no plan either. It may have one that grounding left out, or that a tie hides.
    pub fn covers_the_model(self) -> bool {
        !self.restricted
    }
}

/// The proof that follows if the validator's simulator meets this fault in the initial state.
pub fn by_failing_start(task: &Task, fault: &Fault) -> Option<Proof> {
    matches!(fault, Fault::Constraint(_) | Fault::Effect { .. }).then(|| Proof::of(task))
}
