//! Estimates of the distance to the goal, all computed on one relaxed task.

mod crpg;
mod distance;
mod encoding;
mod operator_counting;
mod oracle;
mod region;
mod relaxed;
mod subgoal;
#[cfg(test)]
mod tests;

pub(crate) use crpg::Crpg;
pub(crate) use distance::Distance;
pub(crate) use operator_counting::{OperatorCounting, Shortage, least_loss, shortage};
pub(crate) use oracle::{Dump, SolverOptions, SolverUse};
pub(crate) use relaxed::{Origin, Relaxed};

use crate::limits::Limits;
use crate::task::{ActionId, State};

/// The estimate that guides a search.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Heuristic {
    /// The constraint relaxed planning graph, with intervals, LP and Z3, and with counts of actions and process times where rates are constant
    CrpgSmt,
    /// The same without Z3
    CrpgLp,
    /// The same with intervals alone
    Aibr,
    /// A relaxed plan over subgoals that counts repetitions, with no layers and no solver
    Subgoal,
    /// No guidance
    Blind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Estimate {
    /// No plan goes through the state, even in continuous time.
    DeadEnd,
    Finite {
        /// The actions and process steps in a relaxed plan.
        steps: f32,
        /// The sum of all that remains, not rounded to whole steps. It breaks ties.
        distance: f32,
    },
}

/// A step of the plan behind an estimate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Advice {
    Act(ActionId),
    Wait(f64),
}

pub(crate) trait Estimator {
    fn estimate(&mut self, state: &State) -> Estimate;

    /// The actions that the last relaxed plan starts with, each with its number of repetitions.
    fn helpful(&self) -> &[(ActionId, u32)] {
        &[]
    }

    /// Whether it has plans that are worth following.
    fn advises(&self) -> bool {
        false
    }

    /// The next step of the last estimate's plan, in the state that its steps so far have led to.
    fn advise(&mut self, _: &State) -> Option<Advice> {
        None
    }

    /// All effort so far, in the simulator's units.
    fn work(&self) -> u64;

    fn solver_use(&self) -> SolverUse {
        SolverUse::default()
    }
}

struct Blind;

impl Estimator for Blind {
    fn estimate(&mut self, _: &State) -> Estimate {
        Estimate::Finite { steps: 0.0, distance: 0.0 }
    }

    fn work(&self) -> u64 {
        0
    }
}

impl Heuristic {
    /// `samples` are the start and other typical states, from which an estimator may take the usual size of each effect.
    pub(crate) fn build<'a>(
        self,
        relaxed: &'a Relaxed<'a>,
        samples: &[State],
        solvers: &SolverOptions,
        limits: &'a Limits,
    ) -> Box<dyn Estimator + 'a> {
        match self {
            Self::Blind => Box::new(Blind),
            Self::Subgoal => Box::new(subgoal::Subgoals::new(relaxed, samples)),
            Self::CrpgLp | Self::CrpgSmt
                if !solvers.no_counting
                    && let Some(flows) = OperatorCounting::new(relaxed, self, samples, solvers, limits) =>
            {
                Box::new(flows)
            }
            _ => Box::new(Crpg::new(relaxed, self, solvers, limits)),
        }
    }
}
